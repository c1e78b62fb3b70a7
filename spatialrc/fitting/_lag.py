"""The lag of the values behind the position, which shifts the passes of a log apart.

The values belong to ``turns - shapes @ sizes``. The shape of backlash is the direction of motion,
and that of a delay is the velocity. Each shape has a mean magnitude of 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .._checks import Floats
from ._outliers import Mask
from ._rough_fit import RoughFit, waves
from ._spectrum import fourier_sums

_LONGEST = 1 / 8  # periods
_SIGMAS = 4
_LEAST_CYCLES = 1e-4
"""A lag of fewer cycles of the highest strong order changes nothing."""

_PRICE = 30
"""Noise variances by which a lag must lower the squared error of the held-out samples."""

_EXPLAINED = 2 / 3
"""Fraction of the passes' disagreement that a lag must explain, if it skips half a cycle."""

_PLACES = 32
"""Parts of the period in which the coverage of two groups of passes is compared."""


class Lag(NamedTuple):
    """The size of each shape in periods, and the standard deviation of their sum."""

    sizes: Floats
    std: float


class Group(NamedTuple):
    """The samples of some passes, and the highest order that they resolve by themselves."""

    rows: Mask
    top: int


class _Trial(NamedTuple):
    """A lag, and what it gives: mean squared errors, and the amplitude of each order."""

    lag: Lag
    held_out: float
    noise: float
    amplitudes: Floats


def find_lag(
    turns: Floats, fit: RoughFit, others: Floats, shapes: Floats, groups: list[Group]
) -> Lag | None:
    """Return the lag with which two `groups` of passes predict each other best.

    It is None if they do so as well without one. `others` are the other columns of `fit`.
    """
    ripple = fit.values - others @ fit.others
    strong = _strong_orders(turns, ripple, groups)
    orders = np.union1d(fit.orders[fit.orders <= max(group.top for group in groups)], strong)
    search = _Search(turns, fit.values, others, shapes, groups, orders)
    if not strong.size or not search.folds:
        return None
    cycle, count = 1 / strong.max(), shapes.shape[1]
    lags = [
        search.refined(start * unit, unit > 0, cycle)
        for unit in np.eye(count)
        for start in _scan(turns, ripple, shapes @ unit, strong)
    ]
    found = [lag for lag in lags if lag is not None]  # the first of equals wins
    if not found:
        return None
    none = best = search.trial(Lag(np.zeros(count), 0.0))
    trials = [search.trial(lag) for lag in found]
    noise = min(trial.noise for trial in trials)
    for trial in trials:
        if search.is_better(trial, best, noise):
            best = trial
    if best is none:
        return None
    if count > 1 and (both := search.refined(best.lag.sizes, np.ones(count, bool), cycle)):
        trial = search.trial(both)
        if search.is_better(trial, best, noise):
            best = trial
    return best.lag


def _strong_orders(turns: Floats, ripple: Floats, groups: list[Group]) -> Floats:
    """Return the largest orders of each group by itself, where a lag cannot cancel them."""
    power = np.zeros(max(group.top for group in groups))
    for rows, top in groups:
        power[:top] += np.abs(fourier_sums(turns[rows], ripple[rows], top, rough=True)[1:]) ** 2
    largest = np.argsort(-power)[:8]
    least = max(10 * np.median(power), 1e-3 * power.max())  # above the noise, and of consequence
    return largest[power[largest] > least].astype(float) + 1


def _scan(turns: Floats, ripple: Floats, shape: Floats, orders: Floats) -> Floats:
    """Return the least size of `shape` that aligns the `orders`, and the two that do it best."""
    steps = int(4 * orders.max()) + 8
    sizes = np.linspace(-_LONGEST, _LONGEST, 2 * steps + 1)
    power = np.zeros(len(sizes))
    for order in orders:
        # The order's sum at every size at once is a Fourier sum along the shape.
        wave = ripple * np.exp(2j * np.pi * order * turns)
        along = -order * shape * _LONGEST / steps
        real, imag = (fourier_sums(along, w, steps, rough=True) for w in (wave.real, wave.imag))
        power += np.abs(np.r_[(real - 1j * imag)[:0:-1], real + 1j * imag]) ** 2
    peaks = find_peaks(power)[0]
    least = peaks[np.argsort(np.abs(sizes[peaks]))[:1]]
    starts = sizes[np.union1d(least, peaks[np.argsort(-power[peaks])[:2]])]
    return starts[np.argsort(np.abs(starts))]


