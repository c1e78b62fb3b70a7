"""What the law makes of the position signal: unwrapping, speed, jumps and standstill.

Without a valid position the estimate coasts at the last speed. After `Settings.coast` samples the
output fades out, and then the estimate returns to the last valid position and waits there.
"""

import math

import numpy as np

from ..._checks import Floats
from ..._jit import inner
from .state import Head, Settings

JUMP = 1 / 16
"""A change of step by this fraction of a period is a jump, not motion."""

WRAP_MARGIN = 1.001
"""An input that wraps may exceed the length at which it wraps by this factor, through rounding."""

COAST_TIME, LEAST_COAST = 0.02, 4
"""Time in s, and the fewest samples, for which the output continues without a valid position.
This bridges a few lost encoder frames, and is too short for most axes to change speed much."""

SMOOTHING = 8.0
"""Samples over which speed is averaged, so that single encoder counts do not set it."""

PACE_GAIN, TREND_GAIN = 0.4, 0.08
"""Gains of the alpha-beta filter that estimates speed without lag. It is well damped, and settles
in about ten samples."""

COMMAND_LEAD = 2.0
"""Samples from the middle of the last known step to the middle of the coming command."""

TURNING = 1 / 4096
"""Fraction of a period over which the direction goes from 0 to 1, so dither does not flip it."""

ZONE = 1 / 64
"""An axis that stays within this fraction of a period stands still or dithers."""

ZONE_MARGIN = 1.000001
"""Keeps rounding from deciding when an axis at a round speed leaves its zone."""

BACKLASH = 1 / 8
"""Motion to and fro within this fraction of a zone is sensor noise, and adds no distance."""

DITHER = 3.0
"""An axis that travels this many zones without leaving its own dithers. A reversal takes two."""

CRAWL = 0.25
"""With the adaptive memory, samples lose weight below this fraction of the top speed. They do not
with a friction term, which is learned from just those samples."""

FIRST_PATIENCE, LEAST_PATIENCE = 1000.0, 100.0
"""Samples in one zone after which the axis counts as standing: at the start, and at the least."""

SLOWDOWN = 4.0
"""The axis counts as standing once it has been in a zone this many times as long as in the last."""

LONGEST_DWELL = 2.0
"""In units of the patience. A longer stay was a standstill, and says nothing of the speed."""


@inner
def unwrapping(wraps: Floats, s: Head, p: float) -> float:
    """Return what to add to the input `p` so that periods other than its wrap stay in phase."""
    innovation = p + s.turns - s.position - s.speed
    for i in range(len(wraps) if s.located else 0):
        inside = max(abs(p), abs(s.position - s.turns)) <= WRAP_MARGIN * wraps[i]
        if inside and abs(abs(innovation) - wraps[i]) < JUMP * wraps[i]:
            return s.turns - math.copysign(wraps[i], innovation)
    return s.turns


@inner
def locate(wraps: Floats, s: Head, p: float) -> float:
    """Return the position to use for the input `p`, coasting if it is not finite."""
    return p + unwrapping(wraps, s, p) if math.isfinite(p) else s.position + s.speed


@inner
def coast(s: Head, suspended: bool) -> None:
    """Advance by one sample without a position."""
    s.position += s.speed
    s.lost += 1
    if suspended:
        s.tracked = 0.0  # the speed will be measured anew
        if s.ramp == 0:
            s.position = s.last_valid
            s.speed = s.step = s.pace = s.trend = 0.0


@inner
def track(c: Settings, wraps: Floats, s: Head, p: float) -> bool:
    """Advance to the finite input `p`. Return whether it follows from the last position."""
    s.turns = unwrapping(wraps, s, p)
    step = p + s.turns - s.position if s.tracked > 0 else 0.0
    step -= c.period * np.rint((step - s.speed) / c.period)
    s.located = 1.0
    s.lost = 0.0
    s.tracked += 1
    if s.tracked == 2:
        s.speed = s.pace = step
        s.low_speed = abs(step)
    if abs(step - s.speed) > abs(s.jump):
        s.jump, s.jump_at = step - s.speed, s.position
    # A sudden change of speed looks like a jump only until the next step repeats it.
    smooth = min(abs(step - s.speed), abs(step - s.step)) <= JUMP * c.period
    s.position = s.last_valid = p + s.turns
    s.step = step
    if smooth:
        s.speed += (step - s.speed) / SMOOTHING
        s.top_speed = max(s.top_speed, abs(s.speed))
        s.low_speed = min(s.low_speed, abs(s.speed))
        innovation = step - s.pace - s.trend
        s.pace += s.trend + PACE_GAIN * innovation
        s.trend += TREND_GAIN * innovation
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
    pulled = s.slack + s.speed
    s.slack = min(max(pulled, -BACKLASH * zone), BACKLASH * zone)
    s.wander += abs(pulled - s.slack)
    if abs(s.drift) > ZONE_MARGIN * zone:
        s.patience = max(LEAST_PATIENCE, SLOWDOWN * min(s.dwell, LONGEST_DWELL * s.patience))
        s.drift = s.wander = s.dwell = 0.0
    idle = max(s.dwell / s.patience, s.wander / (DITHER * zone))
    return min(max(2 - idle, 0.0), 1.0)  # falls from 1 to 0 as idle goes from 1 to 2


@inner
def crawl_weight(c: Settings, s: Head) -> float:
    """Return a factor below 1 while the axis is far slower than it was in this period.

    Friction and settling then make up most of the error, and would bias the map at that place.
    The time spent in the present zone shows the speed, however coarse the encoder is.
    """
    distance = c.crawl * s.top_speed * s.dwell
    zone = ZONE * c.period
    return zone / distance if distance > zone else 1.0
