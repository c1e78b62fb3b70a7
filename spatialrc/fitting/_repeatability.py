"""How well each order repeats from pass to pass.

Correlated noise, and anything else that does not repeat, adds a *varying* part to each order's
coefficient. The passes' disagreement gives its variance. The regression then fits map and varying
part together, and the map gets its fraction of the result.
"""

import numpy as np
from scipy.linalg import qr
from scipy.ndimage import median_filter
from scipy.special import gammaincc

from .._checks import Floats
from ..gp.basis import Indices
from ._evidence import Posterior
from ._spectrum import fourier_sums

_MOST_GROUPS = 16
_LEAST_SPARE = 0.2
"""Chance that two samples lie in different passes, below which the log counts as one pass."""

_FALSE_ALARM = 1e-3
"""Chance that white noise is taken for correlated noise."""


def noise_factors(
    turns: Floats, residual: Floats, passes: Indices, top: int, both_ways: bool
) -> Floats:
    """Return the noise at each order up to `top`, relative to white noise of the same RMS.

    All factors are 1 unless the passes disagree more than white noise would. If the axis moves
    `both_ways`, friction that varies with position makes single orders disagree without being
    noise, so only what neighbouring orders have in common counts.
    """
    count, plain = len(turns), np.ones(top + 1)
    starts = np.flatnonzero(np.diff(passes, prepend=-1))
    if len(starts) > _MOST_GROUPS:
        wanted = np.arange(_MOST_GROUPS) * count / _MOST_GROUPS
        starts = np.unique(starts[np.searchsorted(starts, wanted, "right") - 1])
    ends = np.r_[starts[1:], count]
    fractions = (ends - starts) / count
    spare, energy = 1 - fractions @ fractions, residual @ residual
    if spare < _LEAST_SPARE or not energy:
        return plain
    reach = top + top // 3 + 6
    sums = np.array(
        [
            fourier_sums(turns[a:b], residual[a:b], reach, rough=True)
            for a, b in zip(starts, ends, strict=True)
        ]
    )
    scatter = np.abs(sums - np.outer(fractions, sums.sum(axis=0))) ** 2
    own = scatter.sum(axis=0)[1:] / (spare * energy)

    freedom, index = spare / (1 - spare), np.arange(top)
    if both_ways:
        own = np.minimum(own, (1 + 4 / freedom) * median_filter(own, 9, mode="reflect"))

    # Few passes say little about one order, so its neighbours help.
    half = np.maximum(index // 3, np.ceil(2 / freedom)).astype(int)
    low, high, total = np.maximum(index - half, 0), index + half + 1, np.r_[0, np.cumsum(own)]
    high = np.minimum(high, reach)
    pooled, own = (total[high] - total[low]) / (high - low), own[:top]
    many = freedom * (high - low)
    chance = min(gammaincc(freedom, freedom * own).min(), gammaincc(many, many * pooled).min())
    if chance * top > _FALSE_ALARM:
        return plain
    factors = np.maximum(pooled, (freedom * own + 2 * pooled) / (freedom + 2))
    return np.r_[1, np.maximum(factors, 1)]


def split_ratios(posterior: Posterior, factors: Floats) -> tuple[Floats, Floats]:
    """Return the ratios of the map and of the varying part, for the orders that repeat."""
    orders = posterior.orders
    own, varying = np.zeros((2, len(posterior.ratios)))
    factors = factors[orders]
    precision, pull = posterior.messages(orders[:0])
    score = (pull / np.maximum(precision, 1e-9)).mean(axis=1) / posterior.noise / factors
    # Low orders are few and likely to be real, so they need less evidence.
    repeats = score > (1 - 1 / factors) * (1 + np.log(orders))
    extra = (factors - 1) * 2 / posterior.samples.count
    own[orders] = np.where(repeats, np.maximum(posterior.ratios[orders] - extra, 0), 0)
    varying[orders] = np.where(own[orders] > 0, extra, 0)
    return own, varying


def repeating_part(
    mean: Floats, root: Floats, own: Floats, varying: Floats
) -> tuple[Floats, Floats]:
    """Return the map's part of a posterior, given each weight's two prior variances."""
    if not varying.any():
        return mean, root
    fraction = own / (own + varying)
    root = np.hstack([fraction[:, None] * root, np.diag(np.sqrt(fraction * varying))])
    return fraction * mean, qr(root.T, mode="r")[0][: len(root)].T
