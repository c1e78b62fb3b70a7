"""What one period says of each order, and how noisy that order is.

The adaptive memory and the guard both work from this. Each order is measured by its part of the
command *where the axis went in this period*, so the same figures serve a full turn, a piece of
a travel, a scaled map and a term.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._jit import Indices, Records, compiled, inner, record_type
from ._ledger import NOISE_PERIODS, Order
from ._period import Period, Run, diagonal, solve
from .memory import TERM_UNITS
from .model import Model

RIDGE, TRAVEL_RIDGE, GAP_RIDGE = 1e-3, 1e-4, 0.1
"""Damping of a step, relative to one evenly observed period; the last applies in full if nothing
was covered."""

SCALED_RIDGE = 1e-4
"""Relative to the plain map's. Until a signal varies, its map then takes what both could explain,
and so plays less when the signal falls, which is harmless."""

TERM_RIDGE = 1e-4
"""A term counts as unexcited below 1% of what the top speed and the period make its unit."""

HOLD_BACK = 0.2
"""Weight of the past, where one period cannot settle all columns."""

GEOMETRY_RETENTION = 0.99
EXCITED = 0.05
"""An order counts in a period that gave at least this share of what is known of it."""

PROVEN = 0.75
"""An order of which this share is played stands out from its noise."""

NEIGHBOURS = 2


class Finding:
    """Mean squares of one order in one period."""

    surprise: float  # this period's observation less the estimate
    before: float  # the last period's, likewise
    change: float  # this period's observation less the last one's
    moved: float  # the same of what was played
    residual: float  # observation less what was played
    observed: float
    answered: float  # change less moved: the loop's answer to the step
    trend: float  # a running mean of the surprises
    anchored: float  # the residual that the guard's anchor left
    strayed: float  # what was played less the anchor
    expected: float  # what was observed with the anchor
    excitation: float  # from 0 to 1


FINDING = record_type(Finding)


class Survey(NamedTuple):
    """The `findings` per order, and the regression of the period's `columns`, per sample.

    `past` is the Gram matrix of one earlier visit to each place, `metric` the part of `gram`
    within each order, and `share` how much of all places one period is.
    """

    findings: Records
    columns: Indices
    order_of: Indices
    gram: Floats
    past: Floats
    metric: Floats
    ridge: Floats
    projection: Floats
    surprise: Floats
    hold_back: float
    share: float


def survey(run: Run, period: Period) -> Survey:
    """Fit the period on its own, compare it with the last and with the estimate, and note it."""
    model, state, ledger = run.model, run.state, run.ledger
    lines, columns, _, samples, covered = period
    gram, projection = period.gram / samples, state.projection[columns] / samples
    order_of = model.columns.order_of[columns]
    centred = gram
    if model.columns.carried:
        centred = gram - gram[0][:, None] * gram[0]
        centred[0] = centred[:, 0] = 0.0
    metric = centred * (order_of[:, None] == order_of)

    visits = _visits(run, samples)
    past = model.columns.rows.gram(ledger.geometry, lines)
    known = ledger.excited[columns] / max(visits, 1.0)
    scale = np.sqrt(known / (past.diagonal() + 1e-300))
    if model.travel:  # its lines tell places apart only all together, so they are scaled alike
        harmonic = columns < model.columns.split
        scale[harmonic] = (known[harmonic] > 0) / math.sqrt(max(visits, 1.0))
        if model.columns.carried:  # a slow force then shows only by its slope within a period
            slow = np.flatnonzero(harmonic & (order_of == 0))
            past[slow], sign = past[slow ^ 1], 2 * (slow % 2) - 1
            past[:, slow] = past[:, slow ^ 1]
            slope = np.pi / math.sqrt(3) * model.period * model.columns.frequency[columns[slow]]
            scale[slow] *= sign * slope
    past *= scale
    past *= scale[:, None]
    share = min(max(visits, 1.0) / (ledger.geometry[0] or 1.0), 1.0)
    ridge = _ridge(run, samples, covered)[columns]
    hold_back = HOLD_BACK * (1.0 if model.columns.mixed else 1 - covered)

    weights, tested, latest = state.weights[columns], ledger.tested[columns], ledger.latest[columns]
    matrix = gram + hold_back * past
    diagonal(matrix)[:] += ridge
    right = np.array([weights - latest, weights - tested]) @ gram
    right[0] += projection
    change, moved = solve(matrix, right.T).T if len(columns) else right
    before = latest - ledger.estimate[columns]
    ledger.latest[columns] = latest = latest + change
    ledger.tested[columns] = tested = tested + moved

    residual = latest - (weights if model.pooled else tested)
    vectors = [before + change, before, change, moved, residual, latest, change - moved]
    vectors.append(ledger.trend[columns])
    if model.guard:
        anchor, left = ledger.anchor[columns], ledger.anchor_residual[columns]
        vectors += [left, weights - anchor, anchor + left]
    stacked, fresh = np.array(vectors), centred.diagonal()
    fresh = fresh * (fresh > 1e-12 * gram.diagonal())  # a constant signal leaves only rounding
    findings = np.zeros(len(ledger.orders), FINDING)
    _sum_by_order(
        (stacked @ metric) * stacked,
        fresh / (fresh + share * known + share * ridge + 1e-300),
        order_of,
        findings.view(float).reshape(len(findings), -1),
    )
    if model.pooled:
        _pool(findings[: len(model.columns.orders)])
    assess(ledger.orders, ledger.noises, findings, model.columns.orders, np.empty(len(findings)))

    retention, weight = 1.0 if model.travel else GEOMETRY_RETENTION, 1 / (1 + visits)
    ledger.geometry[:] = retention * ledger.geometry + weight / samples * state.gram_sums
    run.book["visits"] = max(retention * visits + weight, 1.0)
    ledger.excited[:] *= retention
    ledger.excited[columns] += weight * fresh
    return Survey(
        findings,
        columns,
        order_of,
        gram,
        past,
        metric,
        ridge,
        projection,
        vectors[0],
        hold_back,
        share,
    )


def _pool(findings: Records) -> None:
    """Give all orders the same evidence, and so the same gain.

    An order times a signal, or with its sidebands on a travel, resembles its neighbours within
    one period, and would stand in for any that had a lower gain. And what was played when the
    conditions were last the same is too patchy to tell what moved.
    """
    for name in "surprise", "before", "change", "trend", "excitation":
        findings[name] = findings[name].mean()
    findings["moved"] = 0.0


def _visits(run: Run, samples: float) -> float:
    """Return how often, by the weights of the geometry, the places of this period were visited."""
    rows = run.model.law.rows
    head = slice(2, 2 + 4 * (rows["line"][0] + 1))
    fresh = run.state.gram_sums[head]
    return max(float(run.ledger.geometry[head] @ fresh / (fresh @ fresh) * samples), 0.0)


@lru_cache(maxsize=8)
def stiffness(model: Model) -> Floats:
    """Return, per column, the prior variance of its map's strongest order over its own."""
    columns = model.columns
    stiffness = np.ones(columns.size)
    for name in columns.maps:
        variance, order_of = (x[columns.part(name)] for x in (columns.variance, columns.order_of))
        strongest = np.bincount(order_of[::2], variance[::2]).max()
        np.divide(strongest, variance, stiffness[columns.part(name)], where=variance > 0)
    return stiffness


