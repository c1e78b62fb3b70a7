"""The numbers of the law, for those who write it in another language."""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from . import (
    _benefit,
    _columns,
    _diagnostics,
    _gaps,
    _ledger,
    _motion,
    _period,
    _posterior,
    _residuals,
    law,
    state,
)
from . import tuning as thresholds
from .memory import TERM_UNITS
from .model import Model
from .refit import attach

_MODULES = (
    thresholds,
    law,
    state,
    _motion,
    _columns,
    _ledger,
    _period,
    _gaps,
    _posterior,
    _benefit,
    _residuals,
    _diagnostics,
)


_TAKEN_IN_C = {"HUGE"}
"""Names that some C libraries define."""


def tuning() -> dict[str, float]:
    """Return every threshold by its name.

    A name that has different values in two modules gets that of its module in front, as in
    ``TUNING_MATERIAL``. The plain name is then undefined, so C code cannot take the wrong one.
    """
    found: dict[str, dict[str, float]] = {}
    for module in _MODULES:
        prefix = module.__name__.rpartition(".")[2].strip("_").upper()
        for name, value in vars(module).items():
            if name.isupper() and isinstance(value, int | float):
                found.setdefault(name.strip("_"), {})[prefix] = value
    named = {}
    for name, values in found.items():
        ambiguous = len({*values.values()}) > 1 or name in _TAKEN_IN_C
        for prefix, value in values.items():
            named[f"{prefix}_{name}" if ambiguous else name] = value
    return named


class Derived(NamedTuple):
    """What the refit derives from a design."""

    stiffness: Floats  # per column, of the fit's damping
    precision: Floats  # per column, of the prior
    derivatives: list[int]  # per term, of the reference
    term_scales: list[float]  # per term: its plausible size, or 0 if there is no guess
    ranges: Floats  # per scaled map: the lowest and highest value of its signal, at the start


def derived(model: Model) -> Derived:
    """Return what the refit derives from `model`."""
    columns, run = model.columns, attach(model)
    scales = _posterior.term_scales(model) if columns.terms else {}
    spans = run.state.spans[: len(columns.maps) - 1]
    return Derived(
        stiffness=model.stiffness,
        precision=_posterior.prior_precision(model),
        derivatives=[list(TERM_UNITS).index(term) for term in columns.terms],
        term_scales=[scales.get(term, 0.0) for term in columns.terms],
        ranges=np.c_[spans["known_low"], spans["known_high"]],
    )
