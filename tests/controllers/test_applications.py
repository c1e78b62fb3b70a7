"""The default design on machines of several trades, and on models that are far off."""

import numpy as np
import pytest

from cases import wrong_models
from cases.applications import APPLICATIONS, BeltDrive, Mill, design, no_learning, reduction
from cases.loops import rms

pytestmark = pytest.mark.filterwarnings("ignore::spatialrc.SpatialRCWarning")

QUICK = "winder", "mill, slowing down", "robot, rigid model", "compressor"
NAMES = [
    pytest.param(name, marks=() if name in QUICK else pytest.mark.thorough) for name in APPLICATIONS
]


def recorded(step):
    """Return a learner that acts as `step`, and the list in which it keeps the measured errors."""
    errors = []

    def learner(error, position):
        errors.append(error)
        return step(error, position)

    return learner, errors


@pytest.mark.parametrize("name", NAMES)
def test_each_application_meets_its_target_and_knows_its_benefit(name):
    make, least_reduction, most_harm = APPLICATIONS[name]
    machine = make()
    stepper = design(machine).stepper()
    (idle, without), (learner, left) = recorded(no_learning), recorded(stepper.step)
    off, on = machine.run(idle), machine.run(learner)
    assert reduction(off, on) >= least_reduction
    assert (on / off).max() <= most_harm
    recent = slice(-len(left) // 4, None)
    true_benefit = rms(without[recent]) / rms(left[recent])
    assert 1 / 1.5 < stepper.learned.benefit / true_benefit < 1.5
    if name == "robot, random moves":
        assert "of the map is applied" in repr(stepper.learned)
        assert "terms=" in repr(stepper.learned)


def test_orders_below_one_are_learned_and_the_fast_ones_do_not_wait():
    machine = BeltDrive()
    stepper = design(machine).stepper(history=None)
    off, on = machine.run(no_learning), machine.run(stepper.step)
    assert (on[4:] < 0.9 * off[4:]).all()
    assert (on[18:] < off[18:] / 10).all()
    early, final = (past.map.harmonics for past in (stepper.history[4], stepper.learned))
    assert early.amplitude[-1] == pytest.approx(final.amplitude[-1], rel=0.2)  # order 6
    assert reduction(off, on) > 100
    assert stepper.learned.converged


@pytest.mark.parametrize("speed", [7, 5, 4])
def test_a_longer_dead_time_is_never_taken_for_a_wrong_period(speed):
    machine = Mill(times=(0, 200 / speed), speeds=(speed, speed))
    stepper, notes = design(machine).stepper(), set()

    def learner(error, position):
        if position % machine.CIRCUMFERENCE < speed * machine.DT:
            notes.update(stepper.learned.notes)
        return stepper.step(error, position)

    assert reduction(machine.run(no_learning), machine.run(learner)) > 5
    assert not any("period of" in note for note in notes)
    assert speed > 5 or any("see loop_gains" in note for note in notes)


@pytest.mark.thorough
def test_most_wrong_models_end_near_the_noise_floor():
    left, harm = np.transpose([wrong_models.outcome(seed) for seed in range(32)])
    assert np.mean(left < 2) >= 0.8
    assert np.mean(harm > 1.5) <= 1 / 8
    assert harm.max() < 6
