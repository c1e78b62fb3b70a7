"""The factor by which the residual of each order changes per period, at constant speed.

With ``M = gain L PS`` at the order's frequency, the retention ρ and N samples per period,

    factor = |ρ + (1 - ρ) Q (1 - M)|,     Q = N s / (N s + (1 - ρ) noise_std²),

where s is the prior variance of the order's complex amplitude. Speeds here are per sample.
"""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Floats
from ..controllers.spatial.block import SpatialRC
from .mismatch import Mismatch

FULL_RETENTION = 0.99
"""With retention 1 the factor tends to 1 as evidence piles up; it is judged at period 100."""

REACH = 0.75
"""A period of finite length lets an order feel frequencies this many orders to either side."""

NEGLIGIBLE = 1e-3
"""An order with a smaller Q does not learn to speak of."""

_ONE = 1 + 1e-9  # the factor where L PS vanishes is 1 but for rounding

DOUBTS = {
    "transient": "the period is shorter than the loop's transient, or too close to it for the "
    "margin left; the rate there is the worst factor near an order, a cautious figure",
    "aliased": "orders of the kernel alias; they are held, but what the disturbance has of them "
    "leaks into lower orders; set a cutoff, or use a smoother kernel or a smaller stride",
    "above": "orders learn above the measured frequencies; measure higher or set a cutoff",
    "below": "orders learn below the measured frequencies; measure lower or add a model",
    "sample": "update='sample' feeds back within a period, which this analysis does not cover; "
    "simulate it",
}


class Verdict(NamedTuple):
    """Per order, at one speed: the factor, the steady residual and whether it learns.

    `formula` is the worst factor by the formula alone.
    """

    factor: Floats
    residual: Floats
    learning: Any
    formula: float


class Criterion:
    """The convergence test of one controller against one true plant."""

    def __init__(self, rc: SpatialRC, mismatch: Mismatch) -> None:
        self.model, self.mismatch, memory = rc.model, mismatch, rc.memory
        self.orders = memory.kernel.orders * (self.model.period / memory.kernel.period)
        self.preview, self.retention = rc.learning_filter.preview, memory.retention
        if self.retention == 1:
            self.retention = FULL_RETENTION
        # Within one period, orders less than one apart act as one with their variances added.
        total = np.r_[0.0, np.cumsum(memory.kernel.variances)]
        low, high = np.searchsorted(self.orders, self.orders + np.array([[-0.99], [0.99]]))
        variances = np.where(high - low > 1, total[high] - total[low], 0.0)
        variances = np.maximum(variances, memory.kernel.variances)
        self.evidence = variances / np.where(self.orders > 0, 2, 1) / memory.noise_std**2
        if self.model.adaptive:  # whose step is never larger, and which has no pull to a prior
            self.evidence = np.full(len(self.orders), 1e30)
        # An integrator hides a constant from the error, and from a filter that lacks one.
        lowest = mismatch(np.zeros(1))[0]
        self.counted = (self.orders > 0) | (abs(lowest) > NEGLIGIBLE > self.model.columns.carried)

        miss = 1 - self.model.gain * mismatch.values
        peak = np.argmax(abs(mismatch.values))
        self._peak = self.model.gain * max(abs(mismatch.values[peak]) - 1, 0.0)
        self._peak_angle = mismatch.angle[peak]
        self._prompt = np.append(abs(self.retention + (1 - self.retention) * miss), 0.0)
        self._late = np.append(self.retention + (1 - self.retention) * abs(miss), 0.0)

    def _filter(self, speed: float) -> tuple[Floats, Any]:
        """Return Q of each order, and whether it learns."""
        model = self.model
        signal = self.evidence * model.period / model.memory.stride
        learning = model.free(self.orders / model.period, speed) & self.counted & (speed > 0)
        return signal / (signal + (1 - self.retention) * speed), learning

    def at(self, speed: float) -> Verdict:
        """Apply the formula at one speed, or `nearby` where only that reaches 1."""
        (q, learning), rho = self._filter(speed), self.retention
        loop = np.zeros(len(q), complex)
        angle = 2 * np.pi * self.orders[learning] * speed / self.model.period
        loop[learning] = self.model.gain * self.mismatch(angle)
        factor = abs(rho + (1 - rho) * q * (1 - loop)) * learning
        formula, nearby = factor.max(), self.nearby(speed, speed)
        if formula < 1:
            factor = np.where(nearby > _ONE, nearby, factor)
        with np.errstate(all="ignore"):
            residual = (1 - q) / abs(1 - q * (1 - loop)) * (self.model.memory.retention < 1)
        residual = np.where(factor < 1, np.where(learning, residual, 1.0 * self.counted), np.inf)
        return Verdict(factor, residual, learning, formula)

    def nearby(self, slow: float, fast: float) -> Floats:
        """Return the worst factor that each order can feel at any speed from `slow` to `fast`.

        The formula takes a period to be long enough for each order to see only its own frequency.
        """
        model, angle, rho = self.model, self.mismatch.angle, self.retention
        q, learning = self._filter(slow or fast * 1e-9)
        learning = learning | self._filter(fast)[1]  # it may leave a notch
        unit = 2 * np.pi / model.period
        centre = np.minimum(self.orders * unit * fast, 2 * np.pi * model.band)
        left = np.searchsorted(angle, (self.orders - REACH) * unit * slow, "right") - 1
        right = np.searchsorted(angle, centre + REACH * unit * fast) + 1
        bounds = np.column_stack([left.clip(0), right.clip(max=len(angle))])[learning].ravel()
        prompt, late = (np.maximum.reduceat(f, bounds)[::2] for f in (self._prompt, self._late))
        # Observations lag by the preview, so that share of a period still shows the older map.
        worst = np.zeros(len(q))
        worst[learning] = prompt + min(self.preview * fast / model.period, 1.0) * (late - prompt)
        if fast and (model.memory.stride > 1 or len(model.columns.basis.series) > 1):
            # Each refit rings the highest resonance. Skipped samples alias that ringing, and
            # overlapping series amplify it, so it does not average out over the period.
            distance = np.maximum(abs(self._peak_angle - centre) / (unit * fast), 1.0)
            worst += (1 - rho) * self._peak / (np.pi * distance)
        return ((1 - q) * rho + q * worst) * learning

    def doubts(self, slow: float, fast: float) -> set[str]:
        """Return why the formula cannot vouch for some speed from `slow` to `fast`."""
        model, memory, angle = self.model, self.model.memory, self.mismatch.angle
        q, learning = self._filter(slow or fast * 1e-9)
        felt = (q > NEGLIGIBLE) & (self.orders > 0)
        cycles = self.orders / model.period
        highest = min(cycles[felt & learning].max(initial=0.0) * fast, model.band)
        lowest = cycles[felt].min(initial=np.inf) * slow if np.any(felt & learning) else np.inf
        reach = min(cycles[felt].max(initial=0.0) * fast, (memory.cutoff or np.inf) * model.dt)
        found = {
            "transient": self.preview * fast > model.period or self.nearby(slow, fast).max() > _ONE,
            "aliased": reach >= 0.5 / memory.stride,
            "above": self.mismatch.measured and 2 * np.pi * highest > angle[-1],
            "below": self.mismatch.measured and 2 * np.pi * lowest < angle[0],
            "sample": memory.update == "sample",
        }
        return {key for key, holds in found.items() if holds}
