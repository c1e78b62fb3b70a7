"""The default design on machines that misbehave."""

import warnings
from functools import cache

import numpy as np
import pytest

import spatialrc as src
from cases.loops import DT, GRID, PAPER, TURN, reduction, rms, sensor_noise, steady
from cases.machines import MACHINES, TARGETS, drive, per_turn, score, servo

SERVO, DRIVE = servo(), drive()
RIPPLE = src.PositionMap.from_harmonics([1, 12], period=TURN, sin=[0.2, 0.5])
LOOP = (SERVO.model, SERVO.controller)


@cache
def designed(speed_loop=False):
    return (DRIVE if speed_loop else SERVO).design()


@pytest.mark.parametrize("name", MACHINES)
def test_each_machine_meets_its_target(name):
    machine, (least_gain, most_harm) = MACHINES[name], TARGETS[name]
    with warnings.catch_warnings(action="ignore"):
        on = per_turn(machine, designed(machine.speed_loop).stepper().step)
    _, gain, harm = score(on, per_turn(machine))
    assert gain >= least_gain
    assert harm <= most_harm


@pytest.mark.parametrize("size", [0.02, 0.3])
@pytest.mark.parametrize("at", [100, 500, 4000])
@pytest.mark.parametrize("saturation", [None, 10.0])
def test_a_glitch_is_not_played_back(size, at, saturation):
    position = steady(20, 20)
    noise = size * (np.arange(len(position)) == at)
    ratio, run = reduction(
        LOOP, designed(), RIPPLE, position=position, noise=noise, saturation=saturation
    )
    assert ratio.min() > 0.99
    assert ratio[-4:].min() > 100
    assert abs(run.feedforward).max() < 0.9
    assert run.learned.rejected > 0 or at < 1000 or saturation
    assert not run.learned.tripped


@pytest.mark.parametrize("phase", [0, 0.3, 0.6, 0.9])
def test_a_load_step_gives_no_second_kick(phase):
    time = np.arange(0, 3, 5e-4)
    after = time > 1.5 + phase * TURN / 40
    signals = {"position": 40 * time, "disturbance": RIPPLE, "load": -7.0 * after}
    off, on = (
        src.simulate(DRIVE.model, DRIVE.controller, rc, **signals) for rc in (None, designed(True))
    )
    assert -on.error[after].min() < -0.2 * off.error[after].min()
    assert abs(on.map(GRID).mean()) < 1e-3


@pytest.mark.parametrize("factor", [0.5, 3])
def test_a_real_change_is_followed_within_a_few_periods(factor):
    position = steady(40, 20)
    load = RIPPLE(position) * np.where(position > 30.4 * TURN, factor, 1)
    ratio, run = reduction(
        LOOP, designed(), None, position=position, load=load, noise=sensor_noise(load)
    )
    assert ratio[35:].min() > 50
    assert not run.learned.tripped


def test_averaging_lengthens_by_itself_whatever_the_hints():
    position = steady(120, 20)
    noise = sensor_noise(position, 3e-5)
    for hints in (
        {},
        {"sensor_noise": 1e-9, "disturbance_size": 50},
        {"sensor_noise": 1e-2, "disturbance_size": 0.01},
    ):
        run = src.simulate(
            *LOOP, SERVO.design(**hints), position=position, disturbance=RIPPLE, noise=noise
        )
        early, late = (
            np.mean([rms(past.map(GRID) + RIPPLE(GRID)) for past in run.history[turns]])
            for turns in np.s_[4:8, -40::10]
        )
        assert late < min(early / 1.5, 0.02 * rms(RIPPLE(GRID)))


@pytest.mark.parametrize("order", [1, 12])
def test_a_new_map_takes_over_without_a_kick(order):
    ripple = src.PositionMap.from_harmonics(order, period=TURN, cos=1.0)
    run = src.simulate(*LOOP, designed(), position=steady(6, 5), disturbance=ripple)
    assert abs(np.diff(run.feedforward)).max() < 1.5 * order * 5 * DT
    assert abs(run.feedforward).max() > 0.99


def test_without_an_integrator_the_constant_is_played():
    rc = src.design_rc(*PAPER, period=TURN, max_order=5, max_speed=20)
    position = steady(10, 20)
    run = src.simulate(*PAPER, rc, position=position, load=3 + np.sin(position))
    assert run.map(GRID).mean() == pytest.approx(-3, rel=1e-3)


def test_cost_follows_the_orders_in_use():
    orders = [1, 72, 144, 1000]
    rc = src.SpatialRC(src.learning_filter(*PAPER), src.GPMemory(src.HarmonicKernel(TURN, orders)))
    ripple = src.PositionMap.from_harmonics(orders, period=TURN, sin=0.3)
    assert reduction(PAPER, rc, ripple, position=steady(4, 0.3))[0][-1] > 100
    assert rc.nstates < 1000
