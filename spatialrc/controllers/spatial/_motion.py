"""What the law makes of the position signal: unwrapping, speed, jumps and standstill."""

import math

import numpy as np

from ..._checks import Floats
from ..._jit import inner
from .state import Head, Settings

JUMP = 1 / 16
"""A change of step by this share of a period is a jump, not motion."""

ZONE = 1 / 64
"""An axis that stays within this share of a period stands still or dithers."""

SMOOTHING = 8.0
"""Samples over which speed is averaged, so that single encoder counts do not set it."""

TURNING = 1 / 4096
"""Share of a period over which the direction goes from 0 to 1, so that dither does not flip it."""

FIRST_PATIENCE, LEAST_PATIENCE = 1000.0, 100.0


@inner
def unwrapping(wraps: Floats, s: Head, p: float) -> float:
    """Return what to add to the input `p` so that periods other than its wrap stay in phase."""
    surprise = p + s.turns - s.position - s.speed
    for i in range(len(wraps) if s.tracked > 0 else 0):
        inside = max(abs(p), abs(s.position - s.turns)) <= 1.001 * wraps[i]
        if inside and abs(abs(surprise) - wraps[i]) < JUMP * wraps[i]:
            return s.turns - math.copysign(wraps[i], surprise)
    return s.turns


@inner
def locate(wraps: Floats, s: Head, p: float) -> float:
    """Return the position to use for the input `p`, coasting if it is not finite."""
    return p + unwrapping(wraps, s, p) if math.isfinite(p) else s.position + s.speed


@inner
def track(c: Settings, wraps: Floats, s: Head, p: float) -> bool:
    """Move on to the input `p`. Return whether it follows from the last position."""
    if not math.isfinite(p):
        s.position += s.speed
        return False
    s.turns = unwrapping(wraps, s, p)
    step = p + s.turns - s.position if s.tracked > 0 else 0.0
    step -= c.period * np.rint((step - s.speed) / c.period)
    s.tracked += 1
    if s.tracked == 2:
        s.speed, s.pace, s.low_speed = step, step, abs(step)
    if abs(step - s.speed) > abs(s.jump):
        s.jump, s.jump_at = step - s.speed, s.position
    # A sudden change of speed looks like a jump only until the next step repeats it.
    smooth = min(abs(step - s.speed), abs(step - s.step)) <= JUMP * c.period
    s.position, s.step = p + s.turns, step
    if smooth:
        s.speed += (step - s.speed) / SMOOTHING
        s.top_speed, s.low_speed = max(s.top_speed, abs(s.speed)), min(s.low_speed, abs(s.speed))
        surprise = step - s.pace - s.trend
        s.pace, s.trend = s.pace + s.trend + 0.4 * surprise, s.trend + 0.08 * surprise
        s.heading = min(max(s.heading + step / (TURNING * c.period), -1.0), 1.0)
    return smooth


@inner
def weigh(c: Settings, s: Head) -> float:
    """Return the weight of this sample: 1 in motion, fading to 0 in standstill or dither.

    Weights stay exactly 1 at any steady speed, however low, because uneven weights would alias
    the sensor noise that the learning filter amplifies.
    """
    zone = ZONE * c.period
    s.drift += s.speed
    s.dwell += 1
    pulled = s.slack + s.speed  # backlash keeps sensor noise from counting as distance
    s.slack = min(max(pulled, -zone / 8), zone / 8)
    s.wander += abs(pulled - s.slack)
    if abs(s.drift) > 1.000001 * zone:
        s.patience = max(LEAST_PATIENCE, 4 * min(s.dwell, 2 * s.patience))
        s.drift = s.wander = s.dwell = 0.0
    return min(max(2 - max(s.dwell / s.patience, s.wander / (3 * zone)), 0.0), 1.0)
