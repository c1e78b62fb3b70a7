import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases.coupled_loops import gantry
from cases.loops import TURN
from cases.predicted_loops import sine_response

SETUP = src.examples.paper_setup()
PLANT, CONTROLLER, SPEED = 1.2 * SETUP.plant, SETUP.controller, 20
RIPPLE = src.PositionMap.from_harmonics(np.arange(1, 11), period=TURN, sin=1.0)


@pytest.fixture(scope="module")
def rc():
    return src.design_rc(SETUP.plant, CONTROLLER, period=TURN, max_order=10, max_speed=SPEED)


@pytest.fixture(scope="module")
def time_rc():
    inverse = src.zpetc(src.complementary_sensitivity(SETUP.plant, CONTROLLER))
    return src.TimeRC(inverse, TURN / SPEED / inverse.dt, cutoff=60)


@pytest.mark.parametrize("retention", [0, 0.7])
def test_the_papers_memory_answers_sines_as_predicted(rc, time_rc, retention):
    rc = rc.replace(adaptive=False, guard=False, retention=retention)
    hertz = np.array([5.1, 5.5, 10.3]) * SPEED / TURN
    result = src.sensitivity(rc, PLANT, CONTROLLER, speed=SPEED, frequencies=hertz, time_rc=time_rc)
    for design, predicted in (rc, result), (time_rc, result.time_rc):
        case = design, PLANT, CONTROLLER, SPEED, None, 0.0
        found = [sine_response(*case, frequency, 1e-4, 60) for frequency in hertz]
        assert_allclose(predicted.with_learning, found, rtol=0.05)


def test_the_adaptive_memory_costs_little_between_the_orders(rc):
    hertz = np.array([5.5, 8.3]) * SPEED / TURN
    result = src.sensitivity(rc, PLANT, CONTROLLER, speed=SPEED, frequencies=hertz)
    case = rc, PLANT, CONTROLLER, SPEED, RIPPLE, 1e-5
    found = [sine_response(*case, frequency, 2e-4, 100) for frequency in hertz]
    assert_allclose(result.with_learning, found, rtol=0.25)
    assert result.cost < 1.1


def test_the_peaks_are_reported_and_drawn(rc, time_rc):
    rc = rc.replace(adaptive=False, retention=0)
    result = src.sensitivity(rc, SETUP.plant, CONTROLLER, speed=SPEED, time_rc=time_rc)
    margin = src.convergence(rc, SETUP.plant, CONTROLLER, speeds=SPEED).modulus_margin
    assert result.peak_without == pytest.approx(1 / margin, rel=0.01)
    assert result.cost == pytest.approx(2, rel=0.1)
    assert result.time_rc.cost == pytest.approx(2, rel=0.1)
    labels = [line.get_label() for line in result.plot().lines]
    assert labels[1] == f"with learning, peak {result.peak:.3g}"
    assert labels[2].startswith("TimeRC")
    assert "TimeRC" in repr(result) and "<table>" in result._repr_html_()


def test_a_channel_has_its_entry_of_the_output_sensitivity():
    plant, controller = gantry()
    rc = src.design_rc(plant, controller, channel=(1, 1), period=0.032, max_order=2, max_speed=0.3)
    hertz = np.array([9.375, 14.0, 60.0])
    loop = ct.c2d(plant, rc.dt) * controller
    expected = [np.linalg.inv(np.eye(2) + loop(np.exp(1j * TURN * f * rc.dt)))[1, 1] for f in hertz]
    for form in plant, ct.frd(plant, TURN * np.geomspace(1, 1900, 500)):
        result = src.sensitivity(rc, form, controller, speed=0.3, frequencies=hertz)
        assert_allclose(result.without_learning, expected, rtol=0.03)
        assert abs(result.with_learning[0]) < 0.05 * abs(expected[0])


@pytest.mark.filterwarnings("ignore:the plant has a lightly damped antiresonance")
def test_what_has_no_sensitivity_is_refused(rc):
    with pytest.raises(ValueError, match="must converge"):
        src.sensitivity(SETUP.spatial_rc, SETUP.flexible_plant, CONTROLLER, speed=22)
    with pytest.raises(ValueError, match="speed must not be 0"):
        src.sensitivity(rc, PLANT, CONTROLLER, speed=0)
    with pytest.raises(ValueError, match="between 0 and 500"):
        src.sensitivity(rc, PLANT, CONTROLLER, speed=SPEED, frequencies=[600])
