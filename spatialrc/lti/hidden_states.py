"""Remove the states that no input reaches, or that do not reach the output.

States are eliminated and never rotated, so those that stay keep their structure. Each removal is
checked against the frequency response.
"""

import control as ct
import numpy as np
from scipy.linalg import qr, schur
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from slycot import ab01nd

from .._checks import Floats
from .discretisation import Model
from .evaluation import Evaluator, eigenvalues
from .realisation import Matrices, balanced
from .roots import EPS, Complexes

LASTING = 1 - 1e-5
"""A pole of larger magnitude may be an integrator or an undamped mode that rounding has moved."""

_CIRCLE = np.exp(1j * np.geomspace(1e-5, 3.1, 80))


def _reached(a: Floats, b: Floats) -> np.ndarray:
    """Tell which states have a path from the input."""
    if not b.any():
        return b != 0
    steps = dijkstra(csr_matrix(a.T != 0), indices=np.flatnonzero(b), min_only=True)
    return np.isfinite(steps)


def _response(system: Matrices) -> tuple[Complexes, Floats]:
    """Return the response around the circle, and how far another may lie from it."""
    values = Evaluator(system)(_CIRCLE)
    generator = np.random.default_rng(0)
    margin: Floats = 1e-6 * abs(values).astype(float)
    for _ in range(3):
        a, b, c, d = (m * (1 + 4 * EPS * generator.uniform(-1, 1, np.shape(m))) for m in system)
        with np.errstate(invalid="ignore"):
            margin += 100 * abs(Evaluator(Matrices(a, b, c, float(d)))(_CIRCLE) - values)
    return values, margin


def _alike(system: Matrices, other: Matrices) -> bool:
    values, margin = _response(system)
    with np.errstate(invalid="ignore"):
        return not (abs(Evaluator(other)(_CIRCLE) - values) > margin).any()


def observable(inputs: list[Matrices], radius: float) -> list[Matrices]:
    """Remove the modes of magnitude `radius` or more that the output does not show.

    `inputs` holds one system per input, all with the same `a` and `c`.
    """
    a, _, c, _ = inputs[0]
    n = len(c)
    if not c.any() or abs(eigenvalues(a)).max() < radius:
        return inputs
    # Only the modes in question are searched: a staircase over all of them loses its rank gap.
    form, basis, count = schur(a - np.eye(n), sort=lambda x, y: np.hypot(1 + x, y) >= radius)
    if not count:
        return inputs
    shown = c @ basis[:, :count] / np.linalg.norm(c)
    # An added state that is always seen gives the tolerance a scale.
    little = np.eye(count + 1)
    seen_by = np.zeros((count + 1, 2))
    little[1:, 1:] = form[:count, :count].T
    seen_by[0, 0] = 1.0
    seen_by[1:, 1] = shown
    tried = {count + 1}
    for tolerance in (1e-7, 1e-9, 1e-11, 1e-13):
        found = ab01nd(count + 1, 2, little.copy(), seen_by.copy(), jobz="I", tol=tolerance)
        if (seen := found[2]) in tried:
            continue
        tried.add(seen)
        hidden = basis[:, :count] @ found[5][1:, seen:]
        pivots = qr(hidden.T, pivoting=True)[2][: hidden.shape[1]]
        rest = np.setdiff1d(np.arange(n), pivots)
        merge = np.eye(n)[rest]
        merge[:, pivots] = -np.linalg.solve(hidden[pivots].T, hidden[rest].T).T
        fewer = [Matrices(merge @ a[:, rest], merge @ own.b, c[rest], own.d) for own in inputs]
        if all(map(_alike, inputs, fewer)):
            return fewer
    return inputs


def _least(system: Matrices) -> Matrices:
    """Remove hidden modes that do not decay, for as long as that succeeds."""
    # Balancing reveals the rank of a badly scaled system, but magnifies rounding in a good one.
    for scaled in (system, balanced(system)):
        for fewer in (
            observable([scaled.dual()], LASTING)[0].dual(),
            observable([scaled], LASTING)[0],
        ):
            if len(fewer.b) < len(system.b):
                return _least(fewer)
    return system


def without_hidden(model: Model, dt: float) -> Model:
    """Return `model` without unconnected states, and without hidden modes that do not decay."""
    if not isinstance(model, ct.StateSpace):
        return model
    a, b, c, d = Matrices.of(model)
    kept = _reached(a, b) & _reached(a.T, c)
    a, b, c = a[np.ix_(kept, kept)], b[kept], c[kept]
    # Euler's rule hides the same modes as any other sampling, and is easy to undo.
    shift, step = (1.0, dt) if model.dt == 0 else (0.0, 1.0)
    least = _least(Matrices(shift * np.eye(len(b)) + step * a, step * b, c, d))
    if len(least.b) < len(b):
        a, b, c = (least.a - shift * np.eye(len(least.b))) / step, least.b / step, least.c
    return Matrices(a, b, c, d).system(model.dt)
