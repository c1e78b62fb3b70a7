"""Motion profiles: one position per sample, for ``position=`` or ``reference=``.

A profile has at most 50 million samples.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from .. import _checks as check
from .._checks import Floats

_MAX_SAMPLES = 50_000_000


def _samples(duration: float, dt: float) -> int:
    """Return the whole samples that cover `duration`."""
    return math.ceil(_limited(duration / dt))


def _limited(samples: float) -> float:
    hint = "give times and dt in s, and shorten the motion or raise dt"
    return check.between("the number of samples", samples, 0, _MAX_SAMPLES, hint)


def ramp_profile(times: ArrayLike, speeds: ArrayLike, *, dt: float, start: float = 0.0) -> Floats:
    """Return a motion whose speed ramps linearly between given values. A change of sign reverses.

    Parameters
    ----------
    times : array_like
        Rising from 0, in s.
    speeds : array_like
        Speed at each of `times`, in position units per s.
    dt : float
        Sample time, in s.
    start : float
        First position.

    Examples
    --------
    >>> src.ramp_profile([0, 2, 4], [0, 2, -2], dt=1.0)
    array([0. , 0.5, 2. , 3. , 2. ])
    """
    times, speeds = check.vector("times", times), check.vector("speeds", speeds)
    dt = check.positive("dt", dt)
    if check.same_length(times=times, speeds=speeds) < 2 or times[0] or np.any(np.diff(times) <= 0):
        raise ValueError(f"times must be two or more values rising from 0, got {times}")
    travel = make_interp_spline(times, speeds, k=1).antiderivative()
    return check.number("start", start) + travel(
        np.arange(_samples(times[-1] - 1e-9 * dt, dt) + 1) * dt
    )


def reversing_profile(
    *, max_speed: float, cycle_time: float, duration: float, dt: float, start: float = 0.0
) -> Floats:
    """Return a smooth to-and-fro motion from rest, whose speed is a sine.

    Parameters
    ----------
    max_speed : float
        In position units per s. The stroke is ``max_speed * cycle_time / pi``.
    cycle_time, duration, dt : float
        Time there and back, length of the profile and sample time, in s.
    start : float
        First position.
    """
    omega = 2 * np.pi / check.positive("cycle_time", cycle_time)
    dt = check.positive("dt", dt)
    time = np.arange(_samples(check.positive("duration", duration) - 1e-9 * dt, dt) + 1) * dt
    half_stroke = check.number("max_speed", max_speed) / omega
    return check.number("start", start) + half_stroke * (1 - np.cos(omega * time))


def move_profile(
    targets: ArrayLike,
    *,
    max_speed: float,
    max_acceleration: float,
    max_jerk: float,
    dt: float,
    dwell: float = 0.0,
    start: float = 0.0,
) -> Floats:
    """Return jerk-limited moves, from rest to rest, with each phase rounded up to whole samples.

    Parameters
    ----------
    targets : array_like
        Positions to visit in turn.
    max_speed, max_acceleration, max_jerk : float
        Limits, in position units per s, s² and s³.
    dt : float
        Sample time, in s.
    dwell : float
        Rest at each target, in s.
    start : float
        First position.

    Examples
    --------
    >>> r = src.move_profile([20, 5], max_speed=10, max_acceleration=50, max_jerk=500, dt=1e-3)
    >>> float(r.max()), float(r[-1])
    (20.0, 5.0)
    """
    top = check.positive("max_speed", max_speed)
    accel = check.positive("max_acceleration", max_acceleration)
    jerk = check.positive("max_jerk", max_jerk)
    dt = check.positive("dt", dt)
    rest = _samples(check.between("dwell", dwell, 0), dt)
    here = check.number("start", start)
    stops = [here, *check.vector("targets", np.atleast_1d(targets)).tolist()]
    moves = [_phases(abs(b - a), top, accel, jerk, dt) for a, b in pairwise(stops)]
    _limited(sum(sum(phases) + rest + 2 for phases in moves))
    pieces = [np.array([here])]
    for (here, target), phases in zip(pairwise(stops), moves, strict=True):
        if phases:
            # A step through three moving averages has limited speed, acceleration and jerk.
            shape = np.ones(phases[0])
            for width in phases[1:]:
                shape = np.cumsum(np.pad(shape, (0, width)) - np.pad(shape, (width, 0)))[:-1]
            fraction = np.cumsum(shape) / shape.sum()
            pieces.append(target - (target - here) * (1 - fraction))
        pieces.append(np.full(rest + 2, target))
    return np.concatenate(pieces)


def _phases(distance: float, top: float, accel: float, jerk: float, dt: float) -> tuple[int, ...]:
    """Return the widths of a move's three moving averages, in samples; none for no move."""
    if not distance:
        return ()
    speed = (distance * distance * jerk / 4) ** (1 / 3)
    knee = accel * accel / jerk
    if speed > knee:  # the acceleration limit is reached
        speed = (math.sqrt(knee**2 + 4 * accel * distance) - knee) / 2
    speed = min(speed, top)
    rise = min(accel / jerk, math.sqrt(speed / jerk))
    short = _samples(rise, dt)
    middle = _samples(speed / (jerk * rise), dt)
    return short, middle, max(_samples(distance / speed, dt), short + middle)
