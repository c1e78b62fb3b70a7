"""Ripple that varies along a finite travel."""

import numpy as np
import pytest

import spatialrc as src
from cases.drives import (
    FAST,
    PITCH,
    STAGE,
    STAGE_LEAD,
    STAGE_PID,
    TRAVEL,
    magnets,
    per_pass,
    strokes,
)

REQUEST = {"period": PITCH, "max_order": 4, "max_speed": 0.25}
MOVES, ALONG = strokes(5), np.linspace(*TRAVEL, 1000)


def runs(rc, controller=STAGE_LEAD, **given):
    return [src.simulate(STAGE, controller, c, disturbance=magnets, **given) for c in (None, rc)]


@pytest.fixture(scope="module")
def rc():
    return src.design_rc(STAGE, STAGE_LEAD, **REQUEST, travel=TRAVEL)


@pytest.fixture(scope="module")
def learned(rc):
    off, on = runs(rc, position=MOVES)
    assert np.all(per_pass(off, on, 5)[[0, 1, 4]] > [1.5, 30, 300])
    return on.learned


def test_the_map_covers_the_travel_and_is_bounded_outside(learned):
    assert (learned.map.travel, learned.coverage) == (TRAVEL, 1)
    assert learned.map(ALONG) == pytest.approx(-magnets(ALONG), abs=0.05)
    assert learned.map([-3, 7]) == pytest.approx(learned.map(TRAVEL))
    assert learned.map.plot().get_xlim() == TRAVEL


def test_with_an_integrator_and_noise():
    rc = src.design_rc(STAGE, STAGE_PID, **REQUEST, travel=TRAVEL)
    noise = np.random.default_rng(0).normal(0, 3e-8, len(MOVES))
    off, on = runs(rc, STAGE_PID, position=MOVES, noise=noise)
    assert np.all(per_pass(off, on, 5)[[0, 1, 4]] > [1.5, 30, 300])


def test_on_the_axis_itself_with_terms_and_friction(rc):
    rc = rc.replace(terms=["friction", "velocity", "acceleration"])
    r = strokes(6)
    given = {"reference": r, "load": magnets(r), "friction": 4.0}
    off, on = (src.simulate(STAGE, STAGE_LEAD, learner, **given) for learner in (None, rc))
    assert per_pass(off, on, 6)[-1] > 30
    values = [term.value for term in on.learned.terms.values()]
    assert values == pytest.approx([4, 10, 5], rel=0.1)


def test_it_keeps_what_it_learned_elsewhere(rc):
    # One pass, six strokes over the last fifth, and back.
    corners = np.array([0, 0.5, *[0.4, 0.5] * 3, 0])
    times = np.r_[0, np.cumsum(abs(np.diff(corners)))] / 0.25
    x = np.interp(np.arange(0, times[-1], FAST), times, corners)
    off, on = runs(rc, position=x)
    assert on.history[9].coverage == pytest.approx(10 * PITCH / 0.5, abs=0.02)
    assert "travel has not been visited" in repr(on.history[9])
    back = slice(-3000, -600)
    assert off.error[back].std() > 30 * on.error[back].std()


def test_the_stepper_agrees_with_simulate_also_beyond_the_ends(rc):
    x = 0.4 + 0.25 * FAST * np.arange(1500)
    run, stepper = runs(rc, position=x)[1], rc.stepper()
    f = np.array([stepper.step(e, p) for e, p in zip(run.error, x, strict=True)])
    assert f == pytest.approx(run.feedforward)
    assert 0 < abs(f).max() < 1.5 * abs(run.disturbance).max()
    assert np.ptp(f[-300:]) == 0


@pytest.mark.parametrize("memory", [{}, {"noise_std": 0.01, "retention": 0.5}])
def test_a_hand_made_memory(rc, memory):
    kernel = src.IntervalKernel(*TRAVEL, length_scale=0.06) * src.HarmonicKernel(
        PITCH, [1, 2], std=5
    ) + src.IntervalKernel(*TRAVEL, length_scale=0.1, std=3)
    own = src.SpatialRC(rc.learning_filter, src.GPMemory(kernel, **memory))
    assert per_pass(*runs(own, position=strokes(3)), 3)[-1] > 300


def test_a_restart_needs_no_first_pass(rc, learned, tmp_path):
    learned.save(tmp_path / "stage.json")
    again = rc.replace(initial_map=src.load_feedforward(tmp_path / "stage.json"), fade_time=0)
    assert per_pass(*runs(again, position=strokes(1)), 1) > 100
    with pytest.raises(ValueError, match="design the controller with travel="):
        again.replace(kernel=src.HarmonicKernel(PITCH, [1]))


def test_a_map_of_a_travel_as_the_disturbance(learned):
    x = np.linspace(0.45, 0.6, 1000)
    run = src.simulate(STAGE, STAGE_LEAD, reference=x, disturbance=learned.map)
    assert run.disturbance == pytest.approx(learned.map(run.position))


@pytest.mark.parametrize("travel", [(0.5, 0), (0, 0.01), 0.5, (0, np.inf)])
def test_bad_travel(travel):
    with pytest.raises((TypeError, ValueError), match="travel"):
        src.design_rc(STAGE, STAGE_LEAD, **REQUEST, travel=travel)
