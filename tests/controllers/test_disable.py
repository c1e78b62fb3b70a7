"""Homing and a lost encoder: the `disable` input, and a position that is not finite."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases.machines import TURN, per_turn, servo

RIPPLE = src.PositionMap.from_harmonics([1, 2.5, 12], period=TURN, sin=[0.2, 0.1, 0.5])
FADE, COAST = 100, 20  # samples of 1 ms


@pytest.fixture(scope="module")
def rc():
    return servo().design(max_order=None, orders=[1, 12, 24])


def outputs(stepper, position, **options):
    return np.array([stepper.step(0.0, p, learn=False, **options) for p in position])


def test_disable_fades_out_and_a_new_zero_is_read_afresh(rc):
    stepper, p = rc.replace(initial_map=RIPPLE).stepper(), 0.01 * np.arange(1000)
    outputs(stepper, p[:800])
    fading = outputs(stepper, np.zeros(200), disable=True)
    assert_allclose(fading, RIPPLE(p[800:]) * np.clip(1 - np.arange(200) / FADE, 0, 1), atol=1e-9)
    back = outputs(stepper, -p)
    assert_allclose(back, RIPPLE(-p) * np.minimum(np.arange(1000) / FADE, 1), atol=1e-9)


def test_disable_forgets_the_turns_of_a_wrapped_position(rc):
    kernel = src.HarmonicKernel(TURN, [1, 2.5, 12])
    stepper = rc.replace(kernel=kernel, initial_map=RIPPLE, fade_time=0).stepper()
    p = 0.01 * np.arange(900)
    assert_allclose(outputs(stepper, p % TURN), RIPPLE(p), atol=1e-9)
    assert stepper.step(0.0, 0.0, disable=True) == 0
    assert_allclose(outputs(stepper, p % TURN), RIPPLE(p), atol=1e-9)


@pytest.mark.parametrize("unknown", [{"p": 1.0, "disable": True}, {"p": np.nan}])
def test_nothing_is_applied_before_the_first_position(rc, unknown):
    stepper = rc.replace(initial_map=RIPPLE.shifted(1)).stepper()
    assert not any(stepper.step(0.0, **unknown) for _ in range(300))


def test_what_was_seen_before_and_during_homing_is_not_learned(rc):
    stepper, rng = rc.stepper(), np.random.default_rng(0)
    for p in np.linspace(0, 0.7 * TURN, 250):  # with the wrong zero
        stepper.step(1e-3 * np.sin(12 * p), p)
    for e, p in [*rng.normal(0, 100, (2000, 2)), (np.nan, np.nan)]:
        stepper.step(e, p, disable=True)
    assert (stepper.learned.periods, stepper.learned.skipped, stepper.learned.coverage) == (0, 0, 0)
    machine = servo(times=(0, 3))
    homed, fresh = per_turn(machine, stepper.step), per_turn(machine, rc.stepper().step)
    assert homed.max() < 1.1 * fresh.max()
    assert homed[-1] < fresh[0] / 20


def test_a_lost_position_coasts_then_fades_and_returns_in_phase(rc):
    stepper, p = rc.replace(initial_map=RIPPLE).stepper(), 0.01 * np.arange(1300)
    outputs(stepper, p[:300])
    level = np.clip(1 - (np.arange(1000) - COAST) / FADE, 0, 1)
    assert_allclose(outputs(stepper, np.full(1000, np.nan)), RIPPLE(p[300:]) * level, atol=1e-9)
    back = outputs(stepper, np.full(200, 3.3))
    assert_allclose(back, RIPPLE(3.3) * np.minimum(np.arange(200) / FADE, 1), atol=1e-9)
    assert stepper.learned.skipped == 1000


def test_the_block_has_the_same_input(rc):
    block = rc.replace(initial_map=RIPPLE, learn_input=True, disable_input=True, fade_time=0.01)
    assert block.input_labels == ["e", "p", "learn", "disable"]
    k = np.arange(60)
    p, disable = 0.02 * (k % 30), (k >= 20) & (k < 35)
    run = ct.input_output_response(block, k * rc.dt, [0 * p, p, 1 + 0 * p, 1.0 * disable])
    stepper = block.stepper()
    expected = [stepper.step(0.0, at, disable=off) for at, off in zip(p, disable, strict=True)]
    assert_allclose(np.ravel(run.outputs), expected, atol=1e-12)
    assert expected[19] != 0 == expected[32]


def test_a_scaling_signal_may_take_the_name_of_the_flag():
    p = 0.02 * np.arange(700)
    e, signal = 1e-4 * np.sin(p), 2 + 0 * p
    found = []
    for name in "current", "disable":
        block = servo().design(max_order=2, scaled_by=[name])
        found.append(ct.input_output_response(block, block.dt * np.arange(700), [e, p, signal]).y)
    assert found[0].any()
    assert_allclose(*found, atol=1e-12)
    with pytest.raises(TypeError, match="needs disable"):
        block.stepper().step(0.0, 0.0)
    with pytest.raises(ValueError, match="disable_input"):
        block.replace(disable_input=True)
