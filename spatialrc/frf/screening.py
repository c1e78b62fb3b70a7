"""Which points of a frequency response to trust.

A plant's response is smooth but for its modes, a mode shows on the points beside it, and below
its first mode a plant is a rigid body. Points that contradict this are discarded.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from .._checks import Floats
from .._jit import Indices
from ..lti.roots import Complexes
from .local_fits import Body, Modes, fit_body, misses, scatter, trend

LEAST_POINTS = 8
LEAST_COHERENCE = 0.6
_OFF = 0.25  # A smaller relative error does learning no harm.
_NOISE = 0.4  # Points that scatter by more are noise.
_SIDE = 6  # Neighbours to either side that judge a point.
_WIDEST_BRIDGE = 1.25  # Ratio of the frequencies across a gap that may be interpolated.
_LONGEST_OUTLIER = 3  # Points in a row. A longer run is part of the plant, or else a gap.
_SMOOTH = 0.03  # Points within this RMS error of their trend show no feature.
_MODE_FIT = 0.4  # A mode explains a feature if its fit leaves this fraction of the squared error.
_BODY_FIT = 0.05  # A rigid body fits if its RMS error is under this, or near the noise.
_FEWEST_FOR_BODY = 6  # Points that a rigid body is fitted to.


class Screened(NamedTuple):
    """Why each point is discarded ("" if it is not), and what is known where points lack."""

    reasons: NDArray[np.object_]
    gaps: list[tuple[float, float]]  # Between trusted points, where the response is unknown.
    body: Body  # Continues the lowest trusted points.
    misfit: float  # Its relative error on them.


def runs(marked: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of True."""
    changes = np.flatnonzero(np.diff(np.r_[False, marked, False]))
    return [(start, stop) for start, stop in changes.reshape(-1, 2).tolist()]


def screened(angle: Floats, values: Complexes, coherence: Floats, law: Complexes) -> Screened:
    """Judge finite, non-zero `values`; `law` is the controller's response at the same points."""
    reasons = np.where(coherence < LEAST_COHERENCE, "low coherence", "").astype(object)

    def trusted() -> Indices:
        return np.flatnonzero(reasons == "")

    if len(kept := trusted()) >= 2 * LEAST_POINTS:
        reasons[kept[_clean_count(angle[kept], values[kept]) :]] = "noise at the top"
        kept = trusted()
        reasons[kept[_outliers(angle[kept], values[kept])]] = "outlier"
        kept = trusted()
        spoiled = _spoiled_count(angle[kept], values[kept], law[kept])
        reasons[kept[:spoiled]] = "unlike a rigid body, as friction or drift makes them"

    kept = trusted()
    gaps = []
    noise = scatter(angle[kept], values[kept])
    for i in np.flatnonzero(np.diff(kept) > 1):
        run = np.arange(kept[i] + 1, kept[i + 1])
        around = kept[max(i + 1 - _SIDE, 0) :][: 2 * _SIDE]
        low, high = angle[kept[i : i + 2]]
        rough, _ = _departures(angle, values, run, around)
        broken = rough > max(_SMOOTH, 2 * noise[i])
        if "outlier" not in reasons[run] and broken and _is_mode(angle, values, run, around):
            reasons[run] = ""  # Leakage lowers the coherence at a sharp mode.
        elif len(run) > _LONGEST_OUTLIER and (broken or high > _WIDEST_BRIDGE * low):
            gaps.append((low, high))
    kept = trusted()
    return Screened(reasons, gaps, *continuation(angle[kept], values[kept]))


def continuation(angle: Floats, values: Complexes) -> tuple[Body, float]:
    """Return the rigid body that continues trusted points downwards, and its error on them."""
    count = _reach(angle, values, 0, np.inf)
    return _lowest_body(angle[:count], values[:count])


def _clean_count(angle: Floats, values: Complexes) -> int:
    """Return the number of points below the noise: above them, most miss their neighbours."""
    votes = np.cumsum(np.where(misses(angle, values) < _NOISE, 1.0, -1.0))
    count = len(votes) - int(np.argmax(votes[::-1]))
    # A few rough points at the very top may be a mode, and noise throughout is for the fit to show.
    return count if LEAST_POINTS <= count <= len(angle) - 5 else len(angle)


def _departures(
    angle: Floats, values: Complexes, run: Indices, around: Indices
) -> tuple[float, Floats]:
    """Return the RMS distance of `around` from its trend, and that of each point in `run`."""
    both = np.r_[run, around]
    smooth = trend(angle[both], angle[around], values[around])
    off = abs(np.log(values[both] / smooth)).astype(float)
    return float(np.sqrt(np.mean(off[len(run) :] ** 2))), off[: len(run)]


