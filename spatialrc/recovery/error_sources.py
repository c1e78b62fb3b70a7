"""What a sensor error, a force and an error of the model would each add to a logged error."""

import contextlib

import control as ct
import numpy as np

from .._checks import Floats
from ..fitting._sampling import unwrapped
from ..lti.reference import nominal_error
from ..lti.sensitivity import complementary_sensitivity, process_sensitivity
from ..lti.systems import System, sampled_controller, sampled_loop
from . import loop_signals

PRIOR_MEAN = np.array([0.25, 0.0, 0.0])
PRIOR_STD = np.array([0.3, 0.1, 0.5])
"""Prior of the three corrections to the model.

They are the force's lead in samples, the log of the plant's gain, and its delay in samples.
A force that acts between the samples leads by a half, and one that a simulation holds by none.
"""


class ErrorSources:
    """The loop, with its plant changed by `corrections`, along the logged `position`."""

    def __init__(
        self,
        plant: System,
        controller: System,
        dt: float | None,
        position: Floats,
        period: float,
        speed_loop: bool,
    ) -> None:
        self._plant, self._feedback = sampled_loop(plant, controller, dt)
        self.dt = self._plant.dt
        self._speed_loop = speed_loop
        self._controller = sampled_controller(controller, self.dt)
        self.measured = self._sensed(unwrapped(position, period))
        self.steps = loop_signals.smooth_steps(position, period)
        self._angle, self._advance = 2 * np.pi / period * np.array([position % period, self.steps])
        self.adjust(PRIOR_MEAN)

    def adjust(self, corrections: Floats) -> None:
        """Change the model, unless that would make a loop unstable that is known to have run."""
        corrections = np.clip(corrections, PRIOR_MEAN - 5 * PRIOR_STD, PRIOR_MEAN + 5 * PRIOR_STD)
        gain, delay = np.exp(corrections[1]), corrections[2]
        plant = self._plant * ct.ss(0, 1, gain * delay, gain * (1 - delay), self.dt)
        with contextlib.suppress(ValueError):
            self._load = process_sensitivity(plant, self._feedback)
            self._complementary = complementary_sensitivity(plant, self._feedback)
            self._tracking = nominal_error(plant, self._controller)
            self.corrections = corrections

    def _sensed(self, position: Floats) -> Floats:
        """Return the loop's output for `position`."""
        return np.pad(np.diff(position), (1, 0), "edge") / self.dt if self._speed_loop else position

    def _through_sensitivity(self, signal: Floats) -> Floats:
        """Return `signal` through S."""
        return signal - loop_signals.filtered(self._complementary, signal)

    def from_force(self, force: Floats) -> Floats:
        """Return `force` through PS."""
        return loop_signals.filtered(self._load, force)

    def ripple(self, orders: np.ndarray) -> list[Floats]:
        """Return per order the error from a cosine and a sine in the sensor, then in the force."""
        columns = []
        ahead = self._angle + self.corrections[0] * self._advance
        for order in orders:
            columns += [
                self._through_sensitivity(self._sensed(f(order * self._angle)))
                for f in (np.cos, np.sin)
            ]
            columns += [self.from_force(f(order * ahead)) for f in (np.cos, np.sin)]
        return columns

    def slopes(self, orders: np.ndarray, weights: Floats) -> list[Floats]:
        """Return the derivative of `ripple`, with four `weights` per order, by each correction."""
        ahead = self._angle + self.corrections[0] * self._advance
        sensor, force, slope = np.zeros((3, len(ahead)))
        for order, own in zip(orders, weights, strict=True):
            sensor += (complex(own[0], -own[1]) * np.exp(1j * order * self._angle)).real
            wave = complex(own[2], -own[3]) * np.exp(1j * order * ahead)
            force += wave.real
            slope -= order * wave.imag
        motion = loop_signals.filtered(self._complementary, self._sensed(sensor)) - self.from_force(
            force
        )
        with_gain = -self._through_sensitivity(motion)
        return [self.from_force(slope * self._advance), with_gain, -np.gradient(with_gain)]

    def beside_ripple(self, reference: Floats) -> list[Floats]:
        """Return the error from the start, the reference, friction, and a wrong model of motion."""
        samples = len(reference)
        designed = loop_signals.designed_error(self._tracking, reference)
        forces = [np.ones(samples), np.sign(self.steps)]
        for motion in (reference, reference - designed):
            for order in range(3) if self._speed_loop else range(1, 4):
                forces.append(loop_signals.held_derivative(motion, order, self.dt))
        starts = [
            loop_signals.free_responses(system, samples) for system in (self._load, self._tracking)
        ]
        columns = np.column_stack([designed, *map(self.from_force, forces), *starts])
        return list(loop_signals.spanning(columns).T)
