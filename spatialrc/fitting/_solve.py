"""The regression itself, with a given kernel or a chosen one."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from ..gp.basis import Indices
from ..gp.kernels import HarmonicKernel, Kernel
from ..gp.position_map import PositionMap
from ..gp.regression import Spread
from ._evidence import Posterior, Samples
from ._repeatability import noise_factors, repeating_part, split_ratios
from ._selection import choose_prior
from .terms import joint_posterior, likeliest_noise


class Data(NamedTuple):
    """Samples, the columns with a flat prior, the signals that scale maps, and the passes."""

    position: Floats
    values: Floats
    terms: Floats
    gains: Floats
    passes: Indices

    def select(self, rows: np.ndarray) -> "Data":
        return Data(*(column[rows] for column in self))


class Solution(NamedTuple):
    """The plain map and one per signal, the terms, and the chosen ratios for a later solve."""

    kernel: Kernel
    noise_std: float
    maps: list[PositionMap]
    term_mean: Floats
    term_std: Floats
    ratios: Floats | None = None

    def residual(self, data: Data) -> Floats:
        """Return what the maps and the terms leave of the values."""
        left = data.values - data.terms @ self.term_mean - self.maps[0].mean(data.position)
        for part, gain in zip(self.maps[1:], data.gains.T, strict=True):
            left -= gain * part.mean(data.position)
        return left


class Search(NamedTuple):
    """How to choose a kernel: up to which order, and whether an order has to repeat."""

    period: float
    top: int
    resolved: int
    robust: bool
    both_ways: bool


def solve_given(data: Data, kernel: Kernel, noise_std: float | None, offset: bool) -> Solution:
    """Return the exact posterior. With `offset`, the last term is the constant."""
    basis, variances = kernel.basis, kernel.column_variances.copy()
    if offset and variances[1:].any():
        variances[0] = 0.0
    if noise_std is None:
        noise_std = likeliest_noise(basis, variances, *data[:3])
    weights, spread, *terms = joint_posterior(basis, variances, noise_std, *data[:3])
    fitted = PositionMap(basis, weights, spread, travel=kernel.travel)
    return Solution(kernel, noise_std, [fitted], *terms)


def choose(
    data: Data,
    search: Search,
    noise_std: float | None,
    *,
    gain: Floats | float = 1.0,
    ratios: Floats | None = None,
) -> Posterior:
    """Return the posterior under white noise for `ratios`, by default the likeliest."""
    turns = data.position / search.period
    samples = Samples(turns, data.values, data.terms, search.top, noise_std, gain)
    samples.resolved = search.resolved
    return choose_prior(samples).posterior if ratios is None else Posterior(samples, ratios)


def series(period: float, posterior: Posterior) -> PositionMap:
    """Return the posterior mean of the orders, without the constant."""
    weights = posterior.samples.scale * posterior.weights
    return PositionMap.from_harmonics(
        np.r_[0, posterior.orders],
        period=period,
        cos=np.r_[0, weights[::2]],
        sin=np.r_[0, weights[1::2]],
    )


def solve_chosen(
    data: Data, search: Search, noise_std: float | None, offset: bool, ratios: Floats | None = None
) -> Solution:
    """Choose a kernel and return its posterior. The last term is the constant."""
    best = white = choose(data, search, noise_std, ratios=ratios)
    wider = slowest = 1.0
    own, varying = white.ratios, np.zeros(len(white.ratios))
    noise = white.samples.scale * white.noise**0.5
    if search.robust and white.orders.size and data.passes[-1] > data.passes[0]:
        residual = data.values - data.terms @ white.joint()[0][2 * len(white.orders) :]
        residual -= series(search.period, white).mean(data.position)
        turns = data.position / search.period
        factors = noise_factors(turns, residual, data.passes, white.orders[-1], search.both_ways)
        if factors.max() > 1:
            factors = np.maximum(factors * np.mean((residual / noise) ** 2), 1)
            own, varying = split_ratios(white, factors)
            # Noise that few passes have measured is itself uncertain, as in Student's t.
            wider = np.sqrt(1 + 1 / (1 + data.passes[-1] - data.passes[0]))
            slowest = np.sqrt(factors[1])
            best = Posterior(white.samples, own + varying)

    mean, root = best.joint()
    root *= wider
    root[2 * len(best.orders) :] *= slowest  # the terms are as slow as the lowest order, or slower
    orders, pairs, std = best.orders, 2 * len(best.orders), np.linalg.norm(root, axis=1)
    noise = best.samples.scale * best.noise**0.5
    sizes = np.r_[np.hypot(mean[-1], std[-1]), noise * np.sqrt(own[orders])]
    kernel = HarmonicKernel(search.period, np.r_[0, orders], std=sizes)
    if noise_std is not None and not np.isclose(noise_std, noise, rtol=1e-9, atol=0):
        # The given noise is below what the sums resolve, so solve from the samples.
        if offset:
            return solve_given(data, kernel, noise_std, offset)
        exact = solve_given(data._replace(terms=data.terms[:, :-1]), kernel, noise_std, offset)
        return exact._replace(
            term_mean=np.r_[exact.term_mean, 0], term_std=np.r_[exact.term_std, 0]
        )

    columns = np.column_stack([side[1:] for side in _held(kernel)]).ravel()
    rows, terms = np.arange(pairs), mean[pairs:].copy()
    own, varying = (noise**2 * np.repeat(part[orders], 2) for part in (own, varying))
    if not offset:
        columns, rows, terms[-1] = np.r_[columns, 0], np.r_[rows, -1], 0.0
        own, varying = np.r_[own, 1], np.r_[varying, 0]
    weights = np.zeros(kernel.basis.size)
    weights[columns], root = repeating_part(mean[rows], root[rows], own, varying)
    fitted = PositionMap(kernel.basis, weights, Spread(columns, root))
    return Solution(kernel, noise_std or noise, [fitted], terms, std[pairs:], white.ratios)


def _held(kernel: Kernel) -> tuple[Indices, Indices]:
    """Return the cosine and the sine column of each order of `kernel`."""
    cos, sin = kernel.basis.pairs
    held = kernel.column_variances[cos] > 0
    return cos[held], sin[held]


def blurred(fitted: PositionMap, slip: Floats) -> PositionMap:
    """Return the mean of the map over the shifts `slip`, in periods, which centre on zero."""
    counts, edges = np.histogram(slip, 256)
    angles = np.pi * np.outer(fitted.basis.orders, edges[1:] + edges[:-1])
    factor = np.cos(angles) @ counts / len(slip)
    spread = fitted.spread
    if spread is not None:
        spread = Spread(spread.columns, factor[spread.columns, None] * spread.root)
    return PositionMap(fitted.basis, factor * fitted.weights, spread)
