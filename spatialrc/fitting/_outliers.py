"""Outliers: samples that lie far from the fit, and from the other passes."""

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

Mask = NDArray[np.bool_]

SIGMAS = 5
"""Standard deviations from which a deviation is not noise."""

RESOLUTION = 1e-5
"""Least noise as a fraction of the values' range, since rough fits use single precision."""

_NEIGHBOURS = np.r_[-6:0, 1:7]


def least_noise(values: Floats) -> float:
    """Return the noise below which `values` tell nothing: that of their steps, or of rounding."""
    levels, counts = np.unique(values, return_counts=True)
    gaps = np.diff(levels[counts > max(2, len(values) / 200)])
    typical = float(np.quantile(np.abs(values - np.median(values)), 0.9))
    # A stuck sensor's one value is no step of a coarse scale.
    step = gaps.min() if gaps.size and counts[counts > 2].sum() > len(values) / 2 else 0.0
    return max(
        min(step, 2 * typical or step) / 3, RESOLUTION * typical, 1e-9 * abs(np.median(values))
    )


def robust_std(values: Floats) -> float:
    """Return a standard deviation about zero that a quarter of `values` cannot spoil."""
    return float(np.quantile(np.abs(values), 0.7)) / 1.036  # that quantile of a unit normal


def find_outliers(turns: Floats, residual: Floats, floor: float, freedom: float = 1.0) -> Mask:
    """Return which samples lie far from the fit and from their neighbours in the period.

    The second test keeps a sharp feature that the fit has missed. `freedom` is the fraction of the
    samples that the fit has not used up.
    """
    residual = residual - np.median(residual)
    # The noise of few samples is itself uncertain, so the limit is wider for them.
    limit = (SIGMAS + 100 / len(turns)) * max(
        robust_std(residual) / np.sqrt(max(freedom, 0.1)), floor
    )
    outliers = np.abs(residual) > limit
    if outliers.any():
        order = np.argsort(turns % 1, kind="stable")
        places = np.flatnonzero(outliers[order])
        around = residual[order[(places[:, None] + _NEIGHBOURS) % len(turns)]]
        middle = np.median(around, axis=1)
        local = 1.5 * np.median(np.abs(around - middle[:, None]), axis=1)
        outliers[order[places]] = np.abs(residual[order[places]] - middle) > np.maximum(
            limit, 4 * local
        )
    return outliers
