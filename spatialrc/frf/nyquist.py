"""Whether a feedback loop is stable, by Nyquist's criterion on a frequency response."""

from collections.abc import Callable
from typing import NamedTuple

import control as ct
import numpy as np

from .._checks import Floats
from ..lti.evaluation import Evaluator, eigenvalues
from ..lti.integrators import at_one
from ..lti.realisation import Matrices
from ..lti.roots import Complexes
from .local_fits import across, scatter, sharp_features
from .measured import Measured

_LOWEST = 1e-7  # Angle per sample that stands for zero frequency.
TOP_GAIN = 0.6  # The loop gain must have fallen below this where the points end.
_NEAR_NYQUIST = 3.0  # Points that reach this angle leave nothing to measure above them.
COUNT_ERROR = 0.4  # The phase must give a whole number of unstable poles to within this.
_CLEARLY_NEGATIVE = 0.05  # A loop gain at DC under minus this points to a wrong sign.
LEAST_ERROR = 0.02  # No measurement is taken to be more accurate, as an error of the logarithm.
_UNMEASURED_ERROR = 0.7  # Where nothing was measured, the gain may be off by a factor of 2.
_CLEAR_MODE = 0.3  # A feature is a mode if fitting one leaves this fraction of the squared error.
_PLAUSIBLE = 3.0  # A mode is plausible up to this multiple of the best fit's squared error.
_EXACT_FIT = 1e-5  # Fits with a smaller squared relative error count as equally good.


class Stability(NamedTuple):
    """Whether a feedback loop is stable, and by how much.

    Attributes
    ----------
    stable : bool or None
        None if the response cannot tell.
    margin : float
        The modulus margin: the least ``|1 + P C|`` within the measured band.
    note : str
        Both in words.
    """

    stable: bool | None
    margin: float
    note: str


def stability(plant: Measured, controller: ct.StateSpace) -> Stability:
    """Count the unstable poles of the loop, for a plant that has none but integrators.

    With the poles p of the open loop, ``(1 + P C) ∏ (1 - p / z)`` has the closed loop's poles as
    its zeros, so its phase falls by π for each unstable one as z goes from 1 to -1. The count
    stands only if no error that the points leave open could move ``P C`` across -1.
    """
    known = plant.angle
    matrices = Matrices.of(controller)
    evaluate = Evaluator(matrices)
    poles = eigenvalues(matrices.a)
    poles = np.where(at_one(poles), 1, poles)

    def law(angle: Floats) -> Complexes:
        return evaluate(np.exp(1j * angle))

    angle = _grid(known, poles)
    above = angle > known[-1]
    loop = plant(angle) * law(angle) * np.where(above, known[-1] / angle, 1)
    inside = np.flatnonzero((angle >= known[0]) & ~above)
    nearest = inside[np.argmin(abs(1 + loop[inside]))]
    margin = float(abs(1 + loop[nearest]))
    where = angle[nearest]

    def unknown(reason: str) -> Stability:
        note = f"the response cannot tell whether the feedback loop is stable: {reason}"
        return Stability(None, margin, f"{note}; its modulus margin would be {margin:.2g}")

    top = np.median(abs(plant.values * law(known))[-3:])
    beyond = np.median(abs(loop[above])) if above.any() else 0.0
    if max(top, beyond) > TOP_GAIN and known[-1] < _NEAR_NYQUIST:
        return unknown(
            f"the loop gain is still {top:.2g} where the trusted points end, at "
            f"{plant.hertz(known[-1]):.4g} Hz; measure higher"
        )
    with np.errstate(divide="ignore"):
        room = np.where(above, np.inf, abs(np.log(-loop)) / _uncertainty(plant, angle))
    if room.min() < 1:
        at = angle[np.argmin(room)]
        cause = "below the trusted points; measure lower" if at < known[0] else "within its error"
        return unknown(
            f"at {plant.hertz(at):.4g} Hz the loop may pass on either side of -1, {cause}"
        )
    for at, least, agrees in _sharp_features(plant, law):
        margin, where = min((margin, where), (least, at))
        if not agrees:
            return unknown(
                f"the points are too far apart for the mode at {plant.hertz(at):.4g} Hz; measure "
                "more finely there"
            )

    # The gain stays under 1 above the points, so fading it out changes no count.
    loop[above] *= (np.pi - angle[above]) / (np.pi - known[-1])
    phase = np.angle(1 + loop)
    for pole in np.r_[poles[poles != 0], np.ones(plant.body.integrators)]:
        phase += np.angle(1 - pole * np.exp(-1j * angle))
    phase = np.unwrap(phase)
    count = (phase[0] - phase[-1]) / np.pi
    whole = abs(count - round(count)) <= COUNT_ERROR and round(count) >= 0
    positive_feedback = abs(loop[0]) < 1 and loop[0].real < -_CLEARLY_NEGATIVE
    if not whole or (positive_feedback and round(count) == 0):
        return unknown("it does not fit a plant that is stable or integrates; check its sign")
    distance = f"{margin:.2g} at {plant.hertz(where):.4g} Hz"
    if round(count):
        note = (
            "the feedback loop is UNSTABLE on this response: its Nyquist curve encircles -1 "
            f"(least |1 + P C|: {distance}); check the controller's gain and sign, and the units"
        )
        return Stability(False, margin, note)
    note = f"the feedback loop is stable on this response, with a modulus margin of {distance}"
    if known[-1] < 0.9 * np.pi:
        note += f", unless a mode above {plant.hertz(known[-1]):.4g} Hz lifts its gain to 1"
    return Stability(True, margin, note)


