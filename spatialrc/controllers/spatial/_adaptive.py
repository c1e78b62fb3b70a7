"""The adaptive memory: a Kalman filter per order, which learns only what repeats.

A period counts for as much as it agrees with the last one, so a glitch or a load step counts
for nothing. When two periods agree against the estimate, the estimate is what must be wrong.
Of each order, only as much is played as stands out from its own uncertainty.
"""

import math
from typing import Any

import numpy as np

from ..._checks import Floats
from ..._jit import Records, compiled, inner
from ...gp.regression import covariance_root
from ._ledger import Order
from ._period import Run, diagonal, solve
from ._survey import EXCITED, PROVEN, Finding, Survey, stiffness

SIGNIFICANT = 3.0
"""Evidence counts for what it has beyond this many times its variance."""

LEAST_GAIN = 0.03
"""Averaging stops lengthening here, so that a drift too slow to notice is still followed."""

TRUSTED, PROBE = 0.035, 0.1
"""Above the first, in cycles per sample, models lack modes and lags. The first step there is a
probe, of down to the second share."""

TREND_PERIODS = 4
"""A drift too slow for two periods to show is found in a mean over about this many."""

HARMLESS = 1e-3
"""An order is worth playing unproven while its variance is under this share of the proven map."""

REJECTED = 9.0
"""A period with this many times the usual variance counts as rejected."""

EXPLAINED = 0.01
"""The estimate explains a period if it misses under this share of its power, beyond noise."""

_CALIBRATION = 0.7
"""A period's doubt is the largest of three estimates, so the noise is about this share of it."""

_FROZEN = 1e12


def learn(run: Run, found: Survey) -> None:
    """Move the estimate towards this period's observation, and choose what to play of it."""
    model, state, ledger, columns = run.model, run.state, run.ledger, found.columns
    orders, findings, book = ledger.orders, found.findings, run.book
    harmonics = len(model.columns.orders)
    most = max(1 - model.memory.retention, LEAST_GAIN)
    if not model.pooled and orders["periods"].min() <= 1:
        cycles = model.columns.orders * (run.head["top_speed"] / model.period)
        probe = np.maximum((TRUSTED / np.maximum(cycles, TRUSTED)) ** 2, PROBE)
        np.copyto(orders["most_gain"][:harmonics], probe, where=orders["periods"][:harmonics] == 1)
    weight, clip = np.empty((2, len(orders)))
    choose_gains(orders, findings, found.share, most, found.hold_back, weight, clip)
    if model.pooled:  # a term that rests must still give back what it took from the maps
        weight[weight == _FROZEN] = weight[harmonics - 1]
    trend = ledger.trend[columns]
    ledger.trend[columns] = trend + (clip[found.order_of] * found.surprise - trend) / TREND_PERIODS

    # The past weighs on each order by its own gain: (G + D (E + Λ) D) Δ = Φᵀ r.
    scale = np.sqrt(weight)[found.order_of]
    matrix = found.past * scale
    matrix *= scale[:, None]
    matrix += found.gram
    diagonal(matrix)[:] += found.ridge * np.maximum(scale * scale, 1.0)
    estimate, start = ledger.estimate[columns], model.columns.start[columns]
    if len(columns):
        estimate += solve(
            matrix, found.projection + found.gram @ (state.weights[columns] - estimate)
        )
    ledger.estimate[columns] = estimate

    learned, missed = estimate - start, ledger.latest[columns] - estimate
    sizes: Any = np.bincount(found.order_of, (learned @ found.metric) * learned, len(orders))
    if found.hold_back:  # this period may not have shown all of an order
        past = found.past * (found.order_of[:, None] == found.order_of)
        elsewhere = np.bincount(found.order_of, (learned @ past) * learned, len(orders))
        sizes = np.maximum(sizes, found.share * elsewhere)
    if model.pooled:
        sizes[:harmonics] = sizes[:harmonics].mean()
    book["remaining"], book["doubted"] = choose_shares(
        orders, findings, sizes, harmonics, float(start @ found.metric @ start)
    )
    book["rejected"] += book["doubted"]
    if len(state.spans) and missed @ found.metric @ missed < (
        EXPLAINED * findings["observed"].sum() + SIGNIFICANT * orders["noise"].sum()
    ):
        run.trust_signals()

    # Where the gain is limited, the estimate waits for what is played, so that only one lags.
    played, gain = orders["played"][found.order_of], orders["most_gain"][found.order_of]
    step = (start + played * learned - state.weights[columns]) * orders["learns"][found.order_of]
    if model.columns.carried:
        step[0] = 0.0
    state.weights[columns] += gain * step
    ledger.estimate[columns] -= (1 - gain) * step * (played > PROVEN)


