"""The spatial learning law, period by period: from the running sums to new weights."""

import math
import warnings
from typing import Any

import numpy as np

from ..._checks import Floats
from ..._jit import Deferred
from ..._warnings import LearningWarning
from . import (
    _adaptive,
    _benefit,
    _diagnostics,
    _fit,
    _gaps,
    _guard,
    _posterior,
    _remedies,
    _residuals,
)
from ._motion import FIRST_PATIENCE
from ._period import HUGE, OVERFLOW, Period, Run
from ._work import APPLIED, LATEST, WEIGHTS, ZERO
from .model import Model

TRIPPED = (
    "the divergence guard stopped learning at t = {time:.4g} s for {orders}, which learning made "
    "worse; it has switched that off and tries again later. See the notes of `learned`, and check "
    "this speed with convergence()"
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


def load(run: Run) -> None:
    """Load or compile all the code that a refit needs, so that none has to wait for that."""
    model, columns = run.model, run.model.columns
    columns.rows.gram(np.zeros(columns.rows.length), columns.lines[:1])
    steps: list[Deferred[Any]] = [_residuals.average]
    if model.adaptive or model.guard:
        steps += [_fit.find_excited, _fit.measure]
    if model.guard:
        steps.append(_guard.review)
    if model.adaptive:
        steps += [_adaptive.load_vectors, _adaptive.update_filters, _adaptive.choose_weights]
    else:  # the paper's memory fills gaps with stand-in observations
        columns.layout.sum_up(np.zeros(0), np.zeros(0))
    for step in steps:
        step.load(run.bundle)


def refit(run: Run) -> None:
    """Close a period of travel: learn from its sums, and start them anew."""
    model, s, book = run.model, run.head, run.book
    if not math.isfinite(s.power + s.error_power):
        raise FloatingPointError(OVERFLOW)
    _benefit.record(run)
    if run.state.gram_sums[0] > 0:
        tripped = book.tripped
        _learn(run)
        if book.tripped and not tripped:
            message = TRIPPED.format(time=s.clock * model.dt, orders=_diagnostics.held(run))
            warnings.warn(message, LearningWarning, stacklevel=3)
    _residuals.watch_jumps(run)
    book.refits += 1
    if book.refits % _CHECK_EVERY == 0 and not book.warned:
        for message in _diagnostics.misfits(run, run.mean_square(run.state.weights)):
            warnings.warn(message, LearningWarning, stacklevel=3)
            book.warned = 1.0
    s.travel = min(s.travel - model.period, s.top_speed)
    s.top_speed = s.low_speed = abs(s.speed)
    run.clear_sums()
    if model.per_sample:
        _posterior.open_period(model, run.state, run.ledger)


def _learn(run: Run) -> None:
    """Move the weights, and let the guard judge the period."""
    model, state, s = run.model, run.state, run.head
    lines, columns = model.free_lines(s.top_speed, s.low_speed)
    gram = model.columns.rows.gram(state.gram_sums, lines, run.room)
    gaps = _gaps.find(run, lines)
    period = Period(lines, columns, gram, float(state.gram_sums[0]), gaps.covered)
    run.work.phasors[WEIGHTS] = run.work.weights
    run.fit.samples, run.fit.count = period.samples, 0
    run.measure_signals()
    fitted = (model.adaptive or model.guard) and len(lines) > 0
    if fitted:
        _fit.prepare(run, period)
    if not model.adaptive:
        _posterior.learn(run, period, gaps)
        state.weights[:] = run.ledger.estimate
        if fitted:  # the guard needs z, which is w plus the residual here
            v = run.work.phasors
            v[LATEST] = v[APPLIED] = v[WEIGHTS]
            v[LATEST, lines] += _fit.fitted(run, period, v[ZERO])
            _fit.measure(run.bundle)
    elif fitted:
        _adaptive.learn(run, period)
    if fitted and model.guard:
        if model.columns.started:
            start = model.columns.start
            run.fit.start_power = run.mean_square(start) + start[0] ** 2
        _guard.review(run.bundle)
    if fitted and model.adaptive:
        _adaptive.hand_over(run)
        _remedies.record(run)
    _residuals.listen(run, period)


def _start(run: Run) -> None:
    """Set what does not start at zero."""
    model, state, ledger, s = run.model, run.state, run.ledger, run.head
    s.patience = FIRST_PATIENCE
    s.bound = HUGE
    s.blind = model.law.settings["holdoff"][0] + 1  # the filter knows nothing of the error yet
    run.book.remaining = -1.0
    run.book.overall = 1.0
    state.weights[:] = state.previous[:] = ledger.estimate[:] = model.columns.start
    if model.adaptive:
        ledger.phasors[:] = model.columns.start.view(complex)
        ledger.orders["loop_gain"] = ledger.orders["measured_gain"] = 1.0
    start, spans = model.options.start, state.spans
    spans["low"] = spans["known_low"] = HUGE
    spans["high"] = spans["known_high"] = -HUGE
    for span, name in zip(spans, model.columns.maps[1:], strict=False):
        if name in start.maps:
            low, high = start.ranges.get(name, (-HUGE, HUGE))
            span["known_low"], span["known_high"] = low, high
            span["largest"] = max(-low, high) if high < HUGE else 0.0
    run.trust_signals()
    if model.per_sample:
        _posterior.open_period(model, state, ledger)
