"""The columns of the regression: the plain map, the scaled maps, then the terms."""

from functools import cached_property, reduce

import numpy as np

from ..._checks import Floats
from ..._jit import record_type
from ...gp.basis import Basis
from ...gp.feedforward import Feedforward
from ...gp.kernels import PLAIN
from ...gp.layout import Rows
from ...gp.sums import FIRST_ROW
from .memory import GPMemory

RESOLVED = 0.999
"""One period tells two orders apart if they differ by this much."""

WEAK = 0.01
"""The fit damps an order with under this fraction of the strongest one's prior variance so much
that it would bias the measurement of the loop gain."""

NEIGHBOURHOOD = 2.001
"""Orders this close are neighbours. Noise, glitches and load steps reach neighbours alike."""


class Role:
    """What one period can tell about an order or a term.

    Orders that resemble their neighbours within one period share the Kalman filter of the lowest,
    since each would stand in for any that had a lower gain. That is so with a travel, a scaled map,
    or orders less than 1 apart. They trust the model, as do the terms, `WEAK` orders and the
    constant, whose steps cannot be told from changes of the load.
    """

    cycles: float  # per period, or 0 for a term
    entangled: bool  # whether it takes several periods to tell it from the others
    own_gain: bool  # whether its loop gain can be measured
    trusted: bool  # from its first period: with `frf`, or as a term, which may not be excited again
    filter: int  # the index of its Kalman filter
    line: int  # one of its lines; an order with a gain of its own has no other
    first_neighbour: int  # the range of the orders around it, without the constant
    last_neighbour: int


ROLE = record_type(Role)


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
    cycles : list of float
        Per order and term: cycles per period.
    roles : ndarray
        Per order and term: its `Role`.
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
        self._classify(
            bool(kernel.travel or kernel.signals), bool(several_periods), memory.verified
        )

    def _classify(self, varies: bool, several_periods: bool, verified: bool) -> None:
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
        roles = self.roles = np.zeros(len(cycles), ROLE)
        roles["cycles"] = cycles
        roles["entangled"] = shared | fractional | bool(self.terms)
        prior = np.bincount(self.order_of[: self.width], self.variance[: self.width], len(cycles))
        roles["own_gain"] = ~shared & (cycles > 0) & (prior >= WEAK * prior.max())
        roles["trusted"] = ~is_map | (roles["own_gain"] & verified)
        roles["filter"] = np.where(shared, np.argmax(shared), np.arange(len(cycles)))
        roles["line"][self.order_of[2 * self.lines]] = self.lines
        lowest = np.searchsorted(self.orders, cycles - NEIGHBOURHOOD)
        roles["first_neighbour"] = np.maximum(lowest, self.orders[0] == 0)
        roles["last_neighbour"] = np.searchsorted(self.orders, cycles + NEIGHBOURHOOD) - 1
        self.any_entangled = bool(roles["entangled"].any())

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
