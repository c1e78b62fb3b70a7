"""What the steps of a refit share: the run, the period that it closes, and their algebra."""

from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ..._jit import Indices, Records
from ...gp.regression import Cholesky
from ._ledger import ORDER, WATCH, Ledger, Watch
from ._order import Order
from .model import Model
from .state import State

Phasors = NDArray[np.complex128]

HUGE = 1e30
"""Stands for infinity in the state, which must stay finite."""

LEEWAY = 0.05
"""A scaled map is applied beyond the known range of its signal by the width of that range and this
fraction of its size, and down to 0. So a signal that has not varied cannot make it do harm."""

OVERFLOW = "the memory's sums overflowed; check the units of the controller's inputs"

_ORDER_FIELDS, _WATCH_FIELDS = (attrgetter(*kind.names or ()) for kind in (ORDER, WATCH))


class Scalars:
    """The fields of one record of floats, as Python floats, which are quicker than NumPy's."""

    def __init__(self, record: Records) -> None:
        self._values: Any = record.view(float).data
        self._index = {name: i for i, name in enumerate(record.dtype.names or ())}

    def __getitem__(self, name: str) -> float:
        return self._values[self._index[name]]

    def __setitem__(self, name: str, value: float) -> None:
        self._values[self._index[name]] = value


class Run:
    """A controller's constants, its flat state `x`, and the named views of that."""

    def __init__(self, model: Model, x: Floats, state: State, ledger: Ledger) -> None:
        self.model, self.x, self.state, self.ledger = model, x, state, ledger
        self.orders: list[Order] = []
        self.watches: list[Watch] = []
        self.head, self.book = Scalars(state.head), Scalars(ledger.book)

    def load_records(self) -> None:
        """Read `orders` and `watches` from the state, as objects that Python works on quickly."""
        ledger = self.ledger
        rows = zip(ledger.orders.tolist(), ledger.changes.tolist(), strict=True)
        self.orders = [Order(*(*row, changes)) for row, changes in rows]
        self.watches = [Watch(*row) for row in ledger.watches.tolist()]

    def store_records(self) -> None:
        """Write `orders` and `watches` back to the state."""
        if self.orders:
            self.ledger.orders[:] = list(map(_ORDER_FIELDS, self.orders))
            self.ledger.changes[:] = [order.changes for order in self.orders]
        if self.watches:
            self.ledger.watches[:] = list(map(_WATCH_FIELDS, self.watches))

    def clear_sums(self) -> None:
        """Start the sums of a period anew."""
        s, parts = self.head, self.model.parts
        s["power"] = s["slow_sum"] = s["jump"] = 0.0
        s["error_power"] = s["cross_power"] = s["effect_power"] = 0.0
        self.x[parts["gram_sums"].start : parts["echo"].stop] = 0.0

    def last_features(self) -> Phasors:
        """Return, per harmonic, its cosine minus j times its sine at the last observation."""
        columns, slot = self.model.columns, int(self.head["slot"])
        position = self.state.history["position"][slot]
        features = np.exp(columns.frequency[::2] * (-2j * np.pi * position))
        for i, name in enumerate(columns.maps[1:]):
            signal = self.state.factors[slot * len(self.state.spans) + i]
            features[columns.part(name).start // 2 : columns.part(name).stop // 2] *= signal
        return features

    def mean_square(self, weights: Floats) -> float:
        """Return that of the maps over position, each at its largest signal, less the constant."""
        columns = self.model.columns
        plain = weights[: columns.width]
        total = plain.dot(plain * columns.power)
        for i in range(1, len(columns.maps)):
            part = weights[i * columns.width : (i + 1) * columns.width]
            total += (part @ part + part[0] ** 2) / 2 * self.state.spans["largest"][i - 1] ** 2
        return float(total)

    def measure_signals(self) -> None:
        """Note the values that the scaling signals typically had in this period."""
        columns = self.model.columns
        if len(columns.maps) > 1:
            spans = self.state.spans[: len(columns.maps) - 1]
            sums = columns.signal_gram(self.state.gram_sums)
            mean, square = sums[0, 1:] / sums[0, 0], sums.diagonal()[1:] / sums[0, 0]
            spread = np.sqrt(np.maximum(square - mean**2, 0.0))
            spans["low"], spans["high"] = mean - spread, mean + spread
            spans["largest"] = np.maximum(spans["largest"], abs(mean) + spread)

    def trust_signals(self) -> None:
        """Apply the scaled maps over the range of their signals so far, and some way beyond."""
        spans = self.state.spans
        if len(spans):
            low = spans["known_low"] = np.minimum(spans["known_low"], spans["low"])
            high = spans["known_high"] = np.maximum(spans["known_high"], spans["high"])
            beyond = np.maximum(high - low, 0.0) + np.where(
                high >= low, LEEWAY * spans["largest"], 0.0
            )
            spans["trusted_low"] = np.minimum(low - beyond, 0.0)
            spans["trusted_high"] = np.maximum(high + beyond, 0.0)


class Period(NamedTuple):
    """The harmonics that may learn, their columns, and their Gram matrix over `samples`.

    `covered` is the fraction of the period that was observed.
    """

    lines: Indices
    columns: Indices
    gram: Floats
    samples: float
    covered: float


def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive definite system, overwriting `matrix`."""
    try:
        return Cholesky(matrix, overwrite=True).solve(right)
    except np.linalg.LinAlgError:
        raise FloatingPointError(OVERFLOW) from None


def diagonal(matrix: Floats) -> Floats:
    """Return the diagonal of the contiguous `matrix`, to write to."""
    return matrix.ravel()[:: len(matrix) + 1]
