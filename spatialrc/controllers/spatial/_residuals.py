"""What still repeats in the residual, for the diagnostics. None of it changes what is learned."""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ._period import Period, Run

MATERIAL = 0.02
"""A change of the map by this fraction of its RMS makes earlier residuals obsolete."""

LONGEST = 16
"""Periods over which residuals are averaged."""

HARMONIC_MARGIN, TOTAL_MARGIN = 4.0, 3.0
"""A mean residual repeats by what it has beyond this many variances: per harmonic, and in all."""

SLIDE_PERIODS, COHERENT, LEAST_SLIDE = 8, 0.85, 0.01
"""A harmonic turns steadily if, over the first number of periods, its rotation has the second as
its coherence, and is over the third in cycles per period."""

STILL, SAME_SLIDE = 0.1, 0.3
"""A harmonic is left alone while its weights are under the first fraction of its amplitude. Its
rotation then must match the steady one to within the second fraction."""

JUMP_SAMPLES, SAME_PLACE, JUMP_DECAY = 2.0, 3.0, 0.5
"""A jump is longer than the first number of samples, and repeats if it comes within the second of
the last one. A period without a jump takes the third figure from the count."""

LEAST_JUMP, JUMP_PERIODS = 0.002, 8.0
"""The smallest jump in position that is followed, in periods, and the most periods counted."""


class Slide(NamedTuple):
    """A harmonic whose phase moves by the same angle in each period."""

    order: float  # at which it would stand still
    power: float
    confirmed: bool  # whether it also moved while the feedforward did not


def listen(run: Run, period: Period, before: Floats) -> None:
    """Take into account the residual of the period, which had the weights `before`."""
    model, state, book, s = run.model, run.state, run.book, run.head
    book["speed"] = s["top_speed"]
    book["covered"] = period.covered
    book["size"] = size = run.mean_square(state.weights)
    if period.covered < 1:
        waves = np.where(model.columns.frequency > 0, state.weights, 0.0)
        gram = model.columns.rows.gram(state.gram_sums, model.columns.lines) / period.samples
        waves = waves[model.columns.learning]
        book["size"] = waves @ gram @ waves
    if not book["doubted"]:
        book["averaged"] += 1
        _average(run, period, before)
    if not s["corner"]:
        level = state.projection[0] / period.samples
        s["offset"] = level - model.gain * (state.weights[0] - before[0])
    else:  # the high-pass removes it
        s["offset"] = 0.0
    book["calm"] += 1
    if run.mean_square(state.weights - before) > MATERIAL**2 * size:
        book["averaged"] = book["calm"] = 0.0


def _average(run: Run, period: Period, before: Floats) -> None:
    """Move the running means towards this period's sums."""
    ledger, model, width = run.ledger, run.model, run.model.columns.width
    now = np.concatenate((run.state.projection[:width], run.state.echo))
    now /= period.samples * model.gain
    if model.columns.carried and not run.head["corner"]:  # periods are not whole, so it leaks
        plain = period.columns < width
        now[period.columns[plain]] -= now[0] / period.samples * period.gram[0, plain]
    rate = 1 / min(run.book["averaged"], LONGEST)
    residue, unrest = ledger.residue, ledger.unrest
    miss = now - residue
    step = rate * miss
    residue += step
    unrest += step * miss
    unrest *= 1 - rate

    # The rows of `rotation`: the last residual, the last ripple, the running mean of the ripple
    # times the last one's conjugate, that of its power, the sum of that product while left
    # alone, and the sum of its angle.
    last_residual, last, turn, power, still_turn, angle = ledger.rotation
    np.multiply(now[:width].view(complex), 2.0, last_residual)
    weights = before[:width].view(complex)
    ripple = last_residual + weights
    product = ripple * last.conj() if run.head["speed"] >= 0 else ripple.conj() * last
    size = abs(ripple)
    turn += (product - turn) / SLIDE_PERIODS
    power += (size * size - power) / SLIDE_PERIODS
    np.add(still_turn, product, still_turn, where=abs(weights) < STILL * size)
    angle += np.arctan2(product.imag, product.real)
    last[:] = ripple


def watch_jumps(run: Run) -> None:
    """Count the periods in a row whose largest jump in position came at the same place."""
    s, book, period = run.head, run.book, run.model.period
    if abs(s["jump"]) < max(JUMP_SAMPLES * s["top_speed"], LEAST_JUMP * period):
        book["jumps"] = max(book["jumps"] - JUMP_DECAY, 0.0)
        return
    distance = (s["jump_at"] - book["jump_at"] + period / 2) % period - period / 2
    same_place = abs(distance) <= SAME_PLACE * s["top_speed"]
    book["jumps"] = min(book["jumps"] + 1, JUMP_PERIODS) if same_place else 1.0
    book["jump"] = s["jump"]
    book["jump_at"] = s["jump_at"]


def _beyond_noise(run: Run, power: Floats, scatter: Floats, margin: float) -> Floats:
    """Return what the `power` of a running mean has beyond `margin` times its own variance."""
    periods = min(run.book["averaged"], LONGEST)
    excess = power - margin * scatter * (periods + 1) / max(periods - 1, 1) ** 2
    return np.maximum(excess, 0.0) * run.book["covered"]  # sums over a part overstate it


def by_harmonic(run: Run) -> Floats:
    """Return the mean square of the residual that repeats, per harmonic of the plain map."""
    ledger, width = run.ledger, run.model.columns.width
    power = (ledger.residue[:width] ** 2).reshape(-1, 2).sum(axis=1)
    scatter = ledger.unrest[:width].reshape(-1, 2).sum(axis=1)
    power[0] = 0.0
    return 2 * _beyond_noise(run, power, scatter, HARMONIC_MARGIN)


def in_all(run: Run) -> float:
    """Return the mean square of the residual that repeats, in the kernel's orders or not."""
    ledger, width = run.ledger, run.model.columns.width
    echo, bins = ledger.residue[width:], run.model.law.settings["echo_bins"][0]
    return float(bins * _beyond_noise(run, echo @ echo, ledger.unrest[width:].sum(), TOTAL_MARGIN))


def sliding(run: Run) -> Slide | None:
    """Return the strongest harmonic whose phase moves steadily, if there is one."""
    last_residual, _, turn, power, still_turn, angle = run.ledger.rotation
    cycles = -np.angle(turn) / (2 * np.pi)
    steady = (abs(turn) > COHERENT * power.real) & (abs(cycles) > LEAST_SLIDE)
    steady[0] = False
    if run.model.travel or run.book["refits"] < SLIDE_PERIODS or not steady.any():
        return None
    i = np.argmax(np.where(steady, abs(turn), 0.0))
    mismatch = abs(np.angle(still_turn[i] * turn[i].conj()))
    confirmed = bool(still_turn[i]) and mismatch < SAME_SLIDE * abs(np.angle(turn[i]))
    confirmed = confirmed and abs(angle[i]) > 2 * np.pi
    order = run.model.columns.frequency[2 * i] * run.model.period + cycles[i]
    return Slide(float(order), float(min(abs(turn[i]), abs(last_residual[i]) ** 2)) / 2, confirmed)
