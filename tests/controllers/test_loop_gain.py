"""The adaptive law measures the loop as well as the ripple, and says what it finds."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases import random_loops
from cases.loops import DT, GRID, TURN, map_error, reduction, rms, rotor, sensor_noise, steady
from cases.machines import drive, lag, per_turn, score, servo

SERVO, DRIVE = servo(), drive()
LOOP = (SERVO.model, SERVO.controller)
RIPPLE = src.PositionMap.from_harmonics([1, 12], period=TURN, sin=[0.2, 0.5])


@pytest.fixture(scope="module")
def designed():
    return SERVO.design()


def true_loop_gain(plant, controller, rc, hertz):
    """Return L PS by python-control."""
    z, L = np.exp(1j * TURN * hertz * rc.dt), rc.learning_filter
    return complex(ct.feedback(plant, controller)(z) * L.causal(z) * z**L.preview)


@pytest.mark.parametrize("delay", [0, 2, 4, 6, 8, 10, 12, 14])
@pytest.mark.parametrize("direction", [1, -1])
def test_learning_converges_at_any_phase_of_the_model_error(delay, direction):
    """At order 18, two samples of delay are 41 degrees."""
    plant = DRIVE.plant * ct.tf(1, [1] + [0] * delay, DRIVE.controller.dt)
    ripple = src.PositionMap.from_harmonics([1, 18], period=TURN, sin=[0.5, 0.3])
    rc, position = DRIVE.design(), direction * 40 * np.arange(0, 5, DRIVE.controller.dt)
    noise = sensor_noise(position, 0.005)
    loop = plant, DRIVE.controller
    ratio, run = reduction(loop, rc, ripple, position=position, noise=noise)
    assert ratio.min() > 0.9
    assert map_error(run.map, ripple) < 0.03
    found = run.learned.loop_gains[18]
    assert found.frequency == pytest.approx(18 * 40 / TURN, rel=0.01)
    assert abs(found.value - true_loop_gain(*loop, rc, found.frequency)) < 0.1 + 3 * found.std
    assert found.std < 0.2
    assert ("order 18 (115 Hz), see loop_gains" in repr(run.learned)) == (delay > 0) or delay == 2


def test_a_measured_response_lets_the_first_period_count():
    frf = ct.frd(SERVO.plant, TURN * np.geomspace(0.5, 490, 400))
    machine = replace(SERVO, times=(0, 3))
    on, off = per_turn(machine, machine.design(frf=frf).stepper().step), per_turn(machine)
    assert on[1] < 0.6 * off[1]
    assert score(on, off)[0] > 20


def test_without_one_the_first_step_is_cautious_and_the_second_nearly_whole(designed):
    machine = replace(SERVO, times=(0, 3))
    on, off = per_turn(machine, designed.stepper().step), per_turn(machine)
    assert 0.4 < on[1] / off[1] < 0.8
    assert score(on, off)[0] > 6


def test_a_lone_order_does_not_take_a_glitch_in_the_first_period_for_ripple():
    rc, position = SERVO.design(max_order=None, orders=[1, 12]), steady(10, 20)
    glitch = 0.3 * (np.arange(len(position)) == 150)
    ratio, _ = reduction(LOOP, rc, RIPPLE, position=position, noise=glitch)
    assert ratio.min() > 0.99
    assert ratio[-2:].min() > 100


def test_a_lag_that_the_model_lacks_is_learned_without_the_guard():
    machine, position = drive(mismatch=lag(1257)), 80 * np.arange(0, 3, 5e-4)
    ripple = src.PositionMap.from_harmonics([1, 6, 18], period=TURN, sin=[0.5, 0.4, 0.3])
    signals = {"position": position, "disturbance": ripple, "load": np.full(len(position), -30)}
    run = src.simulate(machine.plant, machine.controller, machine.design(), **signals)
    assert run.learned.converged
    assert not run.learned.tripped
    assert map_error(run.map, ripple) < 0.01


@pytest.mark.parametrize("slope", [-3, 0.5, 10])
def test_a_load_ramp_stays_out_of_the_map(designed, slope):
    position = steady(20, 20)
    load = slope * DT * np.arange(len(position))
    run = src.simulate(*LOOP, designed, position=position, disturbance=RIPPLE, load=load)
    assert map_error(run.map, RIPPLE) < 0.02


@pytest.mark.parametrize("noise", [1e-6, 1e-4, 1e-3])
@pytest.mark.parametrize("inertia", [0.6, 1, 2])
def test_the_benefit_is_that_of_two_runs(designed, noise, inertia):
    position, loop = steady(40, 20), (SERVO.model / inertia, SERVO.controller)
    sensor = sensor_noise(position, noise)
    signals = {"position": position, "disturbance": RIPPLE, "noise": sensor}
    off, on = (src.simulate(*loop, rc, **signals) for rc in (None, designed))
    without, left = (rms((run.error - sensor)[-3000:]) for run in (off, on))
    assert 1 / 1.5 < on.learned.benefit * left / without < 1.5


def test_an_imbalance_is_told_to_scale_with_the_speed_squared(designed):
    position = src.ramp_profile([0, 5, 5.2, 15], [30, 30, 12, 12], dt=DT)
    load = 1e-3 * np.gradient(position, DT) ** 2 * np.sin(position)
    run = src.simulate(*LOOP, designed, position=position, load=load)
    assert 'scaled_by=["speed_squared"]' in repr(run.learned)


def test_a_ripple_that_follows_the_direction_is_told_so(designed):
    position = src.ramp_profile([0, 6, 6.2, 13], [20, 20, -20, -20], dt=DT)
    load = np.sign(np.gradient(position)) * RIPPLE(position)
    run = src.simulate(*LOOP, designed, position=position, load=load)
    assert 'scaled_by=["direction"]' in repr(run.learned)


def test_plain_cogging_gets_no_advice(designed):
    times, speeds = [0, 4, 4.2, 12, 12.2, 20], [30, 30, 12, 12, -12, -12]
    position = src.ramp_profile(times, speeds, dt=DT)
    noise = sensor_noise(position, 1e-5)
    run = src.simulate(*LOOP, designed, position=position, disturbance=RIPPLE, noise=noise)
    assert run.learned.converged
    assert not [note for past in run.history for note in past.notes if "design with" in note]


def test_an_axis_that_keeps_to_part_of_the_period_converges_there(designed):
    position = 1 - np.cos(10 * np.arange(0, 30, DT))
    run = src.simulate(*LOOP, designed, position=position, disturbance=RIPPLE)
    used = GRID[(GRID > 0.1) & (GRID < 1.9)]
    assert run.learned.converged
    assert "that is in use is judged" in repr(run.learned)
    assert np.std(run.map(used) + RIPPLE(used)) < 0.05 * np.std(RIPPLE(used))


def test_a_loop_gain_that_was_measured_wrongly_is_measured_again():
    """A neighbour's large step spoils the first measurement, and no guard is there to act."""
    run = random_loops.disturbed_run(*random_loops.random_case(3075), 3075)
    per_period = run.period_rms()
    assert per_period[-20:].max() < 0.1 * per_period[0]


