"""The path of the axis through a log: its passes, and the shapes that drift can take along it."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import uniform_filter1d

from .._checks import Floats
from ..gp.basis import Indices
from ._rough_fit import SAMPLES_PER_UNKNOWN
from ._sampling import unwrapped, wrap_steps

_MOST_DEGREE = 24


class Motion:
    """The motion that `turns`, positions in periods, show.

    Parameters
    ----------
    turns : ndarray
        In logged order if `logged`, or else sorted.
    logged : bool
        Whether the order is that of time.

    Attributes
    ----------
    path : ndarray
        `turns` with whole periods added at each wrap, and taken off to bring it near zero.
    direction : ndarray or None
        +1 or -1 per sample, if the axis plainly sweeps both ways.
    passes : ndarray
        Rising number of each sample's pass: one period of travel, or less if the axis reverses.
    travel : float
        Distance along which there are samples, in periods.
    degree : int
        Highest degree of a polynomial along the log that cannot pass for a part of the map.
    """

    def __init__(self, turns: Floats, logged: bool) -> None:
        self.path = unwrapped(turns, 1.0, wrap_steps(turns))
        self.path -= np.rint(self.path.mean())
        self.logged, self.span = logged, float(np.ptp(self.path))
        self.direction = direction_if_clear(self.path) if logged else None
        if self.direction is not None:
            ways = np.abs(np.bincount(self.direction[1:] > 0, np.diff(self.path), 2))
            if ways.min() < min(0.05 * ways.sum(), 0.5):  # a mere recoil, as at the start
                self.direction = None

        reverses = np.zeros(len(turns), bool)
        if self.direction is not None:
            reverses[1:] = np.diff(self.direction) != 0
        starts = np.r_[0, np.flatnonzero(reverses)]
        gone = np.abs(self.path - self.path[starts][np.cumsum(reverses)])
        self.distance = float(np.maximum.reduceat(gone, starts).sum())
        # Jitter at the end of a period must not open a new pass again and again.
        laps = np.maximum.accumulate(np.floor(gone) + np.cumsum(reverses) * (self.span + 2))
        self.passes: Indices = np.r_[0, np.cumsum(np.diff(laps) > 0)]

        if self.direction is None:
            steps = np.diff(self.path)
            longest = max(0.25, 5 * float(np.median(np.abs(steps)))) if steps.size else 0
            along = np.r_[0, np.cumsum(np.clip(steps, -longest, longest))]
            self.travel = float(np.ptp(along))
            degree = 1.5 * self.travel - 0.4 if logged or self.travel > 1.5 else 0
        else:
            along, self.travel = np.arange(len(turns), dtype=float), self.distance
            degree = max(0.75 * self.travel, 1)
        self._clock = 2 * (along - along.min()) / (np.ptp(along) or 1.0) - 1
        self.degree = int(np.clip(degree, 0, min(_MOST_DEGREE, len(turns) // SAMPLES_PER_UNKNOWN)))

    @property
    def ramp(self) -> Floats:
        """The shape of a steady drift: it has zero mean, and rises by 1 per period travelled."""
        if self.direction is not None:
            return self._clock * self.distance / 2
        return (self.path - self.path.mean()) * (1 if self.path[-1] >= self.path[0] else -1)

    def slow(self, rows: Indices) -> Floats:
        """Return the columns of drift and wander at `rows`, the slowest first."""
        columns = legvander(self._clock[rows], self.degree)[:, 1:]
        if self.degree:
            columns[:, 0] = self.ramp[rows] / (self.distance or 1.0)
        return columns

    def wander(self, weights: Floats) -> Floats:
        """Return the sum of the columns of `slow` after the first, for every sample."""
        return np.polynomial.legendre.legval(self._clock, np.r_[0, 0, weights])

    @property
    def velocity(self) -> Floats:
        """Periods per sample, smoothed so that single encoder counts do not set it."""
        width = 2 * int(np.clip(len(self.path) / (self.passes[-1] + 1) / 100, 1, 200)) + 1
        return uniform_filter1d(np.gradient(self.path), width, mode="nearest")


def direction_from_order(turns: Floats) -> Floats:
    """Return +1 or -1 per sample. The axis has reversed once it retreats beyond its jitter."""
    path = unwrapped(turns, 1.0, np.abs(np.diff(turns)) > np.ptp(turns) / 2)
    steps = np.diff(path)
    if len(steps) < 2 or not steps.any():
        return np.ones(len(turns))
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
