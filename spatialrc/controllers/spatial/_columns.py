"""The columns of the regression: the plain map, the scaled maps, then the terms."""

from functools import cached_property, reduce

import numpy as np

from ..._checks import Floats
from ..._jit import Indices
from ...gp.basis import Basis
from ...gp.feedforward import Feedforward
from ...gp.kernels import PLAIN
from ...gp.layout import Rows
from ...gp.sums import FIRST_ROW
from .memory import GPMemory

RESOLVED = 0.999
"""One period tells two orders apart if they differ by this much."""

NEIGHBOURHOOD = 2.001
"""Orders this close are neighbours. Noise, glitches and load steps reach neighbours alike."""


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
    entangled : ndarray of bool
        Per order and term: whether it takes several periods to tell it from the others.
    filter_of : ndarray
        Per order and term: the index of its Kalman filter. Orders that resemble their neighbours
        within one period share the filter of the lowest, since each would stand in for any that
        had a lower gain. That is so with a travel, a scaled map, or orders less than 1 apart.
    own_gain : list of bool
        Per order and term: whether its loop gain can be measured. The others trust the model,
        as does the constant, whose steps cannot be told from changes of the load.
    cycles, rms : list of float
        Per order and term: cycles per period, and the RMS of a complex weight of size 1.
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
        self.head_sums = slice(FIRST_ROW, FIRST_ROW + 4 * (layout.top + 1))

        order = self.frequency * kernel.period
        order = np.rint(order) if kernel.travel else np.round(order, 9)
        self.orders = np.unique(order[self.learning[self.learning < self.split]])
        self.order_of = np.searchsorted(self.orders, order).clip(max=len(self.orders) - 1)
        self.order_of[self.split :] = len(self.orders) + np.arange(2 * len(self.terms)) // 2
        for i, term in enumerate(self.terms):
            if term in ("friction", "velocity") and self.orders[0] == 0:
                self.order_of[self.split + 2 * i : self.split + 2 * i + 2] = 0
        several_periods = variances[0, 2 * basis.table["count"][0] :].any()
        self._classify(bool(kernel.travel or kernel.signals), bool(several_periods))

    def _classify(self, varies: bool, several_periods: bool) -> None:
        """Decide what one period can tell about each order and term. This is the only such place.

        `varies` says that the map varies along a travel or with a signal.
        """
        self.cycles: list[float] = [*self.orders.tolist(), *[0.0] * len(self.terms)]
        cycles = np.array(self.cycles)
        is_map = np.arange(len(cycles)) < len(self.orders)
        ladder = np.union1d(self.orders, 0.0)  # the constant counts as an order
        close = np.diff(ladder) < RESOLVED
        crowded = np.isin(cycles, np.r_[ladder[:-1][close], ladder[1:][close]]) & (cycles > 0)
        shared = is_map & (varies | crowded)
        fractional = (cycles != np.rint(cycles)) & several_periods
        self.entangled = shared | fractional | bool(self.terms)
        self.any_entangled = bool(self.entangled.any())
        self.own_gain: list[bool] = (~shared & (cycles > 0)).tolist()
        self.filter_of = np.where(shared, np.argmax(shared), np.arange(len(cycles)))
        self.rms: list[float] = np.where(cycles > 0, np.sqrt(0.5), 1.0).tolist()

    def pooled(self, values: Floats) -> Floats:
        """Return `values`, one per order along the last axis, summed for each Kalman filter."""
        return values @ self._pooling if self.any_entangled else values

    @cached_property
    def _pooling(self) -> Floats:
        return np.equal.outer(self.filter_of, np.arange(len(self.cycles))).astype(float)

    @cached_property
    def neighbours(self) -> list[list[tuple[int, float]]]:
        """Per order and term: the index of each neighbour, and the factor on its power.

        The spectrum of a load step falls with the order, so higher neighbours are scaled up.
        """
        orders, found = self.orders, []
        for i, own in enumerate(self.cycles):
            first, last = np.searchsorted(orders, [own - NEIGHBOURHOOD, own + NEIGHBOURHOOD])
            near = [j for j in range(first, last) if j != i and orders[j] > 0]
            found.append([(j, max(self.cycles[j] / max(own, 1.0), 1.0) ** 2) for j in near])
        return found

    def membership(self, chosen: Indices) -> tuple[Floats, Floats]:
        """Return which pairs of the `chosen` columns share an order, and the order of each."""
        if chosen is self.learning:
            return self._membership
        members = np.equal.outer(self.order_of[chosen], np.arange(len(self.cycles))).astype(float)
        return np.equal.outer(self.order_of[chosen], self.order_of[chosen]).astype(float), members

    @cached_property
    def _membership(self) -> tuple[Floats, Floats]:
        return self.membership(self.learning.copy())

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
