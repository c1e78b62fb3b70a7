"""The divergence guard and the output bound: equations (20) and (21) of docs/law.md.

A large residual alone proves nothing, since disturbances change. So an order whose residual is
larger than it was without learning is switched off, which measures that level again. If the
residual then falls, and not for the first time, learning is the cause: the guard trips, and the
order stays off for longer. "Off" means that the order has the weights from which learning started.
"""

import math

from ..._jit import Deferred, inner
from . import tuning as t
from ._fit import around
from ._ledger import DOUBTFUL, PROVEN, Watch
from ._work import OWN_RESIDUAL, START, Seen, Work


@Deferred
def review(work: Work) -> None:
    """Judge each order by the period that has just ended."""
    c, ledger = work.settings[0], work.ledger
    quiet = _raise_bound(work)  # if not, a residual may be the leak of another order's
    for m in range(len(work.roles)):
        watch, seen = ledger.watches[m], work.seen[m]
        if not seen.excited:
            continue
        residual = seen.own_residual
        if c.adaptive:
            noise = ledger.orders[work.roles[m].filter].noise
        else:  # the paper's memory has no noise level, so a few neighbours must show it
            noise = t.NARROW * around(work, m, OWN_RESIDUAL, highest=True)
        limit = (t.GROWTH * math.sqrt(residual) + t.NOISE_MARGIN * math.sqrt(noise)) ** 2
        entangled = work.roles[m].entangled or work.fit[0].covered < 1
        if watch.wait > 0:
            _count_down(work, m, residual, limit, quiet)
        elif seen.departure <= residual * (t.SILENT if entangled else t.NEGLIGIBLE):  # (20)
            if quiet or not watch.limit:
                watch.limit = max(watch.limit, limit) if entangled else limit
            watch.unaided, watch.standing, watch.over = residual, DOUBTFUL, 0
        else:
            least = (t.MATERIAL_IF_ENTANGLED if entangled else t.MATERIAL) * ledger.book[0].ripple
            if _is_over(watch, seen, around(work, m, OWN_RESIDUAL), max(watch.limit, least)):
                watch.wait = t.TEST_PERIODS * t.BACKOFF ** min(watch.alarms, t.MOST_ALARMS)
                watch.speed, watch.over = work.head[0].top_speed, 0
                if c.adaptive and work.roles[m].own_gain:  # G may be what explains the residual
                    order = ledger.orders[m]
                    order.gain_variance = max(order.gain_variance, residual / seen.departure)
    for j in range(len(work.order_of)):
        if ledger.watches[work.order_of[j]].wait > 0:
            work.weights[j // 2] = work.phasors[START, j // 2]
            if not c.adaptive:  # the paper's memory forgets the order
                ledger.estimate[j] = work.vectors[START, j]


@inner
def _is_over(watch: Watch, seen: Seen, background: float, limit: float) -> bool:
    """Watch an order that is on, and return whether it must be switched off."""
    residual = seen.own_residual
    if residual < t.IMPROVED * watch.unaided:
        watch.standing = PROVEN
    elif residual > watch.unaided:
        watch.standing = DOUBTFUL
    watch.suspect = max(watch.suspect - 1, 0.0)
    if watch.suspect == 0:
        watch.alarms = 0
    if residual <= limit or (residual <= t.NARROW * background and seen.departure <= limit):
        watch.over = 0
    elif watch.over == 0 or t.GROWTH**2 * residual > watch.last:
        watch.over += 1
    watch.last = residual
    return watch.over >= (1 if residual > t.SEVERE * limit else t.PATIENCE)


@inner
def _count_down(work: Work, m: int, residual: float, limit: float, quiet: bool) -> None:
    """Count a period of order `m`, which is off. Trip if its residual falls once again."""
    watch, role, s = work.ledger.watches[m], work.roles[m], work.head[0]
    watch.wait -= 1
    if not watch.speed / t.SPEED_CHANGE < s.top_speed < watch.speed * t.SPEED_CHANGE:
        watch.wait = min(watch.wait, 1.0)
    elif watch.alarms > 0 and not watch.held and limit < watch.last:
        watch.held, work.ledger.book[0].tripped = 1, s.clock
        if work.settings[0].adaptive and not role.own_gain:
            order = work.ledger.orders[role.filter]
            order.gain_variance = t.CAUTION_AFTER_TRIP * (order.gain_variance + 1) - 1
    if watch.wait == 0:
        watch.limit, watch.held = limit if quiet else watch.limit, 0
        if residual < watch.last:
            watch.alarms += 1
            watch.suspect, watch.standing = t.SUSPECT_PERIODS, DOUBTFUL


@inner
def _raise_bound(work: Work) -> bool:
    """Raise the bound to the observed power, unless the feedforward may have caused it: (21).

    Return whether the residual is no larger than it has been without feedforward.
    """
    book = work.ledger.book[0]
    observed = ripple = feedforward = residual = 0.0
    suspected = False
    for m in range(len(work.roles)):
        seen = work.seen[m]
        suspected |= work.ledger.watches[m].alarms > 0
        observed += seen.disturbance
        ripple += seen.disturbance if work.roles[m].cycles else 0.0
        feedforward += seen.feedforward
        residual += seen.own_residual
    if not book.ripple:
        book.ripple = ripple
    # After an alarm, a large residual may be the ringing that the feedforward has left.
    silent = not book.largest or (feedforward < t.SILENT * observed and not suspected)
    if silent:
        book.unaided = max(book.unaided, observed)
    if silent or residual < min(t.COMPENSATED * observed, book.unaided):
        book.largest = max(book.largest, observed)
    work.head[0].bound = t.BOUND * math.sqrt(book.largest + work.fit[0].start_power)
    return silent or residual < book.unaided
