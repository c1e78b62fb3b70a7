"""The paper's memory: the exact GP posterior, from the running sums.

With G the Gram matrix, Λ the prior precision, ρ the retention and r the residuals of the last
period against the weights w, the exact posterior mean is w + Δ with

    (ρ G_old + G_new + Λ) Δ = Φᵀ r - (1 - ρ) Λ w.

In this form an order is held by leaving it out, and damping moves no fixed point.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from ..._checks import Floats
from ..._jit import Indices
from ...gp.regression import Cholesky, covariance_root
from . import _gaps
from ._columns import columns_of
from ._ledger import Ledger
from ._period import Period, Run, diagonal, solve
from .model import Model
from .state import State

SHAPE_RETENTION, SHAPE_WEIGHT = 0.9, 0.05
"""One period of travel cannot tell several periods, or a map and terms, apart. With those, the
Gram matrix fades no faster than the first figure and weighs no less than the second."""

WORST_CONDITION, DAMPING = 1e5, 1e-4
"""A worse conditioned step is damped by this fraction of the diagonal, not to amplify noise."""

LARGE_DETERMINANT = 0.01
"""With a unit diagonal, no eigenvalue is under 1/e times the determinant. So a determinant over
this proves a good condition, which spares estimating it unless there are gaps."""

TRAVEL_RETENTION = 0.99
"""Least retention of the Gram matrix on a travel, of which one period shows only a small part."""

SAMPLE_RETENTION = 0.5
"""Least retention in the per-sample posterior. Starting each period from the prior would keep
its gain so high that model errors make it diverge."""

FLAT_PRIOR, LEAST_PRECISION, UNBOUNDED = 1e-20, 1e-200, 1e90
"""A column without a prior gets the first fraction of its Gram sum as its precision, and at least
the second figure. A standard deviation over the third shows a term that was never excited."""

TERM_DAMPING = 1e-3
"""With the residual's power, this keeps noise and what the map has yet to learn from driving a
term that the motion hardly excites far beyond its plausible size."""


def learn(run: Run, period: Period, gaps: _gaps.Gaps) -> None:
    """Move the estimate to the posterior mean."""
    model, state, ledger = run.model, run.state, run.ledger
    if model.guard:
        period = _without_held(run, period)
    lines, columns, matrix, samples, covered = period
    retention = model.memory.retention
    if model.travel:  # forgetting goes by visits to a place, and a period is a small part of one
        retention **= model.period / (model.travel[1] - model.travel[0])

    past_weight = shape_retention = retention
    if model.columns.any_entangled:
        past_weight = max(retention, SHAPE_WEIGHT)
        shape_retention = max(retention, SHAPE_RETENTION)
    if model.travel:
        shape_retention = max(shape_retention, TRAVEL_RETENTION)

    _gaps.pin(run, period, gaps, matrix)
    if past_weight:
        matrix += past_weight * past_gram(model, ledger, lines)
    precision = prior_precision(model)[columns]
    diagonal(matrix)[:] += precision
    if model.columns.terms:
        diagonal(matrix)[:] += _term_damping(run, period)[columns]

    # The prior pulls only on the fraction of the period that was observed anew.
    pull = (1 - retention) * covered * precision * (ledger.estimate - model.columns.start)[columns]
    step = np.zeros(model.columns.size)
    step[columns] = _solve(matrix, state.projection[columns] - pull)
    ledger.estimate[:] += step
    ledger.learned[columns] = retention * ledger.learned[columns] + samples
    step *= ledger.learned / (samples * model.gain) if not model.travel else 1 / model.gain
    run.book.remaining = run.mean_square(step)
    ledger.evidence[:] = shape_retention * ledger.evidence + state.gram_sums
    run.trust_signals()


def _without_held(run: Run, period: Period) -> Period:
    """Return `period` without the harmonics that the guard has switched off."""
    learns = run.ledger.watches["wait"][run.model.columns.order_of[period.columns]] == 0
    if learns.all():
        return period
    gram = period.gram[np.ix_(learns, learns)]
    return period._replace(
        lines=period.lines[learns[::2]], columns=period.columns[learns], gram=gram
    )


@lru_cache(maxsize=8)
def prior_precision(model: Model) -> Floats:
    """Return, per column, the noise variance over the prior variance; 1 for an empty column."""
    variance = model.columns.variance
    return np.divide(
        model.memory.noise_std**2, variance, np.ones(len(variance)), where=variance > 0
    )


def past_gram(model: Model, ledger: Ledger, lines: Indices) -> Floats:
    """Return the Gram matrix of past periods, each column scaled to what it learned from."""
    columns = model.columns.learning if lines is model.columns.lines else columns_of(lines)
    scale = np.sqrt(ledger.learned[columns] / (ledger.evidence[0] or 1.0))
    gram = model.columns.rows.gram(ledger.evidence, lines)
    gram *= scale
    gram *= scale[:, None]
    return gram


def _term_damping(run: Run, period: Period) -> Floats:
    """Return what to add to the diagonal, per column."""
    columns, samples = run.model.columns, period.samples
    residual = run.state.projection / (samples / 2 + prior_precision(run.model))
    residual[columns.variance == 0] = 0.0
    unlearned = period.covered * (run.mean_square(residual) + (residual[0] / 2) ** 2)
    doubt = run.head.power / samples + TERM_DAMPING * samples * unlearned
    scales = term_scales(run.model)
    damping = np.zeros(columns.size)
    damping[columns.split :: 2] = [
        doubt / scales[term] ** 2 if term in scales else TERM_DAMPING * samples
        for term in columns.terms
    ]
    return damping


@lru_cache(maxsize=8)
def term_scales(model: Model) -> dict[str, float]:
    """Guess the size of the terms from the inverse model near crossover."""
    omega = np.geomspace(1e-4, 0.5, 60) * np.pi / model.dt
    impedance = abs(model.learning_filter(np.exp(1j * omega * model.dt))) / omega
    impedance[impedance == 0] = np.inf
    least = impedance.min() if np.isfinite(impedance.min()) else 1.0
    flat = omega[impedance <= 1.5 * impedance.min()]
    # In a speed loop the inverse rises only in proportion to frequency, and that is the inertia.
    speed_loop = flat[-1] > 5 * flat[0] and flat[0] > omega[0]
    crossover = flat[0] if speed_loop else omega[np.argmin(impedance)]
    inertia = least if speed_loop else least / crossover
    return {
        "velocity": 0.1 * inertia * crossover,
        "acceleration": inertia,
        "jerk": 0.1 * inertia / crossover,
        "snap": 0.1 * inertia / crossover**2,
    }


def _solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive semidefinite system, damped if it is ill-conditioned."""
    if not len(right):
        return right
    sizes = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
    diagonal(matrix)[:] = sizes
    with suppress(np.linalg.LinAlgError):
        factor = Cholesky(matrix, overwrite=True)
        if _well_conditioned(factor, np.sqrt(sizes)):
            return factor.solve(right)
    diagonal(matrix)[:] = (1 + DAMPING) * sizes
    return solve(matrix.T, right)  # from the triangle that the first attempt left


