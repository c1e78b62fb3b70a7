"""The columns of a basis that are in use, packed so that cost follows their number."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._jit import Indices
from . import sums

_SINE_COST = 40
"""A sine and a cosine cost about this many times a line that is rotated from the last."""


class Rows:
    """Which rows of a Gram matrix are summed (see `sums`), and the matrix from those sums.

    Parameters
    ----------
    top : int
        Highest line of the head.
    used : ndarray of bool
        Per line of one map: whether its sums are needed.
    maps : int
        Number of maps. Each has the same lines, times a signal of its own.
    terms : int
        Further lines, each with any signal for its cosine and 0 for its sine.
    """

    def __init__(self, top: int, used: NDArray[np.bool_], maps: int = 1, terms: int = 0) -> None:
        self.within = np.r_[np.tile(np.arange(len(used)), maps), np.full(terms, len(used))]
        needed = np.r_[np.tile(used, maps), np.ones(terms, bool)]
        lines = np.flatnonzero((self.within == top) | (needed & (self.within > top)))
        ends = sums.FIRST_ROW + np.cumsum(4 * lines + 4)
        self.table = np.zeros(len(lines), sums.ROW)
        self.table["line"], self.table["start"] = lines, ends - (4 * lines + 4)
        self.row_of = np.searchsorted(lines, np.arange(len(needed)))
        self.length = int(ends[-1])

    def gram(self, gram_sums: Floats, lines: Indices, room: Floats | None = None) -> Floats:
        """Return the Gram matrix of the rising `lines`, two columns for each, within any `room`."""
        size = 2 * len(lines)
        gram = (np.empty(size**2) if room is None else room[: size**2]).reshape(size, size)
        sums.fill_gram(self.table, self.row_of, self.within, gram_sums, lines, gram)
        return gram


class Layout:
    """Lines (see `sums`) for the `used` columns of a `Basis` with these `series`.

    Attributes
    ----------
    series : ndarray
        The `sums.Series` records.
    frequency : ndarray
        Per line, in cycles per position unit.
    place : ndarray
        Per column of the basis: its column here. One that is left out gets column 1, which is 0.
    source : ndarray
        Per column here: its column of the basis.
    """

    def __init__(self, series: Sequence[tuple[float, int]], used: NDArray[np.bool_]) -> None:
        runs: list[tuple[float, int, int, int]] = []
        source, start = [np.array([0, series[0][1] + 1])], 0
        self.place = np.ones(len(used), np.int64)
        for period, top in series:
            cos, sin = used[start : start + 2 * top + 2].reshape(2, -1)
            for step, count in _runs(np.flatnonzero((cos | sin)[1:]) + 1):
                runs.append((period, step, 1 + sum(run[3] for run in runs), count))
                orders = start + step * np.arange(1, count + 1)
                source.append(np.column_stack([orders, orders + top + 1]).ravel())
            self.place[start] = 0
            start += 2 * top + 2
        self.series = np.array(runs or [(series[0][0], 1, 1, 0)], sums.SERIES)
        self.source = np.concatenate(source)
        self.size, self.top = len(self.source), int(self.series["count"][0])
        self.place[self.source] = np.arange(self.size)
        each = [step * np.arange(1, count + 1) / period for period, step, _, count in runs]
        self.frequency = np.concatenate([[0.0], *each])

    @cached_property
    def rows(self) -> Rows:
        """The rows for a regression on all lines."""
        return Rows(self.top, np.ones(self.size // 2, bool))

    def gather(self, values: Floats) -> Floats:
        """Return `values`, one per column of the basis, laid out here."""
        gathered = np.bincount(self.place, values, self.size).astype(float, copy=False)
        gathered[1] = 0.0
        return gathered

    def features(self, position: Floats) -> Floats:
        """Return the regression matrix, one row per entry of the checked vector `position`."""
        matrix = np.empty((len(position), self.size))
        sums.fill_rows(self.series, position, matrix)
        return matrix

    def evaluate(self, weights: Floats, position: Floats) -> Floats:
        """Return the weighted sum of the columns at each entry of the checked vector `position`."""
        out = np.empty(len(position))
        sums.evaluate(self.series, weights, position, np.empty(self.size), out)
        return out

    def sum_up(self, position: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return the Gram sums of checked samples, and their `values` times the features."""
        gram_sums, (projection, features) = np.zeros(self.rows.length), np.zeros((2, self.size))
        table = self.rows.table
        sums.add_samples(self.series, table, position, values, features, gram_sums, projection)
        return gram_sums, projection


def _runs(orders: Indices) -> list[tuple[int, int]]:
    """Cover rising `orders` with the cheapest series: one for the lower, and one for each other.

    Each is given as its step and its count.
    """
    if not len(orders):
        return []
    steps = np.gcd.accumulate(orders)
    counts, alone = orders // steps, np.arange(len(orders))[::-1]
    last = int(np.argmin((counts + alone) * (2 + 2 * alone) + _SINE_COST * alone))
    return [(int(steps[last]), int(counts[last])), *((int(m), 1) for m in orders[last + 1 :])]
