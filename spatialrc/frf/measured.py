"""A measured frequency response, as seen by a sampled loop."""

from dataclasses import dataclass

import control as ct
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Floats
from ..lti.roots import Complexes
from ..lti.systems import response, sample_time
from .local_fits import Body, across, log_interpolated, sharp_features
from .screening import LEAST_COHERENCE, LEAST_POINTS, runs, screened

_HINT = "build it with control.frd(values, omega), with omega in rad/s"
_MOST_LISTED = 8
_CLEAR_MODE = 0.15  # A mode is drawn in if its fit leaves this fraction of the error beside it.


@dataclass(frozen=True, eq=False)
class Measured:
    """The trusted points of a sampled plant's response. Call it to interpolate and continue them.

    Attributes
    ----------
    dt : float
        Sample time in s.
    angle, values : ndarray
        Increasing frequencies in rad per sample, above 0 and up to π, and the response there.
    start : float
        The lowest angle of all the points, trusted or not.
    gaps : list of (float, float)
        Angles between which points were discarded and the response is unknown.
    body : Body
        The rigid body that continues the response below `angle`.
    misfit : float
        Its relative error on the lowest points.
    hold_added : bool
        Whether the points were given as those of the continuous plant.
    discarded : str
        Which points were discarded and why. Empty if none were.
    implausible : bool
        Whether any of those was judged by its value, and not by its coherence.
    """

    dt: float
    angle: Floats
    values: Complexes
    start: float
    gaps: list[tuple[float, float]]
    body: Body
    misfit: float
    hold_added: bool
    discarded: str
    implausible: bool

    def __call__(self, angle: Floats) -> Complexes:
        """Return the response at each positive `angle`; above the points, the last value."""
        result = np.exp(log_interpolated(angle, self.angle, self.values))
        below = angle < self.angle[0]
        result[below] = self.body(angle[below])
        return result

    def resolved(self) -> tuple[Floats, Complexes]:
        """Return the measured points, and more on the peak of each clear mode between them."""
        angles, values = [self.angle], [self.values]
        for points, fits in sharp_features(self.angle, self.values):
            best = int(np.argmin(fits.misfit))
            sharp = fits.poles[best].imag < np.ptp(points) / 4
            if fits.misfit[best] < _CLEAR_MODE * fits.flanks and sharp:
                peak = across(fits.poles[[best]], 20)
                angles.append(peak[(peak > points[1]) & (peak < points[3])])
                values.append(fits(angles[-1], best))
        angle, first = np.unique(np.concatenate(angles), return_index=True)
        return angle, np.concatenate(values)[first]

    def hertz(self, angle: float) -> float:
        """Return `angle` in Hz."""
        return angle / (2 * np.pi * self.dt)

    @property
    def notes(self) -> list[str]:
        """What was done to the measurement, in words."""
        hold = "the response is taken as already sampled, so no hold was added"
        if self.hold_added:
            hold = (
                "the response has dt=0, so a hold (half a sample of delay) was added; if it is "
                "already sampled, pass sampled=True (arithmetic on an FRD resets its dt to 0)"
            )
        return [hold, self.discarded] if self.discarded else [hold]


