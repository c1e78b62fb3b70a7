"""The convergence of learners that run together, each at the same speed.

Learner k sees the feedforward of learner l through ``M[k, l] = gain L PS[output k, input l]``, with
its own gain and L. At the frequency of an order, the vector of residuals changes per period by

    A = ρ + (1 - ρ) Q (I - M),

where ρ and Q are diagonal, as in `criterion`. If the learners refit at the same instants and take
full steps, the factor is the spectral radius of A. In general they do neither: their periods
differ, or an adaptive memory takes a smaller step. The spectral radius of ``|A|``, taken entry by
entry, covers that. If it is below 1, a weighted maximum of the residuals shrinks with every step of
any learner, in any order. So that bound decides whether the learners are safe.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .criterion import ONE, REACH, Criterion, Prediction

_SAME_FREQUENCY = 1e-6  # Two orders that are closer than this, in orders, coincide.


class _Partner(NamedTuple):
    """For each order of one learner, the nearest order that another learns."""

    learner: int
    position: NDArray[np.intp]  # In the orders of that learner.
    cycles: Floats  # Per position unit.
    step: Floats  # Its (1 - ρ) Q.


class Coupled(Criterion):
    """The convergence test of learner number `own`, while all of `alone` run on one true plant."""

    def __init__(self, alone: list[Criterion], own: int) -> None:
        super().__init__(alone[own].rc, alone[own].mismatch)
        self._alone = alone
        self._angle = np.unique(np.concatenate([item.mismatch.angle for item in alone]))
        # The last entry lets a range of indices end past the last angle.
        self._gains = {
            (row, column): np.append(abs(self._coupling(row, column, self._angle)), 0.0)
            for row, column in np.ndindex(len(alone), len(alone))
            if row != column
        }

    def _coupling(self, row: int, column: int, angle: Floats) -> Any:
        """Return that entry of M."""
        observer = self._alone[row]
        return observer.model.gain * observer.mismatch.through(self._alone[column].mismatch, angle)

    def _partners(self, cycles: Floats, slow: float, fast: float) -> list[_Partner]:
        partners = []
        for number, item in enumerate(self._alone):
            q, learning = item.learning_between(slow, fast)
            if learning.any():
                own = item.orders / item.model.period
                distance = abs(own[learning] - cycles[:, None])
                index = np.flatnonzero(learning)[distance.argmin(axis=1)]
                partners.append(
                    _Partner(number, index, own[index], (1 - item.retention) * q[index])
                )
        return partners

    def at(self, speed: float) -> Prediction:
        """Return the spectral radius of A at one speed, or `bound` where only that reaches 1."""
        alone = super().at(speed)
        if not alone.learning.any():
            return alone
        cycles = self.orders[alone.learning] / self.model.period
        partners = self._partners(cycles, speed, speed)
        matrix = np.zeros((len(cycles), len(partners), len(partners)), complex)
        for i, row in enumerate(partners):
            coincides = abs(row.cycles - cycles) * self.model.period < _SAME_FREQUENCY
            for j, column in enumerate(partners):
                coupling = self._coupling(row.learner, column.learner, 2 * np.pi * cycles * speed)
                matrix[:, i, j] = -row.step * coupling
            matrix[:, i, i] += self._alone[row.learner].retention + row.step
            matrix[~coincides, i] = 0.0
        factor = np.zeros(len(self.orders))
        factor[alone.learning] = _spectral_radius(matrix)
        formula = factor.max()
        if formula < 1:
            bound = self.bound(speed, speed)
            factor = np.where(bound > ONE, bound, factor)
        residual = np.where(factor < 1, alone.residual, np.inf)
        return Prediction(factor, residual, alone.learning, formula)

    def bound(self, slow: float, fast: float) -> Floats:
        """Return the spectral radius of ``|A|`` near each order, from speed `slow` to `fast`."""
        result = np.zeros(len(self.orders))
        learning = self.learning_between(slow, fast)[1]
        if not learning.any():
            return result
        partners = self._partners(self.orders[learning] / self.model.period, slow, fast)
        reach = REACH / min(self._alone[item.learner].model.period for item in partners)
        matrix = np.zeros((learning.sum(), len(partners), len(partners)))
        for i, row in enumerate(partners):
            observer = self._alone[row.learner]
            matrix[:, i, i] = observer.nearby(slow, fast)[row.position]
            for j, column in enumerate(partners):
                if i != j:
                    low = 2 * np.pi * (column.cycles - reach) * slow
                    high = 2 * np.pi * (column.cycles + reach) * fast
                    gain = self._peak_gain(row.learner, column.learner, low, high)
                    # One period sees a sinusoid d orders away with a gain of at most 1 / (π d).
                    distance = abs(row.cycles - column.cycles) * observer.model.period
                    matrix[:, i, j] = row.step * gain / np.maximum(np.pi * distance, 1.0)
        result[learning] = _spectral_radius(matrix)
        return result

    def _peak_gain(self, row: int, column: int, low: Floats, high: Floats) -> Floats:
        """Return the largest ``|M[row, column]|`` between each angle of `low` and of `high`."""
        left = np.searchsorted(self._angle, low, "right") - 1
        right = np.searchsorted(self._angle, high) + 1
        bounds = np.column_stack([left.clip(0), right.clip(max=len(self._angle))]).ravel()
        return np.maximum.reduceat(self._gains[row, column], bounds)[::2]

    def failed_assumptions(self, slow: float, fast: float) -> set[str]:
        """Return the assumptions that fail for this learner alone, or else for the coupling."""
        failed = super().failed_assumptions(slow, fast)
        if "transient" not in failed and self.bound(slow, fast).max() > ONE:
            failed.add("coupled")
        return failed


def _spectral_radius(matrices: Any) -> Floats:
    return abs(np.linalg.eigvals(matrices)).max(axis=-1)