def _is_mode(angle: Floats, values: Complexes, run: Indices, around: Indices) -> bool:
    """Return whether a mode within `run` explains what the other points show."""
    rough, off = _departures(angle, values, run, around)
    both = np.union1d(run, around)
    fits = Modes(angle[both], values[both], angle[run[np.argmax(off)]])
    # A sharp enough mode fits any one point, so the worst point is no evidence.
    evidence = len(around) * rough**2 + np.sum(np.sort(off.clip(max=0.5))[:-1] ** 2)
    return bool(fits.misfit.min() < _MODE_FIT * evidence)


def _outliers(angle: Floats, values: Complexes) -> NDArray[np.bool_]:
    """Mark runs of up to three points that leave a smooth curve, with no trace on the others."""
    slopes = np.diff(np.log(abs(values))) / np.diff(np.log(angle))
    level = values / angle ** np.clip(np.median(slopes[: 4 * _SIDE]), -2, 0)
    turn = median_filter(np.angle(level[1:] / level[:-1]), size=31, mode="mirror")
    level = level * np.exp(-1j * np.r_[0, np.cumsum(turn)])
    ratios = np.log(sliding_window_view(np.pad(level, 4, mode="reflect"), 9) / level[:, None])
    distance = np.hypot(np.median(ratios.real, axis=1), np.median(abs(ratios.imag), axis=1))
    suspect = distance > np.maximum(_OFF, 3 * scatter(angle, values))
    others = np.flatnonzero(~suspect)
    found = np.zeros(len(angle), bool)
    for start, stop in runs(suspect):
        at = int(np.searchsorted(others, start))
        run = np.arange(start, stop)
        around = others[max(at - _SIDE, 0) : at + _SIDE]
        if len(run) <= _LONGEST_OUTLIER and at > 0 and len(around) >= _SIDE:
            rough, off = _departures(angle, values, run, around)
            far = off > max(_OFF, 5 * rough)
            if far.any() and not _is_mode(angle, values, run, around):
                found[run] = far
    return found


def _reach(angle: Floats, values: Complexes, start: int, crossover: float) -> int:
    """Return where a stretch from `start` is long enough to show a slope, or meets `crossover`."""
    gain = abs(values[start:])
    done = (gain < gain[0] / 3) | (angle[start:] > crossover)
    done &= (angle[start:] >= 2 * angle[start]) & (np.arange(len(gain)) >= 5)
    return start + int(np.argmax(done)) + 1 if done.any() else len(angle)


def _lowest_body(angle: Floats, values: Complexes) -> tuple[Body, float]:
    """Return the body that fits these points, or the first of them if a mode lies in the rest."""
    while True:
        every = slice(None, None, len(angle) // 100 + 1)
        body = fit_body(angle[every], values[every])
        misfit = float(np.sqrt(np.mean(body.errors(angle, values) ** 2)))
        tolerance = max(_BODY_FIT, 1.5 * np.median(misses(angle, values)))
        if misfit < tolerance or len(angle) <= _FEWEST_FOR_BODY:
            return body, misfit
        count = max(_FEWEST_FOR_BODY, len(angle) * 2 // 3)
        angle, values = angle[:count], values[:count]


def _spoiled_count(angle: Floats, values: Complexes, law: Complexes) -> int:
    """Return the number of first points that do not belong to the rigid body above them."""
    if len(angle) < 2 * LEAST_POINTS:
        return 0
    gain = median_filter(abs(values * law), size=5, mode="mirror")
    # Spoiled points can have a low loop gain too, and a mode a high one over a narrow stretch.
    high = [stop for start, stop in runs(gain > 1) if angle[stop - 1] > 1.5 * angle[start]]
    crossover = max(high, default=0)
    last = min(max(crossover, 10), len(angle) - LEAST_POINTS)
    noise = float(np.median(misses(angle, values)[last // 2 : 2 * last]))

    # A mode bends the curve on both of its sides; a lone step is no part of any plant.
    steps = np.log(values[1:] / values[:-1])[: last + 4]
    widths = np.diff(np.log(angle))[: len(steps)]
    steps = abs(steps - np.median(steps.real / widths) * widths)
    rates = steps / widths
    beside = np.max([steps[:-2], steps[2:], *(widths[1:-1] * [rates[:-2], rates[2:]])], axis=0)
    lone = np.flatnonzero(steps[1:-1] > np.maximum(max(_OFF, 5 * noise), 6 * beside))
    first = start = int(lone[-1]) + 2 if lone.size and lone[-1] + 2 <= last else 0

    tolerance = max(_OFF, 2 * noise)
    while start <= last:
        stop = _reach(angle, values, start, angle[last])
        points = np.unique(np.linspace(start, stop - 1, 60).round().astype(int))
        errors = fit_body(angle[points], values[points]).errors(angle[points], values[points])
        if errors[0] < tolerance and np.sqrt(np.mean(errors**2)) < tolerance:
            return start
        start = max(start + 1, int(np.searchsorted(angle, 1.05 * angle[start])))
    return first
