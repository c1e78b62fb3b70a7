"""What still repeats in the residual, for the verdicts. None of it changes what is learned."""

import numpy as np

from ..._checks import Floats
from ..._jit import compiled
from ._period import Period, Run

MATERIAL = 0.02
"""A change of the map by this share of its RMS makes earlier residuals obsolete."""

LONGEST = 16
"""Periods over which residuals are averaged."""

SLIDE_PERIODS = 8


def listen(run: Run, period: Period, before: Floats) -> None:
    """Take the residual of the period, which was played with the weights `before`, into account."""
    model, state, ledger, book, s = run.model, run.state, run.ledger, run.book, run.head
    book["speed"], scale = s["top_speed"], 1 / (period.samples * model.gain)
    heard = not book["doubted"]
    book["listened"] += heard
    book["echo_scatter"] = _average(
        state.projection,
        state.echo,
        scale,
        np.sign(s["speed"]),
        heard / min(book["listened"] or 1, LONGEST),
        book["echo_scatter"],
        ledger.mean_echo,
        ledger.residue,
        ledger.last_residue,
        ledger.unrest,
        ledger.slide,
        ledger.swing,
    )
    s["offset"] = state.projection[0] / period.samples - (state.weights[0] - before[0])
    book["calm"] += 1
    if run.mean_square(state.weights - before) > MATERIAL**2 * run.mean_square(state.weights):
        book["listened"] = book["calm"] = 0.0


@compiled
def _average(
    projection: Floats,
    echo: Floats,
    scale: float,
    direction: float,
    rate: float,
    scatter: float,
    mean_echo: Floats,
    residue: Floats,
    last: Floats,
    unrest: Floats,
    slide: Floats,
    swing: Floats,
) -> float:
    """Update the running means at `rate`, and return the new `scatter` of the echo."""
    for i in range(len(echo)):
        miss = scale * echo[i] - mean_echo[i]
        mean_echo[i] += rate * miss
        scatter += rate * miss * miss
    for i in range(1, len(unrest)):
        now = 2 * scale * complex(projection[2 * i], projection[2 * i + 1])
        miss = now - complex(residue[2 * i], residue[2 * i + 1])
        residue[2 * i] += rate * miss.real
        residue[2 * i + 1] += rate * miss.imag
        unrest[i] = (1 - rate) * (unrest[i] + rate * (miss.real**2 + miss.imag**2))
        if rate == 0:
            continue
        turn = now * complex(last[2 * i], -last[2 * i + 1])
        slide[2 * i] += (turn.real - slide[2 * i]) / SLIDE_PERIODS
        slide[2 * i + 1] += (direction * turn.imag - slide[2 * i + 1]) / SLIDE_PERIODS
        power = now.real**2 + now.imag**2 + last[2 * i] ** 2 + last[2 * i + 1] ** 2
        swing[i] += (power / 2 - swing[i]) / SLIDE_PERIODS
        last[2 * i], last[2 * i + 1] = now.real, now.imag
    return (1 - rate) * scatter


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
    power = (run.ledger.residue.reshape(-1, 2) ** 2).sum(axis=1)
    return _beyond_noise(run, power, run.ledger.unrest, 4.0) / 2


def in_all(run: Run) -> float:
    """Return the mean square of the residual that repeats, in the kernel's orders or not."""
    echo, bins = run.ledger.mean_echo, run.model.law.settings["echo_bins"][0]
    return float(bins * _beyond_noise(run, echo @ echo, run.book["echo_scatter"], 3.0))


def sliding(run: Run) -> tuple[float, float] | None:
    """Return the order and the mean square of the strongest line whose phase moves steadily."""
    ledger, columns = run.ledger, run.model.columns
    slide, last = ledger.slide.view(complex), ledger.last_residue.view(complex)
    turns = -np.angle(slide) / (2 * np.pi)
    steady = (abs(slide) > 0.85 * ledger.swing) & (abs(turns) > 0.01)
    if run.book["refits"] < SLIDE_PERIODS or not steady.any():
        return None
    line = np.argmax(abs(slide) * steady)
    own = columns.frequency[2 * line] * run.model.period
    return float(own + turns[line]), float(min(abs(slide[line]), abs(last[line]) ** 2) / 2)
