"""What learning does to the error, as `Learned.benefit` reports it: equation (4) of docs/law.md.

Each period sums e², e d and d², where e is the error and d what the feedforward removes from it
by the model. Without learning, the error would be e + d.
"""

import math

import numpy as np

from ._period import Run

BLOCK_GROWTH, LONGEST_BLOCK = 4, 16
"""The reported benefit is over the last whole block of periods and the present one. A block is the
run so far divided by the first number, up to the second number of periods."""


def record(run: Run) -> None:
    """Add the period's sums to `Ledger.errors`.

    That holds e², e d and d² of the last block, then those of the present one, and the number
    of periods in that.
    """
    s, errors = run.head, run.ledger.errors
    if errors[6] >= min(run.book.refits // BLOCK_GROWTH, LONGEST_BLOCK):
        errors[:3] = errors[3:6]
        errors[3:7] = 0.0
    errors[3] += s.error_power
    errors[4] += s.cross_power
    errors[5] += s.effect_power
    errors[6] += 1


def benefit(run: Run) -> float:
    """Return the recent RMS error without learning, divided by that with it."""
    error, cross, effect = run.ledger.errors[:3] + run.ledger.errors[3:6]
    gain, power_gain = _mean_loop_gain(run)
    without = error + 2 * gain * cross + power_gain * effect
    return math.sqrt(max(without, 0.0) / error) if error > 0 else 1.0


def _mean_loop_gain(run: Run) -> tuple[float, float]:
    """Return the means of Re G and of |G|² over the orders, each weighted by its part in d."""
    model, columns = run.model, run.model.columns
    if not (model.adaptive and columns.roles["own_gain"].any()):
        return 1.0, 1.0
    response = model.error_filter(columns.frequency[: columns.width] * run.book.speed)
    parts = abs(response * run.state.weights[: columns.width]) ** 2
    if not parts.any():
        return 1.0, 1.0
    gains = run.ledger.orders["loop_gain"][columns.order_of[: columns.width]]
    gains /= model.gain
    return np.average(gains.real, weights=parts), np.average(abs(gains) ** 2, weights=parts)