@pytest.mark.parametrize("seed", [0, 636, 990])
def test_an_order_that_the_kernel_hardly_allows_does_not_drift_away(seed):
    assert not random_loops.diverges(*random_loops.random_case(seed), seed)


def test_the_transient_of_a_start_from_rest_is_soon_forgotten(designed):
    reference = src.ramp_profile([0, 0.5, 6], [0, 15, 15], dt=DT)
    ratio, _ = reduction(LOOP, designed, RIPPLE, reference=reference)
    assert ratio[10:].min() > 30


def test_a_constant_that_follows_the_speed_is_kept_through_a_ramp():
    loop = rotor(integral=False)
    rc = src.design_rc(*loop, period=TURN, max_order=12, max_speed=20)
    reference = src.ramp_profile([0, 2, 7, 11, 15], [0, 10, 10, 20, 20], dt=DT)
    heavy = loop[0] / 1.2, loop[1]
    noise = sensor_noise(reference, 1e-5)
    ratio, _ = reduction(heavy, rc, RIPPLE, reference=reference, noise=noise)
    assert ratio[6:].min() > 2.5


@pytest.mark.parametrize("orders", [{"max_order": 6}, {"orders": [1]}])
def test_an_imbalance_learned_at_speed_is_not_played_on_after_slowing_down(orders):
    rc = src.design_rc(*LOOP, period=TURN, max_speed=120, **orders)
    position = src.ramp_profile([0, 2, 2.15, 4], [120, 120, 30, 30], dt=DT)
    load = 1e-4 * np.gradient(position, DT) ** 2 * np.sin(position)
    ratio, _ = reduction(LOOP, rc, None, position=position, load=load)
    assert ratio.min() > 1 / 5
