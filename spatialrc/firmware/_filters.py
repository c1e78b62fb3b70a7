"""Realisations of the filters that survive rounding, and a measure of how well they do."""

from typing import NamedTuple

import control as ct
import numpy as np
from scipy import linalg

from .._checks import Floats
from ..lti.integrators import at_one

_SHORTEST_LINE = 4
"""A delay line of fewer states is cheaper as entries of the matrix."""

_NEGLIGIBLE = 1e-14
"""Entries of a unit eigenvector below this are rounding errors of entries that are zero."""

_RADIUS_ERROR = 1e-12
"""How far computing the poles may move them outwards."""


class Filter(NamedTuple):
    """The `matrix` [[A, B], [C, D]], in parallel with ``integral / (z - 1)``."""

    matrix: Floats
    integral: float = 0.0

    @property
    def states(self) -> int:
        """Number of states, without the integrator's."""
        return len(self.matrix) - 1


def _blocks(matrix: Floats) -> tuple[Floats, Floats, Floats, float]:
    return matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1], matrix[-1, -1]


def _joined(a: Floats, b: Floats, c: Floats, d: float) -> Floats:
    return np.block([[a, b[:, None]], [c[None], np.array([[d]])]])


def realise(system: ct.StateSpace) -> Filter:
    """Return `system` with its integrator, if it has exactly one, split off.

    Rounded within a matrix, that pole would land beside 1, and half of the time outside the unit
    circle. The rest keeps its coordinates, and so its zeros.
    """
    matrix = np.block([[system.A, system.B], [system.C, system.D]])
    a, b, c, d = _blocks(matrix)
    if np.count_nonzero(at_one(np.linalg.eigvals(a))) != 1:
        return Filter(matrix)
    scale = linalg.matrix_balance(a, permute=False, separate=True)[1][0]
    u, _, vh = np.linalg.svd(a / scale[:, None] * scale - np.eye(len(a)))
    left, right = (np.where(abs(x) > _NEGLIGIBLE, x, 0.0) for x in (u[:, -1], vh[-1]))
    left, right = left / scale, right * scale
    drive = left @ b / (left @ right)
    # The other modes have left · x = 0, which gives one state in terms of the others.
    gone = np.argmax(abs(left * right))
    kept = np.delete(np.arange(len(a)), gone)
    through = -left[kept] / left[gone]
    rest = a[np.ix_(kept, kept)] + np.outer(a[kept, gone], through)
    rest = _joined(rest, (b - right * drive)[kept], c[kept] + c[gone] * through, d)
    return Filter(rest, float(c @ right * drive))


def with_delays(system: Filter) -> tuple[Floats, Floats]:
    """Return the matrix without its longest delay line, and that line's input and output weights.

    Each state of the line is the one before it, plus a multiple of the input. The states are
    reordered so that the line comes last, right after the state that feeds it. The matrix keeps
    the line's columns, but not its rows.
    """
    n = system.states
    a = _blocks(system.matrix)[0]
    delays = np.r_[False, (np.diagonal(a, -1) == 1) & (np.count_nonzero(a, axis=1)[1:] == 1), False]
    starts, stops = np.flatnonzero(np.diff(delays)).reshape(-1, 2).T + 1
    if not np.any(stops - starts >= _SHORTEST_LINE):
        return system.matrix, np.zeros((0, 2))
    start, stop = max(zip(starts, stops, strict=True), key=lambda run: run[1] - run[0])
    order = np.r_[: start - 1, stop:n, start - 1 : stop, n]
    others = n - (stop - start)
    matrix = system.matrix[np.ix_(order, order)]
    line = np.c_[matrix[others:n, n], matrix[n, others:n]]
    matrix[n, others:n] = 0.0
    return np.delete(matrix, np.s_[others:n], axis=0), line


def rounding_error(exact: Filter, kind: type[np.floating], cycles: Floats) -> float:
    """Return the relative error of the filter's output in the precision `kind`.

    This is the worst over the frequencies `cycles`, per sample, if each product is rounded
    independently. It is infinite if rounding makes the filter unstable.
    """
    a, b, c, d = _blocks(exact.matrix)
    with np.errstate(over="ignore"):
        rounded = exact.matrix.astype(kind).astype(float)
    allowed = max(_radius(exact.matrix), 1) + _RADIUS_ERROR
    if not np.isfinite(rounded).all() or _radius(rounded) > allowed:
        return np.inf
    triangle, turn = linalg.schur(a, "complex") if exact.states else (a, a)
    worst = 0.0
    for z in np.exp(2j * np.pi * cycles):
        states = reach = np.zeros(0, complex)
        if exact.states:
            shifted = z * np.eye(exact.states) - triangle
            states = turn @ linalg.solve_triangular(shifted, turn.conj().T @ b)
            reach = turn.conj() @ linalg.solve_triangular(shifted, c @ turn, trans="T")
        integral = exact.integral / (z - 1)
        errors = abs(np.r_[reach, 1]) ** 2 @ exact.matrix**2 @ abs(np.r_[states, 1]) ** 2
        errors += abs(integral / (z - 1)) ** 2
        worst = max(worst, np.sqrt(errors) / (abs(c @ states + d + integral) or np.inf))
    return float(worst * np.finfo(kind).eps / 2)


def _radius(matrix: Floats) -> float:
    return float(abs(np.linalg.eigvals(_blocks(matrix)[0])).max(initial=0.0))
