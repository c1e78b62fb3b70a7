"""The settled learner as a linear system, which is refitted once per period at a constant speed.

Such a system answers a sinusoid at ν + l cycles per period, with l whole, at all ν + l'. With w the
complex weights of the orders m, and ζ = exp(2πj (ν - m)) the advance of one period,

    f = A w,        (ζ - ρ) w = (1 - ρ) Q O (f + gain L e),        e = e₀ - PS f.

Here e₀ is the measured error without learning, A the spectrum of weights that are applied for one
period, and O that of the mean over one period, which lags by the preview. This is known as lifting.
It includes the noise that L amplifies at high frequencies and that leaks into every order at the
ends of a period, which often is most of the noise in the map.

A settled adaptive memory is the case 1 - ρ = `SETTLED_GAIN`. It passes L e through its high-pass,
divides it by each order's own loop gain, and blends new weights in.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import diric

from .._checks import Floats
from ..controllers.spatial.tuning import LARGEST_HINT, LEAST_BLEND_RATE, RIDGE, SMALLEST_LOOP_GAIN
from ..lti.roots import Complexes
from .criterion import Criterion
from .mismatch import LOWEST

SETTLED_GAIN = 0.06
"""The fixed Kalman gain that gives the noise of a settled adaptive memory, by simulation. It is
above `FORGETTING`, as noise now and then passes for a change."""

_NEAR = 12  # So many lines above the highest order are each evaluated.
_FAR = 100  # From there to the Nyquist frequency, so many lines stand for all.
_UNUSED = 1e-6  # An order with a smaller Q is left out.


class Lines(NamedTuple):
    """The answer at the frequencies ν + l: learning adds ``-effect @ weights @ e₀`` to e."""

    orders: Floats  # Of each line, in cycles per period and of either sign.
    counts: Floats  # How many lines each stands for.
    effect: Complexes  # PS A: lines by weights.
    weights: Complexes  # Weights by lines.

    def removed(self) -> Complexes:
        """Return the fraction of a sinusoid in e₀ that learning removes at its own frequency."""
        return np.einsum("lm,ml->l", self.effect, self.weights)

    def power(self) -> Floats:
        """Return the power that learning puts on all lines, per unit power of e₀ on each."""
        gram = self.effect.conj().T @ (self.counts[:, None] * self.effect)
        return np.einsum("ml,ml->l", self.weights.conj(), gram @ self.weights).real


class Lifted:
    """One learner on one true plant at `speed`, which is per sample and positive.

    Attributes
    ----------
    orders : ndarray
        Those that learn at this speed.
    q : ndarray
        The Q of each. For an adaptive memory, the caller may lower it to the fraction applied.
    samples : float
        Per period.
    """

    def __init__(self, criterion: Criterion, speed: float) -> None:
        self.model, self.loop = criterion.model, criterion.mismatch
        q, learning = criterion.learning_between(speed, speed)
        learning &= q > _UNUSED
        self._learning = learning
        self.orders, self.q = criterion.orders[learning], q[learning]
        self.samples = self.model.period / speed
        self.retention = criterion.retention
        if self.model.adaptive:
            self.retention = 1 - SETTLED_GAIN

    def undamped(self) -> Floats:
        """Return the fraction of each order that an adaptive memory's damped fit passes: (5)."""
        model, variances = self.model, self.model.memory.kernel.variances
        hint = min((model.memory.noise_std / model.prior_rms) ** 2 / self.samples, LARGEST_HINT)
        own = variances[self._learning]
        return own / (own + max(RIDGE, hint) * variances.max())

    def angle(self, orders: Floats) -> Floats:
        """Return the angle per sample of `orders`."""
        return 2 * np.pi * orders / self.samples

    def learning_filter(self, orders: Floats) -> Complexes:
        """Return ``gain L`` at `orders`."""
        angle = np.where(orders == 0, LOWEST, self.angle(orders))
        return self.model.gain * self.model.learning_filter(np.exp(1j * angle))

    def assumed_gain(self, orders: Floats) -> Complexes:
        """Return the loop gain by which the memory divides the residual at `orders`."""
        if not self.model.adaptive:
            return np.ones(len(orders), complex)
        gain = self.learning_filter(orders) * self.loop.process_sensitivity(self.angle(orders))
        return np.maximum(abs(gain), SMALLEST_LOOP_GAIN) * np.exp(1j * np.angle(gain))

    def grid(self, offset: float, wanted: Any = ()) -> tuple[Floats, Floats]:
        """Return lines at `offset` from whole orders, with those `wanted`, and their counts."""
        near = self.orders.max(initial=0.0) + _NEAR
        distances = np.r_[np.arange(near), np.geomspace(near, max(self.samples, near), _FAR)]
        stride = self.model.memory.stride
        aliases = np.arange(-stride, stride + 1) * round(self.samples / stride)
        whole = np.add.outer(aliases if stride > 1 else 0, np.r_[distances, -distances]).ravel()
        whole = np.r_[whole, np.subtract(wanted, offset)].round()
        first, last = np.ceil(-self.samples / 2 - offset), np.floor(self.samples / 2 - offset)
        whole = np.unique(whole.clip(first, max(first, last)))
        return whole + offset, np.gradient(np.r_[whole[0] - 1, whole, whole[-1] + 1])[1:-1]

    def observation(self, orders: Floats, lines: Floats) -> tuple[Complexes, Complexes]:
        """Return O for f, and O with all that e passes on its way there: `orders` by `lines`."""
        model = self.model
        distance = lines - orders[:, None]
        mean = _mean(distance, self.samples / model.memory.stride)
        mean *= np.exp(-1j * self.angle(distance) * model.learning_filter.preview)
        on_lines = self.learning_filter(lines) * self._high_pass(lines)
        on_orders = self.assumed_gain(orders) * np.where(orders == 0, 1, self._high_pass(orders))
        return mean, mean * on_lines / on_orders[:, None]

    def _high_pass(self, orders: Floats) -> Any:
        corner = self.model.corner * self.model.period / (2 * np.pi)
        return 1j * orders / (1j * orders + corner) if corner else 1.0

    def at(self, offset: float, wanted: Any = ()) -> Lines:
        """Return the answer at the lines that are `offset` from whole orders."""
        lines, counts = self.grid(offset, wanted)
        used = self.q > _UNUSED
        mirrored = used & (self.orders > 0)
        orders = np.r_[self.orders[used], -self.orders[mirrored]]
        q = np.r_[self.q[used], self.q[mirrored]]
        distance = lines - orders[:, None]
        applied = _mean(distance, self.samples).conj()
        if self.model.adaptive and len(orders):
            blend = 1 / max(np.sqrt(np.average(orders**2, weights=q)), LEAST_BLEND_RATE)
            applied *= np.sinc(distance * blend) * np.exp(-1j * np.pi * distance * blend)
        effect = (applied * self.loop.process_sensitivity(self.angle(lines))).T

        # Orders that one period cannot tell apart share their step.
        sharing = (np.sinc(orders - orders[:, None]) ** 2).sum(axis=1)
        step = ((1 - self.retention) / sharing)[:, None]
        of_output, of_error = self.observation(orders, lines)
        seen = (of_output * counts) @ applied.T - (of_error * counts) @ effect
        advance = np.exp(2j * np.pi * (offset - orders))[:, None]
        matrix = np.eye(len(orders)) * (advance - 1 + step) - step * q[:, None] * seen
        return Lines(lines, counts, effect, np.linalg.solve(matrix, step * q[:, None] * of_error))


def by_offset(orders: Floats) -> dict[float, Any]:
    """Return the indices into `orders` of those at each distance from the nearest whole order."""
    offsets = (orders - orders.round()).round(9)
    return {offset: np.flatnonzero(offsets == offset) for offset in np.unique(offsets)}


def _mean(distance: Floats, samples: float) -> Complexes:
    """Return the mean over a period of `samples` of a phasor that makes `distance` turns in it."""
    count = max(round(samples), 1)
    turn = 2 * np.pi * distance / count
    return diric(turn, count) * np.exp(0.5j * turn * (count - 1))
