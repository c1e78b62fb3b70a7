"""The divergence guard, order by order, and the bound on the output.

A growing residual alone proves nothing: noise rises with speed, and disturbances change. So an
order whose residual grew after its weights moved is put on trial. It first stands still for a
period, to see whether the residual repeats. Then its *anchor*, the last weights that did well,
is played again. It is held only if the residual goes down with that; otherwise it goes on.
"""

import math

import numpy as np

from ..._jit import Records, compiled, inner
from ._ledger import Order
from ._period import Run
from ._survey import EXCITED, PROVEN, Finding, Survey

WATCHING, SUSPECT, ON_TRIAL, HELD, CLEARED = range(5)

GROWTH, MARGIN = 1.3, 3.0
"""A residual has grown at this many times the anchor's, plus this many times its noise."""

MATERIAL, UNTRACKED = 0.03, 0.5
"""A residual under this share of the disturbance's RMS is left alone; the second for a travel,
a scaled map or a term, whose residual differs from period to period as it is."""

SEVERE, PATIENCE = 2.0, 2
"""At the first times that, the trial starts at once. It ends after the second number of periods
in which the residual did not fall."""

RESONANT = 5.0
"""An order that answers a step with this many times its size is held without a trial."""

LEAST_LOOP, MOST_LOOP = 0.25, 100.0
"""The map can be to blame for a residual within these multiples of how far it moved."""

WAIT, SPEED_CHANGE, RETRY_GAIN = 16, 1.2, 0.25
"""A held order is tried again, with this gain, after twice as many periods each time, or when the
speed has changed by this factor."""

BOUND = 10.0
"""The maps' output stays under this many times the RMS of the disturbance seen."""


def review(run: Run, found: Survey) -> None:
    """Judge each order by the period that just ended, and set whether it learns from it."""
    ledger, columns, book = run.ledger, found.columns, run.book
    orders = ledger.orders
    if judge(orders, found.findings, math.sqrt(book["seen"]), run.head["top_speed"]):
        book["tripped"] = run.head["clock"]
    _bound(run, found)
    if run.model.pooled:  # the orders are fitted together, whether or not they are played
        orders["learns"] = orders["most_gain"] = 1.0
    renewed = columns[orders["anchors"][found.order_of] > 0]
    ledger.anchor[renewed] = run.state.weights[renewed]
    ledger.anchor_residual[renewed] = ledger.latest[renewed] - ledger.tested[renewed]
    dropped = columns[orders["anchors"][found.order_of] < 0]
    ledger.anchor[dropped] = run.model.columns.start[dropped]


def enforce(run: Run, found: Survey) -> None:
    """Play the anchors of the orders that are held or on trial, and the estimate of the rest."""
    ledger, weights = run.ledger, run.state.weights
    if not run.model.adaptive:
        weights[:] = ledger.estimate
    if ledger.orders["stage"].any():
        stage = ledger.orders["stage"][run.model.columns.order_of]
        learning = run.model.columns.variance > 0
        np.copyto(weights, ledger.anchor, where=learning & ((stage == ON_TRIAL) | (stage == HELD)))
        if not run.model.pooled:
            np.copyto(ledger.estimate, ledger.anchor, where=learning & (stage == HELD))


def _bound(run: Run, found: Survey) -> None:
    """Raise the bound to what was observed, unless the output may be what caused it."""
    book, columns, findings = run.book, run.model.columns, found.findings
    first, last = int(columns.orders[0] == 0 and len(columns.orders) > 1), len(columns.orders)
    observed, residual = (findings[name][first:last].sum() for name in ("observed", "residual"))
    weights = run.state.weights[found.columns] * (found.order_of >= first) * (found.order_of < last)
    played = weights @ found.metric @ weights
    innocent = played < observed / 100 and not run.ledger.orders["stage"].any()
    if residual < observed / 4 or innocent or not book["seen"]:
        book["seen"] = max(book["seen"], observed)
    if first:
        level, miss = findings["observed"][0], findings["residual"][0]
        if miss < level / 4 or miss > 0.8 * level:
            book["constant"] = max(book["constant"], level)
    start = run.mean_square(columns.start) + columns.start[0] ** 2
    run.head["bound"] = BOUND * math.sqrt(book["seen"] + start) + 2 * math.sqrt(book["constant"])


