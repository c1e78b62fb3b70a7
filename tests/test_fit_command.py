import argparse

import matplotlib.pyplot as plt
import numpy as np
import pytest

from spatialrc import _fit_command
from spatialrc.exports.tables import to_moteus
from spatialrc.gp.position_map import load_map


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    p = np.r_[np.linspace(0, 14, 500), np.linspace(14, 0, 500)]
    velocity = np.repeat([1, -1], 500)
    iq = 0.2 * np.sin(12 * p) + 0.03 * np.sin(p) + 0.05 * velocity + 0.3
    iq += np.random.default_rng(0).normal(0, 0.005, 1000)
    iq[7] = np.nan
    header = "Position [rad],Velocity,Iq [A]"
    np.savetxt("log.csv", np.c_[p, velocity, iq], delimiter=",", header=header)
    parser = argparse.ArgumentParser()
    _fit_command.add_arguments(parser)
    assert "within 5%" in " ".join(parser.format_help().split())
    common = "log.csv --position position --value 2 --period 2pi "
    return lambda options: _fit_command.run(parser.parse_args((common + options).split()))


def test_from_log_to_report_plot_and_exports(run, tmp_path, capsys):
    files = "--save m.json --csv m.csv --c-header m.h --moteus m.txt --plot m.png"
    run(f"--friction --velocity velocity --offset --size 64 --name cog {files}")
    report, warnings = capsys.readouterr()
    for text in "no number in 1 of 1000", "999 samples", "friction    0.0", "m.h: worst error":
        assert text in report
    assert "warning: a table of 64 entries is too coarse for order 12" in warnings
    fit = load_map("m.json")
    position, value = np.loadtxt("m.csv", delimiter=",", skiprows=1).T
    truth = 0.2 * np.sin(12 * position) + 0.03 * np.sin(position)
    np.testing.assert_allclose(value, truth, atol=0.002)
    assert (len(value), fit.position_unit, fit.value_unit) == (64, "rad", "A")
    assert (tmp_path / "m.txt").read_text() == to_moteus(fit)
    assert "cog_at" in (tmp_path / "m.h").read_text()
    assert plt.imread("m.png").std() > 0


def test_refining_the_period(run):
    run("--period 6.2 --refine-period --save m.json")
    assert load_map("m.json").period == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ("--value Torque", KeyError, "it has 'Position"),
        ("--csv ./log.csv", ValueError, "overwritten"),
        ("--csv a --save a", ValueError, "overwritten"),
        ("--csv none/a.csv", ValueError, "folder that exists"),
        ("--plot a.doc", ValueError, "image type"),
        ("--size 8", ValueError, "no effect"),
        ("--csv a.csv --c-header a.h --name 1x", ValueError, "identifier"),
    ],
)
def test_bad_arguments_write_nothing(run, tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        run(options)
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
