"""The least-squares fit of one period: equation (5) of docs/law.md.

The adaptive memory and the guard both work from this. An order is measured by the mean square of
its part of a signal *where the axis went in this period*, so the same figures serve a full turn,
a piece of a travel, a scaled map and a term.
"""

import math

import numpy as np

from ..._checks import Floats
from ..._jit import Deferred, Phasors, inner
from . import tuning as t
from ._period import Period, Run, diagonal, solve
from ._work import ELSEWHERE, EXPECTED, GAIN, OWN_RESIDUAL, SIGNALS, Fit, Seen, Work
from .memory import TERM_UNITS


def prepare(run: Run, period: Period) -> None:
    """Set up Γ, Π and Λ for the `period`, and add it to the geometry."""
    model, work, fit, count = run.model, run.work, run.fit, len(period.columns)
    fit.count, fit.covered = count, period.covered
    fit.held_back = period.covered < 1 or model.columns.any_entangled
    work.columns[:count] = period.columns
    work.gram[:count, :count] = period.gram / period.samples
    work.ridge[:] = _ridge(run)

    geometry, fresh = run.ledger.geometry, run.state.gram_sums / period.samples
    own = fresh[model.columns.head_sums]
    fit.visits = max(geometry[model.columns.head_sums].dot(own) / own.dot(own), 0.0)
    fit.fraction = min(max(fit.visits, 1.0) / max(geometry[0], 1.0), 1.0)
    if fit.held_back:
        work.past[:count, :count] = _past(run, period)
    fit.retention = 1.0 if model.travel else t.GEOMETRY_RETENTION
    geometry[:] = fit.retention * geometry + fresh / (1 + fit.visits)  # a new place counts most
    run.book.visits = max(fit.retention * fit.visits + 1 / (1 + fit.visits), 1.0)
    find_excited(run.bundle)


@Deferred
def find_excited(work: Work) -> None:
    """Note the orders about which this period says anything, and the least weight of their past."""
    fit: Fit = work.fit[0]
    for m in range(len(work.roles)):
        seen: Seen = work.seen[m]
        seen.excited = seen.informed = seen.noise = seen.usual_noise = 0.0
        seen.past_weight = t.HOLD_BACK * (1.0 if work.roles[m].entangled else 1 - fit.covered)
    excitation = work.ledger.excitation
    for i in range(fit.count):
        j, fresh = work.columns[i], _centred(work, i, i)
        if fresh <= t.ROUNDING * work.gram[i, i]:
            fresh = 0.0
        known = excitation[j] / max(fit.visits, 1.0) + work.ridge[j]
        if fresh * (1 - t.EXCITED) > t.EXCITED * fit.fraction * known:
            m = work.order_of[j]
            work.seen[m].excited = work.seen[work.roles[m].filter].informed = 1.0
        excitation[j] = fit.retention * excitation[j] + fresh / (1 + fit.visits)


def fitted(run: Run, period: Period, predicted: Phasors) -> Phasors:
    """Return the fit of the residual minus the `predicted` one, per learning harmonic: (5)."""
    columns, work, count = run.model.columns, run.work, run.fit.count
    gram, ridge = work.gram[:count, :count], work.ridge[period.columns]
    right = run.state.projection[period.columns] / period.samples
    right -= gram.dot(predicted.view(float)[period.columns])
    if run.head.corner and not columns.carried and period.columns[0] == 0:
        right += gram[0] * (run.head.slow_sum / period.samples)  # the constant is learned too
    matrix = gram.copy()
    if run.fit.held_back:
        weights = work.seen["past_weight"][columns.order_of[period.columns]]
        weights[0] *= not columns.carried
        matrix += work.past[:count, :count] * np.sqrt(np.outer(weights, weights))
        ridge *= np.maximum(weights, 1.0)
    diagonal(matrix)[:] += ridge
    return solve(matrix, right).view(complex)


@inner
def _centred(work: Work, i: int, k: int) -> float:
    """Return an entry of Γ, minus what a constant explains if the feedback carries that."""
    return work.gram[i, k] - work.settings[0].carried * work.gram[0, i] * work.gram[0, k]


