"""`converged`, the band, and what printing a result says."""

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases.loops import (
    COGGING,
    DT,
    GRID,
    PAPER,
    TURN,
    map_error,
    reduction,
    rms,
    sensor_noise,
    spatial,
    steady,
)

LOOP = (ct.tf(1, [0.02, 0.01, 0]), ct.c2d(ct.tf([3.8, 240], [1 / 560, 1]), DT, "tustin"))
RIPPLE = src.PositionMap.from_harmonics([1, 12], period=TURN, sin=[0.2, 0.5])


@pytest.fixture(scope="module")
def designed():
    return src.design_rc(*LOOP, period=TURN, max_order=30, max_speed=20)


@pytest.mark.parametrize("speed", [3, 8, 20])
@pytest.mark.parametrize("noise", [1e-7, 1e-5])
def test_the_band_is_within_a_factor_of_two(designed, speed, noise):
    position = steady(60, speed)
    run = src.simulate(
        *LOOP, designed, position=position, disturbance=COGGING, noise=sensor_noise(position, noise)
    )
    maps = [past.map for past in run.history[10::4]]
    ratios = [rms(found(GRID) + COGGING(GRID)) / rms(found.std(GRID)) for found in maps]
    assert 0.5 < np.median(ratios) < 2  # one map's error is mostly that of a few orders
    assert max(ratios) < 5


@pytest.mark.parametrize("noise", [0, 1e-5, 1e-4, 1e-3])
def test_converged_means_within_about_five_percent(designed, noise):
    position = steady(50, 15)
    run = src.simulate(
        *LOOP, designed, position=position, disturbance=RIPPLE, noise=sensor_noise(position, noise)
    )
    errors = np.array([map_error(past.map, RIPPLE) for past in run.history])
    converged = np.array([past.converged for past in run.history])
    assert errors[converged].max(initial=0) < 0.075
    assert converged[-10:].mean() > 0.7 or errors[-10:].max() > 0.025


def test_a_coarse_encoder_converges(designed):
    reference = src.ramp_profile([0, 1, 60], [0, 8, 8], dt=DT)
    run = src.simulate(
        *LOOP, designed, reference=reference, disturbance=RIPPLE, resolution=TURN / 8192
    )
    assert run.learned.converged


@pytest.mark.parametrize("adaptive", [False, True])
def test_an_order_above_the_cutoff_is_named(adaptive):
    rc = spatial(LOOP, noise_std=0.1, cutoff=50, adaptive=adaptive)
    learned = src.simulate(*LOOP, rc, position=steady(30, 30), disturbance=RIPPLE).learned
    assert not learned.converged
    assert "order 12 (57.3 Hz)" in repr(learned)


def test_an_aliased_order_is_named():
    rc = spatial(LOOP, src.HarmonicKernel(TURN, [1]), noise_std=0.01)
    position = 0.49 * TURN * np.arange(400) % TURN
    learned = src.simulate(*LOOP, rc, position=position, disturbance=np.sin).learned
    assert not learned.converged
    assert "alias" in repr(learned)


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_an_order_outside_the_kernel_is_noticed(designed, noise):
    ripple, position = (
        src.PositionMap.from_harmonics([1, 84], period=TURN, sin=[0.1, 0.5]),
        steady(20, 4),
    )
    run = src.simulate(
        *LOOP, designed, position=position, disturbance=ripple, noise=sensor_noise(position, noise)
    )
    assert not run.learned.converged
    assert "the kernel cannot represent" in repr(run.learned)


@pytest.mark.parametrize(("true", "speed"), [(1.01, 8), (0.99, 8), (1.01, -8)])
def test_a_wrong_period_does_no_harm_and_the_right_one_is_given(designed, true, speed):
    signals = {"position": steady(40, speed), "disturbance": lambda p: 0.5 * np.sin(24 * p / true)}
    with pytest.warns(RuntimeWarning, match="slides each period"):
        ratio, run = reduction(LOOP, designed, **signals)
    assert ratio[-10:].min() > 0.98
    assert not run.learned.converged
    period = float(repr(run.learned).split("a period of ")[1].split()[0])
    assert period == pytest.approx(true * TURN, rel=2e-4)


@pytest.mark.filterwarnings("ignore:the divergence guard", "ignore:the ripple slides")
def test_a_position_that_wraps_elsewhere_is_noticed():
    rc, position = spatial(LOOP, src.PeriodicKernel(TURN / 2.618, 1), noise_std=0.01), steady(20, 8)
    with pytest.warns(RuntimeWarning, match="position jumps"):
        run = src.simulate(*LOOP, rc, position=position % TURN, load=np.sin(2.618 * position))
    assert not run.learned.converged


def test_a_constant_load_does_not_pass_for_a_converged_map():
    rc, position = spatial(PAPER, noise_std=0.1).replace(gain=0.2), steady(25)
    run = src.simulate(*PAPER, rc, position=position, load=30 + COGGING(position))
    for past in run.history:
        assert past.converged <= (
            np.std(past.map(GRID) + COGGING(GRID)) < 0.06 * rms(COGGING(GRID))
        )
    assert run.learned.converged
