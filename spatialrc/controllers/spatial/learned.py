"""What a spatial controller has learned, read from its state."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ...gp.position_map import PositionMap
from ...gp.regression import Spread, covariance_root, gram_matrix
from . import gaps, guard
from .memory import TERM_UNITS
from .model import Model
from .refit import head, map_rms, past_gram

CONVERGED = 0.05
"""A map has converged when a period finds it wrong by less than this share of its RMS."""

TRIPPED = (
    "the divergence guard stopped learning at t = {time:.4g} s and returned to the best map; "
    "check this speed with convergence(), then lower the memory's cutoff"
)


class Term(NamedTuple):
    """Coefficient of a feedforward term, its posterior standard deviation, and their unit."""

    value: float
    std: float
    unit: str


class Learned:
    """A snapshot of a `SpatialRC`: its map, its terms and how far they can be trusted.

    Get one from ``response.learned``, ``stepper.learned`` or `SpatialRC.learned`.
    """

    def __init__(self, model: Model, x: Floats) -> None:
        per_sample = model.memory.update == "sample"
        self._model = model
        self._x = x[: model.parts["fresh" if per_sample else "visited"].stop].copy()

    @cached_property
    def _root(self) -> Floats:
        model, x = self._model, self._x
        gram = past_gram(model, x, model.columns)
        if model.memory.update == "sample":
            gram += gram_matrix(model.count, model.rest, x[model.parts["fresh"]], model.columns)
        flat = np.maximum(1e-20 * gram.diagonal(), 1e-200)
        precision = np.where(model.is_term, flat, model.precision)
        return model.memory.noise_std * covariance_root(gram, precision)

    @cached_property
    def map(self) -> PositionMap:
        """What is added to the command as a function of position, without the terms."""
        model = self._model
        weights = self._x[model.parts["weights"]][: model.basis.size]
        spread = Spread(model.columns[~model.is_term], self._root[~model.is_term])
        return PositionMap(model.basis, weights, spread)

    @property
    def terms(self) -> dict[str, Term]:
        """The ``value``, ``std`` and ``unit`` of each term; std is infinite if never excited."""
        model = self._model
        values = self._x[model.parts["weights"]][model.basis.size :].tolist()
        spread = np.linalg.norm(self._root[model.is_term], axis=1) if values else np.empty(0)
        spread[spread > 1e90 * model.memory.noise_std] = np.inf
        found = zip(model.terms, values, spread.tolist(), strict=True)
        return {name: Term(value, std, TERM_UNITS[name]) for name, value, std in found}

    @property
    def coverage(self) -> float:
        """Share of the period that has been observed, from 0 to 1."""
        return gaps.coverage(self._model, self._x)

    @property
    def converged(self) -> bool:
        """Whether all of the period was seen, and the last refit found under 5% to correct."""
        s, size = head(self._x), map_rms(self._model, self._x[self._model.parts["weights"]])
        settled = s["mode"] == guard.WATCHING and 0 <= s["remaining"] <= CONVERGED * size
        return bool(settled and self.coverage == 1)

    @property
    def tripped(self) -> bool:
        """Whether the divergence guard has stopped learning."""
        return bool(head(self._x)["mode"] == guard.TRIPPED)

    @property
    def periods(self) -> int:
        """Number of refits, one per period of travel."""
        return int(head(self._x)["refits"])

    @property
    def skipped(self) -> int:
        """Number of samples that were left out because an input was not finite."""
        return int(head(self._x)["skipped"])

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "not converged"
        verdict = "STOPPED by the divergence guard" if self.tripped else verdict
        lines = [f"Learned over {self.periods} periods: {self.coverage:.0%} covered, {verdict}"]
        lines += [f"  {name}: {term.value:.4g} {term.unit}" for name, term in self.terms.items()]
        if self.skipped:
            lines.append(f"  {self.skipped} invalid samples skipped")
        return "\n".join(lines)
