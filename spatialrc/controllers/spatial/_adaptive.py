"""The adaptive memory, period by period: equations (6) to (19) of docs/law.md.

Start at `learn`. This file has the vectors, and `_order` the scalars. Here m is a Kalman filter:
that of one order or term, or that of the lowest of the orders that share one.
"""

import math

import numpy as np

from ..._jit import Deferred, inner
from . import _fit, _order
from . import tuning as t
from ._period import Period, Run
from ._work import (
    APPLIED,
    EARLIER,
    ESTIMATE,
    GAIN,
    INNOVATION,
    LATEST,
    NOISE,
    RESIDUAL,
    START,
    USUAL_NOISE,
    WEIGHTS,
    Fit,
    Work,
)


def learn(run: Run, period: Period) -> None:
    """Update the estimates and the weights."""
    fit, s, v = run.fit, run.head, run.work.phasors
    fit.speed, fit.steady = (s.top_speed + s.low_speed) / 2, s.low_speed >= t.STEADY * s.top_speed
    fit.direction = math.copysign(1.0, s.speed) if s.low_speed >= t.STOPPED * s.top_speed else 0.0
    high_pass = run.model.high_pass[fit.direction if s.corner else None]

    def correct(row: int) -> None:  # (7)
        vector, applied, gain = v[row], v[APPLIED], high_pass * v[GAIN]
        predicted = gain * (vector - applied) + high_pass * (applied - v[WEIGHTS])
        vector[period.lines] += _fit.fitted(run, period, predicted) / gain[period.lines]

    load_vectors(run.bundle)  # (6)
    correct(LATEST)
    _fit.measure(run.bundle)
    update_filters(run.bundle)  # (8) to (15)
    if fit.held_back:  # (15) for all orders at once
        correct(ESTIMATE)
    _fit.measure(run.bundle)
    if choose_weights(run.bundle):  # (16) to (18)
        run.trust_signals()
    run.ledger.phasors[:] = v[: LATEST + 1]


@inner
def _acting(fit: Fit, gain: complex) -> complex:
    """Return what a loop `gain` multiplies a harmonic by: (6)."""
    return complex(gain.real, -fit.direction * gain.imag) if fit.steady else complex(abs(gain), 0)


@Deferred
def load_vectors(work: Work) -> None:
    """Write x, z, z', u and G as they are at the end of the period: (6)."""
    v, ledger = work.phasors, work.ledger
    for line in range(len(work.weights)):
        v[ESTIMATE, line] = ledger.phasors[ESTIMATE, line]
        v[LATEST, line] = v[EARLIER, line] = ledger.phasors[LATEST, line]
        fading = ledger.book[0].lagging * (work.previous[line] - work.weights[line])
        v[APPLIED, line] = work.weights[line] + fading
        v[GAIN, line] = _acting(work.fit[0], ledger.orders[work.order_of[2 * line]].loop_gain)
    if work.settings[0].carried:  # that constant is fitted anew in each period
        v[ESTIMATE, 0] = v[LATEST, 0] = v[APPLIED, 0]


@Deferred
def update_filters(work: Work) -> None:
    """Take each filter through (8) to (15), and note whether the period was a disturbed one."""
    c, fit, book, v = work.settings[0], work.fit[0], work.ledger.book[0], work.phasors
    for m in range(len(work.roles)):  # first what the neighbours need
        order, role, seen = work.ledger.orders[m], work.roles[m], work.seen[m]
        step = v[APPLIED, role.line] - order.centre
        seen.step = _order.norm(step) / 2 if role.own_gain and fit.steady else 0.0
        if seen.informed and role.own_gain:
            cycles = role.cycles * work.head[0].top_speed / c.period
            _order.follow_speed(order, _order.prior_variance(cycles, c.verified), fit)
        if seen.informed and order.periods > 0:
            _order.record_noise(order, seen)

    usual = total = size = 0.0
    for m in range(len(work.roles)):
        order, role, seen = work.ledger.orders[m], work.roles[m], work.seen[m]
        if seen.informed:
            total += _update_filter(work, m)
            usual, size = usual + order.noise, size + seen.expected
            order.centre += (v[APPLIED, role.line] - order.centre) / (1 + seen.past_weight)
            order.periods += 1
        else:
            seen.past_weight = t.FROZEN if role.filter == m else work.seen[role.filter].past_weight
    book.doubted = total > max(t.EXPLAINED * usual, t.IMMATERIAL * size)
    book.rejected += book.doubted

    if not fit.held_back:  # (15)
        for line in range(len(work.weights)):
            kalman_gain = 1 / (1 + work.seen[work.order_of[2 * line]].past_weight)
            v[ESTIMATE, line] += kalman_gain * (v[LATEST, line] - v[ESTIMATE, line])


