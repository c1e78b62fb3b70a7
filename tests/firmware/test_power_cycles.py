"""Saving at power-off and restoring at boot, in C and in Python."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import spatialrc as src
from cases.loops import rms
from cases.machines import MACHINES, TURN, per_turn, s, servo
from cases.marks import few_of

pytestmark = [
    pytest.mark.usefixtures("compiler"),
    pytest.mark.filterwarnings("ignore:the divergence guard"),
]

QUICK = ("-O0",)
SPEED, MODE, BOOTS = 18, 80 * TURN, 12

# The feedback loop is stable, but the model lacks a mode near order 28.
WRONG = servo(
    mismatch=1 + 0.5 * s**2 / (s**2 + 0.04 * MODE * s + MODE**2),
    speeds=(SPEED, SPEED),
    ripple={1: 0.2, 12: 0.5, 27: 0.1},
)


@cache
def designed(adaptive):
    rc = servo(max_speed=20).design().replace(adaptive=adaptive)
    return rc, src.to_c(rc, counts_per_period=2**17)


def measured_errors(machine, step=lambda e, p: 0.0):
    errors = []

    def recording(e, p):
        errors.append(e)
        return step(e, p)

    per_turn(machine, recording)
    return errors


def boot(step, turns, seed):
    """Return the RMS error of one run of the wrong machine, with the turn that it cuts short."""
    machine = replace(WRONG, times=(0, turns * TURN / SPEED), seed=seed)
    return rms(measured_errors(machine, step))


def power_cycles(language, adaptive, turns):
    """Return the error of each boot, divided by that without learning."""
    rc, export = designed(adaptive)
    stepper = export.stepper(service_every=20, flags=QUICK) if language == "C" else rc.stepper()
    errors = []
    for seed in range(BOOTS):
        errors.append(boot(stepper.step, turns, seed))
        if language == "C":
            stepper.restore(stepper.save())
        else:
            stepper = rc.replace(initial_map=stepper.learned).stepper()
    return np.array(errors) / boot(lambda e, p: 0.0, turns, 0)


@pytest.mark.parametrize("language", ["C", "Python"])
@pytest.mark.parametrize("turns", few_of([3.5, 1.5, 2.5, 10], 1))
def test_short_boots_on_a_wrong_model_do_no_harm(language, turns):
    ratios = power_cycles(language, True, turns)
    assert ratios.max() < 1.05
    assert ratios[-4:].mean() < 1.2 * ratios[:4].max()


@pytest.mark.parametrize("language", ["C", "Python"])
@pytest.mark.parametrize("turns", [1.5, 2.5, 3.5, 10])
@pytest.mark.thorough
def test_the_papers_memory_does_not_grow_from_boot_to_boot(language, turns):
    """On this machine it does harm before the guard acts, so compare with boots from no map."""
    cold = max(boot(designed(False)[0].stepper().step, turns, seed) for seed in range(3))
    assert power_cycles(language, False, turns).max() < 5 * cold / boot(lambda e, p: 0.0, turns, 0)


def test_an_untested_step_is_applied_but_not_saved():
    stepper, at = designed(True)[1].stepper(flags=QUICK), np.linspace(0, TURN, 99)
    boot(stepper.step, 1.5, 0)
    assert rms(stepper.map(at)) > 0.1
    assert rms(stepper.feedforward.maps["plain"](at)) < 0.01
    assert not stepper.status.worth_saving


def test_the_status_says_when_a_save_is_worthwhile():
    stepper, machine = designed(True)[1].stepper(flags=QUICK), servo(times=(0, 4))
    assert (stepper.status.benefit, stepper.status.worth_saving) == (1, False)
    per_turn(machine, stepper.step)
    assert stepper.status.worth_saving
    block = stepper.save()
    assert not stepper.status.worth_saving
    for growth, expected in (1.0, False), (1.3, True):
        stepper.restore(block)
        per_turn(replace(machine, growth=lambda t, size=growth: size + 0 * t), stepper.step)
        assert stepper.status.benefit > 3
        assert stepper.status.worth_saving == expected


@pytest.mark.parametrize("name", few_of(["unlisted order", "heavy rotor", "load steps"], 1))
def test_the_benefit_is_that_of_the_measured_error(name):
    machine = MACHINES[name]
    stepper = src.to_c(machine.design(), counts_per_period=2**17).stepper(flags=QUICK)
    off, on = measured_errors(machine), measured_errors(machine, stepper.step)
    recent = slice(-len(on) // 4, None)
    assert 1 / 1.5 < stepper.status.benefit * rms(on[recent]) / rms(off[recent]) < 1.5
