"""Keep the differences between the two directions of a coarse sweep out of the map.

Lag and friction make the way back differ from the way out. If each way is sampled evenly, an
alias of a real order can imitate that difference, and so fits well without being there.
"""

import numpy as np

from .._checks import Floats
from ._evidence import Posterior, Samples
from ._sampling import steady_step
from ._selection import Prior, choose_lines, choose_prior
from ._spectrum import fourier_sums


def choose_for_sweep(samples: Samples, turns: Floats, direction: Floats) -> Posterior:
    """Return the best posterior in which no unresolved line is an alias of a larger one."""
    top, step = len(samples.projection) - 1, steady_step(turns)
    if 2 * step * top <= 1:
        return choose_prior(samples).posterior
    samples.resolved = max(1, int(0.5 / step))
    beats = np.zeros(2 * top + 1, bool)
    for way in turns[direction > 0], turns[direction < 0]:
        coherence = np.abs(fourier_sums(way, np.ones(len(way)), 2 * top)) / len(way)
        beats |= coherence > max(0.1, 2.5 / np.sqrt(len(way)))
    beats[: samples.resolved + 1] = False

    # A resolved order that explains most of a line's size is preferred to it.
    preferred = 1.25 * _amplitudes(choose_lines(samples, samples.resolved), top)
    orders = np.arange(top + 1)
    for _ in range(3):
        prior = choose_prior(samples)
        sizes = np.maximum(_amplitudes(prior, top), preferred)
        sizes[0] = sizes.max()  # friction stands at order 0
        for order in np.argsort(-sizes)[: np.count_nonzero(sizes)]:
            if not samples.barred[order]:
                alias = beats[orders + order] | beats[np.abs(orders - order)]
                samples.barred |= alias & (orders > samples.resolved) & (sizes < sizes[order])
        if not prior.lines[samples.barred[: len(prior.lines)]].any():
            return prior.posterior
    barred = np.flatnonzero(samples.barred[: len(prior.lines)])
    return prior.changed(barred, np.zeros(1)).posterior


def _amplitudes(prior: Prior, top: int) -> Floats:
    """Return the amplitude of each line, by order up to `top`."""
    posterior, amplitudes = prior.posterior, np.zeros(top + 1)
    pairs = posterior.weights.reshape(-1, 2)
    amplitudes[posterior.orders] = np.hypot(*pairs.T) * (prior.lines[posterior.orders] > 0)
    return amplitudes
