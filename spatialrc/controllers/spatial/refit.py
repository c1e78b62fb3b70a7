"""The spatial learning law, period by period: the GP posterior from the running sums.

With G the Gram matrix, Λ the prior precision, ρ the retention and r the residuals of the last
period against the weights w, the exact posterior mean is w + Δ with

    (ρ G_old + G_new + Λ) Δ = Φᵀ r - (1 - ρ) Λ w.

In this form an order is held by leaving it out, and damping moves no fixed point.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._checks import Floats
from ...gp.regression import covariance_root, gram_matrix
from . import gaps, guard, law, motion, state
from .model import Model

SHAPE_RETENTION, SHAPE_WEIGHT = 0.9, 0.05
"""One period of travel cannot tell several periods, or a map and terms, apart. With those, the
Gram matrix fades no faster than the first figure and weighs no less than the second."""

WORST_CONDITION, DAMPING = 1e5, 1e-4
"""A worse conditioned step is damped by this share of the diagonal, or it would amplify noise."""

SAMPLE_RETENTION = 0.5
"""Least retention in the per-sample posterior. Starting each period from the prior would keep
its gain so high that model errors make it diverge."""

TERM_DAMPING = 1e-3
"""With the residual's power, this keeps noise and what the map has yet to learn from driving a
term that the motion hardly excites far beyond its plausible size."""


def head_array(x: Floats) -> Any:
    """Return the scalars of the state `x` as an array of one record that shares its memory."""
    return x[: state.HEAD_SIZE].view(state.HEAD)


def head(x: Floats) -> Any:
    """Return the scalars of the state `x` as a record that shares its memory."""
    return head_array(x)[0]


def map_rms(model: Model, weights: Floats) -> float:
    """Return the RMS over position of the map with these weights."""
    harmonics = weights[: model.basis.size]
    return float(np.sqrt(0.5 * (harmonics @ harmonics + harmonics[0] ** 2)))


def initial_state(model: Model) -> Floats:
    """Return the state before the first sample."""
    x = np.zeros(model.states)
    s = head(x)
    s["patience"], s["remaining"] = motion.FIRST_PATIENCE, -1.0
    s["blind"] = model.settings["holdoff"] + 1  # the filter knows nothing of the error so far
    x[model.parts["weights"]] = model.prior_mean
    _open_period(model, x)
    return x


def past_gram(model: Model, x: Floats, columns: Any) -> Floats:
    """Return the Gram matrix of past periods, each column scaled to what it learned from."""
    evidence = x[model.parts["evidence"]]
    scale = np.sqrt(x[model.parts["learned"]][columns] / (evidence[0] or 1.0))
    return gram_matrix(model.count, model.rest, evidence, columns) * np.outer(scale, scale)


def refit(model: Model, x: Floats) -> None:
    """Close a period of travel: update the weights in `x` and start the sums anew."""
    s, parts = head(x), model.parts
    weights, samples = x[parts["weights"]], x[parts["fresh"]][0]
    if model.memory.update == "sample":
        weights[:] = x[parts["settled"]]
    if samples > 0 and s["mode"] != guard.TRIPPED:
        _learn(model, x)
    s["refits"], s["changed"] = s["refits"] + 1, s["clock"]
    s["travel"] = min(s["travel"] - model.period, s["top_speed"])
    s["top_speed"], s["power"] = abs(s["speed"]), 0.0
    x[parts["visited"].start : parts["projection"].stop] = 0.0
    _open_period(model, x)


def _learn(model: Model, x: Floats) -> None:
    s, parts, retention = head(x), model.parts, model.memory.retention
    weights, learned = x[parts["weights"]], x[parts["learned"]]
    fresh, projection = x[parts["fresh"]], x[parts["projection"]]
    samples, free = fresh[0], model.free(model.frequency, s["top_speed"])
    columns, precision = model.columns[free], model.precision[free]

    matrix = gram_matrix(model.count, model.rest, fresh, columns)
    covered = gaps.close(model, x, free, s["top_speed"] * model.memory.stride, matrix)
    residual = np.zeros(model.size)
    audible = model.frequency * s["top_speed"] < law.NYQUIST
    residual[model.columns] = audible * projection[model.columns] / (samples / 2 + model.precision)
    residual = np.sqrt(covered) * residual[: model.basis.size]
    residual[0] /= 2
    if model.guard and not guard.admit(s, residual, weights, x[parts["best"]], x[parts["suspect"]]):
        return

    mixed = len(model.rest) > 0
    if past := max(retention, SHAPE_WEIGHT * mixed):
        matrix += past * past_gram(model, x, columns)
    diagonal = np.einsum("ii->i", matrix)
    diagonal += precision
    doubt = s["power"] / samples + TERM_DAMPING * samples * map_rms(model, residual) ** 2
    for i, term in enumerate(model.terms, start=-len(model.terms)):
        scale = model.term_scales.get(term)
        diagonal[i] += doubt / scale**2 if scale else TERM_DAMPING * samples

    # The prior pulls only on the share of the period that was observed anew.
    pull = (1 - retention) * covered * precision * (weights - model.prior_mean)[columns]
    step = np.zeros(model.size)
    step[columns] = _solve(matrix, projection[columns] - pull)
    weights += step
    learned[columns] = retention * learned[columns] + samples
    s["remaining"] = map_rms(model, step * learned / samples) / model.gain
    x[parts["evidence"]] *= max(retention, SHAPE_RETENTION * mixed)
    x[parts["evidence"]] += fresh


def _solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive semidefinite system, damped if it is ill-conditioned."""
    if not len(right):
        return right
    diagonal = np.einsum("ii->i", matrix)
    sizes = np.where(diagonal > 0, diagonal, 1.0)
    # Each attempt overwrites its own triangle.
    for lower, damping in (True, 0.0), (False, DAMPING):
        diagonal[:] = (1 + damping) * sizes
        factor, failed = lapack.dpotrf(matrix.T, lower=lower, clean=False, overwrite_a=True)
        if not failed and (damping or _well_conditioned(factor, np.sqrt(sizes))):
            return lapack.dpotrs(factor, right, lower=lower)[0]
    raise FloatingPointError("the memory's sums overflowed; check the units of p, v and a")


def _well_conditioned(lower: Floats, norms: Floats) -> bool:
    """Judge a matrix by its Cholesky factor, as if scaled by `norms` to a unit diagonal."""
    # No eigenvalue lies below the determinant over e, which settles it at steady speeds.
    if (lower.diagonal() / norms).prod() ** 2 > 0.01:
        return True
    return bool(lapack.dpocon(lower / norms[:, None], 1.0, "L")[0] >= 1 / WORST_CONDITION)


def _open_period(model: Model, x: Floats) -> None:
    """Restart the per-sample posterior from the sums, so that its rounding cannot build up."""
    if model.memory.update == "sample":
        variance = model.settings["variance"]
        precision = model.precision * variance / model.memory.noise_std**2
        scales = [model.term_scales.get(term, model.prior_rms) for term in model.terms]
        precision[model.is_term] = variance / np.square(scales)
        gram = max(model.memory.retention, SAMPLE_RETENTION) * past_gram(model, x, model.columns)
        x[model.parts["root"]] = np.sqrt(variance) * covariance_root(gram, precision).ravel()
        x[model.parts["settled"]] = x[model.parts["weights"]]
