"""The harmonic basis in which kernels and maps are written."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from .._jit import Indices, Records
from .layout import Layout

MAX_ORDER = 2**17
"""Highest order of a series."""

MAX_HARMONICS = 4096
"""Most harmonics in one regression. Its matrix then takes 0.5 GB."""


def _multiple(long: float, short: float) -> int:
    """Return how many times `short` fits in `long`, or 0 if not a whole number of times."""
    times = round(long / short)
    return times if abs(times * short - long) <= 1e-14 * long else 0


@dataclass(frozen=True)
class Basis:
    """One or more Fourier series, laid out as the columns of a regression.

    A series up to order M takes 2 (M + 1) columns: the cosines of orders 0 to M, then the
    sines. Column 0 holds the constant for all series.

    Attributes
    ----------
    period : float
        Length over which orders are counted, in position units.
    series : tuple of (float, int)
        Period and highest order of each series, the highest order first.
    """

    period: float
    series: tuple[tuple[float, int], ...]

    @classmethod
    def spanning(cls, period: float, series: Iterable[tuple[float, int]]) -> "Basis":
        """Return the basis of `series`, with those whose period divides another's folded in."""
        merged: dict[float, int] = {}
        for short, top in sorted(series, reverse=True):
            for long in merged:
                times = _multiple(long, short)
                if times and times * top <= MAX_ORDER:
                    merged[long] = max(merged[long], times * top)
                    break
            else:
                merged[short] = top
        return cls(period, tuple(sorted(merged.items(), key=lambda item: -item[1])))

    def __or__(self, other: "Basis") -> "Basis":
        return Basis.spanning(max(self.period, other.period), self.series + other.series)

    @cached_property
    def table(self) -> Records:
        """The period, first column and number of orders of each series."""
        table = np.zeros(len(self.series), [("period", "f8"), ("start", "i8"), ("count", "i8")])
        table["period"] = [period for period, _ in self.series]
        table["count"] = [top + 1 for _, top in self.series]
        table["start"] = 2 * (np.cumsum(table["count"]) - table["count"])
        return table

    @cached_property
    def size(self) -> int:
        """Number of columns."""
        return sum(2 * (top + 1) for _, top in self.series)

    @cached_property
    def orders(self) -> Floats:
        """Order of each column, in cycles per `period`."""
        return np.concatenate(
            [np.tile(np.arange(top + 1) * (self.period / own), 2) for own, top in self.series]
        )

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """Cosine and sine column of each harmonic, by rising order, the constant first."""
        is_cos = np.concatenate([np.repeat([True, False], top + 1) for _, top in self.series])
        cos, sin = np.flatnonzero(is_cos), np.flatnonzero(~is_cos)
        rising = np.argsort(self.orders[cos], kind="stable")
        rising = np.delete(rising, np.s_[1 : len(self.series)])
        return cos[rising], sin[rising]

    def columns_of(self, other: "Basis") -> Indices:
        """Return where each column of `other`, which this basis spans, lies in this one."""
        columns = []
        for short, top in other.series:
            times, start, count = next(
                (times, start, count)
                for long, start, count in self.table.tolist()
                if (times := _multiple(long, short)) and times * top < count
            )
            cos = start + times * np.arange(top + 1)
            columns += [[0], cos[1:], [self.table["count"][0]], cos[1:] + count]
        return np.concatenate(columns).astype(np.int64)

    def embed(self, other: "Basis", values: Floats) -> Floats:
        """Return `values`, one per column of `other`, laid out in this basis."""
        return np.bincount(self.columns_of(other), values, self.size).astype(float)

    def layout(self, used: ArrayLike) -> Layout:
        """Return the layout for compiled code of the columns where `used` is not zero."""
        return _layout(self, np.asarray(used, bool).tobytes())

    def layout_of(self, columns: Indices) -> Layout:
        """Return the layout for compiled code of `columns`."""
        return self.layout(np.bincount(columns, minlength=self.size))

    def features(self, position: Floats, columns: Indices | None = None) -> Floats:
        """Return the regression matrix, one row per entry of the checked vector `position`."""
        columns = np.arange(self.size) if columns is None else columns
        layout = self.layout_of(columns)
        return layout.features(position)[:, layout.place[columns]]

    def evaluate(self, weights: Floats, position: Floats) -> Floats:
        """Return the weighted sum of the columns at each entry of the checked vector `position`."""
        layout = self.layout(weights)
        return layout.evaluate(layout.gather(weights), position)


@lru_cache(maxsize=32)
def _layout(basis: Basis, used: bytes) -> Layout:
    return Layout(basis.series, np.frombuffer(used, bool))
