"""A roll-off for the learning filter, where noise above the cutoff would swamp what is learned.

The inverse of a model with a current loop or a filter rises faster than that of its rigid body.
It turns encoder counts into noise far above the cutoff. No order lies there, but that noise leaks
into all of them through the two ends of each period. It leaks likewise into the terms, through the
steps of their signals, and with any model it outweighs the noise in a band that is narrow.
Otherwise a roll-off gains nothing, and slows the highest orders.
"""

import control as ct
import numpy as np
from scipy.signal import firwin

from .._checks import Floats
from ..analysis.channel import Channel
from ..analysis.mismatch import TruePlant, siso
from ..frf.measured import Measured
from ..lti.preview import PreviewFilter
from ..lti.systems import System, response, sampled_feedback, sampled_loop

_LAG = 2.0
"""A model lags if it is this many times weaker than its rigid body, at a quarter of the rate."""

_PER_OCTAVE = 8
"""Points per octave at which a model's gain is examined."""

_MOST_PREVIEW = 8
_PREVIEW_FRACTION = 1 / 16
"""The roll-off looks ahead by up to this many samples, and this fraction of the shortest period."""

_PASSED = 0.9
"""Least gain of the roll-off up to the cutoff."""


def lags(model: TruePlant, controller: System, dt: float) -> bool:
    """Return whether the gain of `model` falls away from the slope that it has at crossover."""
    plant = siso(model, controller)[0]
    top = min(np.pi / 2, plant.angle[-1]) if isinstance(plant, Measured) else np.pi / 2
    angle = top * 2.0 ** (np.arange(-15 * _PER_OCTAVE, 1) / _PER_OCTAVE)
    z = np.exp(1j * angle)
    if isinstance(model, Channel):
        gain, loop_gain = np.abs(model.opened(angle))
    else:
        if isinstance(model, Measured):
            gain = abs(model(angle))
        else:
            gain = abs(response(sampled_loop(model, controller, dt)[0], z))
        loop_gain = gain * abs(response(sampled_feedback(controller, dt), z))
    above = np.flatnonzero(loop_gain > 1)
    if not len(above) or above[-1] < _PER_OCTAVE:
        return False
    crossover = above[-1]
    slope = max(np.rint(np.log2(gain[crossover - _PER_OCTAVE] / gain[crossover])), 1)
    rigid = gain[crossover] * (angle[crossover] / angle) ** slope
    return bool(np.median((rigid / gain)[-_PER_OCTAVE // 2 :]) > _LAG)


def rolled_off(inverse: PreviewFilter, cutoff: float, samples: float) -> PreviewFilter | None:
    """Return `inverse` times a zero-phase low-pass filter above `cutoff` Hz, if there is room."""
    half = int(min(_MOST_PREVIEW, _PREVIEW_FRACTION * samples))
    taps = _low_pass(half, cutoff * inverse.dt) if half > 1 else None
    if taps is None:
        return None
    delays = ct.ss(np.eye(2 * half, k=-1), np.eye(2 * half, 1), taps[1:], taps[0], inverse.dt)
    return PreviewFilter(delays * inverse.causal, inverse.preview + half)


def _low_pass(half: int, cutoff: float) -> Floats | None:
    """Return the narrowest filter of ``2 half + 1`` taps that passes `cutoff` cycles per sample."""
    wave = np.cos(2 * np.pi * cutoff * np.arange(-half, half + 1))
    for edge in np.arange(0.01, 0.4, 0.01):
        taps = firwin(2 * half + 1, edge, window=("kaiser", 4.0), fs=1)
        if taps @ wave > _PASSED:
            return taps
    return None
