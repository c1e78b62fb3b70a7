"""Where the axis has not been. A GP with little noise extrapolates wildly into such gaps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ..._jit import Indices
from ._columns import columns_of
from ._period import Period, Run
from .state import BITS

GAP_WEIGHT = 0.1
"""Density of the stand-in observations in a gap, over that of the real ones. More slows learning
at the edge of a gap; less lets noise leak into it."""

LEAST_ORDER = 16
"""A map bridges half a cycle of its highest order, which is taken to be at least this one."""

FULL = 2**BITS - 1
"""A word all of whose bins were visited."""


class Gaps(NamedTuple):
    """The fraction of a period that was observed, and per ring with gaps, which bins lie in one."""

    covered: float
    bins: dict[int, NDArray[np.bool_]]


def _unpack(packed: Floats) -> NDArray[np.bool_]:
    return np.unpackbits(packed.astype("<u4").view(np.uint8), bitorder="little").view(bool)


def _pack(bits: NDArray[np.bool_]) -> Floats:
    return np.packbits(bits, bitorder="little").view("<u4").astype(float)


def _long_runs(empty: NDArray[np.bool_], longest: float) -> NDArray[np.bool_]:
    """Return `empty`, a ring, without its runs of up to `longest` bins."""
    filled = np.flatnonzero(~empty)
    if filled.size in (0, empty.size):
        return empty
    runs = np.diff(filled, append=filled[0] + len(empty))
    return empty & np.roll(np.repeat(runs - 1 > longest, runs), filled[0])


def _has_long_run(visited: NDArray[np.bool_], longest: float) -> bool:
    """Return whether a ring has over `longest` bins in a row that were not `visited`.

    Searching its bytes, twice around, is much quicker than finding all runs.
    """
    wanted = min(int(longest) + 1, len(visited))
    return bytes(wanted) in 2 * visited.tobytes()


def coverage(run: Run) -> float:
    """Return the observed fraction of the period or the travel; the least, if there are several."""
    bits = _unpack(run.ledger.seen) | _unpack(run.state.visited)
    rings = run.model.law.rings.tolist()
    fractions = [bits[BITS * first : BITS * (first + words)].mean() for *_, first, words in rings]
    return float(min(fractions, default=1.0 if run.book.refits else 0.0))


def find(run: Run, lines: Indices) -> Gaps:
    """Return the gaps that the last period left, and note the rest as seen.

    A stretch is a gap if it is longer than the distance between observations, and than the
    free harmonics, `lines`, can bridge.
    """
    model, seen, visited = run.model, run.ledger.seen, run.state.visited
    spacing = run.head.top_speed * model.memory.stride
    covered = 1.0
    gaps = {}
    for i, (_, length, first, words) in enumerate(model.law.rings.tolist()):
        part = slice(first, first + words)
        width = length / (BITS * words)
        if min(visited[part].tolist()) == FULL:
            seen[part] = visited[part]
            continue
        if model.travel:  # which a period never covers; its kernel bridges what lies between
            bits = _unpack(seen[part]) | _unpack(visited[part])
            seen[part] = _pack(~_long_runs(~bits, max(model.period / 2, spacing) / width))
            continue
        bits = _unpack(visited[part])
        highest = model.columns.frequency[2 * _own(run, i, lines)].max(initial=LEAST_ORDER / length)
        longest = max(0.5 / highest, spacing) / width
        if not _has_long_run(bits, longest):
            seen[part] = FULL
            continue
        gap = _long_runs(~bits, longest)
        seen[part] = _pack(_unpack(seen[part]) | ~gap)
        if gap.any():
            gaps[i] = gap
            covered = min(covered, 1 - gap.mean())
    if covered < 1 or model.travel:
        visited_so_far = coverage(run)
        grew = visited_so_far > run.book.visited
        run.book.confined = 0.0 if grew else run.book.confined + 1
        run.book.visited = visited_so_far
    return Gaps(covered, gaps)


def _own(run: Run, ring: int, lines: Indices) -> Indices:
    """Return those of `lines` that repeat over `ring`."""
    own = run.model.ring_series[ring][2]
    return own if lines is run.model.columns.lines else np.intersect1d(own, lines)


def pin(run: Run, period: Period, gaps: Gaps, gram: Floats) -> None:
    """Give each bin of a gap an observation equal to the present map.

    Its residual is zero, so only `gram`, the Gram matrix of the period's columns, changes.
    """
    columns = run.model.columns
    for i, gap in gaps.bins.items():
        at = np.flatnonzero(gap) * (run.model.law.rings["length"][i] / len(gap))
        sums = columns.layout.sum_up(at, np.zeros(len(at)))[0]
        own = _own(run, i, period.lines)
        weight = GAP_WEIGHT * period.samples / np.sum(~gap)
        for k, size in enumerate([1.0, *run.state.spans["largest"][: len(columns.maps) - 1]]):
            lines = own[2 * own // columns.width == k]
            where = np.searchsorted(period.columns, columns_of(lines))
            pins = columns.layout.rows.gram(sums, lines - k * columns.width // 2)
            gram[np.ix_(where, where)] += weight * size**2 * pins
