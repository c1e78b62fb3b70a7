"""The filter from the feedforward f to its effect d on the error: equation (4) of docs/law.md.

The effect is ``d = PS f``, so without learning the error would be ``e + d``. A controller knows
only L, so a filter of low order is fitted to 1 / L.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ...lti.preview import PreviewFilter

FILTER_ORDER = 4
"""States of the filter. That holds a rigid body under PID control, and is cheap on a drive."""

LOWEST, LEAST_TOP, MOST_TOP = 1e-4, 0.02, 0.2
"""The filter is fitted from the first frequency up to the cutoff, which is kept between the other
two. All are in cycles per sample."""

_POINTS, _ITERATIONS, _DELAYS = 40, 6, 12
"""Frequencies of the fit, its reweighting steps, and the delays that are tried."""

_GOOD_FIT = 0.01
"""A mean square relative error under this ends the search over lower orders."""


class ErrorFilter(NamedTuple):
    """``PS ≈ z**-delay · (direct + N(δ) / (δ**n + D(δ)))``, with δ = z - 1 and rising powers.

    In δ, poles close to 1 keep their accuracy in single precision.
    """

    numerator: Floats
    denominator: Floats
    direct: float
    delay: int

    def __call__(self, cycles: Floats) -> np.ndarray:
        """Return the response at these frequencies, in cycles per sample."""
        z = np.exp(2j * np.pi * cycles)
        below = np.polyval([1.0, *self.denominator[::-1]], z - 1)
        return (self.direct + np.polyval(self.numerator[::-1], z - 1) / below) / z**self.delay


@lru_cache(maxsize=8)
def error_filter(inverse: PreviewFilter, cutoff: float) -> ErrorFilter:
    """Return the stable filter closest to 1 / `inverse`, up to `cutoff` cycles per sample."""
    cycles = np.geomspace(LOWEST, min(max(cutoff, LEAST_TOP), MOST_TOP), _POINTS)
    values = inverse(np.exp(2j * np.pi * cycles))
    usable = np.isfinite(values) & (values != 0)
    cycles, target = cycles[usable], 1 / values[usable]
    best = ErrorFilter(np.zeros(0), np.zeros(0), 0.0, 0)

    def misfit(candidate: ErrorFilter) -> float:
        return float(np.sum(np.log1p(abs(candidate(cycles) / target - 1) ** 2)))

    if len(cycles) > 2 * FILTER_ORDER:
        coarse = np.unique(np.rint(np.geomspace(1, inverse.preview + 1, _DELAYS) - 1))
        for order in range(FILTER_ORDER, -1, -1):
            stable = [found for delay in coarse if (found := _fit(cycles, target, order, delay))]
            best = min([best, *stable], key=misfit)
            if stable and misfit(best) < _GOOD_FIT * len(cycles):
                break
    return best


def _fit(cycles: Floats, target: np.ndarray, order: int, delay: float) -> ErrorFilter | None:
    """Fit by the iteration of Sanathanan and Koerner. Return None if the result is unstable."""
    z = np.exp(2j * np.pi * cycles)
    target = target * z**delay
    powers = np.vander(z - 1, order + 1, increasing=True)
    columns = np.hstack([powers, -target[:, None] * powers[:, :order]])
    below = (z - 1 + 2 * np.pi * cycles[len(cycles) // 2]) ** order
    for _ in range(_ITERATIONS):
        weight = 1 / abs(target * below)
        rows, right = columns * weight[:, None], target * powers[:, order] * weight
        rows, right = np.vstack([rows.real, rows.imag]), np.concatenate([right.real, right.imag])
        norms = np.linalg.norm(rows, axis=0)
        solution = np.linalg.lstsq(rows / norms, right)[0] / norms
        above, denominator = solution[: order + 1], solution[order + 1 :]
        below = powers @ np.append(denominator, 1.0)
    if np.any(abs(1 + np.roots([1.0, *denominator[::-1]])) >= 1 - LOWEST / 10):
        return None
    direct = float(above[order])
    return ErrorFilter(above[:order] - direct * denominator, denominator, direct, int(delay))
