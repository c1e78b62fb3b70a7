"""The spatial learning law, period by period: from the running sums to new weights."""

import math
import warnings

import numpy as np

from ..._checks import Floats
from ..._warnings import LearningWarning
from . import _adaptive, _benefit, _diagnostics, _gaps, _guard, _posterior, _remedies, _residuals
from ._fit import Fit
from ._motion import FIRST_PATIENCE
from ._period import HUGE, OVERFLOW, Period, Run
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


def refit(run: Run) -> None:
    """Close a period of travel: learn from its sums, and start them anew."""
    model, s, book = run.model, run.head, run.book
    if not math.isfinite(s["power"] + s["error_power"]):
        raise FloatingPointError(OVERFLOW)
    _benefit.record(run)
    if run.state.gram_sums[0] > 0:
        tripped = book["tripped"]
        _learn(run)
        if book["tripped"] and not tripped:
            message = TRIPPED.format(time=s["clock"] * model.dt, orders=_diagnostics.held(run))
            warnings.warn(message, LearningWarning, stacklevel=3)
    _residuals.watch_jumps(run)
    book["refits"] += 1
    if book["refits"] % _CHECK_EVERY == 0 and not book["warned"]:
        for message in _diagnostics.misfits(run, run.mean_square(run.state.weights)):
            warnings.warn(message, LearningWarning, stacklevel=3)
            book["warned"] = 1.0
    s["travel"] = min(s["travel"] - model.period, s["top_speed"])
    s["top_speed"] = s["low_speed"] = abs(s["speed"])
    run.clear_sums()
    if model.per_sample:
        _posterior.open_period(model, run.state, run.ledger)


def _learn(run: Run) -> None:
    """Move the weights, and let the guard judge the period."""
    model, state, s = run.model, run.state, run.head
    lines, columns = model.free_lines(s["top_speed"], s["low_speed"])
    gram = model.columns.rows.gram(state.gram_sums, lines)
    gaps = _gaps.find(run, lines)
    period = Period(lines, columns, gram, float(state.gram_sums[0]), gaps.covered)
    before = state.weights.copy()
    run.measure_signals()
    run.load_records()
    fit = Fit(run, period) if (model.adaptive or model.guard) and len(lines) else None
    if not model.adaptive:
        _posterior.learn(run, period, gaps)
        state.weights[:] = run.ledger.estimate
        if fit:
            fitted = fit.solve(fit.projection[None], fit.hold_back)[0]
            _guard.review(run, period, fit, before, fitted)
    elif fit:
        motion = _adaptive.motion_of(run)
        residual = _adaptive.learn(run, period, fit, motion)
        if model.guard:
            _guard.review(run, period, fit, before, residual.view(float))
        _adaptive.hand_over(run, period, before, residual)
        _remedies.record(run, motion)
    run.store_records()
    _residuals.listen(run, period, before)


def _start(run: Run) -> None:
    """Set what does not start at zero."""
    model, state, ledger, s = run.model, run.state, run.ledger, run.head
    s["patience"] = FIRST_PATIENCE
    s["bound"] = HUGE
    s["blind"] = model.law.settings["holdoff"][0] + 1  # the filter knows nothing of the error yet
    run.book["remaining"] = -1.0
    run.book["overall"] = 1.0
    state.weights[:] = state.previous[:] = ledger.estimate[:] = model.columns.start
    if model.adaptive:
        ledger.phasors[[0, 1, 3]] = model.columns.start.view(complex)
        for name in "loop_gain", "measured_gain", "ringing":
            ledger.orders[name] = 1.0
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
