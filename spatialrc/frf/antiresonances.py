"""The lightly damped antiresonances of a frequency response, measured or from a model."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .._checks import Floats
from ..lti.roots import Complexes
from .local_fits import noise_level

LIGHT_DAMPING = 0.15
"""Below this damping ratio, a load at its antiresonance moves over three times as far as the
point that drives it."""

_LEAST_DEPTH = np.log(1.5)  # The gain must rise by at least half on both sides of a dip,
_NOISE_MARGIN = 3.0  # and rise further by this many times the relative noise.
_SAME_ANGLE = 1e-9  # Points that are closer than this fraction give no slope.


class Antiresonance(NamedTuple):
    """A pair of complex zeros: its frequency in rad per sample, and its damping ratio."""

    angle: float
    damping: float


def antiresonances(angle: Floats, values: Complexes) -> list[Antiresonance]:
    """Return the dips in the gain of `values` that come from lightly damped zeros.

    Near a zero the response is ``a (ω - ω₀)``, where ``ω₀ = ωₙ (1 + j ζ)``. So the secant through
    one point on each flank of a dip has its root at ω₀, even if the points between are missing.
    In the valley before a resonance the phase does not turn, and that root lies far away.
    """
    usable = np.isfinite(values) & (values != 0) & (np.diff(angle, prepend=0) > _SAME_ANGLE * angle)
    angle, values = angle[usable], values[usable]
    if len(angle) < 3:
        return []
    level = np.log(abs(values))
    depth = _LEAST_DEPTH + _NOISE_MARGIN * noise_level(angle, values)
    found = []
    for dip in find_peaks(-level, prominence=depth)[0]:
        flanks = np.flatnonzero(level >= level[dip] + depth[dip])
        left = flanks[flanks < dip][-1]
        right = flanks[flanks > dip][0]
        slope = (values[right] - values[left]) / (angle[right] - angle[left])
        root = angle[left] - values[left] / slope
        damping = abs(root.imag / root)
        if angle[left] < root.real < angle[right] and damping < LIGHT_DAMPING:
            centre = np.clip(root.real, angle[dip - 1], angle[dip + 1])
            found.append(Antiresonance(float(centre), float(damping)))
    return found
