"""The path of the axis through a log: its passes, and the shapes that drift can take along it."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import uniform_filter1d

from .._checks import Floats
from ..gp.basis import Indices
from ._sampling import direction_if_clear, wrap_steps

_MOST_DEGREE = 24


class Track:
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
        steps = np.diff(turns)
        jumps = np.rint(steps) * wrap_steps(turns)
        self.path = turns - np.r_[0, np.cumsum(jumps)]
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
        self.degree = int(np.clip(degree, 0, min(_MOST_DEGREE, len(turns) // 20)))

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
