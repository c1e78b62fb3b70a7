"""The divergence guard and the output bound: equations (21) and (22) of docs/law.md.

A large residual alone proves nothing, since disturbances change. So an order whose residual is
larger than it was without learning is switched off, which measures that level again. If the
residual then falls, and not for the first time, learning is the cause: the guard trips, and the
order stays off for longer. "Off" means that the order has the weights from which learning started.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from . import tuning as t
from ._fit import Fit
from ._ledger import DOUBTFUL, PROVEN, Watch
from ._order import median
from ._period import Period, Run


class Levels(NamedTuple):
    """The mean squares of one order in one period."""

    residual: float
    applied: float  # of the weights minus those at the start
    noise: float
    most_noise: float  # that there may be, by which a trip is judged
    background: float  # the median residual of its neighbours
    quiet: bool  # whether the orders together are no worse than without learning

    @property
    def limit(self) -> float:
        """The limit that follows from these levels, if they are those without learning."""
        return (t.GROWTH * math.sqrt(self.residual) + t.NOISE_MARGIN * math.sqrt(self.noise)) ** 2


def review(run: Run, period: Period, fit: Fit, before: Floats, residual: Floats) -> None:
    """Judge a period that had the weights `before` and left the fitted `residual`."""
    model, columns, book = run.model, run.model.columns, run.book
    weights = before[period.columns]
    signals = [residual, weights - columns.start[period.columns], weights + residual, weights]
    residuals, applied, observed, feedforward = fit.power(np.array(signals)).tolist()
    if not book["ripple"]:
        book["ripple"] = sum(observed[i] for i, cycles in enumerate(columns.cycles) if cycles)

    quiet = _raise_bound(run, sum(observed), sum(feedforward), sum(residuals))
    excited, ripple = fit.excited.tolist(), book["ripple"]
    for i, watch in enumerate(run.watches):
        if not excited[i]:
            continue
        around = [residuals[j] * tilt for j, tilt in columns.neighbours[i] if excited[j]]
        background = median(around) if len(around) > 1 else 0.0
        if model.adaptive:
            noise = most_noise = run.orders[columns.filter_of[i]].noise
        else:  # the paper's memory has no noise level, so a few neighbours must show it
            noise, most_noise = t.NARROW * background, t.NARROW * max(around, default=0.0)
        seen = Levels(residuals[i], applied[i], noise, most_noise, background, quiet)
        if watch.wait > 0:
            _count_down(run, i, watch, seen)
        elif _is_over(watch, seen, ripple, bool(columns.entangled[i]) or period.covered < 1):
            _switch_off(run, i, watch, seen)
        if watch.wait > 0:
            np.copyto(run.state.weights, columns.start, where=columns.order_of == i)


def _is_over(watch: Watch, seen: Levels, ripple: float, entangled: bool) -> bool:
    """Watch an order that is on, and return whether it must be switched off."""
    if seen.applied <= seen.residual * (t.SILENT if entangled else 1 / t.LARGEST_LOOP_GAIN**2):
        if seen.quiet or not watch.limit:
            watch.limit = max(watch.limit, seen.limit) if entangled else seen.limit
        watch.unaided, watch.standing = seen.residual, DOUBTFUL
        watch.over = 0
        return False
    if seen.residual < t.IMPROVED * watch.unaided:
        watch.standing = PROVEN
    elif seen.residual > watch.unaided:
        watch.standing = DOUBTFUL
    watch.suspect = max(watch.suspect - 1, 0)
    if watch.suspect == 0:
        watch.alarms = 0
    limit = max(watch.limit, (t.MATERIAL_IF_ENTANGLED if entangled else t.MATERIAL) ** 2 * ripple)
    plausible = seen.residual > t.NARROW * seen.background or (
        seen.applied > limit and not seen.quiet
    )
    if seen.residual <= limit or not plausible:
        watch.over = 0
    elif watch.over == 0 or seen.residual > watch.last / t.GROWTH**2:
        watch.over += 1
    watch.last = seen.residual
    return watch.over >= t.PATIENCE or (watch.over > 0 and seen.residual > t.SEVERE * limit)


def _switch_off(run: Run, i: int, watch: Watch, seen: Levels) -> None:
    """Start the test of order `i`, and doubt what it has learned."""
    columns = run.model.columns
    watch.wait = t.TEST_PERIODS * t.BACKOFF ** min(watch.alarms, t.MOST_ALARMS)
    watch.speed = run.head["top_speed"]
    watch.over = 0
    if not run.model.adaptive:
        np.copyto(run.ledger.estimate, columns.start, where=columns.order_of == i)
    elif columns.own_gain[i]:  # G may be as large as it takes to explain the residual
        order = run.orders[i]
        order.gain_variance = max(order.gain_variance, seen.residual / seen.applied)


def _count_down(run: Run, i: int, watch: Watch, seen: Levels) -> None:
    """Count a period of order `i`, which is off. Trip if its residual falls once again."""
    model, speed = run.model, run.head["top_speed"]
    watch.wait -= 1
    has_fallen = seen._replace(noise=seen.most_noise).limit < watch.last
    if not watch.speed / t.SPEED_CHANGE < speed < watch.speed * t.SPEED_CHANGE:
        watch.wait = min(watch.wait, 1)
    elif watch.alarms > 0 and not watch.held and has_fallen:
        watch.held = 1
        run.book["tripped"] = run.head["clock"]
        if model.adaptive and not model.columns.own_gain[i]:
            order = run.orders[model.columns.filter_of[i]]
            order.gain_variance = t.CAUTION_AFTER_TRIP * (order.gain_variance + 1) - 1
    if watch.wait == 0:
        if seen.quiet:  # otherwise it may be the leak of another order's divergence
            watch.limit = seen.limit
        watch.held = 0
        if seen.residual < watch.last:
            watch.alarms += 1
            watch.suspect = t.SUSPECT_PERIODS
            watch.standing = DOUBTFUL


def _raise_bound(run: Run, observed: float, feedforward: float, residual: float) -> bool:
    """Raise the bound to the `observed` power, unless the feedforward may have caused it: (22).

    Return whether the `residual` is no larger than it has been without feedforward.
    """
    book, columns = run.book, run.model.columns
    # At a resonance, a feedforward that is small beside the residual can still be its cause.
    small = feedforward <= t.BOUND * book["ripple"] and feedforward < t.SILENT * observed
    silent = small or not book["largest"]
    if silent:
        book["unaided"] = max(book["unaided"], observed)
    if silent or residual < min(t.COMPENSATED * observed, book["unaided"]):
        book["largest"] = max(book["largest"], observed)
    start = run.mean_square(columns.start) + columns.start[0] ** 2 if columns.started else 0.0
    run.head["bound"] = t.BOUND * math.sqrt(book["largest"] + start)
    return silent or residual < book["unaided"]
