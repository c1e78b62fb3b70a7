"""Awkward motion and safe operation."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatialrc as src
from cases.loops import (
    COGGING,
    DT,
    GRID,
    PAPER,
    PEAK,
    ROTOR,
    SPEED,
    TURN,
    map_error,
    reduction,
    rms,
    sensor_noise,
    spatial,
    steady,
)

RC = spatial()
MEMORIES = [{}, {"noise_std": 0.1, "retention": 0.9}]
FORWARD = steady(5)
MINUTE = np.arange(60_000) * DT


def learn(rc=RC, **signals):
    return src.simulate(*PAPER, rc, disturbance=COGGING, **signals)


@pytest.mark.parametrize(
    "position",
    [
        -FORWARD,
        FORWARD + 1e6 * TURN,
        FORWARD % TURN,
        (np.pi - FORWARD) % TURN - np.pi,
        -FORWARD % TURN,
    ],
)
def test_direction_offset_and_wrapping_do_not_matter(position):
    expected = learn(position=FORWARD).period_rms()
    assert_allclose(learn(position=position).period_rms(), expected, rtol=0.01)


@pytest.mark.parametrize("jump", [0.3, 2.0, -100.0])
@pytest.mark.parametrize("at", [700, 4000])
def test_a_jump_in_position(jump, at):
    ratio, run = reduction(PAPER, RC, position=FORWARD + jump * (np.arange(len(FORWARD)) > at))
    assert ratio[-1] > 1000
    assert abs(run.feedforward).max() < 1.2 * PEAK


def test_less_than_one_count_per_sample():
    true, count = steady(3, 0.2), TURN / 4096
    ratio, _ = reduction(
        PAPER, RC, None, position=count * np.rint(true / count), load=COGGING(true)
    )
    assert ratio[1:].min() > 1000


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize(
    ("rest", "noise"),
    [
        (0 * MINUTE, 1e-6),
        (0.01 * np.sin(30 * MINUTE), 1e-6),
        (3e-4 * np.random.default_rng(0).integers(0, 2, len(MINUTE)), 1e-6),
        (0.3 * np.sin(10 * MINUTE), 0),
    ],
)
def test_standstill_and_dither_leave_the_map_alone(rest, noise, memory):
    before = steady(4.4)
    position = np.r_[before, before[-1] + rest]
    noise, rc = sensor_noise(position, noise), spatial(**memory)
    old = learn(rc, position=before, noise=noise[: len(before)]).map(GRID)
    assert abs(learn(rc, position=position, noise=noise).map(GRID) - old).max() < 0.01 * PEAK


def test_a_load_at_standstill_does_not_pile_up_in_the_map():
    before = steady(4.4)
    position = np.r_[before, before[-1] + 0 * MINUTE, before[-1] + steady(1)]
    load = np.r_[0 * before, 0.5 + 0 * MINUTE, 0 * steady(1)]
    run = learn(spatial(noise_std=0.1, retention=1), position=position, load=load)
    assert map_error(run.map) < 0.05


@pytest.mark.parametrize("memory", [*MEMORIES, {"update": "sample"}])
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_half_a_period_is_learned_and_the_rest_stays_tame(noise, memory):
    half = 0.4 + src.reversing_profile(max_speed=np.pi**2 / 2, cycle_time=2, duration=16, dt=DT)
    position = np.r_[half, 0.4 + steady(4)]
    rc, noise = spatial(**memory), sensor_noise(position, noise)
    ratio, run = reduction(PAPER, rc, position=position, noise=noise)
    assert ratio[3:8].min() > 30
    assert abs(run.feedforward).max() < 2 * PEAK
    assert run.history[6].coverage == pytest.approx(0.5, abs=0.02)
    assert not run.history[6].converged
    assert run.learned.converged


def test_convergence_is_reported_only_once_confirmed():
    assert [state.converged for state in learn(position=steady(3)).history] == [False, True, True]
    early = learn(position=steady(0.5)).learned
    assert (early.converged, early.periods) == (False, 0)
    assert early.coverage == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("gain", [1.0, 0.5])
def test_an_output_limit_does_not_wind_up(gain):
    run = learn(RC.replace(limit=1.0, gain=gain), position=steady(30))
    assert abs(run.feedforward).max() == 1.0
    assert abs(run.map(GRID)).max() < 1.05 * PEAK


def test_saturation_teaches_nothing_false():
    position = steady(6)
    burst = 20.0 * (abs(position - 4.5 * TURN) < 0.1)
    run = learn(position=position, load=burst, saturation=5)
    assert np.sum(abs(run.command) == 5) > 50
    assert map_error(run.history[4].map) < 0.2
    assert map_error(learn(position=position, load=burst).history[4].map) > 2

    clipped = learn(position=steady(20), saturation=2.2)
    assert abs(clipped.map(GRID)).max() < 1.2 * PEAK


def test_pausing_freezes_the_map_while_the_output_goes_on():
    position = steady(9)
    paused = (position > 3.5 * TURN) & (position < 6.5 * TURN)
    run = learn(position=position, load=1.0 * paused * np.sin(2 * position), learn=~paused)
    assert_allclose(run.feedforward[paused], run.history[2].map(position[paused]), atol=1e-12)
    assert map_error(run.map) < 1e-3


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_invalid_samples_poison_nothing(bad):
    plant, controller = ct.c2d(ct.ss(ROTOR[0]), DT), ct.ss(ROTOR[1])
    loop = ct.feedback(plant, controller)
    position, rng = steady(8), np.random.default_rng(0)
    broken = rng.random((len(position), 2)) < 0.002
    broken[0] = broken[5000:5200] = True
    stepper, x, errors = spatial(ROTOR).stepper(), np.zeros(loop.nstates), []
    for p, d, (lost_e, lost_p) in zip(position, COGGING(position), broken, strict=True):
        errors.append(-(loop.C @ x).item())
        f = stepper.step(bad if lost_e else errors[-1], bad if lost_p else p)
        x = loop.A @ x + loop.B[:, 0] * (f + d)
    assert rms(errors[:1700]) / rms(errors[-1700:]) > 100
    assert stepper.learned.skipped == broken.any(axis=1).sum()


def test_a_stored_map_fades_in_with_an_offset(tmp_path):
    extra = src.PositionMap.from_harmonics([1, 150], period=TURN, cos=[1, 0.1])
    extra.save(tmp_path / "map.json")
    rc = RC.replace(initial_map=src.load_map(tmp_path / "map.json"), map_offset=0.3, fade_time=0.5)
    position = steady(3)
    run = src.simulate(*PAPER, rc, position=position, disturbance=lambda p: -extra(p + 0.3))
    fade = np.minimum(run.time / 0.5, 1)
    assert_allclose(run.feedforward[:1700], (fade * extra(position + 0.3))[:1700], atol=1e-12)
    assert_allclose(run.map(GRID), extra(GRID + 0.3), atol=1e-3)  # order 150 is outside the kernel


def test_a_fitted_kernel_and_map_start_a_controller():
    fit = src.fit_map(GRID, sensor_noise(GRID, 0.05) - COGGING(GRID), period=TURN)
    rc = spatial(kernel=fit.kernel, noise_std=1e-3).replace(initial_map=fit, fade_time=0)
    ratio, _ = reduction(PAPER, rc, position=steady(4))
    assert ratio[0] > 100
    assert ratio[-1] > 1e4


def test_the_cutoff_keeps_what_was_learned_when_slower():
    position = src.ramp_profile([0, 8, 9, 20], [SPEED, SPEED, 30, 30], dt=DT)
    time = np.arange(len(position)) * DT
    run = learn(spatial(cutoff=100), position=position, load=(time > 10) * COGGING(position))
    amplitude = dict(zip(run.map.harmonics.order, run.map.harmonics.amplitude, strict=True))
    assert amplitude[18] == pytest.approx(0.8, rel=0.02)  # 86 Hz: follows the doubling
    assert amplitude[27] == pytest.approx(0.2, rel=0.001)  # 129 Hz: held


def test_orders_above_nyquist_are_neither_learned_nor_played():
    high = src.PositionMap.from_harmonics([60], period=TURN, sin=1)
    position = steady(10, 70)
    run = src.simulate(*PAPER, RC.replace(initial_map=high), position=position)
    assert abs(run.feedforward[3:]).max() < 1e-3
    fresh = src.simulate(*PAPER, RC, position=position, disturbance=high).map.harmonics
    assert_array_equal(fresh.amplitude[fresh.order > np.pi / 0.07], 0)
