"""Noise, terms, several periods and per-sample updates."""

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases.loops import (
    COGGING,
    DT,
    PAPER,
    ROTOR,
    SETUP,
    TERMS,
    TURN,
    map_error,
    reduction,
    rms,
    rotor,
    s,
    sensor_noise,
    spatial,
    steady,
    varying,
)

REVERSING = src.reversing_profile(max_speed=12, cycle_time=10, duration=60, dt=DT)


def over_the_noise_floor(position):
    noise = sensor_noise(position)
    rc = spatial(noise_std=0.1, retention=0.9)
    run = src.simulate(*PAPER, rc, position=position, disturbance=COGGING, noise=noise)
    floor = src.simulate(*PAPER, position=position, noise=noise, period=TURN)
    return run.period_rms() / floor.period_rms()


def test_retention_reaches_the_noise_floor():
    assert over_the_noise_floor(SETUP.position)[-3:].max() < 1.05


def test_500_noisy_turns_show_no_growth():
    ratio = over_the_noise_floor(steady(500))
    assert ratio[20:].max() < 1.05
    assert ratio[-100:].mean() < 1.002 * ratio[50:150].mean()


def test_retention_below_one_follows_a_drift():
    position = steady(60)
    load = COGGING(position) * np.linspace(1, 2, len(position))
    follows, lags = (
        reduction(PAPER, spatial(noise_std=0.1, retention=r), None, position=position, load=load)[0]
        for r in (0.5, 1)
    )
    assert follows[-1] > 40 > 5 > lags[-1]


def test_gain_sets_the_share_corrected_per_period():
    ratio, _ = reduction(PAPER, spatial().replace(gain=0.25), position=steady(6))
    assert ratio == pytest.approx(0.75 ** -np.arange(6), rel=0.01)


@pytest.mark.parametrize("index", ["measured", "reference"])
def test_the_memory_follows_the_axis_itself(index):
    r = src.ramp_profile([0, 1, 15], [0, 6, 6], dt=DT)
    ratio, run = reduction(ROTOR, spatial(ROTOR), reference=r, index=index)
    assert ratio[-1] > 1000
    assert np.ptp(run.map(r) + COGGING(r)) < 0.01  # but for a constant: the viscous drag


@pytest.mark.parametrize("integral", [False, True])
@pytest.mark.parametrize("memory", [{}, {"noise_std": 0.01, "retention": 0.9}, {"retention": 1}])
def test_terms_keep_friction_and_inertia_out_of_the_map(integral, memory):
    loop, load = rotor(integral), 0.5 * np.sign(np.gradient(REVERSING))
    ratio, run = reduction(
        loop, spatial(loop, terms=TERMS, **memory), reference=REVERSING, load=load
    )
    assert ratio[-6:].min() > 100
    assert map_error(run.map) < 0.01
    found = run.learned.terms
    assert [found[name].value for name in TERMS] == pytest.approx([-0.5, 0.01, 0.02], rel=0.01)
    assert found["acceleration"].unit == "command·s²/position"


def test_terms_with_friction_on_the_true_velocity():
    with_terms, without = (
        reduction(ROTOR, spatial(ROTOR, terms=t, retention=0.9), reference=REVERSING, friction=0.5)
        for t in (TERMS, ())
    )
    assert with_terms[0][-6:].min() > 100 > 10 > without[0][-6:].min()
    assert with_terms[1].learned.terms["friction"].value == pytest.approx(0.5, rel=0.01)


def test_a_term_that_the_motion_does_not_excite_stays_small():
    r = 1e6 * TURN + steady(8, 0.5)
    rc = spatial(ROTOR, terms=TERMS)
    run = src.simulate(*ROTOR, rc, reference=r, disturbance=COGGING, noise=sensor_noise(r, 1e-5))
    assert abs(run.learned.terms["acceleration"].value) < 0.1


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("memory", [{}, {"noise_std": 0.1, "retention": 0.9}])
@pytest.mark.parametrize(
    "second",
    [
        src.PeriodicKernel(TURN / 2.618, 1.0),
        src.HarmonicKernel(TURN, [2.618, 7.854], std=[0.5, 0.3]),
    ],
)
def test_several_periods(second, memory, wrapped):
    p = varying(20)
    load = COGGING(p) + 0.5 * np.sin(2.618 * p + 1) + 0.3 * np.sin(7.854 * p)
    rc = spatial(kernel=src.PeriodicKernel() + second, **memory)
    ratio, _ = reduction(PAPER, rc, None, position=p % TURN if wrapped else p, load=load)
    assert ratio[19] > 300


@pytest.mark.parametrize("memory", [{"noise_std": 0.1, "retention": 1}, {}])
def test_per_sample_updates_work_from_the_first_turn(memory):
    heavy = (1 / (1.2 * s**2 + s + 1e4), PAPER[1])
    ratio, _ = reduction(heavy, spatial(update="sample", **memory), position=SETUP.position)
    assert ratio[0] > 10
    assert ratio[4:].min() > 300


def test_the_measured_stage_with_the_measured_cogging(stage, cogging_table):
    loop = (stage[0], ct.c2d(stage[1], 5e-4, "tustin"))
    rc = spatial(loop, src.PeriodicKernel(length_scale=0.025), noise_std=1e-3)
    table = src.PositionMap.from_table(cogging_table, period=TURN)
    ratio, run = reduction(loop, rc, table, position=varying(8, 2, 5e-4))
    assert ratio[5:8].min() > 1000
    assert rms(run.feedforward[-1000:] + run.disturbance[-1000:]) < 1e-4
