"""What the positions of a log can show: their coverage, and the highest order they resolve."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._checks import Floats
from ..gp.basis import Indices
from ._spectrum import Complexes, fourier_sums, grid_size

DEFAULT_MAX_ORDER = 2048

_ALIASED = 0.7
"""Coherence of the samples with an even grid from which orders have aliases."""

_EVEN, _NEARLY_EVEN = 0.2, 0.4
"""Typical change of step, as a fraction, below which aliases are sure and are possible.

Random positions have 0.7.
"""

_SLOWER = 0.75
"""Fraction of the median speed below which a stretch is slow by more than jitter."""

_AT_THE_WRAP = 0.01  # of the range
_MANY_STEPS = 100  # fewer can look like a clock's by chance
_SHUFFLED = 0.1
"""Fraction of the period beyond which uneven steps, back and forth, show no motion."""


class Sampling(NamedTuple):
    """Number of samples, fraction of the period covered, and their density per period."""

    samples: int
    coverage: float
    per_period: float


def _spacing(gaps: Floats) -> float:
    """Return the mean of the rising `gaps`, with positions that nearly repeat counted once."""
    lengths = np.cumsum(gaps)
    typical = gaps[np.searchsorted(lengths, lengths[-1] / 2)]
    apart = gaps[gaps > typical / 20]
    return lengths[-1] / (len(apart) if apart.sum() > 0.75 * lengths[-1] else len(gaps))


def jitter(path: Floats) -> float:
    """Return the standard deviation of the noise on a smooth `path`, from its second difference."""
    bends = np.abs(np.diff(path, 2))
    return float(np.sqrt(np.mean(np.minimum(bends, np.quantile(bends, 0.99)) ** 2) / 6))


def _even_step(steps: Floats, unevenness: float) -> float:
    """Return the usual one of `steps` if they differ by less than that fraction, or else 0."""
    if steps.size < 3:
        return 0.0
    step = float(np.median(steps))
    # A speed that changes smoothly is even enough for aliases, each over a part of the log.
    change = min(np.median(np.abs(steps - step)), np.median(np.abs(np.diff(steps))))
    return step if change < unevenness * step else 0.0


def _slow_rows(turns: Floats) -> Indices:
    """Return the rows from which the axis moves on, in the slow stretches if the speed varies.

    Those are the slowest stretches that add up to a period, or to a quarter of a short log.
    """
    steps = np.abs(np.diff(turns))
    rows = np.flatnonzero(steps)
    if not _even_step(steps[rows], _NEARLY_EVEN):
        return rows
    speed = median_filter(steps[rows], 31, mode="mirror")
    rising = np.sort(speed)
    distance = np.cumsum(rising)
    slow = rising[np.searchsorted(distance, min(1, distance[-1] / 4))]
    return rows[speed <= slow] if slow < _SLOWER * np.median(speed) else rows


def steady_step(turns: Floats) -> float:
    """Return the distance between successive samples of the slow stretches, or 0 if uneven."""
    return _even_step(np.abs(np.diff(turns))[_slow_rows(turns)], _EVEN)


def in_order(turns: Floats) -> bool:
    """Return whether `turns` follow a motion, as opposed to a shuffle."""
    steps, span = np.diff(turns), np.ptp(turns)
    # An axis that rests where its position wraps jumps across the whole range, again and again.
    steps[np.abs(steps) > (1 - _AT_THE_WRAP) * span] = 0
    if (steps >= 0).all() or (steps <= 0).all() or np.median(np.abs(steps)) < _SHUFFLED:
        return bool(np.quantile(np.abs(steps), 0.6) <= span / 5) if steps.size else True
    return bool(np.quantile(np.abs(np.diff(steps)), 0.6) < span / 50)


def resolved_order(turns: Floats, top: int) -> int:
    """Return the highest order, up to `top`, that has no alias below it.

    `turns` are the positions in periods, in logged order. Even steps have aliases, and so have
    positions on a grid. Random positions have none. If the speed varies, the slow stretches
    decide, since they tell an order from its aliases in the rest.
    """

    def window(points: Floats) -> Complexes:
        return fourier_sums(points, np.ones(len(points)), 2 * top + 1, rough=True)

    rows = _slow_rows(turns)
    steps = np.abs(np.diff(turns))[rows]
    points = grid_size(window(turns), _ALIASED)
    if len(rows) < np.count_nonzero(np.diff(turns)):
        points = max(points, grid_size(window(turns[rows]), _ALIASED))
    if step := _even_step(steps, _NEARLY_EVEN):
        points = min(points, 1 / step)
    if len(steps) > _MANY_STEPS:
        # A clock that ticks evenly leaves its mark in the steps, though ticks are skipped.
        points = min(points, grid_size(np.maximum(window(steps).real, 0), _ALIASED))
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
