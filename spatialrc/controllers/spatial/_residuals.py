"""What still repeats in the residual, for the diagnostics. None of it changes what is learned."""

import math
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._jit import Deferred
from ._ledger import Rotation
from ._period import Period, Run
from ._work import WEIGHTS, Work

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


def listen(run: Run, period: Period) -> None:
    """Take into account the residual of the period, after the weights have moved."""
    model, state, book, s = run.model, run.state, run.book, run.head
    before = run.work.vectors[WEIGHTS]
    book.speed, book.covered = s.top_speed, period.covered
    book.size = size = run.mean_square(state.weights)
    if period.covered < 1:
        waves = np.where(model.columns.frequency > 0, state.weights, 0.0)
        gram = model.columns.rows.gram(state.gram_sums, model.columns.lines) / period.samples
        waves = waves[model.columns.learning]
        book.size = waves @ gram @ waves
    if not book.doubted:
        book.averaged += 1
        average(run.bundle)
    if not s.corner:
        level = state.projection[0] / period.samples
        s.offset = level - model.gain * (state.weights[0] - before[0])
    else:  # the high-pass removes it
        s.offset = 0.0
    book.calm += 1
    if run.mean_square(state.weights - before) > MATERIAL**2 * size:
        book.averaged = book.calm = 0.0


@Deferred
def average(work: Work) -> None:
    """Move the running means towards this period's sums."""
    c, s, ledger = work.settings[0], work.head[0], work.ledger
    now, scale = work.now, 1 / (work.fit[0].samples * c.gain)
    for j in range(c.width):
        now[j] = scale * work.projection[j]
    if c.carried and not s.corner:  # periods are not whole, so the constant leaks
        for i in range(work.fit[0].count - 1, -1, -1):
            now[work.columns[i]] -= now[0] * work.gram[0, i]
    rate = 1 / min(ledger.book[0].averaged, LONGEST)
    for j in range(len(ledger.residue)):
        miss = (now[j] if j < c.width else scale * work.echo[j - c.width]) - ledger.residue[j]
        ledger.residue[j] += rate * miss
        ledger.unrest[j] = (1 - rate) * (ledger.unrest[j] + rate * miss * miss)

    for line in range(c.width // 2):
        turn: Rotation = ledger.rotation[line]
        turn.residual = 2 * complex(now[2 * line], now[2 * line + 1])
        ripple = turn.residual + work.phasors[WEIGHTS, line]
        product = ripple * turn.ripple.conjugate()
        product = product if s.speed >= 0 else product.conjugate()
        turn.product += (product - turn.product) / SLIDE_PERIODS
        turn.power += (abs(ripple) * abs(ripple) - turn.power) / SLIDE_PERIODS
        if abs(work.phasors[WEIGHTS, line]) < STILL * abs(ripple):
            turn.left_alone += product
        turn.angle += math.atan2(product.imag, product.real)
        turn.ripple = ripple


def watch_jumps(run: Run) -> None:
    """Count the periods in a row whose largest jump in position came at the same place."""
    s, book, period = run.head, run.book, run.model.period
    if abs(s.jump) < max(JUMP_SAMPLES * s.top_speed, LEAST_JUMP * period):
        book.jumps = max(book.jumps - JUMP_DECAY, 0.0)
        return
    distance = (s.jump_at - book.jump_at + period / 2) % period - period / 2
    same_place = abs(distance) <= SAME_PLACE * s.top_speed
    book.jumps = min(book.jumps + 1, JUMP_PERIODS) if same_place else 1.0
    book.jump = s.jump
    book.jump_at = s.jump_at


def _beyond_noise(run: Run, power: Floats, scatter: Floats, margin: float) -> Floats:
    """Return what the `power` of a running mean has beyond `margin` times its own variance."""
    periods = min(run.book.averaged, LONGEST)
    excess = power - margin * scatter * (periods + 1) / max(periods - 1, 1) ** 2
    return np.maximum(excess, 0.0) * run.book.covered  # sums over a part overstate it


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
    names = "residual", "product", "power", "left_alone", "angle"
    last_residual, turn, power, still_turn, angle = (run.ledger.rotation[name] for name in names)
    cycles = -np.angle(turn) / (2 * np.pi)
    steady = (abs(turn) > COHERENT * power) & (abs(cycles) > LEAST_SLIDE)
    steady[0] = False
    if run.model.travel or run.book.refits < SLIDE_PERIODS or not steady.any():
        return None
    i = np.argmax(np.where(steady, abs(turn), 0.0))
    mismatch = abs(np.angle(still_turn[i] * turn[i].conj()))
    confirmed = bool(still_turn[i]) and mismatch < SAME_SLIDE * abs(np.angle(turn[i]))
    confirmed = confirmed and abs(angle[i]) > 2 * np.pi
    order = run.model.columns.frequency[2 * i] * run.model.period + cycles[i]
    return Slide(float(order), float(min(abs(turn[i]), abs(last_residual[i]) ** 2)) / 2, confirmed)
