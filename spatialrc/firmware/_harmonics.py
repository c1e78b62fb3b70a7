"""Which harmonics the C code evaluates, and in which series."""

from typing import NamedTuple

import numpy as np

from .._jit import Indices
from ..controllers.spatial.model import Model
from ..gp.layout import Rows

_ROTATED, _SINE, _ROW = 45, 55, 14
"""Instructions per step for a harmonic of the first series, for starting another series, and
for each harmonic that a row of the Gram matrix spans."""

_MOST_SERIES = 32
"""At most this many of the highest orders are tried outside the first series."""


class Harmonics(NamedTuple):
    """The `series` of one map, each as its period, step and count, and the Gram `rows`.

    `source` gives, for each harmonic of all maps and terms, that harmonic in the Python law.
    """

    series: list[tuple[float, int, int]]
    source: Indices
    learns: Indices
    rows: Rows

    @property
    def width(self) -> int:
        """Columns of one map."""
        return 2 + 2 * sum(count for *_, count in self.series)

    @property
    def columns(self) -> Indices:
        """For each column, that column in the Python law."""
        return (2 * self.source[:, None] + np.arange(2)).ravel()


def choose_harmonics(model: Model, *, compact: bool) -> Harmonics:
    """Return the harmonics of the Python law, or with `compact` those that cost the least.

    Python fills the gaps between sparse orders, as it rotates many harmonics at once.
    """
    columns, maps = model.columns, len(model.columns.maps)
    series = [(period, step, count) for period, step, _, count in columns.layout.series.tolist()]
    learns = np.isin(np.arange(columns.size // 2), columns.lines)
    own = np.arange(columns.width // 2)
    if compact and series[0][2]:
        period, step, count = series[0]
        used = learns | columns.start.reshape(-1, 2).any(axis=1)
        used = used[: columns.split // 2].reshape(maps, -1).max(axis=0)
        runs = _runs(np.flatnonzero(used[1 : count + 1]) + 1)
        series[:1] = [(period, step * each, many) for each, many in runs]
        kept = [each * np.arange(1, many + 1) for each, many in runs]
        own = np.concatenate([[0], *kept, own[count + 1 :]])
    source = (own + columns.width // 2 * np.arange(maps)[:, None]).ravel()
    needed = learns[source].reshape(maps, -1).any(axis=0)
    source = np.r_[source, columns.split // 2 : columns.size // 2]
    rows = Rows(series[0][2], needed, maps, len(columns.terms))
    return Harmonics(series, source, np.flatnonzero(learns[source]), rows)


def _runs(orders: Indices) -> list[tuple[int, int]]:
    """Cover rising `orders` with the cheapest series, each given as its step and its count."""

    def cover(last: int) -> list[tuple[int, int]]:
        step = int(np.gcd.reduce(orders[: last + 1]))
        runs = [(step, int(orders[last]) // step)]
        for order in orders[last + 1 :].tolist():
            step, count = runs[-1]
            if len(runs) > 1 and order == step * (count + 1):
                runs[-1] = step, count + 1
            else:
                runs.append((order, 1))
        return runs

    def cost(runs: list[tuple[int, int]]) -> int:
        total = sum(count for _, count in runs)
        spanned = sum(range(runs[0][1] + 1, total + 1))  # by the rows beyond the first series
        return _ROTATED * total + _SINE * len(runs) + _ROW * spanned

    return min(map(cover, range(max(len(orders) - _MOST_SERIES, 0), len(orders))), key=cost)
