"""The divergence guard: it plays the outcome of each order's trial, and bounds the output."""

import math

import numpy as np

from ._period import Run
from ._survey import Survey
from ._trial import HELD, ON_TRIAL, judge

BOUND = 10.0
"""The output stays under this many times the RMS of the disturbance seen."""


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
    if book["tripped"]:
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
    book, columns, findings, orders = run.book, run.model.columns, found.findings, run.ledger.orders
    observed, residual = findings["observed"], findings["residual"].sum()
    total, weights = observed.sum(), run.state.weights[found.columns]
    explained = residual < min(total / 4, book["unaided"] / 16 + 3 * orders["noise"].sum())
    silent = weights @ found.metric @ weights < total / 100 and not orders["stage"].any()
    innocent = silent or not book["largest"]
    if innocent:  # which a slow runaway cannot raise
        book["unaided"] = max(book["unaided"], total)
    if explained or innocent:
        first = int(columns.orders[0] == 0 and len(columns.orders) > 1)
        book["seen"] = max(book["seen"], observed[first : len(columns.orders)].sum())
        book["largest"] = max(book["largest"], total)
    start = run.mean_square(columns.start) + columns.start[0] ** 2 if columns.started else 0.0
    run.head["bound"] = BOUND * math.sqrt(book["largest"] + start)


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
