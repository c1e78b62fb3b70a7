"""Whether a MIMO feedback loop is stable, from the determinant of its return difference.

The zeros of ``G = det(I + C P)`` are the poles of the closed loop. If plant and controller are
stable or integrate, the loop is stable exactly if G has minimum phase. Followed down from high
frequencies, where G is 1, its phase then ends at 90° times the slope of its gain (Bode's relation).
Each unstable pole adds 180° to that. The slope stands in for the number of integrators, which the
entries of a MIMO response do not show.
"""

import numpy as np

from ..lti.roots import Complexes
from .local_fits import noise_level
from .measured import Measured
from .nyquist import COUNT_ERROR, LEAST_ERROR, TOP_GAIN, Stability
from .screening import LEAST_POINTS

_LARGEST_STEP = np.pi / 2  # A larger step of phase between two points could go either way round.
_USABLE = 0.15  # The count starts where the noise in log G has fallen below this,
_DOUBTFUL = 0.4  # and fails if it rises above this again.
_STRAIGHT = 0.25  # RMS distance of log G from a straight line, up to which its slope is relied on.


def mimo_stability(points: Measured, plant: Complexes, law: Complexes) -> Stability:
    """Count the unstable poles of the loop of `plant` and `law`, each by angle, row and column.

    `points` gives the angles and the gaps between them.
    """
    loop = law @ plant
    sensitivity = np.linalg.inv(np.eye(loop.shape[1]) + loop)
    # Where one direction has a far higher gain than another, G is a small difference of entries.
    influence = (sensitivity @ law).transpose(0, 2, 1) * plant
    for row, column in np.argwhere(plant.all(axis=0)):
        influence[:, row, column] *= noise_level(points.angle, plant[:, row, column])
    error = np.linalg.norm(influence, axis=(1, 2))
    used = slice(int(np.argmax(error < _USABLE)), None)
    angle, error = points.angle[used], error[used]
    gains = np.linalg.eigvals(loop[used])
    top = abs(gains[-1]).max()
    distance = 1 / abs(np.diagonal(sensitivity[used], axis1=1, axis2=2)).max(axis=1)
    nearest = np.argmin(distance)
    margin = float(distance[nearest])

    def unknown(reason: str) -> Stability:
        note = f"the response cannot tell whether the feedback loop is stable: {reason}"
        return Stability(None, margin, f"{note}; its modulus margin would be {margin:.2g}")

    if len(angle) < LEAST_POINTS or top > TOP_GAIN:
        return unknown(
            f"the loop gain is still {top:.2g} where the trusted points end, at "
            f"{points.hertz(angle[-1]):.4g} Hz; measure higher"
        )
    if margin < LEAST_ERROR or error.max() > _DOUBTFUL:
        at = points.hertz(angle[nearest if margin < LEAST_ERROR else np.argmax(error)])
        return unknown(f"at {at:.4g} Hz the loop may pass on either side of -1, within its error")
    determinant = np.prod(1 + gains, axis=1)
    steps = np.angle(determinant[1:] / determinant[:-1])
    doubtful = (abs(steps) > _LARGEST_STEP) | np.isin(angle[:-1], [low for low, _ in points.gaps])
    if doubtful.any():
        at = points.hertz(angle[np.argmax(doubtful)])
        return unknown(f"the trusted points are too far apart at {at:.4g} Hz; measure more finely")

    phase = np.angle(1 + gains[-1]).sum() - np.append(np.cumsum(steps[::-1])[::-1], 0.0)
    octave = slice(max(np.searchsorted(angle, 2 * angle[0]), LEAST_POINTS))
    gain = np.log(abs(determinant[octave]))
    slope, offset = np.polyfit(np.log(angle[octave]), gain, 1)
    bend = np.std(gain - offset - slope * np.log(angle[octave]) + 1j * phase[octave])
    count = (phase[octave].mean() - slope * np.pi / 2) / np.pi
    if bend > _STRAIGHT:
        return unknown(f"a mode lies near {points.hertz(angle[0]):.4g} Hz; measure lower")
    if abs(count - round(count)) > COUNT_ERROR or round(count) < 0:
        return unknown("its lowest points do not fit a plant that is stable or integrates")
    where = f"{margin:.2g} at {points.hertz(angle[nearest]):.4g} Hz"
    if round(count):
        note = (
            "the feedback loop is UNSTABLE on this response: det(I + C P) encircles the origin; "
            "check the controller's gains and signs, and the units"
        )
        return Stability(False, margin, note)
    note = (
        f"the feedback loop is stable on this response, with a modulus margin of {where} (one "
        f"input at a time), unless a mode lies between its points or outside "
        f"{points.hertz(angle[0]):.4g} to {points.hertz(angle[-1]):.4g} Hz"
    )
    return Stability(True, margin, note)
