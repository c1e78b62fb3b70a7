"""Maps scaled by signals: values = m0(p) + s1 m1(p) + s2 m2(p) + ..."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr, solve_triangular

from .. import _checks as check
from .._checks import Floats
from ..gp.basis import Basis, Indices
from ..gp.kernels import HarmonicKernel, Kernel
from ..gp.position_map import PositionMap
from ..gp.regression import Spread
from ._repeatability import noise_factors, split_ratios
from ._solve import Data, Search, Solution, choose, series

PLAIN = "plain"
_MOST_FEATURES = 2**23  # numbers in memory at once
_NOISE_TOLERANCE = 1e-3
_LEAST_CHANGE = 0.02
"""Fraction of its RMS by which a signal must differ between samples at the same position."""


def checked(
    signals: Mapping[str, ArrayLike] | None, position: Floats, kernel: Kernel | None
) -> dict[str, Floats]:
    """Return `signals` as checked vectors. A `kernel` that names signals must name them all."""
    signals = {} if signals is None else signals
    if not isinstance(signals, Mapping):
        raise TypeError(
            f"signals must be a dict, got a {type(signals).__name__}; "
            'name each signal, as in signals={"current": current}'
        )
    if kernel and kernel.signals and set(kernel.signals) != set(signals):
        raise ValueError(
            f"signals must be those that scale the kernel, {list(kernel.signals)}, got "
            f"{list(signals)}; pass one value per sample of each, as in "
            f"signals={{{kernel.signals[0]!r}: values}}"
        )
    found = {}
    for name, signal in signals.items():
        if not isinstance(name, str) or name == PLAIN:
            raise ValueError(
                f"signals must be named by strings other than {PLAIN!r}, which is the unscaled "
                f"map, got {name!r}; choose another name"
            )
        label = f"signals[{name!r}]"
        found[name] = check.vector(label, signal)
        check.same_length(position=position, **{label: found[name]})
        if peak := np.abs(found[name]).max():
            check.between(f"the largest of {label}", peak, 1e-80, 1e80, "change the units")
    return found


def size(signal: Floats) -> float:
    """Return the RMS of `signal`, or 1 if it is zero."""
    return float(np.sqrt(np.mean(signal**2))) or 1.0


def varied(signals: dict[str, Floats], turns: Floats) -> list[str]:
    """Return the signals that change in a way that position and earlier signals do not."""
    names: list[str] = []
    order = np.argsort(turns % 1, kind="stable") if signals else None
    changes = np.empty((len(turns) - 1, 0))
    for name, signal in signals.items():
        change = np.diff(signal[order]) / (np.sqrt(2) * size(signal))
        change -= changes @ (changes.T @ change)
        # A few jumps, such as that from the end of a single pass to its start, do not count.
        calm = np.sort(np.abs(change))[:-4]
        if calm.size and np.sqrt(np.mean(calm**2)) > _LEAST_CHANGE:
            names.append(name)
            changes = np.c_[changes, change / np.linalg.norm(change)]
    return names


def unknown(kernel: Kernel) -> PositionMap:
    """Return the zero map with the uncertainty of the prior."""
    columns = np.flatnonzero(kernel.column_variances)
    spread = Spread(columns, np.diag(np.sqrt(kernel.column_variances[columns])))
    return PositionMap(kernel.basis, np.zeros(kernel.basis.size), spread, travel=kernel.travel)


def _priors(kernel: Kernel, sizes: dict[str, float]) -> list[Floats]:
    """Return the column variances of the plain map, then of the map of each gain."""
    if not kernel.signals:
        return [kernel.column_variances] * (1 + len(sizes))
    return [kernel.map_variances[name] * size**2 for name, size in ({PLAIN: 1.0} | sizes).items()]


def solve_scaled(
    data: Data,
    prior: Kernel | Search,
    sizes: dict[str, float],
    noise_std: float | None,
    offset: bool,
) -> Solution:
    """Fit all maps together. The gains are the signals divided by their RMS, `sizes`.

    Each map has the same prior, unless the kernel names the signals.
    """
    factors = None
    if isinstance(prior, Search):
        kernel, factors = _choose_kernel(data, prior)
        if not offset:  # the kernel holds the constant
            data = data._replace(terms=data.terms[:, :-1])
    else:
        kernel = prior
    basis, priors = kernel.basis, _priors(kernel, sizes)
    parts = [np.flatnonzero(variances) for variances in priors]
    if offset:
        parts[0] = parts[0][parts[0] > 0]
    std = np.sqrt(np.concatenate([own[part] for own, part in zip(priors, parts, strict=True)]))

    triangle = _triangularise(data, basis, parts)
    noise = noise_std or _likeliest_noise(triangle, std, data.values)
    mean, root = _ridge_solve(triangle, noise / std)
    # The weights are those of each map in turn, then those of the terms.
    ends = np.cumsum([len(part) for part in parts])
    *map_means, term_mean = np.split(mean, ends)
    *map_roots, term_root = np.split(noise * root, ends)
    maps = [
        _as_map(kernel, *posterior, factors)
        for posterior in zip(parts, map_means, map_roots, strict=True)
    ]
    term_std = np.linalg.norm(term_root, axis=1)
    if factors is not None and not offset:
        term_mean, term_std = np.r_[term_mean, 0], np.r_[term_std, 0]
    return Solution(kernel, noise, maps, term_mean, term_std)


def _triangularise(data: Data, basis: Basis, parts: list[Indices]) -> Floats:
    """Return the R of a QR of [each map's features, terms, values], a block of rows at a time."""
    gains = np.c_[np.ones(len(data.values)), data.gains]
    width = sum(map(len, parts)) + data.terms.shape[1]
    triangle = np.zeros((width + 1, width + 1))
    step = max(64, min(max(4 * width, 4096), _MOST_FEATURES // basis.size))
    for start in range(0, len(gains), step):
        rows = slice(start, start + step)
        features = basis.features(data.position[rows])
        block = [features[:, part] * gains[rows, j, None] for j, part in enumerate(parts)]
        block += [data.terms[rows], data.values[rows, None]]
        triangle = qr(np.vstack([triangle, np.hstack(block)]), mode="r")[0][: width + 1]
    return triangle


def _ridge_solve(triangle: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """Return the weights and a root of their covariance per unit noise. The first have a ridge."""
    width = len(triangle) - 1
    penalty = np.eye(len(ridge), width + 1) * ridge[:, None]
    upper = qr(np.vstack([triangle, penalty]), mode="r")[0][:width]
    root = solve_triangular(upper[:, :-1], np.eye(width))
    return root @ upper[:, -1], root


def _likeliest_noise(triangle: Floats, std: Floats, values: Floats) -> float:
    """Iterate MacKay's update: the misfit per sample that the weights have not used up."""
    least = 1e-9 * size(values)
    noise = max(float(np.std(values)), least)
    for _ in range(20):
        ridge = noise / std
        mean, root = _ridge_solve(triangle, ridge)
        used = len(mean) - np.sum((root[: len(std)] * ridge[:, None]) ** 2)
        misfit = np.linalg.norm(triangle @ np.r_[mean, -1])
        better = max(float(misfit / np.sqrt(max(len(values) - used, 1))), least)
        if abs(better / noise - 1) < _NOISE_TOLERANCE:
            break
        noise = better
    return noise


def _as_map(
    kernel: Kernel, columns: Indices, mean: Floats, root: Floats, factors: Floats | None
) -> PositionMap:
    """Return the map with this posterior, widened by the noise `factors` of its orders."""
    basis = kernel.basis
    weights = np.zeros(basis.size)
    weights[columns] = mean
    if factors is not None:
        root = root * np.sqrt(factors[np.rint(basis.orders[columns]).astype(int), None])
    spread = Spread(columns, qr(root.T, mode="r")[0][: len(columns)].T) if columns.size else None
    return PositionMap(basis, weights, spread, travel=kernel.travel)


def _choose_kernel(data: Data, search: Search) -> tuple[Kernel, Floats]:
    """Return a kernel with the orders of every part, and the noise factor of each order.

    The parts are chosen in turn, each from what the others leave. Uncorrelated gains make two
    rounds enough.
    """
    count, turns = len(data.values), data.position / search.period
    unit, triangle = np.linalg.qr(np.c_[np.ones(count), data.gains] / np.sqrt(count))
    unit *= np.sqrt(count)
    stretch = (np.linalg.inv(triangle) ** 2).max(axis=0)
    joined = np.c_[data.terms, data.gains]
    axes, strengths, _ = np.linalg.svd(joined / np.linalg.norm(joined, axis=0), full_matrices=False)
    terms = axes[:, strengths > 1e-6]

    explained, chosen = np.zeros(unit.T.shape), {}
    for j in 2 * list(range(len(explained))):
        rest = data.values - explained.sum(axis=0) + explained[j]
        chosen[j] = choose(data._replace(values=rest, terms=terms), search, None, gain=unit[:, j])
        explained[j] = unit[:, j] * series(search.period, chosen[j]).mean(data.position)
    residual = data.values - explained.sum(axis=0)
    residual -= terms @ (terms.T @ residual)

    variances, factors = np.zeros(search.top + 1), np.ones(search.top + 1)
    for j, best in chosen.items():
        ratios = best.ratios
        if search.robust and best.orders.size:
            own = noise_factors(
                turns, unit[:, j] * residual, data.passes, best.orders[-1], search.both_ways
            )
            factors[: len(own)] = np.maximum(factors[: len(own)], own)
            ratios = split_ratios(best, own)[0] if own.max() > 1 else ratios
        variances[: len(ratios)] += stretch[j] * best.samples.scale**2 * best.noise * ratios
    variances[0] = stretch.max() * size(data.values) ** 2
    orders = np.flatnonzero(variances)
    return HarmonicKernel(search.period, orders, std=np.sqrt(variances[orders])), factors
