"""The compiled export through a drive's life: boot, homing, faults and power cycles."""

import subprocess
from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases.loops import rms
from cases.machines import TURN, servo

pytestmark = pytest.mark.usefixtures("compiler")

QUICK = ("-O0",)
COUNTS, TIMER = 50_000, 2**16  # the timer does not wrap at a whole number of turns
RIPPLE = src.PositionMap.from_harmonics([1, 12, 24], period=TURN, sin=[0.1, 0.3, 0.1])
FADE, COAST = 100, 20  # samples of 1 ms


@pytest.fixture(scope="module")
def rc():
    return servo().design(max_order=None, orders=[1, 12, 24])


@pytest.fixture(scope="module")
def known(rc):
    return src.to_c(rc.replace(initial_map=RIPPLE), counts_per_period=COUNTS, wrap=TIMER)


class Drive:
    """A servo with an incremental encoder, which counts from where it is at power-up."""

    def __init__(self, stepper, angle):
        machine = servo()
        self.loop = ct.feedback(machine.plant, ct.ss(machine.controller))
        self.x = np.zeros(self.loop.nstates)
        self.stepper, self.reference, self.zero = stepper, angle, angle

    def run(self, samples, speed, lost=False, disable=False):
        """Return the error and the feedforward. The reference's own feedforward is ideal."""
        errors, outputs = np.zeros((2, samples))
        for k in range(samples):
            errors[k] = -(self.loop.C @ self.x).item()
            angle = self.reference - errors[k]
            measured = np.round((angle - self.zero) / TURN * COUNTS) * TURN / COUNTS
            e = self.reference - self.zero - measured
            outputs[k] = self.stepper.step(e, np.nan if lost else measured, disable=disable)
            self.x = self.loop.A @ self.x + self.loop.B[:, 0] * (outputs[k] - RIPPLE(angle))
            self.reference += speed * self.loop.dt
        return errors, outputs

    def home(self):
        """Turn to the next index pulse, and set the count to zero there."""
        index = np.ceil(self.reference / TURN) * TURN
        _, outputs = self.run(round((index - self.reference) / 5e-3), 5, disable=True)
        self.zero = index
        return outputs


def test_boot_homing_learning_a_lost_encoder_and_a_power_cycle(rc):
    export = src.to_c(rc, counts_per_period=COUNTS, wrap=TIMER)
    drive = Drive(export.stepper(service_every=20, flags=QUICK), angle=2.0)
    with pytest.raises(ValueError, match="no saved block"):
        drive.stepper.restore(b"\xff" * 512)  # erased flash, at the first boot
    assert not drive.home().any()
    assert drive.stepper.status.periods == 0

    errors, _ = drive.run(4000, 20)
    unaided = rms(errors[150:300])  # a tenth of this is a third of a count
    assert rms(errors[-600:]) < unaided / 10

    _, outputs = drive.run(10, 20, lost=True)  # a few frames are bridged
    assert rms(outputs) > rms(RIPPLE(np.linspace(0, TURN, 999))) / 2
    assert rms(drive.run(300, 20)[0]) < unaided / 10

    drive.run(60, 20, lost=True)  # the encoder fails, and the axis is stopped
    _, outputs = drive.run(2000, 0, lost=True)
    assert not outputs[COAST + FADE - 60 :].any()
    errors, _ = drive.run(2000, 20)
    assert rms(errors[300:]) < unaided / 10
    assert errors.max() < 4 * unaided

    status, block = drive.stepper.status, drive.stepper.save()
    assert (status.skipped, status.jumps, status.tripped) == (2070, 0, False)
    drive = Drive(export.stepper(service_every=20, flags=QUICK), angle=-4.4)
    drive.stepper.restore(block)
    assert not drive.home().any()  # the map is not applied while the count has the wrong zero
    errors, _ = drive.run(2000, 20)
    assert rms(errors[220:310]) < unaided / 10  # before the first refit
    assert rms(errors[-600:]) < unaided / 10


def outputs(stepper, position, **options):
    return np.array([stepper.step(0.0, p, learn=False, **options) for p in position])


def on_counts(counts):
    return np.asarray(counts) * TURN / COUNTS


@pytest.mark.parametrize("first", [-1, 0, -30_000, 30_000])
def test_a_timer_is_read_as_signed_at_boot_and_after_disable(known, first):
    stepper, p = known.stepper(flags=QUICK), on_counts(first + 150 * np.arange(1000))
    for _ in range(2):
        assert_allclose(outputs(stepper, p)[FADE:], RIPPLE(p[FADE:]), atol=1e-5)
        outputs(stepper, [p[-1]], disable=True)
    assert stepper.status.jumps == 0


@pytest.mark.parametrize(("lost", "moved"), [(15, 45_000), (6000, 0), (6000, -30_000)])
def test_a_timer_returns_in_phase_after_the_encoder_was_lost(rc, lost, moved):
    """Coasting covers more than half the timer's range, so both ways of unwrapping matter."""
    counts, start = 10**6, rc.replace(initial_map=RIPPLE)
    stepper = src.to_c(start, counts_per_period=counts, wrap=TIMER).stepper(flags=QUICK)
    before = 3000 * np.arange(300)
    outputs(stepper, before * TURN / counts)
    outputs(stepper, np.full(lost, np.nan))
    p = (before[-1] + moved) * TURN / counts
    assert outputs(stepper, np.full(200, p))[-1] == pytest.approx(RIPPLE(p), abs=1e-5)


def test_a_forgotten_wrap_shows_as_jumps(rc, known):
    wrapping = on_counts(150 * np.arange(2000) % TIMER)
    forgetful = src.to_c(rc, counts_per_period=COUNTS).stepper(flags=QUICK)
    right = known.stepper(flags=QUICK)
    outputs(forgetful, wrapping)
    outputs(right, wrapping)
    assert (forgetful.status.jumps, right.status.jumps) == (4, 0)


def test_the_limit_can_be_lowered_but_not_raised_above_the_designs(rc):
    export = src.to_c(rc.replace(initial_map=RIPPLE, limit=0.25), counts_per_period=COUNTS)
    stepper, p = export.stepper(flags=QUICK), on_counts(100 * np.arange(500))
    for limit, peak in (0.125, 0.125), (0, 0), (9, 0.25), (np.inf, 0.25):
        stepper.set_limit(limit)
        assert abs(outputs(stepper, p)).max() == peak
    with pytest.raises(ValueError, match="limit must"):
        stepper.set_limit(-1)


def test_the_two_halves_of_the_step_with_an_angle_as_a_float(rc, tmp_path):
    rc = rc.replace(guard=False, adaptive=False)  # as the error does not respond to the output
    src.to_c(rc, counts_per_period=2**20, wrap=2**20).save(tmp_path)
    source = Path(__file__).with_name("halves.c")
    command = f"gcc -std=c99 -Wall -Wextra -Werror -I. *.c {source} -lm && ./a.out"
    printed = subprocess.check_output(command, shell=True, cwd=tmp_path, text=True)
    halves, whole, angle, e = np.array(printed.split(), float).reshape(-1, 4).T
    assert halves.tolist() == whole.tolist()
    stepper = rc.stepper()
    expected = np.array([stepper.step(*sample) for sample in zip(e, angle, strict=True)])
    assert rms(halves - expected) < 0.01 * rms(expected)