@Deferred
def measure(work: Work) -> None:
    """Write the powers of `Seen`."""
    levels, v, columns, count = work.levels, work.vectors, work.columns, work.fit[0].count
    levels[:, : ELSEWHERE + 1] = 0.0
    for i in range(count):
        j, m = columns[i], work.order_of[columns[i]]
        shared, gain = work.roles[m].filter, abs(work.phasors[GAIN, j // 2])
        for k in range(count):
            if work.order_of[columns[k]] != m:
                continue
            gram = _centred(work, i, k)
            for n in range(len(SIGNALS)):
                a, b = SIGNALS[n, 0], SIGNALS[n, 1]
                product = (v[a, j] - v[b, j]) * (v[a, columns[k]] - v[b, columns[k]])
                product *= gain * gain if n <= OWN_RESIDUAL else 1.0
                levels[shared if n < OWN_RESIDUAL else m, n] += gram * product
                if n == EXPECTED and work.fit[0].held_back:
                    levels[shared, ELSEWHERE] += work.past[i, k] * product
    for m in range(len(levels)):
        for n in range(len(SIGNALS)):
            levels[m, n] = max(levels[m, n], 0.0)  # against rounding


@inner
def around(work: Work, m: int, column: int, highest: bool = False) -> float:
    """Return the second highest level around order `m`, as one may be a harmonic, or the highest.

    The spectrum of a load step falls with the order, so higher neighbours are scaled up.
    """
    role = work.roles[m]
    largest = second = 0.0
    for k in range(role.first_neighbour, role.last_neighbour + 1):
        if k != m:
            tilt = max(work.roles[k].cycles / max(role.cycles, 1.0), 1.0)
            level = tilt * tilt * work.levels[k, column]
            largest, second = max(largest, level), max(second, min(largest, level))
    return largest if highest else second


def _past(run: Run, period: Period) -> Floats:
    """Return Π, the Gram matrix of one earlier visit to each place."""
    model, columns, visits = run.model, run.model.columns, max(run.fit.visits, 1.0)
    past = columns.rows.gram(run.ledger.geometry, period.lines)
    known = run.ledger.excitation[period.columns] / visits
    scale = np.sqrt(np.divide(known, past.diagonal(), np.zeros(len(known)), where=known > 0))
    if model.travel:  # its harmonics tell places apart only together, so they are scaled alike
        harmonic = period.columns < columns.split
        scale[harmonic] = np.where(known[harmonic] > 0, 1 / math.sqrt(visits), 0.0)
        if columns.carried:
            # Beside a free constant, a slow force shows only by its slope within a period. The
            # slope of a cosine is minus the sine, and that of a sine is the cosine.
            slow = np.flatnonzero(harmonic & (columns.order_of[period.columns] == 0))
            is_sine = slow % 2 == 1
            partner = np.where(is_sine, slow - 1, slow + 1)
            past[slow] = past[partner]
            past[:, slow] = past[:, partner]
            slope = 2 * np.pi * columns.frequency[period.columns[slow]]
            scale[slow] *= np.where(is_sine, slope, -slope) * model.period / math.sqrt(12)
    return past * np.outer(scale, scale)


def _ridge(run: Run) -> Floats:
    """Return Λ, the damping of each column."""
    model, columns, book = run.model, run.model.columns, run.book
    hint = min((model.memory.noise_std / model.prior_rms) ** 2 / run.fit.samples, t.LARGEST_HINT)
    base = max(t.TRAVEL_RIDGE if model.travel else t.RIDGE, hint)
    ridge = base / 2 * model.stiffness + t.GAP_RIDGE / 2 * (1 - run.fit.covered)
    for i, name in enumerate(columns.maps[1:]):
        if largest := run.state.spans["largest"][i]:
            ridge[columns.part(name)] *= t.SCALED_RIDGE * largest**2
    book.top_speed = max(book.top_speed, run.head.top_speed)
    speed = book.top_speed / model.dt
    for i, term in enumerate(columns.terms):  # by its size if the speed changed within a period
        derivative = list(TERM_UNITS).index(term)
        unit = speed * (speed / model.period) ** (derivative - 1) if derivative else 1.0
        ridge[columns.split + 2 * i] = t.TERM_RIDGE * unit**2
    if columns.carried:
        ridge[0] = t.CONSTANT_RIDGE if model.slow_orders and run.head.corner else 0.0
    return ridge
