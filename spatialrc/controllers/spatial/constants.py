"""The numbers of the law, for those who write it in another language."""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from . import (
    _adaptive,
    _gaps,
    _guard,
    _ledger,
    _motion,
    _period,
    _posterior,
    _repeats,
    _survey,
    _trial,
    _verdict,
    law,
    state,
)
from .memory import TERM_UNITS
from .model import Model
from .refit import attach

_MODULES = (law, state, _motion, _ledger, _period, _gaps, _survey, _adaptive, _posterior)
_MODULES_OF_VERDICTS = (_guard, _trial, _repeats, _verdict)


def tuning() -> dict[str, float]:
    """Return every tuning constant, named after its module, such as ``SURVEY_RIDGE``."""
    return {
        f"{module.__name__.rpartition('.')[2].strip('_').upper()}_{name.strip('_')}": value
        for module in (*_MODULES, *_MODULES_OF_VERDICTS)
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, int | float)
    }


class Derived(NamedTuple):
    """What the refit derives from a design."""

    stiffness: Floats  # per column, of the survey's damping
    precision: Floats  # per column, of the prior
    derivatives: list[int]  # per term, of the reference
    term_scales: list[float]  # per term: its plausible size, or 0 if there is no guess
    tracks: bool  # whether the orders are the same from one period to the next
    probes: list[bool]  # per order: whether its answer to a step tells of its loop gain
    ranges: Floats  # per scaled map: the lowest and highest value of its signal, at the start


def derived(model: Model) -> Derived:
    """Return what the refit derives from `model`."""
    columns, run = model.columns, attach(model)
    scales = _posterior.term_scales(model) if columns.terms else {}
    orders = run.ledger.orders
    spans = run.state.spans[: len(columns.maps) - 1]
    shaped = model.adaptive or model.travel
    return Derived(
        stiffness=_survey.stiffness(model) if shaped else np.ones(columns.size),
        precision=_posterior.prior_precision(model),
        derivatives=[list(TERM_UNITS).index(term) for term in columns.terms],
        term_scales=[scales.get(term, 0.0) for term in columns.terms],
        tracks=bool(orders["tracks"].all()),
        probes=(orders["probes"] > 0).tolist(),
        ranges=np.c_[spans["known_low"], spans["known_high"]],
    )
