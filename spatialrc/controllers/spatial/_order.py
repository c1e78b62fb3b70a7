"""The adaptive law for one order: equations (8) to (17) of docs/law.md.

A period measures the order's residual ``r = G (x - u) + noise``, where u is the feedforward that
was applied, x the feedforward that would cancel the ripple, and G the loop gain. A Kalman filter
estimates x and G together. This file has its scalars, and `_adaptive` the vectors x and u.
Powers and variances are mean squares of the residual, in command units squared.
"""

import math
from dataclasses import dataclass

from . import tuning as t
from .tuning import TINY


@dataclass(slots=True)
class Order:
    """What is known of one order, of one term, or of all orders that share a gain."""

    periods: float  # in which it was excited
    variance: float  # V, of the estimate x
    own_noise: float  # the median of `changes`
    noise: float  # N, which also counts the neighbours
    ringing: float  # κ
    loop_gain: complex  # G as it is used, for forward motion
    measured_gain: complex  # Ĝ, the Kalman filter's estimate
    gain_variance: float  # P, of that estimate
    gain_speed: float  # at which it was measured, per sample
    centre: complex  # c, the mean feedforward at which x was measured
    residual: float  # of the last steady period
    growing: float  # count of the steady periods in a row in which that has grown
    achieved: float  # running sums of the power that x removed, and that it promised to
    promised: float
    fraction: float  # a, of x that is aimed at
    error: float  # mean square error of that
    changes: list[float]  # n of the last periods, the newest first


@dataclass(slots=True)
class Evidence:
    """What one period shows of one order: the powers of equation (7), and two RMS phasors."""

    innovation: float  # of ν, the residual minus its prediction
    before: float  # of the same for the last period, predicted with the present estimate
    change: float  # of the difference of these two
    trend: float
    promised: float  # of the residual that x predicts without feedforward
    observed: float  # of that plus the innovation
    residual: float
    phasor: complex  # ν, as for forward motion
    step: complex  # u - c likewise, or 0 if this period cannot measure G


@dataclass(slots=True)
class Neighbours:
    """What the excited neighbours of one order show. The first two are tilted: see `Columns`."""

    innovations: list[float]
    changes: list[float]
    noises: list[float]


@dataclass(slots=True)
class Outcome:
    """What one period does to one order."""

    past_weight: float = t.FROZEN  # R / V, which makes the Kalman gain 1 / (1 + past_weight)
    trend_weight: float = 0.0  # of ν in the new trend
    trend_kept: float = 1.0  # of the old trend
    lead: float = 0.0  # fraction of the trend that is added to x
    variance: float = 0.0  # R
    moved: float = 0.0  # power of a step of x that noise does not explain


