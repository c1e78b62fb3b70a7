"""The confidence interval of what an adaptive memory has learned."""

import numpy as np

from ..._checks import Floats
from ...gp.regression import covariance_root
from ._period import Run

_CALIBRATION = 0.5
"""A period's variance is the largest of several estimates, and about twice the true one."""


def covariance(run: Run) -> Floats:
    """Return a square root of the covariance of the learning columns, as they are applied.

    Each order has the error that its filter expects. The geometry spreads that over position, so
    that the interval widens to the size of the map where the axis has not been.
    """
    model, ledger, columns = run.model, run.ledger, run.model.columns
    learning = columns.learning
    filters = columns.roles["filter"][columns.order_of[learning]]
    orders = ledger.orders[filters]
    prior = columns.variance.copy()
    size = run.mean_square(ledger.phasors[0].view(float)) if ledger.geometry[0] else 0.0
    if size:
        prior[: columns.split] = size / model.stiffness[: columns.split]
        for name, largest in zip(columns.maps[1:], run.state.spans["largest"], strict=False):
            prior[columns.part(name)] /= largest**2 or 1.0
    prior = np.where(prior > 0, prior, 1.0)[learning]

    gram = columns.rows.gram(ledger.geometry, columns.lines)
    single = (columns.frequency[learning] == 0) & (not model.travel)
    variance = (
        _CALIBRATION
        * orders["error"]
        / np.bincount(columns.roles["filter"])[filters]
        / np.where(single, 1, 2)
    )
    variance = np.maximum(variance, 1e-32 * size + 1e-200)  # never beyond double precision
    excitation = ledger.excitation[learning] / (run.book.visits or 1.0)
    scale = np.sqrt(excitation / (gram.diagonal() + 1e-300) / variance)
    scale[orders["periods"] == 0] = 0.0
    gram *= np.outer(scale, scale)
    flat = np.maximum(1e-20 * gram.diagonal(), 1e-200)  # a prior that has no effect
    root = covariance_root(gram, np.where(np.isinf(prior), flat, 1 / prior))
    root[np.isinf(prior) & (scale == 0)] = np.inf  # a term that was never excited
    if columns.carried:
        root[0] = 0.0
    return root