def _well_conditioned(factor: Cholesky, norms: Floats) -> bool:
    """Judge a matrix by its `factor`, as if scaled by `norms` to a unit diagonal."""
    if (factor.diagonal() / norms).prod() ** 2 > LARGE_DETERMINANT:
        return True
    return bool(lapack.dpocon(factor.lower / norms[:, None], 1.0, "L")[0] >= 1 / WORST_CONDITION)


def covariance(run: Run) -> Floats:
    """Return a square root of the posterior covariance of the learning columns."""
    model, columns = run.model, run.model.columns
    gram = past_gram(model, run.ledger, columns.lines)
    if model.per_sample:
        gram += columns.rows.gram(run.state.gram_sums, columns.lines)
    precision = prior_precision(model)[columns.learning]
    flat = np.maximum(FLAT_PRIOR * gram.diagonal(), LEAST_PRECISION)
    root = covariance_root(gram, np.where(precision > 0, precision, flat))
    root[abs(root).max(axis=1) > UNBOUNDED] = np.inf
    return model.memory.noise_std * root


def open_period(model: Model, state: State, ledger: Ledger) -> None:
    """Restart the per-sample posterior from the sums, so that its rounding cannot build up."""
    columns = model.columns
    variance = model.law.settings["variance"][0]
    precision = prior_precision(model) * variance / model.memory.noise_std**2
    scales = [term_scales(model).get(term, model.prior_rms) for term in columns.terms]
    precision[columns.split :: 2] = variance / np.square(scales)
    gram = max(model.memory.retention, SAMPLE_RETENTION) * past_gram(model, ledger, columns.lines)
    root = covariance_root(gram, precision[columns.learning])
    assert state.root is not None
    state.root[:] = np.sqrt(variance) * root.ravel()
    state.applied[:] = state.weights