@inner
def _update_filter(work: Work, m: int) -> float:
    """Update the variances, the loop gain and the weight of the past of filter `m`. Return R."""
    order, role, seen, fit = work.ledger.orders[m], work.roles[m], work.seen[m], work.fit[0]
    others, broadband = _fit.around(work, m, USUAL_NOISE), _fit.around(work, m, INNOVATION)
    ringing = seen.usual_noise / (t.RINGING * others) if others > 0 else 1.0
    order.ringing = min(max(ringing, 1.0), t.MOST_RINGING)  # (16)
    if order.periods == 0:  # (10): only the neighbours can show the noise
        first = _fit.around(work, m, RESIDUAL)
        own = seen.residual * (t.FIRST_NOISE if first > 0 or role.trusted else 1.0)
        order.variance = order.noise = max(first, own)
        return order.noise
    order.noise = max(seen.usual_noise, others)  # (10)
    stands_out = seen.innovation > t.ISOLATED * max(broadband, order.noise)
    isolated = stands_out and broadband > 0 and fit.steady
    now = broadband if isolated else max(seen.noise, _fit.around(work, m, NOISE))
    variance = max(order.noise, now) + t.TINY
    collapsed = role.own_gain and max(seen.observed, variance) < t.COLLAPSED * seen.expected
    _order.raise_variance(order, seen, variance, isolated or (collapsed and not fit.steady))

    least = max(work.settings[0].least_weight, seen.past_weight)
    seen.past_weight = min(max(variance / (order.variance + t.TINY), least), t.FROZEN)
    jump = 0.0
    if role.own_gain:
        jump = seen.innovation - t.EXPLAINED * (order.gain_variance * seen.step + order.noise)
        _update_gain(work, m, variance)
    held = order.variance * (least / (1 + least)) ** 2 if role.entangled else 0.0  # (15)
    order.variance = max(order.variance / (1 + fit.fraction * order.variance / variance), held)
    order.variance += t.STILL_MOVING * max(jump, 0.0) / (1 + seen.past_weight) ** 2
    return variance


@inner
def _update_gain(work: Work, m: int, variance: float) -> None:
    """Update the trend and G of order `m`, and keep the residuals that x and z stand for."""
    order, seen, fit = work.ledger.orders[m], work.seen[m], work.fit[0]
    v = work.phasors[:, work.roles[m].line]
    innovation = v[LATEST] - v[ESTIMATE]
    _order.follow_trend(order, seen, innovation)
    if seen.step > t.TINY:  # (13)
        shown = v[GAIN] * (1 - innovation / (v[APPLIED] - order.centre))
        _order.measure_gain(order, seen, _acting(fit, shown), variance, fit)
    if fit.steady:
        _order.choose_gain(order, seen)
    gain = _acting(fit, order.loop_gain)
    more = (v[GAIN] - gain) / gain  # (14): G (x - c) and G (z - u) stay as they are
    v[GAIN] = gain
    v[ESTIMATE] += more * (v[ESTIMATE] - order.centre)
    v[LATEST] += more * (v[LATEST] - v[APPLIED])


