"""The guard's trial of one order.

A growing residual alone proves nothing: noise rises with speed, and disturbances change. So an
order whose residual grew after its weights moved is put on trial. It first stands still for a
period, to see whether the residual repeats. Then its *anchor*, the last weights that did well,
is played again. If the residual stays, the order is cleared. If it falls, the order is held at
the anchor: briefly if that may have been chance, and otherwise with a *strike*.
"""

import math

from ..._jit import Records, compiled, inner
from ._ledger import Order
from ._survey import EXCITED, NEIGHBOURS, PROVEN, Finding

WATCHING, SUSPECT, ON_TRIAL, HELD, CLEARED = range(5)

GROWTH, MARGIN = 1.3, 3.0
"""A residual has grown at this many times the anchor's, plus this many times its noise."""

MATERIAL, UNTRACKED = 0.03, 0.5
"""A residual under this share of the disturbance's RMS is left alone; the second for a travel,
a scaled map or a term, whose residual differs from period to period as it is."""

SEVERE, PATIENCE = 2.0, 2
"""At the first times that, the trial starts at once. It ends after the second number of periods
in which the residual did not fall."""

CLEAR = 16.0
"""A residual repeats if its power is this many times the noise while the order stands still."""

RESONANT = 5.0
"""An order that answers a step with this many times its size is held without a trial."""

LEAST_LOOP, MOST_LOOP = 0.25, 100.0
"""The map can be to blame for a residual within these multiples of how far it moved."""

WAIT, SPEED_CHANGE, RETRY_GAIN = 16, 1.2, 0.25
"""A held order is tried again, with this gain, after twice as many periods each time, or when the
speed has changed by this factor."""


@compiled
def judge(orders: Records, findings: Records, seen: float, speed: float) -> bool:
    """Take each order one step through its trial. Return whether any got a strike."""
    struck = False
    for i in range(len(orders)):
        order: Order = orders[i]
        found: Finding = findings[i]
        order.anchors = 0.0
        if found.excitation < EXCITED:
            continue
        if not order.tracks:  # no weights are known to suit the next period, but those at the start
            if found.strayed <= found.residual / 100:
                order.unplayed = max(order.unplayed, found.residual)
            found.anchored, found.expected = order.unplayed, 0.0
        level, strikes = math.sqrt(found.residual), order.strikes
        # The noise of an order that has diverged before may be its own ringing.
        noise = 0.0 if strikes else math.sqrt(order.around if order.played else order.noise)
        floor = seen * (MATERIAL if order.tracks else UNTRACKED)
        limit = max(GROWTH * math.sqrt(found.anchored) + MARGIN * noise, floor)
        if order.stage == HELD:
            wait(order, level, limit, speed)
        elif order.stage == ON_TRIAL:
            try_anchor(order, found, level, speed)
        elif resonates(order, found) and level > floor:
            order.peak, order.strayed, order.hasty = level, math.sqrt(found.moved), order.hasty + 1
            hold(order, order.hasty > 1, speed)
        else:
            watch(order, found, level, limit, noise)
        order.learns, order.level = order.stage == WATCHING, level
        order.anchors *= order.tracks
        struck |= order.strikes > strikes
    for i in range(len(orders)):  # its neighbours stand still too, and show how noisy it is
        if orders[i].stage == SUSPECT:
            for j in range(max(i - NEIGHBOURS, 0), min(i + NEIGHBOURS + 1, len(orders))):
                orders[j].learns = 0.0
    return struck


@inner
def resonates(order: Order, found: Finding) -> bool:
    """Return whether a probe drew a clear answer many times its size."""
    probed = order.most_gain < 0.5 and order.played > PROVEN and found.moved > order.background / 30
    return probed and found.answered > max(9 * order.background, RESONANT**2 * found.moved)


@inner
def watch(order: Order, found: Finding, level: float, limit: float, noise: float) -> None:
    """Renew the anchor of an order that does well, and suspect one whose residual has grown."""
    strayed, suspect = math.sqrt(found.strayed), order.stage == SUSPECT
    near = level < MOST_LOOP * strayed or order.strikes > 0
    blamed = suspect or (LEAST_LOOP * strayed <= level and near and order.stage != CLEARED)
    slides = abs(math.sqrt(found.observed) - math.sqrt(found.expected)) < level / 4
    severe = level > SEVERE * limit and order.played > 0  # the paper's memory plays its noise
    if level <= max(math.sqrt(found.anchored), 2 * noise) or not blamed:
        order.stage, order.anchors = WATCHING, 1.0
    elif level < limit or slides:  # a ripple that slides keeps its size, whatever is played
        order.stage = WATCHING
    elif severe or (suspect and found.residual > CLEAR * order.around):
        order.stage, order.peak, order.strayed, order.wait = ON_TRIAL, level, strayed, PATIENCE
        order.hasty = 0.0 if suspect else order.hasty + 1
        order.needed = max(found.strayed / 2, 0.75 * CLEAR * order.around)
    else:  # a resonance may still be building up
        order.stage = SUSPECT if level > 1.1 * order.level or not suspect else WATCHING


@inner
def try_anchor(order: Order, found: Finding, level: float, speed: float) -> None:
    """Hold an order whose residual falls with its anchor, and clear one whose residual stays."""
    if found.change >= order.needed:  # in a loop that diverges, the observation follows the map
        order.needed = 0.0
    order.peak = max(order.peak, level)
    if level > order.peak / (GROWTH * SEVERE):  # more than one wild period
        order.hasty = 0.0
    if level < order.peak / GROWTH:
        strike = order.needed == 0 and order.hasty != 1
        if strike and not order.played and not order.measured:  # played noise can pass once
            strike, order.measured = False, 1.0
        hold(order, strike, speed)
        return
    order.wait -= level > 0.98 * order.level  # below that, a resonance is still ringing down
    if order.wait <= 0:
        order.stage = CLEARED


@inner
def hold(order: Order, strike: bool, speed: float) -> None:
    """Hold an order at its anchor, and lower the gain with which it is tried again."""
    order.stage, order.speed, order.wait = HELD, speed, 1.0
    order.most_gain = min(order.most_gain, RETRY_GAIN)
    if strike:
        order.most_gain = min(order.most_gain, RETRY_GAIN * order.strayed / order.peak)
        order.wait, order.hasty = WAIT * 2 ** min(order.strikes, 16.0), 0.0
        order.strikes += 1


@inner
def wait(order: Order, level: float, limit: float, speed: float) -> None:
    """Release a held order when its time is up, but not while it still rings."""
    order.wait -= 1
    due = order.wait <= 0 or not order.speed / SPEED_CHANGE < speed < order.speed * SPEED_CHANGE
    if due and (level < limit or order.wait < -WAIT):
        order.stage, order.anchors = WATCHING, 1.0
    elif order.hasty and level > order.peak:  # no glitch would still be growing
        order.peak = level
        hold(order, True, speed)
    elif level > max(limit, order.peak / GROWTH) and order.strikes:  # the anchor was only lucky
        order.anchors = -1.0
