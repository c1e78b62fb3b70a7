"""Choose a prior by marginal likelihood: single orders, the *peaks*, over a smooth background.

The background has the spectrum of `PeriodicKernel`. A free variance per order would fit noise,
so each peak has to raise the log likelihood by a price, and so has the background.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import ive

from .._checks import Floats
from ..gp.basis import Indices
from ._evidence import ROUNDING, Posterior, Samples
from ._spectrum import grid_size

MOST_ORDERS = 1024
"""Most orders in a chosen prior. Time grows with its cube."""

_BACKGROUND_PRICE = 4.0
_WORTH_TRYING, _IMPROVEMENT = 0.2, 0.05
"""Gains in log likelihood: that predicted for a change to be tried, and that for it to be kept."""

_SCREENED = 96
"""Orders with the largest residual, whose gain is worked out exactly at each step."""

Background = tuple[float, float]
"""Log of the signal-to-noise ratio of its lowest orders, and log of its length scale."""


def peak_price(orders: Indices) -> Floats:
    """Return the gain that each peak must bring. Noise alone pays one in about 1% of fits.

    It rises with the order, so that the lowest of several aliases wins.
    """
    return np.log(orders + 10.0) + 3.0


def _smooth_orders(samples: Samples, peaks: Floats) -> Indices:
    return np.arange(1, 1 + min(len(peaks) - 1, samples.resolved, MOST_ORDERS))


def _shape(orders: Indices, log_length: float) -> Floats:
    """Return the background's variance at `orders`, which rise from 1, relative to the first."""
    shape, held = np.zeros(len(orders)), int(9 * np.exp(-log_length)) + 20
    shape[:held] = ive(orders[:held], np.exp(-2 * log_length))
    return shape / shape[0]


class Prior:
    """Peaks over a background, with the posterior and the score that they give."""

    def __init__(self, samples: Samples, peaks: Floats, background: Background | None) -> None:
        self.samples, self.peaks, self.background = samples, peaks, background
        self.floor = np.zeros(len(peaks))
        price = peak_price(np.flatnonzero(peaks)).sum()
        if background is not None:
            orders = _smooth_orders(samples, peaks)
            snr = np.exp(background[0]) * _shape(orders, background[1])
            self.floor[orders] = np.where(snr > 0.01 * min(snr[0], 1), 2 * snr / samples.count, 0)
            price += _BACKGROUND_PRICE
        self.posterior = Posterior(samples, np.maximum(peaks, self.floor))
        self.score = self.posterior.evidence - price

    @cached_property
    def offers(self) -> tuple[Indices, Floats, Floats, Floats]:
        """Orders worth a look; their best ratio as a peak, its net gain, and that of a change."""
        posterior, samples = self.posterior, self.samples
        power = np.abs(posterior.residual[1 : len(self.peaks)])
        ranked = np.argsort(-power, kind="stable") + 1
        others = ranked[posterior.ratios[ranked] == 0][:_SCREENED]
        orders = np.r_[posterior.orders, others]
        precision, pull = (part[:, None] for part in posterior.messages(others))

        steps = np.exp(np.arange(0, -np.log(ROUNDING) + 2, 0.5)) / samples.count
        now, floor = posterior.ratios[orders, None], self.floor[orders, None]
        ratios = np.hstack([now, floor, np.maximum(steps, floor)])
        # The fit improves by pull * (r / (1 + r s) - now / (1 + now s)), written not to cancel.
        stretch = 1 + ratios[..., None] * precision
        better = (ratios - now) * (pull / (stretch * stretch[:, :1])).sum(axis=2)
        score = samples.likelihood(posterior.misfit - better) - 0.5 * np.log(stretch).sum(axis=2)
        best = 2 + score[:, 2:].argmax(axis=1)
        rows = np.arange(len(orders))
        net = score[rows, best] - score[:, 1] - peak_price(orders)
        held = np.where(self.peaks[orders] > 0, score[:, 0] - peak_price(orders), score[:, 1])
        return orders, ratios[rows, best], net, np.maximum(net, 0) + score[:, 1] - held

    def changed(self, orders: Indices, ratios: Floats) -> "Prior":
        """Return the prior with other ratios for the peaks at `orders`; 0 drops one."""
        peaks = self.peaks.copy()
        peaks[orders] = ratios
        return Prior(self.samples, peaks, self.background)


