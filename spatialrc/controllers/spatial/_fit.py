"""The least-squares fit of one period: equation (5) of docs/law.md.

The adaptive memory and the guard both work from this. An order is measured by the mean square of
its part of the signal *where the axis went in this period*, so the same figures serve a full turn,
a piece of a travel, a scaled map and a term.
"""

import math

import numpy as np

from ..._checks import Floats
from . import tuning as t
from ._period import Period, Run, diagonal, solve
from .memory import TERM_UNITS


class Fit:
    """The normal equations of one period, per sample. Making them records the period's geometry.

    Attributes
    ----------
    gram : ndarray
        Γ, of the columns that may learn.
    projection : ndarray
        The residuals times those columns.
    order_of : ndarray
        Per column, the index of its order or term.
    excited : ndarray
        Per order, the number of its columns about which this period says anything.
    hold_back : ndarray or None
        Per order, the least weight of the past; None if this period separates all columns.
    fraction : float
        The fraction of all visited places that one period covers.
    """

    def __init__(self, run: Run, period: Period) -> None:
        columns, ledger = run.model.columns, run.ledger
        self.gram = gram = period.gram / period.samples
        self.projection = run.state.projection[period.columns] / period.samples
        if run.head["corner"] and period.columns[0] == 0:
            # The high-pass has removed the constant, which is to be fitted all the same.
            self.projection += gram[0] * (run.head["slow_sum"] / period.samples)
        self.order_of = columns.order_of[period.columns]
        self._same_order, self._members = columns.membership(period.columns)
        centred = gram
        if columns.carried:  # only what differs from a constant counts
            centred = gram - gram[0][:, None] * gram[0]
        self._metric = centred * self._same_order

        visits = _visits(run, period.samples)
        self.fraction = min(max(visits, 1.0) / (ledger.geometry[0] or 1.0), 1.0)
        known = ledger.excitation[period.columns] / max(visits, 1.0)
        self._ridge = _ridge(run, period)
        self.hold_back = self._past = None
        if period.covered < 1 or columns.any_entangled:
            self.hold_back = t.HOLD_BACK * np.where(columns.entangled, 1.0, 1 - period.covered)
            self._past = _past(run, period, known, max(visits, 1.0))

        fresh = centred.diagonal()
        fresh = np.where(fresh > t.ROUNDING * gram.diagonal(), fresh, 0.0)
        new = fresh * (1 - t.EXCITED) > t.EXCITED * self.fraction * (known + self._ridge)
        self.excited = new @ self._members
        _record_geometry(run, period, visits, fresh)

    def solve(self, right: Floats, weights: Floats | None) -> Floats:
        """Solve (5) for each row of `right`, with these `weights` of the past per order."""
        matrix, ridge = self.gram.copy(), self._ridge
        if weights is not None and self._past is not None:
            weight = weights[self.order_of]
            root = np.sqrt(weight)
            matrix += self._past * np.outer(root, root)
            ridge = ridge * np.maximum(weight, 1.0)
        diagonal(matrix)[:] += ridge
        return solve(matrix, right.T).T

    def power(self, vectors: Floats) -> Floats:
        """Return the mean square of each order of each row of `vectors`, in this period."""
        return np.maximum((vectors.dot(self._metric) * vectors).dot(self._members), 0.0)

    def usual_power(self, vectors: Floats) -> Floats:
        """Return the same, but no less than over the places visited before."""
        power = self.power(vectors)
        if self._past is None:
            return power
        elsewhere = ((vectors @ (self._past * self._same_order)) * vectors) @ self._members
        return np.maximum(power, self.fraction * elsewhere)


def _visits(run: Run, samples: float) -> float:
    """Return how often the places of this period were visited before, by the geometry's weights."""
    harmonics = run.model.columns.head_sums
    fresh = run.state.gram_sums[harmonics]
    return max(float(run.ledger.geometry[harmonics].dot(fresh) / fresh.dot(fresh)) * samples, 0.0)


def _record_geometry(run: Run, period: Period, visits: float, fresh: Floats) -> None:
    """Add this period to the geometry. The more often a place was visited, the less it adds."""
    ledger = run.ledger
    retention = 1.0 if run.model.travel else t.GEOMETRY_RETENTION
    weight = 1 / (1 + visits)
    ledger.geometry[:] = retention * ledger.geometry + weight / period.samples * run.state.gram_sums
    ledger.excitation[:] *= retention
    ledger.excitation[period.columns] += weight * fresh
    run.book["visits"] = max(retention * visits + weight, 1.0)


def _past(run: Run, period: Period, known: Floats, visits: float) -> Floats:
    """Return Π, the Gram matrix of one earlier visit to each place, with the diagonal `known`."""
    model, columns = run.model, run.model.columns
    past = columns.rows.gram(run.ledger.geometry, period.lines)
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


def _ridge(run: Run, period: Period) -> Floats:
    """Return Λ, the damping of each of the period's columns."""
    model, columns, book = run.model, run.model.columns, run.book
    hint = min((model.memory.noise_std / model.prior_rms) ** 2 / period.samples, t.LARGEST_HINT)
    base = max(t.TRAVEL_RIDGE if model.travel else t.RIDGE, hint)
    ridge = base / 2 * model.stiffness + t.GAP_RIDGE / 2 * (1 - period.covered)
    for i, name in enumerate(columns.maps[1:]):
        if largest := run.state.spans["largest"][i]:
            ridge[columns.part(name)] *= t.SCALED_RIDGE * largest**2
    if columns.terms:
        book["top_speed"] = max(book["top_speed"], run.head["top_speed"])
        units = [_unit(term, book["top_speed"] / model.dt, model.period) for term in columns.terms]
        ridge[columns.split :: 2] = t.TERM_RIDGE * np.square(units)
    if columns.carried:
        ridge[0] = 0.0
    return ridge[period.columns]


def _unit(term: str, speed: float, period: float) -> float:
    """Return the size of a term's signal if the speed changed by itself within one period."""
    derivative = list(TERM_UNITS).index(term)
    return speed * (speed / period) ** (derivative - 1) if derivative else 1.0
