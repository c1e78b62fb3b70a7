"""The exact GP posterior, as Bayesian linear regression on harmonics."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cho_solve, eigh, lapack, qr, solve_triangular

from .._checks import Floats
from .._jit import Indices
from .basis import Basis

_WORST_CONDITION = 1e6
"""Above this condition number the normal equations could cost the 1e-8 accuracy."""


class Spread(NamedTuple):
    """Posterior covariance ``root @ root.T`` of the weights of `columns`."""

    columns: Indices
    root: Floats


class Cholesky:
    """The factorisation ``matrix = lower @ lower.T`` of a positive definite matrix.

    Parameters
    ----------
    matrix : ndarray, shape (n, n)
        Symmetric and finite, which is not checked. Only its upper triangle is read. May be empty.
    overwrite : bool
        Whether the factor may take the place of that triangle, which saves a copy.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `matrix` is not positive definite to working precision.
    """

    def __init__(self, matrix: Floats, *, overwrite: bool = False) -> None:
        # LAPACK is called directly, as SciPy's wrappers take longer than a small system does.
        # The transpose is in the memory order that it works in.
        self._factor: Floats = np.empty((0, 0))
        if len(matrix):
            self._factor, failed = lapack.dpotrf(
                matrix.T, lower=True, clean=False, overwrite_a=overwrite
            )
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")

    @cached_property
    def lower(self) -> Floats:
        """The triangular factor."""
        return np.tril(self._factor)

    def diagonal(self) -> Floats:
        """Return the diagonal of `lower`."""
        return self._factor.diagonal()

    def solve(self, right: Floats) -> Floats:
        """Return ``inv(matrix) @ right``, for a vector or a matrix `right`."""
        if not right.size:
            return np.zeros(right.shape)
        if right.ndim == 1:  # two triangular solves of a vector take half the time
            return blas.dtrsv(
                self._factor, blas.dtrsv(self._factor, right, lower=1), lower=1, trans=1
            )
        return lapack.dpotrs(self._factor, right, lower=True)[0]

    def whiten(self, right: Floats) -> Floats:
        """Return ``w = inv(lower) @ right``, so that ``w.T @ w = right.T @ solve(right)``."""
        if not right.size:
            return np.zeros(right.shape)
        return solve_triangular(self._factor, right, lower=True, check_finite=False)


def normal_equations(
    basis: Basis, columns: Indices, position: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Return ``X.T @ X`` and ``X.T @ values`` for the features X of `columns`, without X."""
    layout = basis.layout_of(columns)
    place = layout.place[columns]
    harmonics, harmonic = np.unique(place // 2, return_inverse=True)
    gram_sums, projection = layout.sum_up(position, values)
    chosen = 2 * harmonic + place % 2
    return layout.rows.gram(gram_sums, harmonics)[np.ix_(chosen, chosen)], projection[place]


def posterior(
    basis: Basis, variances: Floats, noise_std: float, position: Floats, values: Floats
) -> tuple[Floats, Spread]:
    """Return the posterior weights and their spread, for zero prior mean and checked vectors."""
    columns = np.flatnonzero(variances)
    scale = np.sqrt(variances[columns])
    ridge = noise_std / scale
    gram, projection = normal_equations(basis, columns, position, values)
    gram[np.diag_indices_from(gram)] += ridge**2

    norms = np.sqrt(gram.diagonal())
    upper = _factor_if_safe(gram / np.outer(norms, norms))
    if upper is None:
        upper, rotated = _factor_by_qr(basis, columns, ridge, position, values)
        solution = solve_triangular(upper, rotated)
    else:
        upper *= norms
        solution = cho_solve((upper, False), projection)

    weights = np.zeros(basis.size)
    weights[columns] = solution
    return weights, Spread(columns, noise_std * solve_triangular(upper, np.eye(len(columns))))


def _factor_if_safe(matrix: Floats) -> Floats | None:
    """Return the upper Cholesky factor of a matrix with a unit diagonal, if well conditioned."""
    try:
        upper = Cholesky(matrix).lower.T
    except np.linalg.LinAlgError:
        return None
    inverse_condition, _ = lapack.dpocon(upper, np.abs(matrix).sum(axis=0).max())
    return upper if inverse_condition >= 1 / _WORST_CONDITION else None


def _factor_by_qr(
    basis: Basis, columns: Indices, ridge: Floats, position: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Triangularise the data in blocks. Slower than Cholesky, but it squares no condition."""
    size = len(columns)
    factor = np.column_stack([np.diag(ridge), np.zeros(size)])
    rows = max(64, min(max(4 * size, 4096), 2**23 // basis.size))
    for start in range(0, len(position), rows):
        part = slice(start, start + rows)
        block = np.column_stack([basis.features(position[part], columns), values[part]])
        factor = qr(np.vstack([factor, block]), mode="r", overwrite_a=True)[0][:size]
    return factor[:, :size], factor[:, size]


def covariance_root(gram: Floats, precision: Floats) -> Floats:
    """Return R with ``R @ R.T = inv(gram + diag(precision))``, for any semidefinite `gram`.

    Directions in which `gram` holds only rounding error keep their prior.
    """
    norms = np.sqrt(np.maximum(gram.diagonal(), 0.0) + precision)
    gram = gram / np.outer(norms, norms)
    prior = np.diag(np.sqrt(precision) / norms)
    upper = _factor_if_safe(gram + prior**2)
    if upper is None:
        values, vectors = eigh(gram)
        values[values < 1e-15 * len(values) * values[-1]] = 0.0
        stacked = np.vstack([(vectors * np.sqrt(np.abs(values))).T, prior])
        upper = qr(stacked, mode="r")[0][: len(norms)]
    return solve_triangular(upper, np.eye(len(norms))) / norms[:, None]