def _steps(prior: Prior) -> Iterator[Prior]:
    """Yield changes to the peaks, from many at once down to the single best."""
    orders, ratios, net, gain = prior.offers
    ranked = np.argsort(-gain, kind="stable")
    ranked = ranked[gain[ranked] > _WORTH_TRYING]
    new = (prior.peaks[orders[ranked]] == 0) & (net[ranked] > 0)
    size = len(prior.posterior.orders)
    # While steps are cheap, one peak at a time keeps the side lobes of a gap out.
    room = min(1 if size < 16 else size // 2, MOST_ORDERS - np.count_nonzero(prior.peaks))
    ranked = ranked[~new | (np.cumsum(new) <= room)]
    while ranked.size:
        yield prior.changed(orders[ranked], np.where(net[ranked] > 0, ratios[ranked], 0))
        ranked = ranked[: (len(ranked) + 2) // 4]


def _settle(prior: Prior) -> Prior:
    """Add, drop and resize peaks while that raises the score."""
    for _ in range(100):
        better = next(
            (step for step in _steps(prior) if step.score > prior.score + _IMPROVEMENT), None
        )
        if better is None:
            break
        prior = better
    return prior


def choose_peaks(samples: Samples, top: int) -> Prior:
    """Return the best prior of peaks alone, up to the order `top`."""
    best = _settle(Prior(samples, np.zeros(top + 1), None))
    # With few samples the peaks not yet found count as noise, and hide each other.
    trial = best
    for _ in range(min(12, samples.freedom // 4) if samples.freedom < 400 else 2):
        orders, ratios, net, _ = trial.offers
        free = np.flatnonzero(trial.peaks[orders] == 0)
        if not free.size or len(trial.posterior.orders) > 64:
            break
        pick = free[net[free].argmax(), None]
        trial = trial.changed(orders[pick], ratios[pick])
        if not np.isfinite(trial.score):
            break
        settled = _settle(trial)
        if settled.score > best.score + _IMPROVEMENT:
            best = trial = settled
    return best


def _proposals(prior: Prior, lengths: Floats) -> list[tuple[float, Floats, Background]]:
    """Return a gain, peaks and a background for each length, as if orders were independent."""
    posterior, count = prior.posterior, prior.samples.count
    orders = _smooth_orders(prior.samples, prior.peaks)
    precision = np.full(len(prior.peaks), count / 2)
    pull = np.abs(posterior.residual[: len(prior.peaks)]) ** 2 / 2
    own = posterior.messages(posterior.orders[:0])
    precision[posterior.orders], pull[posterior.orders] = (part.mean(axis=1) for part in own)
    precision, pull = precision[orders], pull[orders] / posterior.noise

    def cost(ratios: Floats) -> Floats:
        stretch = 1 + ratios * precision
        return np.log(stretch) + pull / np.maximum(precision, 1e-9) / stretch

    peaks = prior.peaks[orders]
    as_peak = np.where(peaks > 0, cost(peaks) + peak_price(orders), np.inf)
    now = np.where(peaks > 0, as_peak, cost(prior.floor[orders])).sum()
    levels = np.arange(-3, -np.log(ROUNDING), 0.5)
    found = []
    for length in lengths:
        floors = np.outer(2 * np.exp(levels) / count, _shape(orders, length))
        plain = cost(floors)
        kept = (as_peak < plain) & (peaks > floors)
        totals = np.where(kept, as_peak, plain).sum(axis=1)
        best = totals.argmin()
        remaining = prior.peaks.copy()
        remaining[orders[~kept[best]]] = 0
        found.append((now - totals[best], remaining, (levels[best], length)))
    return sorted(found, key=lambda proposal: -proposal[0])


def _tune(prior: Prior, shortest: float) -> Prior:
    """Move the background to a nearby optimum, in fewer steps where each costs more."""
    assert prior.background is not None
    best = prior

    def loss(x: Floats) -> float:
        nonlocal best
        if not (-5 < x[0] < 2 - np.log(ROUNDING) and shortest - 0.01 < x[1] < 1.5):
            return 1e300
        trial = Prior(prior.samples, prior.peaks, (x[0], x[1]))
        best = max(best, trial, key=lambda item: item.score)
        return min(-trial.score, 1e300)

    simplex = np.array(prior.background) + np.array([[0, 0], [0.5, 0], [0, 0.15]])
    calls = int(np.clip(1e8 / (len(prior.posterior.orders) + 1) ** 3, 0, 40))
    if calls > 5:
        options = {"initial_simplex": simplex, "maxfev": calls, "fatol": 0.1, "xatol": 0.3}
        minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    return best


def _refine(prior: Prior, lengths: Floats) -> Prior:
    """Improve the background and the peaks in turn."""
    for _ in range(4):
        start = prior.score
        for gain, peaks, background in _proposals(prior, lengths)[:2]:
            if gain > 1:
                trial = Prior(prior.samples, peaks, background)
                prior = max(prior, trial, key=lambda item: item.score)
        if prior.background is None:
            break
        prior = _settle(_tune(prior, lengths[-1]))
        if prior.score < start + 1 + 0.02 * len(prior.posterior.orders):
            break
    return prior


def _smooth_start(samples: Samples, top: int, lengths: Floats) -> Prior:
    """Return the best background alone on a coarse grid, which gaps and few samples need."""
    trials = (
        Prior(samples, np.zeros(top + 1), (np.log(samples.count * np.exp(length) * snr), length))
        for length in lengths[lengths > np.log(0.025)][::3]
        for snr in (0.1, 10, 1e3, 1e6)
    )
    return max(trials, key=lambda item: item.score)


def distinct_orders(samples: Samples) -> int:
    """Return the highest order to try: on an even grid, higher ones only repeat lower ones."""
    top = len(samples.projection) - 1
    return int(max(1, min(top, grid_size(samples.window, 0.999) / 2)))


def choose_prior(samples: Samples) -> Prior:
    """Return the best prior found from two starts: peaks alone, and a background alone."""
    top = distinct_orders(samples)
    reach = min(top, samples.resolved, MOST_ORDERS / 2.5, samples.count / 2)
    lengths = np.arange(0.7, -np.log(max(reach, 2)), -0.2)
    best = _refine(choose_peaks(samples, top), lengths)
    smooth = _smooth_start(samples, top, lengths)
    # With many samples the first start is reliable, and a poor second one is slow to mend.
    if samples.count < 5000 or smooth.score > best.score - 1000:
        smooth = _settle(_tune(smooth, lengths[-1]))
        best = max(best, _refine(smooth, lengths), key=lambda item: item.score)
    if best.background is not None:
        bare = _settle(Prior(samples, best.peaks, None))
        best = max(best, bare, key=lambda item: item.score)
    return best