def _ridge(run: Run, samples: float, covered: float) -> Floats:
    """Return the damping of each column. It shapes a step, and moves no fixed point."""
    model, columns, book = run.model, run.model.columns, run.book
    hint = min((model.memory.noise_std / model.prior_rms) ** 2 / samples, 0.01)
    base = max(TRAVEL_RIDGE if model.travel else RIDGE, hint) / 2
    shape = stiffness(model) if model.adaptive or model.travel else np.ones(columns.size)
    ridge = base * shape + GAP_RIDGE / 2 * (1 - covered)
    for name, largest in zip(columns.maps[1:], run.state.spans["largest"], strict=False):
        ridge[columns.part(name)] *= SCALED_RIDGE * largest**2 or 1.0
    book["top_speed"] = max(book["top_speed"], run.head["top_speed"])
    if columns.terms:
        speed = book["top_speed"] / model.dt
        units = [_unit(term, speed, model.period) for term in columns.terms]
        ridge[columns.split :: 2] = TERM_RIDGE * np.square(units)
    ridge[0] *= not columns.carried
    return ridge


def _unit(term: str, speed: float, period: float) -> float:
    """Return the size of a term's signal if the speed changed by itself within one period."""
    derivative = list(TERM_UNITS).index(term)
    return speed * (speed / period) ** (derivative - 1) if derivative else 1.0


@compiled
def _sum_by_order(squares: Floats, excitation: Floats, order_of: Indices, table: Floats) -> None:
    """Fill the rows of `table`, one per order, with sums of `squares` and the most excitation."""
    for j in range(len(order_of)):
        row = table[order_of[j]]
        for i in range(len(squares)):
            row[i] += squares[i, j]
        row[-1] = max(row[-1], excitation[j])
    for row in table:
        for i in range(len(row)):
            row[i] = max(row[i], 0.0)


@compiled
def assess(orders: Records, noises: Floats, findings: Records, cycles: Floats, own: Floats) -> None:
    """Set each order's usual `noise`, and its `doubt` of this period.

    Two periods differ by noise, and by whatever the model gets wrong of the step between them.
    While learning converges, that is less than the step.
    """
    for i in range(len(orders)):
        found: Finding = findings[i]
        own[i] = max(math.sqrt(found.change) - math.sqrt(found.moved), 0.0) ** 2 / 2
    for i in range(len(orders)):
        order: Order = orders[i]
        if findings[i].excitation < EXCITED:
            continue
        # Noise and glitches are broad, so neighbouring orders tell of each other's.
        total, count, cycle = 0.0, 0, cycles[i] if i < len(cycles) else 0.0
        first = max(i - NEIGHBOURS, 0) if i < len(cycles) else 0
        for j in range(first, min(first + 2 * NEIGHBOURS + 1, len(cycles))):
            near = j != i and cycles[j] > 0 and abs(cycles[j] - cycle) <= NEIGHBOURS
            if near and findings[j].excitation >= EXCITED:
                total, count = total + own[j], count + 1
        pooled = (total + own[i]) / (count + 1)
        recent = noises[i * NOISE_PERIODS : (i + 1) * NOISE_PERIODS]
        recent[int(order.periods) % NOISE_PERIODS] = pooled
        order.periods += 1
        order.noise = _median(recent)
        order.around = max(order.noise, total / max(count, 1))
        order.background = max(order.noise, order.still)
        least = (
            min(findings[i].change, 2 * order.still) if order.periods > 2 else findings[i].change
        )
        order.still = least * (order.periods > 1)
        order.doubt = max(order.noise, pooled, own[i])
        if order.periods == 1 and i >= len(cycles) and count:
            order.doubt = order.around  # a term may not be excited again for long


@inner
def _median(values: Floats) -> float:
    for i in range(len(values)):
        below = 0
        for j in range(len(values)):
            below += values[j] < values[i] or (values[j] == values[i] and j < i)
        if below == len(values) // 2:
            return values[i]
    return 0.0
