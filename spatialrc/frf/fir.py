"""A learning filter fitted to a measured frequency response, with no model of the plant."""

import warnings
from typing import NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.ndimage import median_filter, uniform_filter1d

from .. import _checks
from .._checks import Floats
from .._warnings import DataWarning, DesignWarning
from ..lti.evaluation import Evaluator, unstable_poles
from ..lti.preview import PreviewFilter
from ..lti.realisation import Matrices, shift_register
from ..lti.roots import Complexes
from ..lti.systems import System, sample_time, sampled_feedback
from .local_fits import log_interpolated
from .measured import Measured, measured
from .nyquist import stability
from .screening import LEAST_POINTS

_SIZES = (16, 32, 64, 128, 256, 512, 1024)
_MOST_TAPS = 4096
_MOST_SHIFT = 0.06  # Relative uncertainty of the frequency of a mode in noisy data.
_SLACK = 0.02  # Mean of abs(1 - L * PS) that is given up for a shorter filter.
_POOR_FIT = 0.5  # Median of abs(1 - L * PS) above which the user is warned.
_EXCESS_WEIGHT = 0.25  # Cost of the peak of abs(1 - L * PS) above 1, relative to its mean.
_FADE = 1.5  # L fades out between the top of the band and this multiple of it.


class _Goal(NamedTuple):
    """The cost ``sum(abs(weight * (L - ideal))**2)``, at `angle` in rad per sample."""

    angle: Floats
    weight: Floats
    ideal: Complexes
    loop: Complexes  # The process sensitivity.
    fraction: Floats  # Each point's part of the band. They sum to 1.


def _interpolated(angle: Floats, known: Floats, values: Complexes) -> Complexes:
    return np.exp(log_interpolated(angle, known, values))


def _scatter(angle: Floats, values: Complexes) -> Floats:
    """Estimate how far the true response may lie from each of `values`."""
    miss = np.zeros(len(angle))
    for k in (0, 1):
        miss[k::2] = abs(
            values[k::2] - _interpolated(angle[k::2], angle[1 - k :: 2], values[1 - k :: 2])
        )
    miss[[0, -1]] = miss[[1, -2]]
    # The noisier the data, the less a sharp feature is trusted to be where it was measured:
    # inverting an antiresonance at the wrong frequency diverges.
    shift = min(_MOST_SHIFT, 2 * float(np.median(miss / abs(values))))
    step = np.minimum(shift * angle, np.minimum(angle - angle[0], angle[-1] - angle))
    sides = [log_interpolated(angle + sign * step, angle, values) for sign in (-1, 1)]
    feature = abs(np.exp(np.mean(sides, axis=0)) - values)
    return np.hypot(median_filter(miss, size=9, mode="mirror"), uniform_filter1d(feature, 3))


def _goal(
    plant: Measured, known: Floats, loop: Complexes, law: Evaluator, top: float, taps: int
) -> _Goal:
    """Return the cost for a process sensitivity `loop`, measured at the angles `known`.

    The grid is finer than `taps` can resolve and covers the whole circle, so the filter has no
    freedom to grow between the measured points or outside them.
    """
    count = 2 * max(taps, 256)
    angle = np.union1d((np.arange(count) + 0.5) * np.pi / count, _thinned(known, 1000))
    angle = np.union1d(angle, known[0] * np.geomspace(0.01, 0.9, 20))
    value = _interpolated(angle, known, loop)
    noise = np.interp(angle, known, _scatter(known, loop))
    low = angle < known[0]
    value[low] = 1 / (1 / plant(angle[low]) + law(np.exp(1j * angle[low])))
    noise[low] *= abs(value[low] / loop[0])
    # Above it, L is pressed to zero as if the loop's gain stayed at its last level.
    fade = np.clip((angle / top - 1) / (_FADE - 1), 0, 1)
    level = np.median(abs(_interpolated(np.linspace(0.8, 1, 9) * top, known, loop)))
    power = abs(value) ** 2 + noise**2 + (fade**2 * level) ** 2
    ideal = np.cos(np.pi / 2 * fade) ** 2 * value.conj() / power
    # Half of the weight goes to equal steps in frequency, and half to equal ratios.
    density = 1 / top + 1 / (np.maximum(angle, known[0]) * np.log(np.e * top / known[0]))
    width = density * np.gradient(angle)
    fraction = np.where(angle <= top, width, 0.0)
    return _Goal(angle, np.sqrt(power * width), ideal, value, fraction / fraction.sum())