class _Search:
    """Rough fits of the same orders to the same samples, at different lags."""

    def __init__(
        self,
        turns: Floats,
        values: Floats,
        others: Floats,
        shapes: Floats,
        groups: list[Group],
        orders: Floats,
    ) -> None:
        self.turns, self.values, self.others = turns, values, others
        self.shapes, self.orders = shapes, orders
        # A group is asked to predict only well inside the part of the period that it covers.
        self.folds: list[tuple[Mask, Mask]] = []
        place = (turns * _PLACES // 1 % _PLACES).astype(np.intp)
        for train, top in groups:
            seen = np.bincount(place[train], minlength=_PLACES) > 0
            test = ~train & (seen & np.roll(seen, 1) & np.roll(seen, -1))[place]
            if test.any() and train.sum() > 4 * len(orders) and top >= orders.max(initial=0):
                self.folds.append((train, test))

    def refined(self, sizes: Floats, free: Mask, cycle: float) -> Lag | None:
        """Return the nearest least-squares lag, if significant. No step nears a whole `cycle`."""
        sizes, count = sizes.copy(), int(free.sum())
        for _ in range(8):
            at = self.turns - self.shapes @ sizes
            slope = RoughFit(at, self.values, self.orders, self.others).slopes @ self.orders
            # With the later shapes relative to the first, the first one's weight is the sum.
            first, *later = self.shapes[:, free].T
            columns = np.column_stack([*(shape - first for shape in later), first])
            columns = np.c_[self.others, -columns * slope[:, None]]
            tangent = RoughFit(at, self.values, self.orders, columns)
            *parts, total = tangent.others[-count:]
            step = np.r_[total - sum(parts), parts]
            sizes[free] += np.clip(step, -cycle / 10, cycle / 10)
            std = abs(total) / np.sqrt(max(tangent.scores(1)[0], 1e-30))
            if np.abs(step).max() < std + _LEAST_CYCLES * cycle:
                break
        if max(_SIGMAS * std, _LEAST_CYCLES * cycle) < abs(sizes.sum()) < _LONGEST:
            return Lag(sizes, float(std))
        return None

    def trial(self, lag: Lag) -> _Trial:
        """Fit each group of passes alone, and predict the other."""
        at = self.turns - self.shapes @ lag.sizes
        pooled = RoughFit(at, self.values, self.orders, self.others)
        ripple = self.values - self.others @ pooled.others
        errors, noises = [], []
        for train, test in self.folds:
            fit = RoughFit(at[train], ripple[train], self.orders, np.ones((train.sum(), 1)))
            errors.append(ripple[test] - waves(at[test], self.orders) @ fit.pairs - fit.others)
            noises.append(fit.noise)
        held_out = float(np.mean(np.concatenate(errors) ** 2))
        return _Trial(lag, held_out, float(np.mean(noises)), pooled.amplitudes)

    def is_better(self, trial: _Trial, best: _Trial, noise: float) -> bool:
        """Return whether `trial` predicts clearly better than `best`.

        At one speed an order aligns again every half cycle, where it is inverted, and an inverted
        map doubles the ripple. Only other orders tell such lags apart, and friction that varies
        with position can mislead them. So such a lag must remove most of what is not `noise`.
        """
        gain = best.held_out - trial.held_out
        large = self.orders[trial.amplitudes > trial.amplitudes.max() / 5]
        shift = self.shapes @ (trial.lag.sizes - best.lag.sizes)
        cycles = np.outer(large, shift)
        realigned = np.abs(np.cos(2 * np.pi * cycles).mean(axis=1)) > 1 / 2
        far = np.abs(cycles).mean(axis=1) > 1 / 4
        # Noise in each order's two coefficients, in both groups, moves the error by chance.
        price = (_PRICE + 8 * len(self.orders)) * trial.held_out / len(self.turns)
        if (realigned & far).any():
            return gain > max(2 * price, _EXPLAINED * (best.held_out - noise))
        return gain > price