def measured(
    name: str,
    frd: ct.FrequencyResponseData,
    controller: ct.StateSpace,
    coherence: ArrayLike | None = None,
    sampled: bool = False,
) -> Measured:
    """Return the response of the sampled plant from a raw measurement.

    Parameters
    ----------
    name : str
        What to call `frd` in messages.
    frd : FrequencyResponseData
        SISO, with frequencies in rad/s in any order. With ``frd.dt == 0`` it is the continuous
        plant, and the hold's half sample of delay and sinc gain are added. With any other
        `dt` it is already the sampled plant. Values at a repeated frequency are averaged.
    controller : StateSpace
        The discrete feedback controller. Friction is looked for below the loop's crossover.
    coherence : array_like, optional
        From 0 to 1, for each point of `frd`.
    sampled : bool
        Add no hold, whatever ``frd.dt`` is.

    Returns
    -------
    Measured
    """
    _checks.instance(name, frd, ct.FrequencyResponseData, _HINT)
    if not frd.issiso():
        raise ValueError(
            f"{name} must be SISO, got {frd.ninputs} inputs and {frd.noutputs} outputs; "
            "design_rc and convergence take a whole MIMO loop with channel=(output, input)"
        )
    dt = sample_time(None, controller=controller, **{name: frd})
    given = _checks.array(f"{name}.omega", frd.omega) * dt
    raw = np.asarray(frd.frdata[0, 0], complex)
    quality = _coherence(coherence, name, len(given))
    inside = (given > 0) & (given <= np.pi * (1 + 1e-9))
    usable = inside & np.isfinite(raw) & (raw != 0)
    angle, point = np.unique(np.minimum(given[usable], np.pi), return_inverse=True)
    if len(angle) < 2:
        raise ValueError(
            f"{name} must have at least 2 finite, non-zero values above 0 and up to "
            f"the Nyquist frequency of {np.pi / dt:g} rad/s, got {len(angle)}; {_HINT}"
        )
    # Of repeated points, an incoherent one counts only if all are.
    weight = np.where(quality[usable] < LEAST_COHERENCE, 1e-12, 1.0)
    real, imag, quality = (
        np.bincount(point, weight * part[usable]) / np.bincount(point, weight)
        for part in (raw.real, raw.imag, quality)
    )
    values = real + 1j * imag
    if (count := np.count_nonzero(quality >= LEAST_COHERENCE)) < min(LEAST_POINTS, len(angle)):
        raise ValueError(
            f"coherence must reach {LEAST_COHERENCE} at {LEAST_POINTS} or more points of {name}, "
            f"got {count}; its best is {quality.max():.2g} at "
            f"{angle[np.argmax(quality)] / (2 * np.pi * dt):.4g} Hz; excite the plant more strongly"
        )
    hold_added = not _checks.choice("sampled", sampled, (False, True)) and frd.dt == 0
    if hold_added:
        values *= hold(angle)
    reasons, gaps, body, misfit = screened(
        angle, values, quality, response(controller, np.exp(1j * angle))
    )
    kept = reasons == ""
    empty = np.setdiff1d(given[(given == 0) | (inside & ~usable)], angle)
    labels = np.r_[reasons, np.where(empty > 0, "zero or not finite", "no frequency")]
    order = np.argsort(every := np.r_[angle, empty])
    words = _listed(every[order] / (2 * np.pi * dt), labels[order])
    implausible = bool(np.any(~kept & (quality >= LEAST_COHERENCE)) or empty.any())
    start = float(every.min())
    return Measured(
        dt, angle[kept], values[kept], start, gaps, body, misfit, hold_added, words, implausible
    )


def hold(angle: Floats) -> Complexes:
    """Return the response of the zero-order hold: half a sample of delay, and a sinc gain."""
    return np.asarray(np.exp(-0.5j * angle) * np.sinc(angle / (2 * np.pi)), complex)


def _coherence(coherence: ArrayLike | None, name: str, count: int) -> Floats:
    if coherence is None:
        return np.ones(count)
    if np.asarray(coherence).dtype.kind == "f":  # An estimator gives 0/0 where there is no signal.
        coherence = np.where(np.isnan(coherence), 0.0, coherence)
    result = _checks.vector("coherence", coherence)
    if len(result) != count:
        raise ValueError(
            f"coherence must have one value for each of the {count} points of {name}, got "
            f"{len(result)}; give them in the order of {name}.omega, with any point at 0 Hz"
        )
    if (wrong := result[(result < 0) | (result > 1.001)]).size:
        raise ValueError(
            f"coherence must be from 0 to 1, got {wrong[0]:g}; pass the magnitude-squared "
            "coherence, not per cent or dB"
        )
    return result


def _listed(hertz: Floats, reasons: NDArray[np.object_]) -> str:
    """Return a sentence on the points that have a reason to be discarded."""
    parts = []
    for reason in dict.fromkeys(reasons[reasons != ""]):
        spans = []
        for start, stop in runs(reasons == reason):
            ends = [start] if stop == start + 1 else [start, stop - 1]
            spans.append(" to ".join(f"{hertz[end]:.4g}" for end in ends))
        if len(spans) > _MOST_LISTED:
            spans[_MOST_LISTED - 2 : -1] = [f"{len(spans) - _MOST_LISTED + 1} more ranges"]
        cause = "" if reason == "no frequency" else f" ({reason})"
        parts.append(f"{', '.join(spans)} Hz{cause}")
    count = np.count_nonzero(reasons != "")
    return f"discarded {count} of {len(hertz)} points: {'; '.join(parts)}" if count else ""
