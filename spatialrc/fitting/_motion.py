"""The path of the axis through a log: its passes, and the shapes that drift can take along it."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import median_filter, uniform_filter1d

from .._checks import Floats
from ..gp.basis import Indices
from ._outliers import robust_std
from ._rough_fit import FEWEST, SAMPLES_PER_UNKNOWN
from ._sampling import jitter, unwrapped, wrap_steps

_MOST_DEGREE = 24
_RECOIL = 0.05
"""Fraction of the distance below which motion the other way is a mere recoil, as at the start."""

_LEAST_GAP = 0.02
"""Periods from which a lone long step is a gap in the log, and no count of the encoder."""

_DERIVATIVE_NOISE = 0.003
"""Noise to leave on a derivative, as a fraction of its RMS."""

_BOTH_WAYS, _ONE_WAY = (0.02, 0.45), (0.1, 0.85)
"""The least change of speed that counts, and the most of it that may be ripple, as RMS fractions.

Both ways, a commanded speed cancels at each position. One way it does not, and the map is
extrapolated to zero speed, which takes a larger change.
"""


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
            if ways.min() < min(_RECOIL * ways.sum(), 1 / 2):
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

    def relative_velocity(self, given: Floats | None) -> tuple[Floats | None, bool]:
        """Return the velocity divided by the mean speed, and whether the speed varies.

        It is None if the axis moves steadily one way, or its motion is not known. A `given`
        velocity is used unless it holds only the direction.
        """
        if len(self.path) < FEWEST:
            return None, False
        if given is not None and len(np.unique(np.abs(given[given != 0]))) > 1:
            velocity = given
            if self.logged:
                velocity = velocity_along(self.path, self.direction, (given[1:] + given[:-1]) / 2)
        elif self.logged and self.span:
            velocity = velocity_along(self.path, self.direction)
        else:
            return None, False
        varies = self._speed_varies(velocity)
        if not velocity.any() or (self.direction is None and not varies):
            return None, False
        return velocity / np.abs(velocity).mean(), varies

    def _speed_varies(self, velocity: Floats) -> bool:
        """Return whether `velocity` changes in a way that neither direction nor position explains.

        Noise and ripple do not count. A speed loop's command follows the ripple of its speed, so
        a term in that ripple would take the map's place.
        """
        known = np.ones((len(velocity), 1))
        if self.direction is not None:
            known = np.c_[known, self.direction]
        change = velocity - known @ np.linalg.lstsq(known, velocity, rcond=None)[0]
        bins = min(len(change) // SAMPLES_PER_UNKNOWN, 1024)
        place = (self.path % 1 * bins).astype(np.intp)
        counts = np.bincount(place)
        by_position = np.bincount(place, change) / np.maximum(counts, 1)
        free = change - by_position[place]
        # A term that rested on a few rows would be set by any outlier among them.
        power = np.mean(np.minimum(free**2, np.quantile(free**2, 0.99)))
        # Ripple lies all around the period, and the ramps of a move only in a part of it.
        ripple = robust_std(by_position[counts > 0] - np.median(by_position[counts > 0]))
        least_change, most_ripple = _ONE_WAY if self.direction is None else _BOTH_WAYS
        if power <= least_change**2 * np.mean(velocity**2) or ripple > most_ripple * change.std():
            return False
        if self.direction is None and self.logged:
            # Uneven timing looks like a change of speed, but does not last.
            delay = _widest(self.path) + 2
            return bool(np.mean(free[delay:] * free[:-delay]) > power / 2)
        return True


def _widest(path: Floats) -> int:
    """Return the most samples to average a derivative over: a fiftieth of a pass."""
    step = np.abs(np.diff(path)).mean()
    per_pass = min(np.ptp(path), 1) / step if step else 0
    return 2 * int(np.clip(per_pass / 100, 1, 200)) + 1


def derivative(signal: Floats, path: Floats) -> Floats:
    """Return the change of `signal` per sample, averaged as far as its noise calls for."""
    slope, noise, widest = np.gradient(signal), jitter(signal), _widest(path)
    width, smooth = 1, slope
    while width < widest and noise / width > _DERIVATIVE_NOISE * np.sqrt(np.mean(smooth**2)):
        width = min(2 * width + 1, widest)
        smooth = uniform_filter1d(slope, width, mode="reflect")
    return smooth


def velocity_along(path: Floats, direction: Floats | None, steps: Floats | None = None) -> Floats:
    """Return the velocity from the `steps` between samples, by default those of `path`.

    With a `direction`, it is the speed that is averaged, so that a reversal stays sharp.
    """
    sign = np.ones(len(path)) if direction is None else direction
    if steps is None:
        steps = np.diff(path)
        around = median_filter(steps, 5, mode="mirror")
        gaps = np.abs(steps) > np.maximum(10 * np.abs(around), _LEAST_GAP)
        steps = np.where(gaps, around, steps)
    return sign * derivative(np.r_[0, np.cumsum(sign[1:] * steps)], path)


def direction_from_order(turns: Floats) -> Floats:
    """Return +1 or -1 per sample. The axis has reversed once it retreats beyond its jitter."""
    path = unwrapped(turns, 1.0, np.abs(np.diff(turns)) > np.ptp(turns) / 2)
    steps = np.diff(path)
    if len(steps) < 2 or not steps.any():
        return np.ones(len(turns))
    noise = jitter(path)
    margin = min(12 * noise + 2.5 * np.abs(steps[steps != 0]).min(), np.ptp(path) / 4)

    # Only a sample from which the axis moves off in a new direction can be a reversal.
    moving = np.flatnonzero(steps)
    corners = np.r_[0, moving[1:][np.diff(np.sign(steps[moving])) != 0], len(steps)]
    if len(corners) > 5 + len(path) / 4 and noise > min(0.05, np.ptp(turns) / 10):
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
    return direction if min(np.sum(direction > 0), np.sum(direction < 0)) >= FEWEST / 2 else None
