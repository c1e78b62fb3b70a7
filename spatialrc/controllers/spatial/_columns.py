"""The columns of the regression: the plain map, the scaled maps, then the terms."""

from functools import cached_property, reduce

import numpy as np

from ..._checks import Floats
from ...gp.basis import Basis
from ...gp.feedforward import Feedforward
from ...gp.kernels import PLAIN
from ...gp.layout import Rows
from .memory import GPMemory


class Columns:
    """The lines (see `gp.sums`) of a memory and of the feedforward that it starts from.

    With `carried`, the constant is fitted but not played, as the feedback carries it already.

    Attributes
    ----------
    maps, terms : tuple of str
        Their names. Each map has the `width` columns of `layout`, and each term one line.
    lines : ndarray
        The lines that learn, rising, whose columns are `learning`.
    frequency, variance, start : ndarray
        Per column: cycles per position unit, prior variance and initial weight.
    order_of : ndarray
        Per column: the index into `orders`, which are in cycles per period; the terms follow.
        Friction and velocity count to order 0, which they resemble at a steady speed.
    """

    def __init__(self, memory: GPMemory, start: Feedforward, *, carried: bool) -> None:
        kernel, self.terms, self.carried = memory.kernel, tuple(memory.terms), carried
        self.maps = tuple(dict.fromkeys([PLAIN, *kernel.signals, *start.maps]))
        self.basis = basis = reduce(
            Basis.__or__, [m.basis for m in start.maps.values()], kernel.basis | kernel.basis
        )
        variances, weights = np.zeros((2, len(self.maps), basis.size))
        for i, name in enumerate(self.maps):
            if name in kernel.map_variances:
                variances[i] = basis.embed(kernel.basis, kernel.map_variances[name])
            if name in start.maps:
                weights[i] = basis.embed(start.maps[name].basis, start.maps[name].weights)
        self.layout = layout = basis.layout(variances.any(axis=0) | weights.any(axis=0))
        self.width, self.split = layout.size, len(self.maps) * layout.size
        self.size = self.split + 2 * len(self.terms)

        self.variance = self._joined(variances, [np.inf] * len(self.terms))
        self.start = self._joined(weights, [start.terms.get(term, 0.0) for term in self.terms])
        self.started = bool(self.start.any())
        self.frequency = np.zeros(self.size)
        self.frequency[: self.split] = np.tile(np.repeat(layout.frequency, 2), len(self.maps))
        learns = self.variance[::2] > 0
        learns[0] |= carried
        self.lines = np.flatnonzero(learns)
        self.learning = columns_of(self.lines)
        used = learns[: self.split // 2].reshape(len(self.maps), -1).max(axis=0)
        self.rows = Rows(layout.top, used, len(self.maps), len(self.terms))
        self.mixed = bool(
            self.terms
            or kernel.signals
            or kernel.travel
            or variances[0, 2 * basis.table["count"][0] :].any()
        )

        order = self.frequency * kernel.period
        order = np.rint(order) if kernel.travel else np.round(order, 9)
        self.orders = np.unique(order[self.learning[self.learning < self.split]])
        self.order_of = np.searchsorted(self.orders, order).clip(max=len(self.orders) - 1)
        self.order_of[self.split :] = len(self.orders) + np.arange(2 * len(self.terms)) // 2
        for i, term in enumerate(self.terms):
            if term in ("friction", "velocity") and self.orders[0] == 0:
                self.order_of[self.split + 2 * i : self.split + 2 * i + 2] = 0

    def _joined(self, maps: Floats, terms: list[float]) -> Floats:
        """Return values per column from those per column of the basis, and per term."""
        return np.r_[
            np.concatenate([*map(self.layout.gather, maps)]), *([t, 0.0] for t in terms)
        ].astype(float)

    def part(self, name: str) -> slice:
        """Return the columns of the map `name`."""
        first = self.maps.index(name) * self.width
        return slice(first, first + self.width)

    def signal_gram(self, gram_sums: Floats) -> Floats:
        """Return the sums of the products of the maps' signals, of which the plain one's is 1."""
        return self.rows.gram(gram_sums, np.arange(len(self.maps)) * (self.width // 2))[::2, ::2]

    @cached_property
    def power(self) -> Floats:
        """Per column of one map: its mean square over position, but 0 for the constant."""
        return np.r_[float(self.width == 2), 0.0, np.full(self.width - 2, 0.5)]


def columns_of(lines: np.ndarray) -> np.ndarray:
    """Return the two columns of each of `lines`."""
    return (2 * lines[:, None] + _PAIR).ravel()


_PAIR = np.arange(2)