@compiled
def judge(orders: Records, findings: Records, seen: float, speed: float) -> bool:
    """Take each order one step through its trial. Return whether any was convicted."""
    convicted = False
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
        noise = 0.0 if strikes else math.sqrt(order.around)
        floor = seen * (MATERIAL if order.tracks else UNTRACKED)
        limit = max(GROWTH * math.sqrt(found.anchored) + MARGIN * noise, floor)
        if order.stage == HELD:
            wait(order, level, limit, speed)
        elif order.stage == ON_TRIAL:
            try_anchor(order, found, level, speed)
        elif resonates(order, found) and level > floor:
            order.peak, order.hasty = level, order.hasty + 1
            hold(order, math.sqrt(found.moved / found.answered), speed)
        else:
            watch(order, found, level, limit, noise)
        order.learns, order.level = order.stage == WATCHING, level
        order.anchors *= order.tracks
        convicted |= order.strikes > strikes
    return convicted


@inner
def resonates(order: Order, found: Finding) -> bool:
    """Return whether a deliberate step drew a clear answer many times its size."""
    deliberate = (
        order.most_gain < 0.5 and order.played > PROVEN and found.moved > order.background / 30
    )
    return deliberate and found.answered > max(9 * order.background, RESONANT**2 * found.moved)


@inner
def watch(order: Order, found: Finding, level: float, limit: float, noise: float) -> None:
    """Renew the anchor of an order that does well, and suspect one whose residual has grown."""
    strayed, suspect = math.sqrt(found.strayed), order.stage == SUSPECT
    blamed = LEAST_LOOP * strayed <= level and (level < MOST_LOOP * strayed or order.strikes > 0)
    slides = abs(math.sqrt(found.observed) - math.sqrt(found.expected)) < level / 4
    if level <= max(math.sqrt(found.anchored), 2 * noise) or not blamed or order.stage == CLEARED:
        order.stage, order.anchors = WATCHING, 1.0
    elif level < limit or slides:  # a ripple that slides keeps its size, whatever is played
        order.stage = WATCHING
    elif level > SEVERE * limit or (suspect and found.residual > 6 * order.doubt):
        order.stage, order.peak, order.strayed, order.wait = ON_TRIAL, level, strayed, PATIENCE + 1
        order.hasty = 0.0 if suspect else order.hasty + 1
    else:  # a resonance may still be building up
        order.stage = SUSPECT if level > 1.1 * order.level or not suspect else WATCHING


@inner
def try_anchor(order: Order, found: Finding, level: float, speed: float) -> None:
    """Hold an order whose residual falls with its anchor, and clear one whose residual stays."""
    if order.wait > PATIENCE:  # in a loop that diverges, the observation follows the map
        order.wait = PATIENCE * (found.change >= 0.5 * found.moved)
    order.peak = max(order.peak, level)
    if level > order.peak / (GROWTH * SEVERE):  # more than one wild period
        order.hasty = 0.0
    if level < order.peak / GROWTH and order.wait > 0:
        hold(order, min(order.strayed / order.peak, 1.0), speed)
        return
    order.wait -= level > 0.98 * order.level  # below that, a resonance is still ringing down
    if order.wait <= 0:
        order.stage = CLEARED


@inner
def hold(order: Order, gain: float, speed: float) -> None:
    """Hold an order at its anchor. `gain` is the inverse of the loop gain that it has shown."""
    order.stage, order.speed, order.wait = HELD, speed, 1.0
    order.most_gain = min(order.most_gain, RETRY_GAIN * (gain if order.hasty != 1 else 1.0))
    if order.hasty != 1:  # one wild period, the first time, may have been a glitch
        order.wait, order.strikes = WAIT * 2 ** min(order.strikes, 16.0), order.strikes + 1


@inner
def wait(order: Order, level: float, limit: float, speed: float) -> None:
    """Release a held order when its time is up, but not while it still rings."""
    order.wait -= 1
    due = order.wait <= 0 or not order.speed / SPEED_CHANGE < speed < order.speed * SPEED_CHANGE
    if due and (level < limit or order.wait < -WAIT):
        order.stage, order.anchors = WATCHING, 1.0
    elif level > max(limit, order.peak / GROWTH) and order.strikes:  # the anchor was only lucky
        order.anchors = -1.0


def held(run: Run) -> str:
    """Return the held orders with their frequencies, and the held terms, in words."""
    return describe(run, run.ledger.orders["stage"] == HELD, run.ledger.orders["speed"])


def describe(run: Run, chosen: np.ndarray, speeds: np.ndarray) -> str:
    """Return the `chosen` orders and terms in words, with the frequencies at `speeds`."""
    model, count = run.model, len(run.model.columns.orders)
    hertz = model.columns.orders * speeds[:count] / (model.period * model.dt)
    names = [f"order {m:g} ({f:.3g} Hz)" for m, f in zip(model.columns.orders, hertz, strict=True)]
    names += [f"the {term} term" for term in model.columns.terms]
    listed = [name for name, wanted in zip(names, chosen, strict=False) if wanted]
    if len(listed) > 6:
        return f"{len(listed)} orders, from {listed[0]} to {listed[-1]}"
    return ", ".join(listed)
