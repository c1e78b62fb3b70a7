"""Poles and frequency response of a realisation, using its sparsity."""

from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from .._checks import Floats
from .integrators import at_one
from .realisation import Matrices, balancing
from .roots import Complexes

_CHUNK = 2**18  # States times points held at once.


def _blocks(a: Floats) -> list[NDArray[np.intp]]:
    """Return groups of states such that each is driven only by itself and earlier groups."""
    if not len(a):
        return []
    count, label = connected_components(csr_matrix(a != 0), connection="strong")
    driven, driver = (label[index].tolist() for index in np.nonzero(a))
    graph: dict[int, set[int]] = {block: set() for block in range(count)}
    for i, j in zip(driven, driver, strict=True):
        if i != j:
            graph[i].add(j)
    return [np.flatnonzero(label == block) for block in TopologicalSorter(graph).static_order()]


def eigenvalues(a: Floats) -> Complexes:
    """Return the eigenvalues of a discrete `a`: exact for delays, and accurate near +1."""
    parts = [np.zeros(0, complex)]
    for block in _blocks(a):
        if len(block) == 1:
            parts.append(a[block, block])
        else:
            parts.append(1 + np.linalg.eigvals(a[np.ix_(block, block)] - np.eye(len(block))))
    return np.concatenate(parts)


def unstable_poles(a: Floats) -> Complexes:
    """Return the poles on or outside the unit circle, other than integrators."""
    poles = eigenvalues(a)
    return poles[(abs(poles) > 1 - 1e-13) & ~at_one(poles)]


class Evaluator:
    """The response of a discrete system, by substitution in a triangular form.

    Only groups of states that feed back on each other are transformed, so cascades and
    shift registers keep their structure and a tap costs O(1) per point.
    """

    def __init__(self, system: Matrices) -> None:
        blocks = _blocks(system.a)
        order = np.concatenate([np.zeros(0, int), *blocks])
        n = len(order)
        self._shifted = system.a[np.ix_(order, order)] - np.eye(n)
        self._b, self._c, self._d = system.b[order], system.c[order], system.d
        self._bases: list[tuple[slice, Complexes, Complexes]] = []
        lower = self._shifted.astype(complex)
        start = 0
        for block in blocks:
            own = slice(start, start + len(block))
            start = own.stop
            if len(block) > 1:
                part = self._shifted[own, own]
                scale = balancing(part)
                unitary = schur(part * scale / scale[:, None], output="complex")[1][:, ::-1]
                basis, inverse = scale[:, None] * unitary, unitary.conj().T / scale
                lower[own] = inverse @ lower[own]
                lower[:, own] = lower[:, own] @ basis
                self._bases.append((own, basis, inverse))
        self._diagonal, self._which = np.unique(np.diag(lower), return_inverse=True)
        self._rows = []
        for i in range(n):
            used = np.flatnonzero(lower[i, :i])
            span = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
            self._rows.append((span, lower[i, span].copy()))
        self._refine = any(len(block) > 2 for block in blocks)

    def _solve(self, x: Complexes, reciprocals: Complexes) -> Complexes:
        """Overwrite `x`, one column per point, with ``(z - A)**-1 x``."""
        for own, _, inverse in self._bases:
            x[own] = inverse @ x[own]
        for row, (span, weights), which in zip(x, self._rows, self._which, strict=True):
            if len(weights) == 1:
                row += weights[0] * x[span.start]
            elif len(weights):
                row += weights @ x[span]
            row *= reciprocals[which]
        for own, basis, _ in self._bases:
            x[own] = basis @ x[own]
        return x

    def __call__(self, z: Complexes) -> Complexes:
        """Return the response at the points `z`, a vector; it is infinite at a pole."""
        result = np.empty(len(z), complex)
        size = max(_CHUNK // max(len(self._b), 32), 2048)
        for start in range(0, len(z), size):
            w = z[start : start + size] - 1
            with np.errstate(all="ignore"):
                reciprocals = 1 / (w - self._diagonal[:, None])
                x = np.empty((len(self._b), len(w)), complex)
                x[:] = self._b[:, None]
                self._solve(x, reciprocals)
                if self._refine:
                    # The transformation mixes large states into small ones. A residual in the
                    # original states restores the response far down a roll-off.
                    residual = (self._shifted @ x.view(float)).view(complex) - w * x
                    residual += self._b[:, None]
                    x += self._solve(residual, reciprocals)
                result[start : start + size] = (self._c @ x.view(float)).view(complex) + self._d
        result[~np.isfinite(result)] = np.inf
        return result
