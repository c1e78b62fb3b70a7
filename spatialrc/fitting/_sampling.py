"""What the positions of a log can show: their coverage, and the highest order they resolve."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from ._spectrum import fourier_sums, grid_size

DEFAULT_MAX_ORDER = 2048

_ALIASED = 0.7
"""Coherence of the samples with an even grid from which orders have aliases."""

_SHUFFLED = 0.1
"""Fraction of the period beyond which uneven steps, back and forth, show no motion."""


class Sampling(NamedTuple):
    """Number of samples, fraction of the period that they cover, and their density per period."""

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

    `jitter` is the fraction by which a typical step may differ. Random positions have 0.7.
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


def resolved_order(turns: Floats, top: int) -> int:
    """Return the highest order, up to `top`, that has no alias below it.

    `turns` are the positions in periods, in logged order.
    Even steps have aliases, and so have positions on a grid. Random positions have none.
    """
    points = grid_size(fourier_sums(turns, np.ones(len(turns)), 2 * top + 1, rough=True), _ALIASED)
    if step := steady_step(turns, 0.4):
        points = min(points, 1 / step)
    steps = np.abs(np.diff(turns))
    if np.count_nonzero(steps) > 100:
        # A clock that ticks evenly leaves its mark in the steps, though ticks are skipped.
        steps = steps[steps > 0]
        window = fourier_sums(steps, np.ones(len(steps)), 2 * top + 1, rough=True)
        points = min(points, grid_size(np.maximum(window.real, 0), _ALIASED))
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


def wrap_steps(position: Floats) -> np.ndarray:
    """Return which steps cross most of the range. A pause in a one-way log is no wrap."""
    steps = np.diff(position)
    return (np.abs(steps) > np.ptp(position) / 2) & (
        steps.min(initial=0) < 0 < steps.max(initial=0)
    )


def unwrapped(position: Floats, wrap: float, where: np.ndarray | bool = True) -> Floats:
    """Return `position` without its jumps by `wrap`, at all steps or at those marked in `where`.

    Unlike `numpy.unwrap`, this counts whole wraps, so rounding errors do not add up.
    """
    wraps = np.where(where, np.rint(np.diff(position) / wrap), 0)
    return position - wrap * np.r_[0, np.cumsum(wraps)]