def _thinned(values: Floats, most: int) -> Floats:
    """Return at most `most` of `values`, keeping the first ones most densely."""
    if len(values) <= most:
        return values
    return values[np.unique(np.geomspace(1, len(values), most).round().astype(int)) - 1]


def _fitted(
    goal: _Goal, known: Complexes, sizes: list[int], previews: list[int]
) -> tuple[Floats, int]:
    """Return the taps to add to `known`, and their preview: the fewest that do nearly best."""
    n = sizes[-1]
    # A preview only turns the right-hand side, and a shorter filter only drops the last
    # columns, so one factorisation solves every candidate.
    delays = np.exp(-1j * np.outer(goal.angle, np.arange(n)))
    rows = np.hstack([delays, (goal.ideal - known)[:, None] * delays[:, previews]])
    rows *= goal.weight[:, None]
    r = np.asarray(np.linalg.qr(np.vstack([rows.real, rows.imag]), mode="r"))
    fits = {}
    for size in sizes:
        allowed = [preview for preview in previews if preview < size]
        solutions = solve_triangular(r[:size, :size], r[:size, n : n + len(allowed)])
        responses = delays[:, :size] @ solutions / delays[:, allowed] + known[:, None]
        errors = abs(1 - responses * goal.loop[:, None])
        # Above 1 learning diverges, so an excess counts however narrow it is.
        excess = np.maximum(errors[goal.fraction > 0].max(axis=0) - 1, 0)
        scores = goal.fraction @ errors + _EXCESS_WEIGHT * excess
        for preview, score, solution in zip(allowed, scores, solutions.T, strict=True):
            fits[size, preview] = score, solution
    enough = min(score for score, _ in fits.values()) + _SLACK
    size, preview = min(key for key, (score, _) in fits.items() if score <= enough)
    return fits[size, preview][1], preview


def _summed(taps: Floats, known: Matrices, preview: int) -> Matrices:
    """Return the filter `taps` plus `known` delayed by `preview`, on one shift register."""
    register = shift_register(taps)
    n = len(taps) - 1
    tap = shift_register(np.eye(1, n + 1, preview)[0])
    a = np.block([[register.a, np.zeros((n, len(known.b)))], [np.outer(known.b, tap.c), known.a]])
    b = np.concatenate([register.b, known.b * tap.d])
    c = np.concatenate([register.c + known.d * tap.c, known.c])
    return Matrices(a, b, c, register.d + known.d * tap.d)


def _candidates(taps: int | None, preview: int | None) -> tuple[list[int], list[int]]:
    """Return the numbers of taps and the previews to choose from."""
    if taps is not None:
        taps = _checks.integer("taps", taps, 1, _MOST_TAPS)
    if preview is not None:
        hint = "it must be less than taps"
        preview = _checks.integer("preview", preview, 0, (taps or _MOST_TAPS) - 1, hint)
        longer = [size for size in _SIZES if size > preview] or [min(2 * preview, _MOST_TAPS)]
        return [taps] if taps else longer, [preview]
    sizes = [taps] if taps else list(_SIZES)
    return sizes, sorted({int(0.75**k * sizes[-1]) for k in range(1, 32)})


