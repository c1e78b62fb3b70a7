"""A rough, quick fit of the strongest orders, against which the faults of a log are judged."""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import uniform_filter1d

from .._checks import Floats
from ..gp.basis import Indices
from ..gp.regression import Cholesky
from ._outliers import find_outliers
from ._spectrum import fourier_sums

FEWEST = 40
"""Fewer samples than this cannot show what is wrong with them."""

SAMPLES_PER_UNKNOWN = 20
"""Samples needed for each sinusoid or polynomial degree that is sought beside the map."""

FAR = 20
"""A sample this many times further out than most would drag the first fit anywhere."""

_MOST_ROWS = 8192
_MOST_ORDERS = 32
_ALWAYS = 8
"""The orders up to this one are fitted even if they look weak, since drift can hide them."""

_SETTLED = 0.05
"""Fraction of the outliers that may change in the last round of a robust fit."""


def thinned(count: int) -> Indices:
    """Return rising row numbers, few enough for dense algebra. Random ones add no aliases."""
    if count <= _MOST_ROWS:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _MOST_ROWS, replace=False))


def waves(turns: Floats, orders: Floats) -> Floats:
    """Return the cosines of `orders`, then their sines, as columns."""
    cycles = np.outer(turns, orders)
    # Within one cycle single precision is enough here, and several times as fast.
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    return np.hstack([np.cos(angle), np.sin(angle)], dtype=float)


class RoughFit:
    """Least squares on sinusoids of `orders`, then on the columns `others`."""

    def __init__(self, turns: Floats, values: Floats, orders: Floats, others: Floats) -> None:
        self.orders, self.values = orders, values
        self.design = np.hstack([waves(turns, orders), others])
        gram = self.design.T @ self.design
        # The ridge lets a log with gaps have columns that it cannot tell apart.
        gram[np.diag_indices_from(gram)] += 1e-10 * gram.diagonal() + 1e-13 * len(turns)
        factor = Cholesky(gram)
        self._lower = factor.lower
        weights = factor.solve(self.design.T @ values)
        self.residual = values - self.design @ weights
        self.pairs, self.others = weights[: 2 * len(orders)], weights[2 * len(orders) :]
        self.noise = float(self.residual @ self.residual) / max(len(turns) - len(weights), 1)

    @classmethod
    def greedy(
        cls, turns: Floats, values: Floats, others: Floats, top: int, known: Floats
    ) -> "RoughFit":
        """Fit the lowest orders, those `known`, and the strongest of the rest up to `top`."""
        count = len(turns)
        room = max((count - others.shape[1]) // 6, 1)
        orders = np.union1d(np.arange(1.0, 1 + min(_ALWAYS, top, room // 2)), known[: room // 2])
        fit = cls(turns, values, orders, others)
        for _ in range(6):
            power = np.abs(fourier_sums(turns, fit.residual, top, rough=True)) ** 2
            power[np.r_[0, orders[np.isin(orders, np.arange(top + 1))]].astype(int)] = 0
            chance = (np.log(top) + 2) * (fit.residual @ fit.residual)
            best = np.argsort(-power)[: max(min(_MOST_ORDERS, room) - len(orders), 0)]
            best = best[power[best] > max(chance, power.max() * (0.1 if count > 400 else 0.99))]
            if not best.size:
                break
            orders = np.union1d(orders, best[:8])
            fit = cls(turns, values, orders, others)
        return fit

    @property
    def amplitudes(self) -> Floats:
        """Peak of each of `orders`."""
        return np.hypot(*self.pairs.reshape(2, -1))

    @property
    def slopes(self) -> Floats:
        """Derivative of each sinusoid by its phase in cycles, as columns."""
        size = len(self.orders)
        cos, sin = self.design[:, :size], self.design[:, size : 2 * size]
        return 2 * np.pi * (cos * self.pairs[size:] - sin * self.pairs[:size])

    def variances(self, last: int) -> Floats:
        """Return the variance of the `last` weights, per unit of white noise."""
        inverse = solve_triangular(self._lower[-last:, -last:], np.eye(last), lower=True)
        return (inverse**2).sum(axis=0)

    @cached_property
    def _spectrum(self) -> Floats:
        power = np.abs(np.fft.fft(self.residual)) ** 2 / len(self.residual)
        return np.maximum(uniform_filter1d(power, 25, mode="wrap"), max(self.noise, 1e-14))

    def scores(self, last: int) -> Floats:
        """Return what each of the `last` columns adds to those before it, as a squared z-score.

        The noise is that of the residual at the column's own frequencies, so correlated noise
        does not pass for a finding.
        """
        pick = np.eye(len(self._lower))[:, -last:]
        unit = self.design @ solve_triangular(self._lower, pick, lower=True, trans="T")
        noise = self._spectrum @ np.abs(np.fft.fft(unit, axis=0)) ** 2 / len(unit)
        return (self.values @ unit) ** 2 / np.maximum(noise, 1e-14)


class RobustFit:
    """A `RoughFit` that leaves out outliers. Call `update` after changing its inputs.

    `values` are centred and scaled to about 1. Beside the orders up to `top` it fits the columns
    `fixed` and `slow`, and the strongest orders times each column of `gains`.
    """

    def __init__(
        self,
        turns: Floats,
        values: Floats,
        fixed: Floats,
        slow: Floats,
        gains: Floats,
        *,
        top: int,
        known: Floats,
        floor: float,
    ) -> None:
        self.turns, self.values = turns, values
        self.fixed, self.slow, self.gains = fixed, slow, gains
        self.top, self.known, self.floor = top, known, floor
        self.kept = np.abs(values) <= FAR
        self.transient = np.zeros(len(values), bool)

    def update(self) -> None:
        """Fit and judge the samples in turn. One that was discarded can come back."""
        for remaining in range(4, -1, -1):
            kept = self.kept = self.kept & ~self.transient
            self.others = np.hstack([self._scaled(), self.fixed, self.slow])
            data = self.turns[kept], self.values[kept], self.others[kept]
            fit = self.fit = RoughFit.greedy(*data, self.top, self.known)
            residual = self.values - self.others @ fit.others
            residual -= waves(self.turns, fit.orders) @ fit.pairs
            freedom = 1 - fit.design.shape[1] / len(kept)
            outliers = find_outliers(self.turns, residual, self.floor, freedom) | self.transient
            if not remaining or np.sum(outliers == kept) <= _SETTLED * outliers.sum():
                break
            self.kept = ~outliers

    def _scaled(self) -> Floats:
        """Return the strongest orders of each signal's map, as columns."""
        columns = [np.empty((len(self.turns), 0))]
        for gain in self.gains.T:
            sizes = np.abs(fourier_sums(self.turns, gain * self.values * self.kept, self.top))[1:]
            count = min(_ALWAYS, len(gain) // (SAMPLES_PER_UNKNOWN * self.gains.shape[1]))
            orders = np.argsort(-sizes)[:count].astype(float) + 1
            columns.append(gain[:, None] * waves(self.turns, orders))
        return np.hstack(columns)
