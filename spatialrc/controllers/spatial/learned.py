"""What a spatial controller has learned, read from its state."""

import os
from cmath import phase
from collections.abc import Sequence
from functools import cached_property
from math import degrees
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._checks import Floats
from ..._table import Table
from ...gp.feedforward import Feedforward
from ...gp.position_map import PositionMap
from ...gp.regression import Spread
from ...plots.analysis import plot_loop_gains
from . import _benefit, _diagnostics, _gaps, _posterior, _remedies, _uncertainty
from ._ledger import DOUBTFUL
from ._period import Run
from ._remedies import LoopGain
from .memory import TERM_UNITS
from .model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED_GAINS = 8
"""A printed result lists up to this many loop gains, those that are known best."""

_GAIN_COLUMNS = {
    "order": "",
    "Hz": "",
    "gain": "of the measured L·PS, which is 1 where the model is right",
    "phase": "its phase in degrees",
    "std": "its standard deviation",
}


class Term(NamedTuple):
    """Coefficient of a feedforward term, its posterior standard deviation, and their unit."""

    value: float
    std: float
    unit: str


class Learned:
    """A snapshot of a `SpatialRC`: its maps, its terms and how far they can be trusted.

    Get one from ``response.learned``, ``stepper.learned`` or `SpatialRC.learned`. Printing it
    says what stands in the way of convergence.
    """

    def __init__(self, model: Model, x: Floats) -> None:
        self._model, self._x = model, x[: model.parts["visited"].stop].copy()

    def __reduce__(self) -> tuple[type["Learned"], tuple[Model, Floats]]:
        return Learned, (self._model, self._x)

    @cached_property
    def _run(self) -> Run:
        model, x = self._model, self._x
        return Run(model, x, model.state(x), model.ledger(x))

    @cached_property
    def _root(self) -> Floats:
        """A square root of the covariance, with a row for every column."""
        columns = self._model.columns
        root = np.zeros((columns.size, len(columns.learning)))
        memory = _uncertainty if self._model.adaptive else _posterior
        root[columns.learning] = memory.covariance(self._run)
        return root

    @cached_property
    def maps(self) -> dict[str, PositionMap]:
        """The map "plain", and one per signal that is multiplied by that signal."""
        return self._maps(self._run.state.applied)

    def _maps(self, applied: Floats) -> dict[str, PositionMap]:
        columns, maps = self._model.columns, {}
        for name in columns.maps:
            part, source = columns.part(name), columns.layout.source
            weights = np.zeros(columns.basis.size)
            weights[source] = applied[part]
            learns = np.flatnonzero(columns.variance[part])
            learns = learns[np.argsort(source[learns])]
            spread = Spread(source[learns], self._root[part][learns]) if len(learns) else None
            maps[name] = PositionMap(columns.basis, weights, spread, travel=self._model.travel)
        return maps

    @property
    def map(self) -> PositionMap:
        """What is added to the command as a function of position, without terms and signals."""
        return self.maps["plain"]

    @property
    def terms(self) -> dict[str, Term]:
        """The ``value``, ``std`` and ``unit`` of each term; std is infinite if never excited."""
        columns = self._model.columns
        values = self._run.state.applied[columns.split :: 2].tolist()
        spread = np.linalg.norm(self._root[columns.split :: 2], axis=1).tolist() if values else []
        found = zip(columns.terms, values, spread, strict=True)
        return {name: Term(value, std, TERM_UNITS[name]) for name, value, std in found}

    @property
    def feedforward(self) -> Feedforward:
        """All maps and terms, to store or to pass to a `SpatialRC` as its ``initial_map``.

        With the guard on, an order that has not yet reduced its residual keeps the value from which
        it started. So a series of short runs cannot build on steps that were never tested.
        """
        columns, weights = self._model.columns, self._run.state.applied
        if self._model.guard:
            doubtful = self._run.ledger.watches["standing"] == DOUBTFUL
            weights = np.where(doubtful[columns.order_of], columns.start, weights)
        spans = zip(columns.maps[1:], self._run.state.spans, strict=False)
        ranges = {name: (float(s.known_low), float(s.known_high)) for name, s in spans}
        ranges = {name: ends if ends[0] <= ends[1] else (0.0, 0.0) for name, ends in ranges.items()}
        terms = dict(zip(columns.terms, weights[columns.split :: 2].tolist(), strict=True))
        return Feedforward(self._maps(weights), terms, ranges)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all maps and terms to a JSON file, which `load_feedforward` reads."""
        self.feedforward.save(path)

    @property
    def coverage(self) -> float:
        """Share of the period, or of the travel, that has been observed, from 0 to 1."""
        return _gaps.coverage(self._run)

    @property
    def converged(self) -> bool:
        """Whether the map is known to be within about 5% of what repeats. If not, see `notes`."""
        return not _diagnostics.obstacles(self._run)

    @property
    def notes(self) -> list[str]:
        """What stands in the way of convergence, then what else is worth knowing, in words."""
        return list(dict.fromkeys(_diagnostics.obstacles(self._run) + _remedies.remarks(self._run)))

    @property
    def benefit(self) -> float:
        """Recent RMS error without learning, as estimated, divided by that with it.

        Under 1 means harm. It counts the measured error, sensor noise included, over about the
        last quarter of the run, and at most the last 32 periods.
        """
        return _benefit.benefit(self._run)

    @property
    def loop_gains(self) -> dict[float, LoopGain]:
        """The ``frequency``, ``value`` and ``std`` of ``L·PS`` at each order where it was measured.

        An adaptive memory measures it from the answer to its own steps, in steady motion. Scaled
        maps and travels do not.
        """
        return _remedies.loop_gains(self._run)

    def plot_loop_gains(self, *, ax: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw the gain and phase of `loop_gains` against the model's 1, on two axes `ax`.

        `plot_learning_filter` with ``learned=`` draws them over the ``L·PS`` of any plant.
        """
        return plot_loop_gains(list(self.loop_gains.values()), ax)

    @property
    def held(self) -> dict[float, float]:
        """The orders that the guard holds now, each with its frequency in Hz."""
        return _diagnostics.held_orders(self._run)

    @property
    def tripped(self) -> bool:
        """Whether the divergence guard has caught a divergence, at any time in the run."""
        return bool(self._run.book.tripped)

    @property
    def periods(self) -> int:
        """Number of refits, one per period of travel."""
        return int(self._run.book.refits)

    @property
    def rejected(self) -> int:
        """Number of periods that an adaptive memory set aside, as they did not repeat."""
        return int(self._run.book.rejected)

    @property
    def skipped(self) -> int:
        """Number of samples that were left out because an input was not finite."""
        return int(self._run.head.skipped)

    def _table(self) -> Table:
        verdict = "converged" if self.converged else "not converged"
        title = f"Learned over {self.periods} periods: {self.coverage:.0%} covered, {verdict}"
        lines = [f"{name}: {term.value:.4g} {term.unit}" for name, term in self.terms.items()]
        if self.periods:
            lines.append(
                f"benefit: the error without learning is {self.benefit:.3g} times this one"
            )
        gains = sorted(self.loop_gains.items(), key=lambda item: item[1].std)[:_LISTED_GAINS]
        rows = [
            (f"{order:g}", gain.frequency, abs(gain.value), degrees(phase(gain.value)), gain.std)
            for order, gain in sorted(gains)
        ]
        return Table(title, _GAIN_COLUMNS, rows, [*lines, *self.notes])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
