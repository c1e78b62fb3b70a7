import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatialrc as src
from cases.loops import COGGING, PAPER, ROTOR, TURN, sensor_noise, spatial, steady

POSITION = steady(5, 10)
RC = spatial(kernel=src.HarmonicKernel(TURN, COGGING.harmonics.order))


@pytest.fixture(scope="module")
def run():
    cogging = COGGING.with_units(position="rad", value="N m")
    return src.simulate(*PAPER, RC, position=POSITION, disturbance=cogging, baseline=True)


def test_the_baseline_is_the_same_run_without_learning():
    signals = {"reference": POSITION + 3, "noise": sensor_noise(POSITION), "disturbance": COGGING}
    signals |= {"friction": 0.1, "resolution": 1e-5, "saturation": 50.0}
    rc = spatial(ROTOR, RC.memory.kernel)
    found = src.simulate(*ROTOR, rc, learn=POSITION > 1, baseline=True, **signals).baseline
    assert_array_equal(found.error, src.simulate(*ROTOR, **signals).error)
    assert found.rc is found.baseline is src.simulate(*ROTOR, rc, **signals).baseline is None


def test_the_summary_shows_both_runs(run):
    last = next(line for line in repr(run).splitlines() if line.split()[0] == "5")
    with_rc, without = run.period_rms()[4], run.baseline.period_rms()[4]
    expected = [5, with_rc, without, without / with_rc]
    assert_allclose([float(cell) for cell in last.split()], expected, rtol=1e-3)
    assert "reduction: the ratio" in run._repr_html_()


def test_the_plots_show_both_runs_with_their_units(run):
    error, disturbance, position = run.with_units(output="mm").plot()
    assert_array_equal(error.lines[1].get_ydata(), run.baseline.error)
    labels = [ax.get_ylabel() for ax in (error, disturbance, position)]
    assert labels == ["Error (mm)", "Disturbance (N m)", "Position (rad)"]
    for ax in src.plot_responses(run), src.plot_order_spectra(run, max_order=30):
        assert [line.get_label() for line in ax.lines] == ["with learning", "without learning"]


def test_the_map_takes_the_units_that_the_run_is_given(run):
    labelled = run.with_units(position="mm").with_units(command="A").map
    assert (labelled.position_unit, labelled.value_unit, run.map.value_unit) == ("mm", "A", "")


def test_a_stepper_keeps_the_history_that_simulate_does(run):
    steppers = [RC.stepper(history=count) for count in (None, 2, 0)]
    for stepper in steppers:
        for e, p in zip(run.error, POSITION, strict=True):
            stepper.step(e, p)
    whole, latest, none = steppers
    grid = np.linspace(0, TURN, 50)
    for found, expected in zip(whole.history, run.history, strict=True):
        assert_allclose(found.map(grid), expected.map(grid), atol=1e-9)
    periods = [learned.periods for learned in run.history[-2:]]
    assert [learned.periods for learned in pickle.loads(pickle.dumps(latest)).history] == periods
    whole.reset()
    assert whole.history == none.history == ()
