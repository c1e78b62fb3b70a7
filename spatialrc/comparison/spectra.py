"""Order spectra: how much of a signal repeats with position, order by order."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from ..gp.basis import MAX_HARMONICS
from ..gp.kernels import PERIOD_HINT, HarmonicKernel
from ..gp.position_map import Harmonics, PositionMap
from ..gp.regression import posterior


def resolvable_order(position: ArrayLike, period: float) -> int:
    """Return the highest order that has two samples per cycle all around the period."""
    wrapped = np.sort(np.asarray(position) % period)
    return max(
        int(np.ceil(0.5 * period / np.diff(wrapped, append=wrapped[0] + period).max())) - 1, 0
    )


def order_spectrum(
    position: ArrayLike, values: ArrayLike, *, period: float, max_order: int
) -> Harmonics:
    """Return the least-squares harmonics of a signal over position, at any speed profile.

    Parameters
    ----------
    position : array_like
        Wrapped or not. It must go all around the period.
    values : array_like
        The signal, such as the error in one period.
    period : float
        In position units.
    max_order : int
        Highest order, in cycles per period.

    Returns
    -------
    Harmonics
        With ``order``, ``amplitude`` and ``phase``; ``std`` takes the rest as white noise.

    Examples
    --------
    >>> p = np.linspace(0, 3, 500) ** 2
    >>> spectrum = src.order_spectrum(p, 2 * np.sin(3 * p), period=2 * np.pi, max_order=4)
    >>> spectrum.amplitude.round(6)
    array([0., 0., 0., 2., 0.])
    """
    position, values = check.vector("position", position), check.vector("values", values)
    check.same_length(position=position, values=values)
    period = check.positive("period", period, PERIOD_HINT)
    top = min(resolvable_order(position, period), MAX_HARMONICS)
    hint = "higher orders need position to go all around the period in smaller steps"
    kernel = HarmonicKernel(
        period, np.arange(check.integer("max_order", max_order, 0, top, hint) + 1)
    )
    ridge = 1e-8
    weights, spread = posterior(kernel.basis, kernel.column_variances, ridge, position, values)
    rest = values - PositionMap(kernel.basis, weights).mean(position)
    noise = np.linalg.norm(rest) / np.sqrt(max(len(rest) - len(spread.columns), 1))
    spread = spread._replace(root=spread.root * max(noise / ridge, 1e-100))
    return PositionMap(kernel.basis, weights, spread).harmonics