def _grid(known: Floats, poles: Complexes) -> Floats:
    """Return angles that resolve the points, and the controller's `poles`."""
    between = np.interp(np.arange(0, len(known) - 0.9, 0.125), np.arange(len(known)), known)
    poles = poles[poles.imag > 0]
    sharp = across(np.angle(poles) + 1j * np.maximum(abs(1 - abs(poles)), 1e-7), 80)
    ladder = np.geomspace(1e-7, 0.1, 200)
    skirts = np.add.outer(np.angle(poles), np.r_[-ladder, ladder]).ravel()
    angle = np.r_[np.geomspace(_LOWEST, np.pi, 3000), between, sharp, skirts]
    return np.unique(np.clip(angle, _LOWEST, np.pi))


def _uncertainty(plant: Measured, angle: Floats) -> Floats:
    """Return how far the logarithm of the true response may lie from that of `plant`."""
    known = plant.angle
    bound = LEAST_ERROR + 1.5 * np.interp(angle, known, scatter(known, plant.values))
    if plant.hold_added:  # Sampling also adds aliases, which the points do not show.
        bound += (angle / (2 * np.pi - angle)) ** 2
    for low, high in plant.gaps:
        bound[(angle > low) & (angle < high)] += _UNMEASURED_ERROR
    below = angle < known[0]
    extrapolation = np.minimum(np.log(known[0] / angle[below]), _UNMEASURED_ERROR)
    bound[below] = LEAST_ERROR + 2 * plant.misfit + extrapolation
    return bound


def _sharp_features(
    plant: Measured, law: Callable[[Floats], Complexes]
) -> list[tuple[float, float, bool]]:
    """Follow each sharp feature between the points, as every mode that fits them would.

    Return its angle, the least ``|1 + P C|``, and whether all pass -1 as interpolation does.
    """
    found = []
    for points, fits in sharp_features(plant.angle, plant.values):
        even = np.linspace(points[0], points[-1], 100)
        interpolated = 1 + law(even) * plant(even)
        if fits.misfit.min() < _CLEAR_MODE * fits.plain:
            # Many fits are about equally good, so a selection among them would be arbitrary.
            plausible = np.flatnonzero(fits.misfit < _PLAUSIBLE * fits.misfit.min() + _EXACT_FIT)
            peaks = across(fits.poles[plausible], 40).reshape(len(plausible), -1)
            flanks = np.tile(even, (len(plausible), 1))
            angle = np.sort(np.hstack([flanks, peaks.clip(even[0], even[-1])])).T
            curves = 1 + law(angle.ravel()).reshape(angle.shape) * fits(angle, plausible)
            best = curves[:, np.argmin(fits.misfit[plausible])]
        else:
            best = curves = 1 + law(even) * fits.without_mode(even)
        turns = np.r_[_phase_change(interpolated), _phase_change(curves)]
        found.append((points[2], float(abs(best).min()), bool(np.ptp(turns) < np.pi)))
    return found


def _phase_change(curves: Complexes) -> Floats:
    """Return the unwrapped change of phase along a curve, or along each column."""
    return np.angle(curves[1:] / curves[:-1]).sum(axis=0)