def median(values: list[float]) -> float:
    """Return the median, or the lower of the two in the middle."""
    return sorted(values)[(len(values) - 1) // 2]


def significance(power: float, variance: float) -> float:
    """Return the fraction of an estimate to use, from 0 to 1: the function s of the law."""
    excess = max(power - t.SIGNIFICANT * variance, 0.0)
    return excess / (excess + variance + TINY)


def _clip(power: float, noise: float) -> float:
    """Return the factor that limits a signal of this `power` to a few standard deviations."""
    return min(t.TREND_CLIP * math.sqrt(noise / (power + TINY)), 1.0)


def prior_variance(cycles: float, verified: bool) -> float:
    """Return the variance of G before it is measured, at `cycles` per sample: (8)."""
    if verified:
        return t.BASE_PRIOR
    return min(t.BASE_PRIOR + (cycles / t.MODEL_LIMIT) ** 4, t.LARGEST_PRIOR)


def follow_speed(order: Order, prior: float, speed: float) -> None:
    """Make G less certain as the `speed` leaves that of its measurement: (8)."""
    distance = min(t.SPEED_SENSITIVITY * abs(speed / order.gain_speed - 1), 1.0)
    order.gain_variance = max(order.gain_variance, (1 + prior) * distance**2)


def record_change(order: Order, seen: Evidence) -> None:
    """Update the order's own noise: (9)."""
    change = min(seen.change / 2, seen.innovation)
    if seen.innovation < t.EXPLAINED * order.gain_variance * abs(seen.step) ** 2:
        change = min(change, order.noise)
    order.changes = [change, *order.changes[:-1]]
    order.own_noise = median(order.changes[: int(order.periods)])


def update(
    order: Order, seen: Evidence, around: Neighbours, least_weight: float, steady: bool
) -> Outcome:
    """Take a period after the first through (10) to (12), which leave the variance V before it."""
    count = 1 + len(around.noises)
    order.noise = max(order.own_noise, (order.own_noise + sum(around.noises)) / count)  # (10)
    disturbed = max(order.changes[0], (order.changes[0] + sum(around.changes)) / count)
    isolated = 0.0
    if count > 2:
        if steady:
            ringing = order.own_noise / (t.RINGING * median(around.noises) + TINY)
            order.ringing = min(max(ringing, 1.0), t.MOST_RINGING)
        broadband = sorted(around.innovations)[-2]  # one neighbour may be a harmonic itself
        isolated = seen.innovation - t.ISOLATED * max(broadband, order.noise)
        if isolated > 0:
            disturbed = broadband

    variance = max(order.noise, disturbed)  # (11)
    if not steady:
        size = abs(order.loop_gain)
        doubt = t.UNSTEADY_DOUBT * min(order.gain_variance / size**2, 1.0)
        variance += (doubt + abs(order.loop_gain / size - 1) ** 2) * seen.residual
    variance = max(variance, t.LEAST_NOISE * seen.innovation + TINY)

    known = min(order.variance, variance) if order.periods == 1 else order.variance  # (12)
    known = max(known, t.LEAST_GAIN * order.noise)
    step_doubt = order.gain_variance * abs(seen.step) ** 2
    trend_noise = order.noise / (2 * t.TREND_PERIODS - 1)
    answers_step = order.noise < step_doubt and seen.innovation < t.EXPLAINED * step_doubt
    if not answers_step:
        agreed = (seen.innovation + seen.before - seen.change) / 2 - t.SIGNIFICANT * variance
        drift = min(seen.trend, t.TREND_CLIP**2 * order.noise) - t.SIGNIFICANT * trend_noise
        known = max(known, max(isolated, agreed, drift) - step_doubt)
        if not steady and max(seen.observed, variance) < t.COLLAPSED * seen.promised:
            known = max(known, seen.innovation - step_doubt)

    order.variance = known
    unexplained = max(seen.innovation - t.EXPLAINED * (step_doubt + order.noise), 0.0)
    past_weight = min(max(variance / (known + TINY), least_weight), t.FROZEN)
    return Outcome(
        past_weight=past_weight,
        trend_weight=_clip(seen.innovation, order.noise) / t.TREND_PERIODS,
        trend_kept=_clip(seen.trend, order.noise) * (1 - 1 / t.TREND_PERIODS),
        lead=significance(seen.trend, trend_noise),
        variance=variance,
        moved=unexplained / (1 + past_weight) ** 2,
    )


def measure_gain(order: Order, seen: Evidence, variance: float, speed: float, steady: bool) -> None:
    """Update the loop gain and the payoff, from a period with this `variance`: (14) to (16)."""
    step_doubt = 0.0
    effect = (abs(order.loop_gain) ** 2 + order.gain_variance) * abs(seen.step) ** 2
    if effect > max(t.CLEAR_STEP * order.variance, t.LEAST_STEP**2 * seen.promised):  # (14)
        step_doubt = order.gain_variance * abs(seen.step) ** 2
        total = step_doubt + order.variance + variance
        missed = seen.phasor + (order.measured_gain - order.loop_gain) * seen.step
        order.measured_gain -= order.gain_variance * seen.step.conjugate() * missed / total
        order.gain_variance *= (order.variance + variance) / total
        order.gain_speed += step_doubt / total * (speed - order.gain_speed)

    weight = min((t.EXPLAINED * order.noise + seen.promised) / variance, 1.0)  # (15)
    weight /= 1 + t.EXPLAINED * min(step_doubt, seen.innovation) / (variance + seen.promised)
    weight *= min(seen.observed / (seen.promised + TINY), 1.0)
    weight /= seen.promised + order.noise + TINY
    removed = max(seen.observed - seen.innovation, -seen.promised)
    kept = 1 - 1 / t.PAYOFF_PERIODS
    order.achieved = kept * order.achieved + weight * removed
    order.promised = kept * order.promised + weight * seen.promised

    deviation = order.measured_gain - 1  # (16)
    if steady:
        count = t.CLEAR_GROWTH if seen.residual > t.EXPLAINED * order.noise else 1
        order.growing = order.growing + count if seen.residual > order.residual else 0
        order.residual = seen.residual
        if order.growing >= t.GROWING or payoff(order) == 0:
            order.gain_variance = max(order.gain_variance, abs(deviation) ** 2)
            order.growing = 0
    gain = 1 + deviation * significance(abs(deviation) ** 2, order.gain_variance)
    if abs(gain) < t.SMALLEST_LOOP_GAIN:
        gain = t.SMALLEST_LOOP_GAIN * gain / abs(gain) if gain else t.SMALLEST_LOOP_GAIN
    order.loop_gain = gain


def payoff(order: Order) -> float:
    """Return the factor, from 0 to 1, for how well x has predicted new periods: (15)."""
    ratio = order.achieved / (order.promised + t.PAYOFF_PRIOR)
    return min(max((ratio - t.NO_PAYOFF) / (t.FULL_PAYOFF - t.NO_PAYOFF), 0.0), 1.0)


def choose_fraction(order: Order, size: float) -> None:
    """Set the fraction of x to aim at, and its error, from the power `size` of x: (17)."""
    ringing = (order.ringing - 1) * min(order.gain_variance, 1.0) * min(order.variance, order.noise)
    order.fraction = significance(size, order.variance + ringing)
    order.fraction *= payoff(order)
    left_out = (1 - order.fraction) ** 2 * max(size - order.variance, 0.0)
    order.error = (order.fraction**2 * order.variance + left_out) / abs(order.loop_gain) ** 2
    if order.variance >= t.UNKNOWN:
        order.error = size


def caution(order: Order) -> float:
    """Return the fraction of the way to its aim that the next step goes: (19)."""
    doubt = math.sqrt(order.ringing) * order.gain_variance
    doubt += abs(order.measured_gain - order.loop_gain) ** 2
    power = abs(order.loop_gain) ** 2
    return power / (power + doubt)
