import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import spatialrc as src
from cases.loops import SETUP, TURN, map_error
from spatialrc.__main__ import main


@pytest.mark.parametrize("second_loop", [False, True])
def test_the_papers_result(second_loop):
    study = src.examples.paper_study(second_loop=second_loop)
    none, time, spatial = (run.period_rms() for run in study.responses.values())
    assert len(none) == 12
    assert_allclose([time[0], spatial[0]], none[0], rtol=1e-9)
    assert none[1] / spatial[1] > 30
    assert none[11] / spatial[11] > 1e8
    assert none[2] / time[2] > 100
    assert np.all(time[5:] > none[5:])


def test_the_response_describes_the_run():
    run = src.examples.paper_study().responses["spatial RC"]
    assert run.period_edges()[:4].tolist() == [0, 1717, 3434, 5151]
    assert run.period_norm()[1] == pytest.approx(np.linalg.norm(run.error[1717:3434]) / 1717)
    assert_allclose(run.disturbance, SETUP.disturbance(SETUP.position))
    assert_allclose(run.feedforward[-100:], -run.disturbance[-100:], atol=1e-10)
    assert_allclose(run.output, -run.error)
    assert len(run.history) == 12
    assert map_error(run.history[-1].map) < 1e-10 < map_error(run.history[0].map) < 1e-2
    assert run.map.period == TURN
    assert "100% covered, converged" in repr(run)
    assert "<table>" in run._repr_html_()


def test_the_command_prints_the_table_and_writes_the_figures(tmp_path, capsys):
    main(["--figures", str(tmp_path)])
    assert "  12     3.3e-05     6.4e-05" in capsys.readouterr().out
    figures = list(tmp_path.rglob("*.png"))
    assert len(figures) == 8
    assert all(imread(path).std() > 0.05 for path in figures)


def test_the_command_reports_bad_input_in_one_line(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("a,b\n1,2\n3,4\n")
    with pytest.raises(SystemExit, match="2"):
        main(["fit", str(tmp_path / "log.csv"), "--position", "x", "--value", "b", "--period", "1"])
    assert capsys.readouterr().err.startswith("error: ")