@compiled
def choose_gains(
    orders: Records,
    findings: Records,
    share: float,
    most: float,
    least: float,
    weight: Floats,
    clip: Floats,
) -> None:
    """Update each order's variance, and write the `weight` of its past against this period."""
    for i in range(len(orders)):
        order: Order = orders[i]
        found: Finding = findings[i]
        weight[i], clip[i] = _FROZEN, 0.0
        if found.excitation < EXCITED:
            continue
        if order.probes:
            limit_gain(order, found)
        if not order.learns:
            continue
        doubt = max(order.doubt, 1e-4 * found.surprise, 1e-200)
        if order.periods == 1:
            order.variance, weight[i] = doubt, least
            continue
        agreement = (found.surprise + found.before - found.change) / 2
        variance = max(order.variance, LEAST_GAIN * order.noise, agreement - SIGNIFICANT * doubt)
        variance = max(variance, found.trend - 4 * order.noise / (2 * TREND_PERIODS - 1))
        clip[i] = min(2.5 * math.sqrt(order.noise / (found.surprise + 1e-200)), 1.0)
        weight[i] = min(max(doubt / variance, 1 / most - 1, least), _FROZEN)
        order.variance = 1 / (1 / variance + share / doubt)


@inner
def limit_gain(order: Order, found: Finding) -> None:
    """Measure gain L PS from the answer to a clear step, and keep the order from overshooting."""
    does_well = order.learns and (order.anchors or not order.tracks)
    if found.moved > max(9 * order.background, order.around):
        along = (found.moved + found.answered - found.change) / 2
        best = 1.0
        if found.answered > found.moved:  # the best gain, or if it points backwards a harmless one
            best = max(along / found.answered, 0.3 * math.sqrt(found.moved / found.answered))
        as_modelled = found.change < found.moved / 4 and not order.strikes
        order.measured = 1.0
        order.most_gain = best if as_modelled else min(best, 2 * order.most_gain)
    elif order.played > PROVEN and does_well and not order.strikes:
        order.most_gain = min((1.05 if order.measured else 1.5) * order.most_gain, 1.0)


@compiled
def choose_shares(
    orders: Records, findings: Records, sizes: Floats, harmonics: int, proven: float
) -> tuple[float, bool]:
    """Set the share of each order that is played, from the `sizes` of what was learned.

    Return the mean square error of the maps, and whether this period was rejected.
    """
    for i in range(harmonics):
        proven += max(sizes[i] - SIGNIFICANT * orders[i].variance, 0.0)
    error = doubt = noise = 0.0
    for i in range(len(orders)):
        order: Order = orders[i]
        if findings[i].excitation >= EXCITED:
            doubt, noise = doubt + order.doubt, noise + order.noise
            if order.learns:
                expected = max(sizes[i] - SIGNIFICANT * order.variance, 0.0)
                expected += min(order.variance, HARMLESS * proven)
                order.played = expected / (expected + order.variance)
                unplayed = (1 - order.played) ** 2 * max(sizes[i] - order.variance, 0.0)
                order.error = order.played**2 * order.variance + unplayed
        error += order.error * (i < harmonics)
    return error, noise > 0 and doubt > max(REJECTED * noise, HARMLESS * proven)


def hand_over(run: Run, before: Floats) -> None:
    """Fade from the weights `before`, at half the rate at which their change varies by itself."""
    model, state, s = run.model, run.state, run.head
    change = (state.weights - before)[: model.columns.width] ** 2
    frequency = model.columns.frequency[: model.columns.width]
    typical = math.sqrt(change @ frequency**2 / (change.sum() or 1.0))
    state.previous[:] = before
    s["blend"], s["blend_rate"] = 1.0, max(math.pi * typical, 4 / model.period)


def covariance(run: Run) -> Floats:
    """Return a square root of the covariance of the learning columns, as they are played."""
    model, ledger, columns = run.model, run.ledger, run.model.columns
    learning, orders = columns.learning, ledger.orders[columns.order_of[columns.learning]]
    prior = columns.variance.copy()
    if seen := (run.mean_square(ledger.estimate) if ledger.geometry[0] else 0.0):
        prior[: columns.split] = seen / stiffness(model)[: columns.split]
        for name, largest in zip(columns.maps[1:], run.state.spans["largest"], strict=False):
            prior[columns.part(name)] /= largest**2 or 1.0
    prior = np.where(prior > 0, prior, 1.0)[learning]

    gram = columns.rows.gram(ledger.geometry, columns.lines)
    single = (columns.frequency[learning] == 0) & (not model.travel)
    variance = np.maximum(
        _CALIBRATION * orders["error"] / np.where(single, 1, 2), 1e-32 * seen + 1e-200
    )
    visits = run.book["visits"] or 1.0
    scale = np.sqrt(ledger.excited[learning] / (gram.diagonal() + 1e-300) / (visits * variance))
    scale *= orders["periods"] > 0
    gram *= np.outer(scale, scale)
    flat = np.maximum(1e-20 * gram.diagonal(), 1e-200)
    root = covariance_root(gram, np.where(np.isinf(prior), flat, 1 / prior))
    root[np.isinf(prior) & (scale == 0)] = np.inf  # a term that was never excited
    root[0] *= not columns.carried
    return root
