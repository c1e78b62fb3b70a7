"""Where the axis has not been. A GP with little noise extrapolates wildly into such gaps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ...gp.basis import Basis
from ...gp.regression import normal_equations
from .model import Model
from .state import BITS, words

GAP_WEIGHT = 0.1
"""Density of the stand-in observations in a gap, over that of the real ones. More slows learning
at the edge of a gap; less lets noise leak into it."""


def _unpack(packed: Floats) -> NDArray[np.bool_]:
    return np.unpackbits(packed.astype("<u4").view(np.uint8), bitorder="little").astype(bool)


def _pack(bits: NDArray[np.bool_]) -> Floats:
    return np.packbits(bits, bitorder="little").view("<u4").astype(float)


def _long_runs(empty: NDArray[np.bool_], longest: float) -> NDArray[np.bool_]:
    """Return `empty`, a ring, without its runs of up to `longest` bins."""
    filled = np.flatnonzero(~empty)
    if filled.size in (0, empty.size):
        return empty
    runs = np.diff(filled, append=filled[0] + len(empty))
    return empty & np.roll(np.repeat(runs - 1 > longest, runs), filled[0])


def coverage(model: Model, x: Floats) -> float:
    """Return the share of the period that has ever been observed; the least, if several."""
    seen, visited = x[model.parts["seen"]], x[model.parts["visited"]]
    shares = [np.mean(_unpack(seen[w]) | _unpack(visited[w])) for *_, w in model.learning_series]
    return float(min(shares, default=seen.any() or visited.any()))


def close(model: Model, x: Floats, free: Any, spacing: float, gram: Floats) -> float:
    """Pin the map where the last period left gaps, and return the share that it did cover.

    Each bin of a gap gets an observation equal to the present map. Its residual is zero, so only
    `gram`, the Gram matrix of the `free` columns, changes. A stretch is a gap if it is longer
    than `spacing`, the distance between observations, and than the free orders can bridge.
    """
    seen, visited = x[model.parts["seen"]], x[model.parts["visited"]]
    columns, frequency = model.columns[free], model.frequency[free]
    samples, covered = x[model.parts["fresh"]][0], 1.0
    for period, start, count, part in model.learning_series:
        if visited[part].min() == 2**BITS - 1:
            seen[part] = visited[part]
            continue
        first, last = np.searchsorted(columns, [start, start + 2 * count])
        bridge = 0.5 / max(frequency[first:last].max(initial=0.0), 16 / period)
        width = period / (BITS * words(count))
        gap = _long_runs(~_unpack(visited[part]), max(bridge, spacing) / width)
        seen[part] = _pack(_unpack(seen[part]) | ~gap)
        if gap.any():
            covered = min(covered, 1 - gap.mean())
            alone = Basis(period, ((period, count - 1),))
            at = np.flatnonzero(gap) * np.float64(width)
            pins = normal_equations(alone, columns[first:last] - start, at, np.zeros(len(at)))[0]
            gram[first:last, first:last] += GAP_WEIGHT * samples / np.sum(~gap) * pins
    return covered
