"""The divergence guard."""

import warnings

import numpy as np
import pytest

import spatialrc as src
from cases import random_loops
from cases.loops import (
    DT,
    FLEXIBLE,
    GRID,
    ROTOR,
    TERMS,
    TURN,
    changing_run,
    map_error,
    reduction,
    sensor_noise,
    spatial,
    steady,
)
from cases.machines import drive, lag
from cases.marks import few_of

TRIP = "guard stopped learning at t = "
LAGGING = drive(mismatch=lag(1257))
RIPPLE = src.PositionMap.from_harmonics([1, 6, 18], period=TURN, sin=[0.5, 0.4, 0.3])


@pytest.fixture(scope="module")
def designed():
    """The paper's memory trusts the model, which is off by more than 90 degrees at order 18."""
    kernel = src.HarmonicKernel(TURN, [0, 1, 6, 18])
    return spatial((LAGGING.model, LAGGING.controller), kernel, noise_std=0.01).replace(guard=True)


@pytest.mark.parametrize("speed", [22, 50, 95])
@pytest.mark.parametrize(("noise", "retention"), [(0, 0), (1e-6, 0), (1e-6, 0.5)])
def test_the_papers_memory_is_caught_at_a_mode(speed, noise, retention):
    rc, position = spatial(retention=retention).replace(guard=True), steady(80, speed)
    with pytest.warns(RuntimeWarning, match=TRIP):
        ratio, run = reduction(FLEXIBLE, rc, position=position, noise=sensor_noise(position, noise))
    assert run.learned.tripped
    assert not run.learned.converged
    assert ratio.min() > 0.5
    assert ratio[-10:].min() > 3


@pytest.mark.parametrize("seed", few_of(range(30), 6))
def test_noise_speed_and_a_changed_disturbance_pass(seed):
    with warnings.catch_warnings(action="error"):
        assert not changing_run(seed).learned.tripped


@pytest.mark.parametrize("load", [0, 30])
def test_one_order_is_held_under_any_load_while_the_rest_learn(designed, load):
    position = 80 * np.arange(0, 3, 5e-4)
    signals = {"position": position, "disturbance": RIPPLE, "load": np.full(len(position), -load)}
    with pytest.warns(RuntimeWarning, match=TRIP + r".* order 18 \(229 Hz\)"):
        run = src.simulate(LAGGING.plant, LAGGING.controller, designed, **signals)
    assert np.ptp(run.feedforward[2000:]) < 1.5 * np.ptp(RIPPLE(GRID))
    holding = next(past for past in run.history if "guard holds" in repr(past) and past.tripped)
    assert holding.held == pytest.approx({18: 18 * 80 / TURN})
    assert not any(past.converged for past in run.history)
    found = run.map.harmonics
    assert found.amplitude[found.order == 1] == pytest.approx(0.5, rel=0.01)


def test_a_held_order_is_learned_once_the_speed_allows(designed):
    position = src.ramp_profile([0, 2, 2.5, 25], [80, 80, 15, 15], dt=5e-4)
    with pytest.warns(RuntimeWarning, match=TRIP):
        run = src.simulate(
            LAGGING.plant, LAGGING.controller, designed, position=position, disturbance=RIPPLE
        )
    assert run.learned.tripped
    assert map_error(run.map, RIPPLE) < 0.02
    assert not run.learned.held


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("terms", [(), TERMS])
@pytest.mark.parametrize("wrong", [-1, -0.1, 4])
def test_a_filter_that_is_wrong_everywhere_does_not_run_away(adaptive, terms, wrong):
    rc = spatial(
        ROTOR, src.HarmonicKernel(TURN, range(20)), adaptive=adaptive, terms=terms, noise_std=0.01
    )
    inverse = src.PreviewFilter(wrong * rc.learning_filter.causal, rc.learning_filter.preview)
    reference = src.reversing_profile(max_speed=30, cycle_time=3, duration=30, dt=DT)
    with warnings.catch_warnings(action="ignore"):
        ratio, run = reduction(
            ROTOR,
            rc.replace(learning_filter=inverse, guard=True),
            RIPPLE,
            reference=reference,
            friction=0.2,
        )
    assert ratio.min() > 0.01
    assert abs(run.feedforward).max() < 150
    assert run.learned.tripped or ratio[-10:].min() > 0.5


@pytest.mark.filterwarnings("ignore::spatialrc.LearningWarning")
@pytest.mark.parametrize("seed", [146, 353, 355])
def test_a_resonance_does_not_raise_the_output_bound_again_and_again(seed):
    rc, *case = random_loops.random_case(seed)
    run = random_loops.disturbed_run(rc.replace(guard=True), *case, seed)
    assert abs(run.feedforward).max() < 30 * abs(run.disturbance).max()
