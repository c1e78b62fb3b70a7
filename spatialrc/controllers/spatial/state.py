"""Layout of the spatial law's settings and of its state, which is one flat float array.

The array starts with the scalars of `HEAD`. The `PARTS` follow, and the record `SETTINGS` holds
the index at which each starts.
"""

import numpy as np

from ..._jit import inner

HEAD = np.dtype(
    [
        (name, "f8")
        for name in (
            "clock",  # samples so far
            "error",  # last valid error
            "blind",  # samples until observations can be trusted again
            "skipped",  # samples that were not finite
            "travel",  # distance observed since the last refit
            "power",  # sum of the squared residuals since then
            "refits",
            "changed",  # clock at the last refit
            "remaining",  # estimated RMS error of the map before the last refit
            "innovation",  # with per-sample updates: the last one, and the variance of its noise
            "scatter",
            # Motion; speeds are per sample.
            "tracked",  # valid positions so far
            "position",
            "turns",  # what unwrapping has added to the position
            "step",
            "speed",
            "top_speed",  # since the last refit
            "drift",  # displacement since the axis entered its present zone
            "slack",
            "wander",  # distance travelled in that zone
            "dwell",  # samples in that zone
            "patience",  # dwell beyond which the axis counts as standing
            # Divergence guard; levels are the RMS residual of one period.
            "mode",
            "best_level",
            "peak_level",
            "last_level",
            "last_rise",
            "records",  # new peaks since the best level
            "trials",  # periods for which the present map has been on trial
            "strikes",
        )
    ]
)
HEAD_SIZE = HEAD.itemsize // 8

PARTS = (
    "weights",  # per column: what is played
    "learned",  # per column: how many samples its weight rests on
    "evidence",  # Gram sums of past periods
    "seen",  # bits: bins visited before the last refit
    "visited",  # bits: bins visited since
    "fresh",  # Gram sums since the last refit
    "projection",  # per column: residuals since the last refit, times the features
    "settled",  # per column, with per-sample updates: the weights after the last refit
    "best",  # per column, with the guard: the weights that left the least residual
    "suspect",  # per column, with the guard: the weights set aside while the best are tried
    "filter",  # state of the learning filter
    "history",  # ring of the last preview + 1 samples
    "root",  # with per-sample updates: square root of the covariance of the learned columns
)

MAX_WRAPS = 8

SETTINGS = np.dtype(
    [
        *((name, "i8") for name in PARTS),
        ("filter_end", "i8"),
        ("size", "i8"),  # columns: harmonics, then terms
        ("first_rest", "i8"),  # learned columns that lie in the first series
        ("friction", "i8"),  # column of each term, or 0
        ("velocity", "i8"),
        ("acceleration", "i8"),
        ("preview", "i8"),
        ("slots", "i8"),  # rows of features that the scratch array keeps
        ("stride", "i8"),
        ("holdoff", "f8"),  # least and most samples to distrust after a bad one
        ("max_holdoff", "f8"),
        ("period", "f8"),
        ("highest", "f8"),  # frequency of any column, in cycles per position unit
        ("wraps", "f8", MAX_WRAPS),  # lengths at which the position input may wrap, or 0
        ("gain", "f8"),
        ("limit", "f8"),
        ("fade", "f8"),  # samples
        ("band", "f8"),  # highest frequency that may learn, in cycles per sample
        ("variance", "f8"),  # of an observation in per-sample updates, or 0 without them
    ]
)

HISTORY_WIDTH = 6
BITS = 32
"""Bins per float of state, which keeps python-control's record of a run small."""


@inner
def words(count: int) -> int:
    """Return how many floats hold the bins of a series of `count` orders: 8 per order or more."""
    return count // 4 + 8
