"""Refine a period that is only roughly known."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from .. import _checks as check
from .._checks import Floats
from .._warnings import DataWarning
from ..gp.basis import Indices
from ..gp.kernels import PERIOD_HINT
from ._evidence import Posterior, Samples
from ._faults import Faults
from ._motion import Motion
from ._pauses import moving_rows
from ._sampling import in_order, resolved_order, steady_step
from ._selection import choose_peaks, distinct_orders
from ._spectrum import fourier_sums
from ._wraps import undo_wraps

_FINENESS = 8
"""Points of the spectrum per cycle over the whole travel."""

_CANDIDATE = 0.85
"""Fraction of the best period's power from which another period is examined too."""

_ALIKE = 3
"""Difference in log likelihood within which two periods fit alike."""


def refine_period(
    position: ArrayLike,
    values: ArrayLike,
    *,
    period: float,
    tolerance: float = 0.05,
    wrap: float | None = None,
) -> float:
    """Return the period near `period` over which `values` repeat best.

    Drift, wander, outliers, friction, lag and non-integer orders are discarded first.

    Parameters
    ----------
    position : array_like
        Spanning at least one and a half periods, and not wrapped at the period.
    values : array_like
        One per position, in any unit.
    period : float
        First guess, in position units.
    tolerance : float
        How far off the guess may be, as a fraction of it, up to 0.3.
    wrap : float, optional
        Range at which `position` wraps, such as 65536. By default it is found from the jumps.

    Returns
    -------
    float
        In position units.

    Raises
    ------
    ValueError
        If nothing repeats within the tolerance.

    Warns
    -----
    DataWarning
        If several periods fit alike, as orders 71 and 72 do for one sine. The one nearest to the
        guess is returned.

    Examples
    --------
    >>> x = np.linspace(0, 200, 2000)
    >>> force = np.sin(2 * np.pi * x / 24.3) + 0.5 * np.sin(6 * np.pi * x / 24.3)
    >>> round(src.refine_period(x, force, period=25), 4)
    24.3
    """
    position, values = check.vector("position", position), check.vector("values", values)
    check.same_length(position=position, values=values)
    check.integer("the number of samples", len(values), 8, hint="log more")
    period = check.positive("period", period, PERIOD_HINT)
    tolerance = check.between("tolerance", tolerance, 1e-9, 0.3, "it is a fraction of period")
    # A wrap near the guess may be one at the period, which only the caller can rule out.
    if wrap is not None or np.ptp(position) >= 1.5 * period or np.ptp(position) < 0.7 * period:
        position, _, warning = undo_wraps(position, values, period, wrap)
        if warning:
            warnings.warn(warning, DataWarning, stacklevel=2)
    turns = (position - position.min()) / period
    hint = "log more travel, and do not wrap position"
    check.between("the span of position, in periods,", turns.max(), 1.5, 1e9, hint)
    turns, values, terms = _cleaned(turns, values, tolerance)

    # A long log has a spectrum too fine to scan, so start on a part and widen it.
    span = min(turns.max(), max(64.0, np.sort(turns)[:4000][-1]))
    near = turns <= span
    part = turns[near], values[near], terms[near]
    ratios, top = _candidates(*part, tolerance)
    found = [_examine(*part, ratio, top) for ratio in ratios]
    found = [item for item in found if item[2].size and abs(1 / item[1] - 1) < 1.02 * tolerance]
    if not found:
        raise ValueError(
            f"values do not repeat within tolerance={tolerance:g} of period={period:g}; "
            "check the guess and its unit, or raise tolerance"
        )
    best = max(score for score, _, _ in found)
    alike = [(ratio, orders) for score, ratio, orders in found if score > best - _ALIKE]
    ratio, orders = min(alike, key=lambda item: abs(1 / item[0] - 1))
    others = [period / other for other, _ in alike if abs(other - ratio) * span * orders[-1] > 0.5]
    if others:
        warnings.warn(
            f"values also repeat every {', '.join(f'{other:.6g}' for other in others)}; the period "
            f"nearest to {period:g} is returned, so lower tolerance={tolerance:g} if you can",
            DataWarning,
            stacklevel=2,
        )
    while span < turns.max():
        span *= 4
        near = turns <= span
        ratio = _polish(turns[near], values[near], terms[near], ratio, orders)
    return float(period / ratio)


