"""The factor by which the residual of each order changes per period, at constant speed.

With ``M = gain L PS`` at the order's frequency, the forgetting factor ρ and N samples per period,

    factor = |ρ + (1 - ρ) Q (1 - M)|,     Q = N s / (N s + (1 - ρ) noise_std²),

where s is the prior variance of the order's complex amplitude. Speeds here are per sample.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from ..controllers.spatial.block import SpatialRC
from .mismatch import Mismatch

FULL_RETENTION = 0.99
"""With retention 1 the factor tends to 1 as evidence piles up; it is judged at period 100."""

REACH = 0.75
"""In a period of finite length, an order responds to frequencies up to this many orders away."""

NEGLIGIBLE = 1e-3
"""An order with a smaller Q does not learn to speak of."""

ONE = 1 + 1e-9  # The factor where L PS vanishes is 1 but for rounding.
_RESOLUTION = 0.99  # Within one period, orders less than this apart cannot be told apart.
_NO_PRIOR = 1e30  # A ratio of the prior variance to the noise variance that makes Q equal to 1.
_ALMOST_AT_REST = 1e-9  # The fraction of a range's top speed that stands for standstill.

_DECOUPLE = "let only one of them learn at that frequency (orders, cutoff or notches)"
DIVERGE_TOGETHER = f"each learner converges alone, but together they diverge; {_DECOUPLE}"

ASSUMPTIONS = {
    "transient": "the period is shorter than the loop's transient, or too close to it for the "
    "margin left; the rate there is the worst factor near an order, a cautious figure",
    "aliased": "orders of the kernel alias; they are frozen, but what the disturbance has of them "
    "leaks into lower orders; set a cutoff, or use a smoother kernel or a smaller stride",
    "above": "orders learn above the measured frequencies; measure higher or set a cutoff",
    "below": "orders learn below the measured frequencies; measure lower or add a model",
    "sample": "update='sample' feeds back within a period, which this analysis does not cover; "
    "simulate it",
    "coupled": "each learner converges alone, but they are coupled too strongly to be sure of them "
    f"together; the rate there is a cautious bound; {_DECOUPLE}",
    "gap": "orders learn where points of the frequency response were discarded; measure again "
    "there",
}
"""What to tell the user when an assumption of the analysis fails."""


class Prediction(NamedTuple):
    """Per order, at one speed: the factor, the steady residual and whether it learns.

    `formula` is the worst factor by the formula alone.
    """

    factor: Floats
    residual: Floats
    learning: NDArray[np.bool_]
    formula: float


class Criterion:
    """The convergence test of one controller against one true plant."""

    def __init__(self, rc: SpatialRC, mismatch: Mismatch) -> None:
        self.rc = rc
        self.model = rc.model
        self.mismatch = mismatch
        self.orders = rc.memory.kernel.orders * (self.model.period / rc.memory.kernel.period)
        self.preview = rc.learning_filter.preview
        self.retention = FULL_RETENTION if rc.memory.retention == 1 else rc.memory.retention
        self._signal_to_noise = self._prior_to_noise()

        # An integrator hides a constant from the error, and from a filter that lacks one.
        constant_is_seen = abs(mismatch(np.zeros(1))[0]) > NEGLIGIBLE
        constant_learns = constant_is_seen and not self.model.columns.carried
        self._counted = (self.orders > 0) | constant_learns

        peak = np.argmax(abs(mismatch.values))
        self._peak = self.model.gain * max(abs(mismatch.values[peak]) - 1, 0.0)
        self._peak_angle = mismatch.angle[peak]

        # The factor over frequency with Q = 1: if a period sees the latest map, and at worst if
        # it sees the one before. The last entry lets a range of indices end past the last angle.
        rho = self.retention
        error = 1 - self.model.gain * mismatch.values
        self._prompt = np.append(abs(rho + (1 - rho) * error), 0.0)
        self._late = np.append(rho + (1 - rho) * abs(error), 0.0)

    def _prior_to_noise(self) -> Floats:
        """Return ``s / noise_std²`` of each order."""
        memory = self.model.memory
        if self.model.adaptive:  # It has no pull to a prior, and is judged by a full step.
            return np.full(len(self.orders), _NO_PRIOR)
        # Orders that a period cannot tell apart act as one, with their variances added.
        total = np.r_[0.0, np.cumsum(memory.kernel.variances)]
        low = np.searchsorted(self.orders, self.orders - _RESOLUTION)
        high = np.searchsorted(self.orders, self.orders + _RESOLUTION)
        variances = np.where(high - low > 1, total[high] - total[low], 0.0)
        variances = np.maximum(variances, memory.kernel.variances)
        return variances / np.where(self.orders > 0, 2, 1) / memory.noise_std**2

    def _filter(self, speed: float) -> tuple[Floats, NDArray[np.bool_]]:
        """Return Q of each order, and whether it learns."""
        model = self.model
        signal = self._signal_to_noise * model.period / model.memory.stride
        learning = model.free(self.orders / model.period, speed) & self._counted & (speed > 0)
        return signal / (signal + (1 - self.retention) * speed), learning

    def learning_between(self, slow: float, fast: float) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the largest Q of each order from speed `slow` to `fast`, and whether it learns."""
        q, learning = self._filter(slow or fast * _ALMOST_AT_REST)
        return q, learning | self._filter(fast)[1]  # It may leave an excluded band.

    def learns_within(self, slow: float, fast: float, low: float, high: float) -> bool:
        """Return whether an order learns between two angles, at a speed from `slow` to `fast`."""
        if fast == 0:
            return False
        cycles = self.orders[self.learning_between(slow, fast)[0] > NEGLIGIBLE] / self.model.period
        low, high = low / (2 * np.pi), high / (2 * np.pi)
        cycles = cycles[(cycles * fast > low) & (cycles * slow < high)]
        passed = np.linspace(np.maximum(cycles * slow, low), np.minimum(cycles * fast, high))
        return bool(self.model.free(passed.ravel() / fast, fast).any())

    def at(self, speed: float) -> Prediction:
        """Apply the formula at one speed, or `nearby` where only that reaches 1."""
        rho = self.retention
        q, learning = self._filter(speed)
        loop = np.zeros(len(q), complex)
        angle = 2 * np.pi * self.orders[learning] * speed / self.model.period
        loop[learning] = self.model.gain * self.mismatch(angle)
        factor = np.where(learning, abs(rho + (1 - rho) * q * (1 - loop)), 0.0)
        formula = factor.max()
        if formula < 1:
            nearby = self.nearby(speed, speed)
            factor = np.where(nearby > ONE, nearby, factor)

        residual = np.zeros(len(q))  # Without forgetting, the evidence outgrows any prior.
        if self.model.memory.retention < 1:
            with np.errstate(all="ignore"):
                residual = (1 - q) / abs(1 - q * (1 - loop))
        residual[~learning] = 1.0
        residual[~self._counted] = 0.0
        return Prediction(factor, np.where(factor < 1, residual, np.inf), learning, formula)

    def nearby(self, slow: float, fast: float) -> Floats:
        """Return the worst factor near each order, at any speed from `slow` to `fast`.

        The formula takes a period to be long enough for each order to see only its own frequency.
        """
        model, angle, rho = self.model, self.mismatch.angle, self.retention
        q, learning = self.learning_between(slow, fast)
        unit = 2 * np.pi / model.period
        centre = np.minimum(self.orders * unit * fast, 2 * np.pi * model.band)
        left = np.searchsorted(angle, (self.orders - REACH) * unit * slow, "right") - 1
        right = np.searchsorted(angle, centre + REACH * unit * fast) + 1
        bounds = np.column_stack([left.clip(0), right.clip(max=len(angle))])[learning].ravel()
        prompt = np.maximum.reduceat(self._prompt, bounds)[::2]
        late = np.maximum.reduceat(self._late, bounds)[::2]
        # Observations lag by the preview, so that fraction of a period still shows the older map.
        worst = np.zeros(len(q))
        worst[learning] = prompt + min(self.preview * fast / model.period, 1.0) * (late - prompt)
        if fast and (model.memory.stride > 1 or len(model.columns.basis.series) > 1):
            # Each refit rings the highest resonance. Skipped samples alias that ringing, and
            # overlapping series amplify it, so it does not average out over the period.
            distance = np.maximum(abs(self._peak_angle - centre) / (unit * fast), 1.0)
            worst += (1 - rho) * self._peak / (np.pi * distance)
        return np.where(learning, (1 - q) * rho + q * worst, 0.0)

    def failed_assumptions(self, slow: float, fast: float) -> set[str]:
        """Return the keys of the `ASSUMPTIONS` that fail at some speed from `slow` to `fast`."""
        model, memory = self.model, self.model.memory
        q, learning = self._filter(slow or fast * _ALMOST_AT_REST)
        significant = (q > NEGLIGIBLE) & (self.orders > 0)
        cycles = self.orders / model.period
        failed = set()
        if self.preview * fast > model.period or self.nearby(slow, fast).max() > ONE:
            failed.add("transient")
        cutoff = (memory.cutoff or np.inf) * model.dt
        if min(cycles[significant].max(initial=0.0) * fast, cutoff) >= 0.5 / memory.stride:
            failed.add("aliased")
        if memory.update == "sample":
            failed.add("sample")
        if self.mismatch.measured and np.any(significant & learning):
            highest = min(cycles[significant & learning].max() * fast, model.band)
            if 2 * np.pi * highest > self.mismatch.angle[-1]:
                failed.add("above")
            if (
                2 * np.pi * (cycles[significant].min() * slow) < self.mismatch.angle[0]
                and 2 * np.pi * cycles[cycles > 0].min() * slow < self.mismatch.valid_from
            ):
                failed.add("below")
        for low, high in np.array(self.mismatch.gaps) / (2 * np.pi):
            within = (cycles * fast > low) & (cycles * slow < high)
            ends = np.clip(np.outer(cycles[within], [slow, fast]), low, high)
            if within.any() and model.free(ends.ravel() / fast, fast).any():
                failed.add("gap")
        return failed


def failed_assumptions(criteria: list[Criterion], slow: float, fast: float) -> set[str]:
    """Return the assumptions that fail on any plant. At standstill nothing learns, so none does."""
    if fast == 0:
        return set()
    return {key for criterion in criteria for key in criterion.failed_assumptions(slow, fast)}