@inner
def _choose_overall(work: Work, misjudged: bool) -> None:
    """Set the factor on all orders: (17). If the model has `misjudged` them, it cannot lower it."""
    s, book = work.head[0], work.ledger.book[0]
    kept = 1 - max(1 / t.BENEFIT_PERIODS, t.RECENT / (book.refits + t.RECENT))
    achieved = (s.cross_power + s.effect_power) / book.overall
    promised = s.effect_power / (book.overall * book.overall)
    without = max(s.error_power + 2 * s.cross_power + s.effect_power, 0.0)
    weight = min(t.SWAMPED * promised / (without + t.TINY), 1.0)
    book.achieved = kept * book.achieved + weight * achieved
    book.promised = kept * book.promised + weight * promised
    book.error = kept * book.error + weight * without
    if misjudged or (work.fit[0].held_back and book.refits < t.SEPARATING):
        book.achieved = book.promised
    prior = t.HARMLESS * book.error + t.TINY
    best = (book.achieved + prior) / (book.promised + prior)
    factor = (best - t.NO_BENEFIT) / (t.FULL_BENEFIT - t.NO_BENEFIT)
    book.overall = min(max(factor, t.LEAST_OVERALL), 1.0)


@Deferred
def choose_weights(work: Work) -> bool:
    """Step the weights towards the fraction of x that is significant: (16) to (18).

    Return whether x explains the period, so that the range of the scaling signals can be trusted.
    """
    c, fit, book = work.settings[0], work.fit[0], work.ledger.book[0]
    in_use = misjudged = unexplained = 0.0
    for m in range(len(work.roles)):
        order, seen = work.ledger.orders[m], work.seen[m]
        used = _order.norm(order.loop_gain) * seen.departure
        in_use += used
        misjudged += used * (order.loop_gain.real < t.OFF_PHASE * abs(order.loop_gain))
        allowed = t.SIGNIFICANT * order.noise + t.EXPLAINED_PERIOD * seen.disturbance
        unexplained += seen.innovation - allowed
    last_overall = book.overall
    _choose_overall(work, misjudged > t.MISJUDGED * in_use)

    book.remaining = 0.0
    for m in range(len(work.roles)):
        order, seen = work.ledger.orders[m], work.seen[m]
        size = max(seen.expected, fit.fraction * seen.elsewhere)
        seen.fraction = seen.lead = seen.caution = 0.0
        if seen.informed:
            _order.choose_step(order, seen, size, c.verified)
        if m < c.harmonics:
            book.remaining += order.error + (1 - book.overall) ** 2 * size
    for i in range(2 * c.carried, fit.count, 2):
        line, m = work.columns[i] // 2, work.roles[work.order_of[work.columns[i]]].filter
        v, seen = work.phasors[:, line], work.seen[m]
        ahead = v[ESTIMATE] + seen.lead * work.ledger.orders[m].trend
        aim, whole = v[START] + seen.fraction * (ahead - v[START]), v[WEIGHTS] / last_overall
        work.weights[line] = book.overall * (whole + seen.caution * (aim - whole))
    return unexplained < 0


def hand_over(run: Run) -> None:
    """Start the bumpless transfer to the new weights, and carry the high-pass across it."""
    model, s, v = run.model, run.head, run.work.phasors
    change = run.work.weights - v[WEIGHTS]
    power, moment = model.moments.dot(np.square(change.view(float))).tolist()
    s.blend_rate = max(math.sqrt(moment / (power or 1)), t.LEAST_BLEND_RATE / model.period)  # (19)
    s.blend, run.work.previous[:] = 1.0, v[WEIGHTS]
    distance = 0.5 / s.blend_rate + model.learning_filter.preview * abs(s.speed)
    run.book.lagging = min(distance / model.period, 1.0)

    if model.corner:  # (3): its state is set as if the new weights had always been applied
        if not s.corner:  # the filter starts now, from the residual that was fitted
            change = run.work.weights - v[LATEST]
        low_pass = model.low_pass[math.copysign(1.0, s.speed)]
        s.slow -= run.last_features().dot(low_pass * v[GAIN] * change).real
        s.corner = model.corner