def _cleaned(turns: Floats, values: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Return the samples without pauses, lag and outliers, and the columns to fit beside them."""
    rows = moving_rows(turns)
    turns, values = turns[rows], values[rows]
    logged = in_order(turns)
    if not logged:
        order = np.argsort(turns)
        turns, values = turns[order], values[order]
    motion = Motion(turns, logged)
    terms = [np.ones(len(turns))] + ([] if motion.direction is None else [motion.direction])
    faults = Faults(motion, 1.02 * tolerance)
    velocity, varies = motion.relative_velocity(None)
    if varies and velocity is not None:
        terms.append(velocity)
    top = resolved_order(turns, 1024)
    faults.search(values, np.column_stack(terms), motion.direction, top, velocity=velocity)
    terms += faults.columns.values()
    turns, kept = turns + faults.lag_shift, ~faults.outliers
    return turns[kept] - turns[kept].min(), values[kept], np.column_stack(terms)[kept]


def _main_lobes(power: Floats) -> Floats:
    """Return the `power` that lies above the noise and above the side lobes of strong peaks."""
    floor = np.full(len(power), max(6 * np.median(power), 1e-3 * power.max()))
    peaks = find_peaks(power, height=floor[0], distance=2 * _FINENESS)[0]
    for peak in peaks[np.argsort(-power[peaks])[:16]]:
        cycles = np.abs(np.arange(len(power)) - peak) / _FINENESS
        side = cycles >= 0.9
        floor[side] = np.maximum(floor[side], 2 * power[peak] / (np.pi * cycles[side]) ** 2)
    return np.maximum(power - floor, 0)


def _candidates(
    turns: Floats, values: Floats, terms: Floats, tolerance: float
) -> tuple[Floats, int]:
    """Return the ratios, guess over period, whose orders gather most power, and the top order."""
    length = _FINENESS * turns.max()
    size = int(min(1024 * length, 2**18))
    # Aliases line up best when a period holds a whole number of samples, which would mislead.
    if step := max(steady_step(turns), steady_step(np.sort(turns))):
        size = int(min(size, length / step / 2))
    centred = values - values.mean()
    centred -= terms @ np.linalg.lstsq(terms, centred, rcond=None)[0]
    centred /= np.abs(centred).max() or 1.0
    excess = _main_lobes(np.abs(fourier_sums(turns / length, centred, size)) ** 2)
    top = int(np.flatnonzero(excess).max(initial=0) / length * (1 + tolerance)) + 1
    low, high = 1 / (1 + tolerance), 1 / (1 - tolerance)
    ratios = np.linspace(low, high, int(2 * (high - low) * length * top) + 5)
    score, bins = np.zeros(len(ratios)), np.arange(size + 1.0)
    for order in range(1, top + 1):
        score += np.interp(order * ratios * length, bins, excess, right=0.0)
    peaks = find_peaks(np.r_[0, score, 0], height=_CANDIDATE * score.max())[0] - 1
    if not peaks.size:
        return np.empty(0), top
    strongest = peaks[np.argsort(-score[peaks])[:6]]
    return ratios[np.union1d(strongest, peaks[np.abs(ratios[peaks] - 1).argmin()])], top


def _examine(
    turns: Floats, values: Floats, terms: Floats, ratio: float, top: int
) -> tuple[float, float, Indices]:
    """Return the score, the polished ratio and the orders of one candidate."""
    for _ in range(2):
        samples = Samples(turns * ratio, values, terms, max(top, 16))
        prior = choose_peaks(samples, distinct_orders(samples))
        orders = prior.posterior.orders
        orders = np.sort(orders[np.argsort(-prior.peaks[orders])[:24]])
        if not orders.size:
            break
        ratio = _polish(turns, values, terms, ratio, orders)
    return prior.score, ratio, orders


def _polish(turns: Floats, values: Floats, terms: Floats, ratio: float, orders: Indices) -> float:
    """Return the nearby ratio at which `orders` leave the least residual."""
    ratios = np.zeros(orders[-1] + 1)
    ratios[orders] = 1e6
    reach = 0.4 / (turns.max() * orders[-1])

    def misfit(x: float) -> float:
        samples = Samples(turns * (ratio + x * reach), values, terms, orders[-1])
        return -Posterior(samples, ratios).evidence

    for _ in range(8):  # a weak high order makes the reach shorter than the error
        x = minimize_scalar(misfit, bounds=(-1, 1), method="bounded", options={"xatol": 1e-3}).x
        ratio += x * reach
        if abs(x) < 0.99:
            break
    return ratio
