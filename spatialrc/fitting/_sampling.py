"""What the positions of a log can show, and which way the axis was moving."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from ._spectrum import fourier_sums, grid_size

_SHUFFLED = 0.1
"""Share of the period beyond which uneven steps, back and forth, show no motion."""


class Sampling(NamedTuple):
    """Number of samples, share of the period that they cover, and their density per period."""

    samples: int
    coverage: float
    per_period: float


def _spacing(gaps: Floats) -> float:
    """Return the mean of the rising `gaps`, with positions that nearly repeat counted once."""
    lengths = np.cumsum(gaps)
    typical = gaps[np.searchsorted(lengths, lengths[-1] / 2)]
    apart = gaps[gaps > typical / 20]
    return lengths[-1] / (len(apart) if apart.sum() > 0.75 * lengths[-1] else len(gaps))


def steady_step(turns: Floats, jitter: float = 0.2) -> float:
    """Return the usual distance between successive samples if they move evenly, or else 0.

    `jitter` is the share by which a typical step may differ. Random positions have 0.7.
    """
    steps = np.abs(np.diff(turns))
    steps = steps[steps > 0]
    if steps.size < 3:
        return 0.0
    step = float(np.median(steps))
    # A speed that changes smoothly is even enough for aliases, each over a part of the log.
    unevenness = min(np.median(np.abs(steps - step)), np.median(np.abs(np.diff(steps))))
    return step if unevenness < jitter * step else 0.0


def in_order(turns: Floats) -> bool:
    """Return whether `turns` follow a motion, as opposed to a shuffle."""
    steps = np.diff(turns)
    if (steps >= 0).all() or (steps <= 0).all() or np.median(np.abs(steps)) < _SHUFFLED:
        return bool(np.quantile(np.abs(steps), 0.6) <= np.ptp(turns) / 5) if steps.size else True
    return bool(np.quantile(np.abs(np.diff(steps)), 0.6) < np.ptp(turns) / 50)


def wrap_steps(position: Floats) -> NDArray[np.bool_]:
    """Return which steps cross most of the range. A pause in a one-way log is no wrap."""
    steps = np.diff(position)
    return (np.abs(steps) > np.ptp(position) / 2) & (
        steps.min(initial=0) < 0 < steps.max(initial=0)
    )


def resolved_order(turns: Floats, top: int) -> int:
    """Return the highest order, up to `top`, that has no alias below it.

    Even steps have aliases, and so have positions on a grid. Random positions have none.
    """
    points = grid_size(fourier_sums(turns, np.ones(len(turns)), 2 * top + 1, rough=True), 0.7)
    if step := steady_step(turns, 0.4):
        points = min(points, 1 / step)
    steps = np.abs(np.diff(turns))
    if np.count_nonzero(steps) > 100:
        # A clock that ticks evenly leaves its mark in the steps, though ticks are skipped.
        steps = steps[steps > 0]
        window = fourier_sums(steps, np.ones(len(steps)), 2 * top + 1, rough=True)
        points = min(points, grid_size(np.maximum(window.real, 0), 0.7))
    return int(np.clip(np.ceil(min(points / 2, top + 1) * (1 - 1e-9)) - 1, 1, top))


def describe(turns: Floats) -> Sampling:
    """Return the coverage and density of `turns`, the positions in periods in logged order."""
    phase = np.sort(turns - np.floor(turns))
    gaps = np.sort(np.diff(phase, append=phase[0] + 1))
    gaps = gaps[gaps > 1e-9]
    spacing, limit = 1 / len(gaps), 1 / 8 + 1e-9
    if gaps[0] <= limit:
        spacing = _spacing(gaps[gaps <= limit])
        # Random positions leave no gap this wide.
        limit = float(np.clip((5 - np.log(spacing)) * spacing, 1 / 64, limit))
        spacing = _spacing(gaps[gaps <= limit])
    coverage = 1 - (gaps[gaps > limit] - min(spacing, 1 / 8)).sum()

    # At a steady speed an order and its alias are the same in each pass, however many there are.
    spacing = max(spacing, steady_step(turns))
    return Sampling(len(turns), float(coverage), float(1 / spacing))


def direction_from_order(turns: Floats) -> Floats:
    """Return +1 or -1 per sample. The axis has reversed once it retreats beyond its jitter."""
    steps = np.diff(turns)
    wraps = (np.abs(steps) > np.ptp(turns) / 2) & (np.abs(steps) > 0.5)
    steps[wraps] -= np.round(steps[wraps])
    if len(steps) < 2 or not steps.any():
        return np.ones(len(turns))
    path = np.r_[0, np.cumsum(steps)]
    bends = np.abs(np.diff(steps))
    jitter = np.sqrt(np.mean(np.minimum(bends, np.quantile(bends, 0.99)) ** 2) / 6)
    margin = min(12 * jitter + 2.5 * np.abs(steps[steps != 0]).min(), np.ptp(path) / 4)

    # Only a sample from which the axis moves off in a new direction can be a reversal.
    moving = np.flatnonzero(steps)
    corners = np.r_[0, moving[1:][np.diff(np.sign(steps[moving])) != 0], len(steps)]
    if len(corners) > 5 + len(path) / 4 and jitter > min(0.05, np.ptp(turns) / 10):
        raise ValueError(
            f"position jumps back and forth ({len(corners) - 2} times in {len(path)} samples), so "
            "it shows no direction of motion; pass the samples in logged order, or pass velocity"
        )
    first = np.flatnonzero(np.maximum.accumulate(path) - np.minimum.accumulate(path) > margin)[0]
    sign = 1.0 if path[first] > path[:first].max() else -1.0
    direction, start, extreme, reached = np.empty(len(path)), 0, first, path[first]
    for index in corners[corners > first].tolist():
        advance = sign * (path[index] - reached)
        if advance < -margin:
            direction[start : extreme + 1] = sign
            start, sign = extreme + 1, -sign
        if not -margin <= advance < 0:
            extreme, reached = index, path[index]
    direction[start:] = sign
    return direction


def direction_if_clear(turns: Floats) -> Floats | None:
    """Return the direction of each sample if `turns` plainly sweeps both ways, or else None."""
    try:
        direction = direction_from_order(turns)
    except ValueError:
        return None
    return direction if min(np.sum(direction > 0), np.sum(direction < 0)) >= 20 else None


def friction_terms(turns: Floats, velocity: Floats | None) -> list[Floats]:
    """Return the direction of motion and, if the axis ever rests, the one that it rests from."""
    direction = direction_from_order(turns) if velocity is None else np.sign(velocity)
    if not direction.min() < 0 < direction.max():
        source = "position" if velocity is None else "velocity"
        remedy = "" if velocity is None else ", omit velocity to use the order of the positions"
        raise ValueError(
            f"friction=True needs motion in both directions, but {source} shows "
            f"{'only one' if direction.any() else 'none'}; log a sweep each way{remedy}, "
            "or use offset=True to take out friction and offset together"
        )
    # At rest friction may hold, fade or vanish, so those samples get a size of their own.
    last = np.maximum.accumulate(np.where(direction != 0, np.arange(len(direction)), 0))
    resting = direction[last] - direction
    return [direction, resting] if resting.any() else [direction]
