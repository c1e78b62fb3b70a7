"""What still repeats in the residual, for the verdicts. None of it changes what is learned."""

import numpy as np

from ..._checks import Floats
from ._period import Period, Run

MATERIAL = 0.02
"""A change of the map by this share of its RMS makes earlier residuals obsolete."""

LONGEST = 16
"""Periods over which residuals are averaged."""

SLIDE_PERIODS = 8


def listen(run: Run, period: Period, before: Floats) -> None:
    """Take the residual of the period, which was played with the weights `before`, into account."""
    model, state, book, s = run.model, run.state, run.book, run.head
    book["speed"], scale = s["top_speed"], 1 / (period.samples * model.gain)
    heard = not book["doubted"]
    book["listened"] += heard
    if heard:
        _average(run, period, scale, 1 / min(book["listened"], LONGEST))
    s["offset"] = state.projection[0] / period.samples - model.gain * (state.weights[0] - before[0])
    book["calm"] += 1
    if run.mean_square(state.weights - before) > MATERIAL**2 * run.mean_square(state.weights):
        book["listened"] = book["calm"] = 0.0


def _average(run: Run, period: Period, scale: float, rate: float) -> None:
    """Move the running means by the share `rate` towards this period's sums times `scale`."""
    ledger, width = run.ledger, run.model.columns.width
    now = np.concatenate([run.state.projection[:width], run.state.echo]) * scale
    if run.model.columns.carried:  # which leaks into the orders, as periods are not whole
        plain = period.columns < width
        now[period.columns[plain]] -= now[0] / period.samples * period.gram[0, plain]
    miss = now - ledger.residue
    step = rate * miss
    ledger.residue[:] += step
    ledger.unrest[:] = (1 - rate) * (ledger.unrest + step * miss)

    lines, last = now[:width].view(complex), ledger.last_residue.view(complex)
    turn = lines * last.conj() if run.head["speed"] >= 0 else lines.conj() * last
    ledger.slide[:] += (
        np.concatenate([turn.view(float), now[:width] ** 2]) - ledger.slide
    ) / SLIDE_PERIODS
    last[:] = lines


def watch_jumps(run: Run) -> None:
    """Count the periods in a row whose largest jump in position came at the same place."""
    s, book, period = run.head, run.book, run.model.period
    jump, at, near = s["jump"], s["jump_at"], 3 * s["top_speed"]
    if abs(jump) < max(2 * s["top_speed"], period / 500):
        book["jumps"] = max(book["jumps"] - 0.5, 0.0)
        return
    same = abs((at - book["jump_at"] + period / 2) % period - period / 2) <= near
    book["jumps"] = min(book["jumps"] * same + 1, 8.0)
    book["jump"], book["jump_at"] = jump, at


def _beyond_noise(run: Run, power: Floats, scatter: Floats, margin: float) -> Floats:
    """Return what the `power` of a running mean has beyond `margin` times its own variance."""
    periods = min(run.book["listened"], LONGEST)
    return np.maximum(power - margin * scatter * (periods + 1) / max(periods - 1, 1) ** 2, 0.0)


def by_line(run: Run) -> Floats:
    """Return the mean square of the residual that repeats, per line of the plain map."""
    ledger, width = run.ledger, run.model.columns.width
    power, scatter = (
        x[:width].reshape(-1, 2).sum(axis=1) for x in (ledger.residue**2, ledger.unrest)
    )
    power[0] = 0.0
    return 2 * _beyond_noise(run, power, scatter, 4.0)


def in_all(run: Run) -> float:
    """Return the mean square of the residual that repeats, in the kernel's orders or not."""
    ledger, width = run.ledger, run.model.columns.width
    echo, bins = ledger.residue[width:], run.model.law.settings["echo_bins"][0]
    return float(bins * _beyond_noise(run, echo @ echo, ledger.unrest[width:].sum(), 3.0))


def sliding(run: Run) -> tuple[float, float] | None:
    """Return the order and the mean square of the strongest line whose phase moves steadily."""
    ledger, columns = run.ledger, run.model.columns
    slide, last = ledger.slide[: columns.width].view(complex), ledger.last_residue.view(complex)
    power = ledger.slide[columns.width :].reshape(-1, 2).sum(axis=1)
    turns = -np.angle(slide) / (2 * np.pi)
    steady = (abs(slide) > 0.85 * power) & (abs(turns) > 0.01) & (np.arange(len(turns)) > 0)
    if run.book["refits"] < SLIDE_PERIODS or not steady.any():
        return None
    line = np.argmax(abs(slide) * steady)
    own = columns.frequency[2 * line] * run.model.period
    return float(own + turns[line]), 2 * float(min(abs(slide[line]), abs(last[line]) ** 2))
