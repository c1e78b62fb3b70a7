"""The spatial learning law, period by period: from the running sums to new weights."""

import math
import warnings

import numpy as np

from ..._checks import Floats
from . import _adaptive, _gaps, _guard, _posterior, _repeats, _verdict
from ._motion import FIRST_PATIENCE
from ._period import HUGE, OVERFLOW, Period, Run
from ._survey import survey
from .model import Model

TRIPPED = (
    "the divergence guard stopped learning at t = {time:.4g} s for {orders}, which learning made "
    "worse; it holds the best values and tries again later. Check this speed with "
    "convergence(), then lower the memory's cutoff"
)

_CHECK_EVERY = 16
"""Periods between looks for a wrong position or period."""


def attach(model: Model, x: Floats | None = None) -> Run:
    """Return the named views of the flat state `x`, or of the state before the first sample."""
    flat = np.zeros(model.states) if x is None else x
    run = Run(model, flat, model.state(flat), model.ledger(flat))
    if x is None:
        _start(run)
    return run


def refit(run: Run) -> None:
    """Close a period of travel: learn from its sums, and start them anew."""
    model, state, ledger = run.model, run.state, run.ledger
    s, book = run.head, run.book
    if not math.isfinite(s["power"]):
        raise FloatingPointError(OVERFLOW)
    if state.gram_sums[0] > 0:
        tripped = book["tripped"]
        _learn(run)
        if book["tripped"] and not tripped:
            message = TRIPPED.format(time=s["clock"] * model.dt, orders=_guard.held(run))
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    _repeats.watch_jumps(run)
    book["refits"] += 1
    if book["refits"] % _CHECK_EVERY == 0 and not book["warned"]:
        for message in _verdict.misfits(run, run.mean_square(state.weights)):
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            book["warned"] = 1.0
    s["travel"] = min(s["travel"] - model.period, s["top_speed"])
    s["top_speed"] = s["low_speed"] = abs(s["speed"])
    s["power"] = s["jump"] = 0.0
    run.x[model.parts["gram_sums"].start : model.parts["echo"].stop] = 0.0
    if model.per_sample:
        _posterior.open_period(model, state, ledger)


def _learn(run: Run) -> None:
    """Survey the period, let the guard judge it, and move the weights."""
    model, state, s = run.model, run.state, run.head
    lines, columns = model.free_lines(s["top_speed"], s["low_speed"])
    gram = model.columns.rows.gram(state.gram_sums, lines)
    gaps = _gaps.find(run, lines)
    period = Period(lines, columns, gram, state.gram_sums[0], gaps.covered)
    before = state.weights.copy()
    run.measure_signals()

    found = survey(run, period) if model.adaptive or model.guard else None
    if found and model.guard:
        _guard.review(run, found)
    if found and model.adaptive:
        _adaptive.learn(run, found)
    else:
        _posterior.learn(run, period, gaps)
    if found and model.guard:
        _guard.enforce(run, found)
    if model.adaptive:
        _adaptive.hand_over(run, before)
    _repeats.listen(run, period, before)


def _start(run: Run) -> None:
    """Set what does not start at zero."""
    model, state, ledger, s = run.model, run.state, run.ledger, run.head
    s["patience"], s["bound"], run.book["remaining"] = FIRST_PATIENCE, HUGE, -1.0
    s["blind"] = model.law.settings["holdoff"][0] + 1  # the filter knows nothing of the error yet
    for weights in state.weights, ledger.estimate, ledger.latest, ledger.tested, ledger.anchor:
        weights[:] = model.columns.start[: len(weights)]
    ledger.orders["most_gain"] = ledger.orders["learns"] = ledger.orders["anchors"] = 1.0
    # What a term or a scaled map still misses leaks into other orders, as does the next place.
    columns = model.columns
    if not (model.travel or model.memory.kernel.signals or columns.terms):
        ledger.orders["tracks"] = 1.0
    if model.adaptive and not model.pooled:
        ledger.orders["probes"][: len(columns.orders)] = (columns.orders > 0) | (not columns.terms)
    start, spans = model.options.start, state.spans
    spans["low"], spans["high"] = spans["known_low"], spans["known_high"] = HUGE, -HUGE
    for span, name in zip(spans, model.columns.maps[1:], strict=False):
        if name in start.maps:
            low, high = start.ranges.get(name, (-HUGE, HUGE))
            span["known_low"], span["known_high"] = low, high
            span["largest"] = max(-low, high) * (high < HUGE)
    run.trust_signals()
    if model.per_sample:
        _posterior.open_period(model, state, ledger)
