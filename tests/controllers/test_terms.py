"""Feedforward terms come out as the physical parameters."""

import control as ct
import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import spatialrc as src
from cases.drives import DT, TURN, gain, s

MASS = ct.tf(1, [24, 0, 0])
LEAD = ct.c2d(ct.tf([1000, 8000], [3.6e-5, 0.0125, 1]), DT, "tustin")
RIPPLE = src.PositionMap.from_harmonics([1, 2, 30], period=0.06, sin=[0.3, 0.1, 0.1])
RIGID = ("friction", "velocity", "acceleration")
MOVES = src.move_profile(
    [0.5, 0] * 4, max_speed=0.2, max_acceleration=2, max_jerk=100, dt=DT, dwell=0.1
)


@pytest.fixture(scope="module")
def rc():
    return src.design_rc(MASS, LEAD, period=0.06, max_order=30, max_speed=0.2, terms=RIGID)


def values(run):
    return {name: term.value for name, term in run.learned.terms.items()}


@pytest.mark.parametrize("further", [(), ("jerk",)])
def test_a_heavy_axis_on_moves(rc, further):
    machine = {"disturbance": RIPPLE, "friction": 0.3, "resolution": 1e-6}
    run = src.simulate(MASS, LEAD, rc.replace(terms=RIGID + further), reference=MOVES, **machine)
    found = values(run)
    assert found["friction"] == pytest.approx(0.3, abs=0.1)
    assert found["velocity"] == pytest.approx(0, abs=0.5)
    assert found["acceleration"] == pytest.approx(24, abs=0.5)


def test_jerk_and_snap_hold_a_lag_and_a_mode(rc):
    # The inverse of this plant is 24 (s² + 2 ζ s³ / ω + s⁴ / ω²).
    omega, damping, r = 40 * TURN, 0.5, uniform_filter1d(MOVES, 9, mode="nearest")
    plant = MASS / (1 + 2 * damping * s / omega + (s / omega) ** 2)
    rc = src.design_rc(
        plant, LEAD, period=0.06, orders=[1], max_speed=0.3, terms=["acceleration", "jerk", "snap"]
    )
    assert rc.input_labels == ["e", "p", "v", "a", "jerk", "snap"]
    off, on = (src.simulate(plant, LEAD, learner, reference=r) for learner in (None, rc))
    expected = {"acceleration": 24, "jerk": 48 * damping / omega, "snap": 24 / omega**2}
    assert values(on) == pytest.approx(expected, rel=0.02)
    assert gain(off, on, slice(-3000, None)) > 100

    v, a, jerk, snap = np.random.default_rng(0).normal(size=(4, 1500))
    signals = {"v": v, "a": a, "jerk": jerk, "snap": snap}
    run, stepper = src.simulate(plant, LEAD, rc, reference=r[:1500], signals=signals), rc.stepper()
    f = [
        stepper.step(run.error[k], run.position[k], **{name: x[k] for name, x in signals.items()})
        for k in range(1500)
    ]
    assert f == pytest.approx(run.feedforward)
    with pytest.raises(TypeError, match="pass snap="):
        stepper.step(0.0, 0.0, v=0.0, a=0.0, jerk=0.0)


def test_bad_input(rc):
    with pytest.raises(ValueError, match="each of terms"):
        rc.replace(terms=["crackle"])
    with pytest.raises(ValueError, match="terms follow the reference"):
        src.simulate(MASS, LEAD, rc, position=MOVES)
