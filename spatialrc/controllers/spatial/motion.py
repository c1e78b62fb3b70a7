"""What the law makes of the position signal: unwrapping, speed, jumps and standstill."""

import math
from typing import Any

import numpy as np

from ..._jit import inner

JUMP = 1 / 16
"""A change of step by this share of a period is a jump, not motion."""

ZONE = 1 / 64
"""An axis that stays within this share of a period stands still or dithers."""

SMOOTHING = 8.0
"""Samples over which speed is averaged, so that single encoder counts do not set it."""

FIRST_PATIENCE, LEAST_PATIENCE = 1000.0, 100.0


@inner
def unwrapping(c: Any, s: Any, p: float) -> float:
    """Return what to add to the input `p` so that periods other than its wrap stay in phase."""
    surprise = p + s.turns - s.position - s.speed
    if s.tracked > 0 and c.wraps[0] > 0:
        for i in range(len(c.wraps)):
            wrap = c.wraps[i]
            inside = max(abs(p), abs(s.position - s.turns)) <= 1.001 * wrap
            if inside and abs(abs(surprise) - wrap) < JUMP * wrap:
                return s.turns - math.copysign(wrap, surprise)
    return s.turns


@inner
def locate(c: Any, s: Any, p: float) -> float:
    """Return the position to use for the input `p`, coasting if it is not finite."""
    return p + unwrapping(c, s, p) if math.isfinite(p) else s.position + s.speed


@inner
def track(c: Any, s: Any, p: float) -> bool:
    """Move on to the input `p`. Return whether it follows from the last position."""
    if not math.isfinite(p):
        s.position += s.speed
        return False
    s.turns = unwrapping(c, s, p)
    step = p + s.turns - s.position if s.tracked > 0 else 0.0
    step -= c.period * np.rint((step - s.speed) / c.period)
    s.position = p + s.turns
    s.tracked += 1
    if s.tracked == 2:
        s.speed = step
    # A sudden change of speed looks like a jump only until the next step repeats it.
    smooth = min(abs(step - s.speed), abs(step - s.step)) <= JUMP * c.period
    s.step = step
    if smooth:
        s.speed += (step - s.speed) / SMOOTHING
        s.top_speed = max(s.top_speed, abs(s.speed))
    return smooth


@inner
def weigh(c: Any, s: Any) -> float:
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
