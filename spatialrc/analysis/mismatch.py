"""How well a learning filter inverts the true loop: L times the true sensitivity."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import control as ct
import numpy as np

from .._checks import Floats
from ..lti.frf import sampled_frf
from ..lti.preview import PreviewFilter
from ..lti.systems import System, response, sample_time, sampled, sampled_loop

Plant: TypeAlias = System | ct.FrequencyResponseData
Plants: TypeAlias = Plant | Sequence[Plant]

_LOWEST = 1e-7
"""Angle per sample that stands for zero frequency, where an integrator makes L infinite."""


class Mismatch:
    """``L·PS``, or ``L·T`` if `complementary`, for one true plant, over the angle ``ω dt``.

    Attributes
    ----------
    angle, values : ndarray
        Samples that resolve every resonance of a model, or the measured points.
    measured : bool
        If so, values are interpolated, and held beyond the ends of `angle`.
    """

    def __init__(
        self,
        learning_filter: PreviewFilter,
        plant: Plant,
        controller: System,
        *,
        complementary: bool = False,
    ) -> None:
        dt = sample_time(None, plant=plant, controller=controller, rc=learning_filter)
        self._filter, self._complementary = learning_filter, complementary
        self.measured = isinstance(plant, ct.FrequencyResponseData)
        if self.measured:
            self._controller = sampled("controller", controller, dt, method="tustin")
            omega, values = sampled_frf("plant", plant, dt)
            self.angle = omega * dt
            self.values = self._product(self.angle, values)
        else:
            self._plant, self._controller = sampled_loop(plant, controller, dt)
            loop = ct.feedback(self._plant, self._controller)
            poles = np.r_[np.linalg.eigvals(loop.A), np.linalg.eigvals(learning_filter.causal.A)]
            self.angle = _grid(poles, learning_filter.preview)
            self.values = self(self.angle)

    def _product(self, angle: Floats, plant: Any) -> Any:
        z = np.exp(1j * angle)
        controller = response(self._controller, z)
        with np.errstate(all="ignore"):
            loop = 1 / (1 / plant + controller)
            if self._complementary:
                loop = 1 - 1 / (1 + plant * controller)
            # On a pole or a zero the quotients are 0/0, and the loop passes nothing.
            return np.nan_to_num(self._filter(z) * loop, posinf=0.0, neginf=0.0)

    def __call__(self, angle: Floats) -> Any:
        """Return the product at each `angle`, from 0 to π."""
        if self.measured:
            return np.interp(angle, self.angle, self.values)
        angle = np.maximum(angle, _LOWEST)
        return self._product(angle, response(self._plant, np.exp(1j * angle)))


def listed(plant: Plants) -> list[Plant]:
    """Return one plant, or several, as a list."""
    return list(plant) if isinstance(plant, list | tuple) else [plant]


def mismatches(
    learning_filter: PreviewFilter, plant: Plants, controller: System, **options: bool
) -> list[Mismatch]:
    """Return the `Mismatch` of one plant, or of each in a list."""
    plants = listed(plant)
    if not plants:
        raise ValueError("plant must hold at least one model or measured response, got none")
    return [Mismatch(learning_filter, item, controller, **options) for item in plants]


def _grid(poles: Any, preview: int) -> Floats:
    poles = poles[poles.imag > 0]
    # Even steps of phase across each resonance, however narrow it is.
    across = np.tan(np.linspace(-1.54, 1.54, 61))
    near = np.angle(poles)[:, None] + np.outer(1 - abs(poles), across)
    even = np.linspace(0, np.pi, 2000 + 8 * preview)
    angle = np.r_[np.geomspace(_LOWEST, np.pi, 1500), even, near.ravel()]
    return np.unique(np.clip(angle, _LOWEST, np.pi))