def fir_learning_filter(
    frf: ct.FrequencyResponseData,
    controller: System,
    *,
    dt: float | None = None,
    taps: int | None = None,
    preview: int | None = None,
    max_frequency: float | None = None,
    coherence: ArrayLike | None = None,
    sampled: bool = False,
) -> PreviewFilter:
    """Fit a learning filter to a plant's measured frequency response.

    The ideal filter is ``1/P + C``. The controller is known, so it is used exactly, and a
    non-causal FIR filter stands in for ``1/P``. Least squares makes ``abs(1 - L * PS)`` small over
    the band, lowers the gain where the data are noisy, and fades `L` out above the band.

    Parameters
    ----------
    frf : FrequencyResponseData
        The plant, at 8 or more frequencies in rad/s. With ``frf.dt == 0`` it is the continuous
        plant and the hold is added; otherwise it is the sampled plant. It may be raw: bad points
        are discarded, and below the others the plant is continued as a rigid body.
    controller : StateSpace, TransferFunction or float
        The feedback controller. A continuous one is discretised with Tustin's rule.
    dt : float, optional
        Sample time in s. Needed if neither `frf` nor `controller` has one.
    taps : int, optional
        Length of the FIR filter, at most 4096. By default, the shortest power of two up to 1024
        that fits about as well as the longest.
    preview : int, optional
        Samples to look ahead, less than `taps`. By default, the least that fits about as well.
    max_frequency : float, optional
        Top of the band in Hz. By default, and at most, the highest trusted frequency.
    coherence : array_like, optional
        From 0 to 1, for each point of `frf`. Points under 0.6 are discarded.
    sampled : bool
        True says that `frf` is the sampled plant although its `dt` is 0, so no hold is added.

    Returns
    -------
    PreviewFilter
        From the error to the plant's input, in their units.

    Warns
    -----
    DataWarning
        If implausible points are discarded.
    DesignWarning
        If the feedback loop is unstable on `frf`, or if ``abs(1 - L * PS)`` is above 0.5 at most
        measured frequencies in the band.

    Notes
    -----
    `L` fades out between `max_frequency` and 1.5 times that. Noisy data also lower its gain around
    sharp antiresonances. A controller that is unstable on its own, or has undamped resonators, is
    left to the taps, which fit it less well.

    Examples
    --------
    >>> import control as ct
    >>> plant, lead = ct.tf(1, [1, 1, 1e4]), ct.tf([300, 3e4], [1e-3, 1])
    >>> frf = ct.frd(plant, np.geomspace(1, 2000, 200))
    >>> L = fir_learning_filter(frf, lead, dt=0.001, taps=32, preview=8)
    >>> L
    PreviewFilter(preview=8, states=32, dt=0.001)
    """
    law = sampled_feedback(controller, sample_time(dt, frf=frf, controller=controller))
    plant = measured("frf", frf, law, coherence, sampled)
    result, error = fit_filter(plant, law, taps=taps, preview=preview, max_frequency=max_frequency)
    if plant.implausible:
        warnings.warn(f"frf: {plant.discarded}", DataWarning, stacklevel=2)
    if (feedback := stability(plant, law)).stable is False:
        warnings.warn(feedback.note, DesignWarning, stacklevel=2)
    if error > _POOR_FIT:
        warnings.warn(
            f"the fit is poor: the median of |1 - L * PS| is {error:.2g} with taps={taps} and "
            f"preview={result.preview}; raise those, or lower max_frequency to where frf is clean",
            DesignWarning,
            stacklevel=2,
        )
    return result


def fit_filter(
    plant: Measured,
    controller: ct.StateSpace,
    *,
    taps: int | None = None,
    preview: int | None = None,
    max_frequency: float | None = None,
) -> tuple[PreviewFilter, float]:
    """Return the filter of `fir_learning_filter`, and the median of ``abs(1 - L * PS)``."""
    sizes, previews = _candidates(taps, preview)
    law = Matrices.of(controller)
    angle = plant.angle
    evaluate = Evaluator(law)
    with np.errstate(all="ignore"):
        loop = 1 / (1 / plant.values + evaluate(np.exp(1j * angle)))
    usable = np.isfinite(loop) & (loop != 0)
    angle, loop = angle[usable], loop[usable]
    top = angle.max(initial=0.0)
    if max_frequency is not None:
        top = min(top, 2 * np.pi * plant.dt * _checks.positive("max_frequency", max_frequency))
    band = angle <= top
    if band.sum() < LEAST_POINTS:
        raise ValueError(
            f"frf must have at least {LEAST_POINTS} trusted points up to "
            f"{plant.hertz(top):.4g} Hz, got {band.sum()}; measure more frequencies, or check the "
            "units: rad/s for frf and Hz for any max_frequency"
        )
    goal = _goal(plant, angle, loop, evaluate, top, sizes[-1])
    # A controller that is unstable alone cannot be part of L; the taps then stand in for it too.
    known = shift_register([0.0]) if len(unstable_poles(law.a)) else law
    weights, preview = _fitted(goal, Evaluator(known)(np.exp(1j * goal.angle)), sizes, previews)
    result = PreviewFilter(_summed(weights, known, preview).system(plant.dt), preview)
    return result, float(np.median(abs(1 - result(np.exp(1j * angle[band])) * loop[band])))
