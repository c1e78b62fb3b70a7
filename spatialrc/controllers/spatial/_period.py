"""What the steps of a refit share: the run, the period that it closes, and their algebra."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._bundles import bundle
from ..._checks import Floats
from ..._jit import Indices, Phasors, Records
from ...gp.regression import Cholesky
from ._ledger import Book, Ledger
from ._work import Fit, Work, work_on
from .model import Model
from .state import Head, State

HUGE = 1e30
"""Stands for infinity in the state, which must stay finite."""

LEEWAY = 0.05
"""A scaled map is applied beyond the known range of its signal by the width of that range and this
fraction of its size, and down to 0. So a signal that has not varied cannot make it do harm."""

OVERFLOW = "the memory's sums overflowed; check the units of the controller's inputs"

_structure = cache(np.ctypeslib.as_ctypes_type)


def _fields(record: Records) -> Any:
    """Return a view of one `record`, whose fields are several times quicker than NumPy's."""
    return _structure(record.dtype).from_buffer(record.view(np.uint8).data)


class Run:
    """A controller's constants, its flat state `x`, and the named views of that."""

    def __init__(self, model: Model, x: Floats, state: State, ledger: Ledger) -> None:
        self.model, self.x, self.state, self.ledger = model, x, state, ledger
        self.head: Head = _fields(state.head)
        self.book: Book = _fields(ledger.book)

    @cached_property
    def work(self) -> Work:
        """What a refit works on."""
        return work_on(self.model, self.state, self.ledger)

    @cached_property
    def room(self) -> Floats:
        """For a period's Gram matrix. New memory would take longer than filling it does."""
        return np.empty(len(self.model.columns.learning) ** 2)

    @cached_property
    def bundle(self) -> Work:
        """The same, for compiled code."""
        return bundle(self.work)

    @cached_property
    def fit(self) -> Fit:
        """What is known of the period that a refit closes."""
        return _fields(self.work.fit)

    def clear_sums(self) -> None:
        """Start the sums of a period anew."""
        s, parts = self.head, self.model.parts
        s.power = s.slow_sum = s.jump = 0.0
        s.error_power = s.cross_power = s.effect_power = 0.0
        self.x[parts["gram_sums"].start : parts["echo"].stop] = 0.0

    def last_features(self) -> Phasors:
        """Return, per harmonic, its cosine minus j times its sine at the last observation."""
        columns, slot = self.model.columns, int(self.head.slot)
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
