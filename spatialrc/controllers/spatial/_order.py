"""The adaptive law for one order: equations (8) to (18) of docs/law.md.

A period measures the order's residual ``r = G (x - u) + noise``, where u is the feedforward that
was applied, x the feedforward that would cancel the ripple, and G the loop gain. A Kalman filter
estimates x and G together. Powers and variances are mean squares of the residual.
"""

import math

from ..._jit import inner
from . import tuning as t
from ._ledger import Order
from ._work import Fit, Seen


@inner
def norm(z: complex) -> float:
    """Return the squared magnitude."""
    return z.real * z.real + z.imag * z.imag


@inner
def significance(power: float, variance: float) -> float:
    """Return the fraction of an estimate to use, from 0 to 1: the function s of the law."""
    excess = power - t.SIGNIFICANT * variance
    return excess / (excess + variance) if excess > 0 else 0.0


@inner
def prior_variance(cycles: float, verified: bool) -> float:
    """Return the variance of G before it is measured, at `cycles` per sample: (8)."""
    rise = 0.0 if verified else (cycles / t.MODEL_LIMIT) ** 4
    return min(t.BASE_PRIOR + rise, t.LARGEST_PRIOR)


@inner
def follow_speed(order: Order, prior: float, fit: Fit) -> None:
    """Set the variance of G before its first period, and raise it as the speed changes: (8)."""
    if order.periods == 0:
        order.gain_variance, order.gain_speed = prior, fit.speed
    elif fit.steady:
        away = t.SPEED_SENSITIVITY * (fit.speed / order.gain_speed - 1)
        order.gain_variance = max(order.gain_variance, (1 + prior) * min(away * away, 1.0))


@inner
def _answers_step(order: Order, seen: Seen) -> bool:
    """Return whether the doubt about G explains the innovation."""
    return seen.innovation < t.EXPLAINED * order.gain_variance * seen.step


@inner
def record_noise(order: Order, seen: Seen) -> None:
    """Note the order's noise in this period, and the median of the last periods: (9)."""
    seen.noise = min(seen.change / 2, order.noise if _answers_step(order, seen) else math.inf)
    recent, count = order.noises, min(int(order.periods), t.NOISE_PERIODS)
    recent[int(order.periods - 1) % t.NOISE_PERIODS] = seen.noise
    for i in range(count):  # the median is the largest value with under half of them below it
        smaller = 0
        for k in range(count):
            smaller += recent[k] < recent[i]
        if 2 * smaller < count:
            seen.usual_noise = max(seen.usual_noise, recent[i])


@inner
def calm_noise(order: Order) -> float:
    """Return N, but no more than V implies, so that a series of glitches does not raise it."""
    return min(order.noise, order.variance / t.FORGETTING)


@inner
def raise_variance(order: Order, seen: Seen, variance: float, sudden: bool) -> None:
    """Raise V to any evidence that the ripple has changed, in a period of this `variance`: (11).

    A change is `sudden` if it is isolated, or if the ripple has collapsed.
    """
    order.variance *= 1 + t.FORGETTING
    if _answers_step(order, seen):
        return
    agreed = (seen.innovation + seen.earlier - seen.change) / 2 - t.AGREEMENT * variance
    drift = calm_noise(order) * (norm(order.trend) - t.SIGNIFICANT * t.TREND_VARIANCE)
    order.variance = max(order.variance, seen.innovation if sudden else max(agreed, drift))


@inner
def follow_trend(order: Order, seen: Seen, innovation: complex) -> None:
    """Move the trend towards the `innovation` z - x, in standard deviations and clipped: (12)."""
    size = min(math.sqrt(seen.innovation / (calm_noise(order) + t.TINY)), t.TREND_CLIP)
    order.trend += (size * innovation / (abs(innovation) + t.TINY) - order.trend) / t.TREND_PERIODS


@inner
def measure_gain(order: Order, seen: Seen, shown: complex, variance: float, fit: Fit) -> None:
    """Move Ĝ towards the gain that the step has `shown`, if the step stands out from V: (13)."""
    doubt = order.gain_variance * seen.step
    if norm(order.loop_gain) * seen.step + doubt > t.CLEAR_STEP * order.variance:
        kalman_gain = doubt / (doubt + order.variance + variance)
        order.measured_gain += kalman_gain * (shown - order.measured_gain)
        order.gain_speed += kalman_gain * (fit.speed - order.gain_speed)
        order.gain_variance *= (order.variance + variance) / (doubt + order.variance + variance)


@inner
def choose_gain(order: Order, seen: Seen) -> None:
    """Keep G at 1, unless the measurement contradicts that: (14)."""
    deviation = order.measured_gain - 1
    order.growing = order.growing + 1 if seen.residual > order.residual else 0
    order.residual = seen.residual
    if order.growing >= t.GROWING:
        order.gain_variance, order.growing = max(order.gain_variance, norm(deviation)), 0
    gain = 1 + deviation * significance(norm(deviation), order.gain_variance) + t.TINY  # never 0
    order.loop_gain = gain * max(t.SMALLEST_LOOP_GAIN / abs(gain), 1.0)


@inner
def choose_step(order: Order, seen: Seen, size: float, verified: bool) -> None:
    """Choose the factors of (16) and (18), for x of the power `size`."""
    rings = (order.ringing - 1) * min(order.gain_variance, 1.0) * min(order.variance, order.noise)
    few = 1 + t.FEW_PERIODS / order.periods**2
    seen.fraction = significance(size, few * (order.variance + rings))
    gain = norm(order.loop_gain)
    unit = math.sqrt(2 * calm_noise(order) / gain)  # a standard deviation, as a weight
    seen.lead = unit * significance(norm(order.trend), t.LEAD_VARIANCE)
    unused = norm(order.measured_gain - order.loop_gain)
    doubt = math.sqrt(order.ringing) * order.gain_variance + unused
    trusted = verified and order.gain_variance <= 1 + t.BASE_PRIOR
    seen.caution = 1.0 if trusted else gain / (gain + doubt)
    left_out = (1 - seen.fraction) ** 2 * max(size - order.variance, 0.0)
    order.error = (seen.fraction**2 * order.variance + left_out) / gain
