"""Regression under a given kernel, beside *terms*: columns with a flat prior, such as friction."""

import numpy as np
from scipy.linalg import eigh, qr
from scipy.optimize import minimize_scalar

from .._checks import Floats
from ..gp.basis import Basis
from ..gp.position_map import PositionMap
from ..gp.regression import Spread, normal_equations, posterior
from ._evidence import ROUNDING


def likeliest_noise(
    basis: Basis, variances: Floats, position: Floats, values: Floats, terms: Floats
) -> float:
    """Return the noise standard deviation with the highest marginal likelihood."""
    unit = np.linalg.qr(terms)[0] if terms.size else terms
    rest = values - unit @ (unit.T @ values)
    columns = np.flatnonzero(variances)
    scale = float(np.abs(rest).max() or np.sqrt(variances.max()))
    rest, prior = rest / scale, np.sqrt(variances[columns]) / scale
    gram, projection = normal_equations(basis, columns, position, rest)
    for column in unit.T:
        shared = normal_equations(basis, columns, position, np.ascontiguousarray(column))[1]
        gram -= np.outer(shared, shared)
    signal, axes = eigh(gram * np.outer(prior, prior))
    seen = signal > max(1e-14 * signal[-1], 0)
    signal = signal[seen]
    along = (axes.T @ (prior * projection))[seen] ** 2 / signal
    energy, freedom = float(rest @ rest), len(values) - terms.shape[1]
    beside = max(energy - along.sum(), 0.0)

    def loss(log_noise: float) -> float:
        total = signal + np.exp(log_noise)
        alone = beside * np.exp(-log_noise) + (freedom - len(signal)) * log_noise
        return float(alone + np.sum(np.log(total) + along / total))

    grid = np.arange(np.log(ROUNDING * max(energy, 1.0)), 2, 0.5)
    start = min(grid, key=loss)
    best = minimize_scalar(loss, bounds=(start - 0.5, start + 0.5), method="bounded")
    return scale * float(np.exp(best.x / 2))


def joint_posterior(
    basis: Basis,
    variances: Floats,
    noise_std: float,
    position: Floats,
    values: Floats,
    terms: Floats,
) -> tuple[Floats, Spread, Floats, Floats]:
    """Return the map's weights and spread, and the mean and standard deviation of each term."""
    weights, spread = posterior(basis, variances, noise_std, position, values)
    if not terms.size:
        return weights, spread, np.empty(0), np.empty(0)
    # Generalised least squares: a term counts by the part of it that the map cannot imitate.
    columns = spread.columns
    rows, parts = np.ascontiguousarray(terms.T), []
    imitations = [posterior(basis, variances, noise_std, position, row)[0] for row in rows]
    for column, own in zip([*rows, values], [*imitations, weights], strict=True):
        penalty = noise_std * own[columns] / np.sqrt(variances[columns])
        parts.append(np.r_[column - PositionMap(basis, own).mean(position), penalty])
    triangle = qr(np.column_stack(parts), mode="economic")[1]
    inverse = np.linalg.inv(triangle[: len(imitations), :-1])
    mean, root = inverse @ triangle[: len(imitations), -1], noise_std * inverse
    leak = np.column_stack(imitations)
    spread = Spread(columns, np.hstack([spread.root, leak[columns] @ root]))
    return weights - leak @ mean, spread, mean, np.linalg.norm(root, axis=1)
