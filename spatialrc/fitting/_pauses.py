"""Rows at rest. They all lie at one position, with a friction that no moving sample has."""

import numpy as np
from scipy.ndimage import median_filter

from .._checks import Floats
from ..gp.basis import Indices
from ._outliers import Mask
from ._sampling import in_order, jitter, unwrapped, wrap_steps

_NARROW, _WIDE = 1e-3, 1e-2
"""Fractions of the period within which the axis counts as staying, if its jitter is smaller.

The wide window finds what the narrow one leaves of a pause in which the axis rings or hunts.
"""

_LONGER, _LONGEST_REVERSAL = 3, 12
"""Length of a stay, relative to those around it, from which it may be a stop, and must be one.

In between it can be the slow end of a swing, in which the position keeps changing.
"""

_SHORT_MOVE = 32
"""If most of the motion is in moves of fewer stays than this, the stops are the measurement."""


def moving_rows(turns: Floats) -> Indices:
    """Return the rows of `turns`, positions in periods, that lie in no pause.

    The log is cut into *stays*, the runs of rows within a narrow window of position. Each is
    compared with its neighbours, so a slow sweep or a coarse encoder makes no pause.
    """
    rows = np.arange(len(turns))
    if len(turns) > _SHORT_MOVE and in_order(turns):
        path = unwrapped(turns, 1.0, wrap_steps(turns))
        noise, extent = jitter(path), min(np.ptp(path), 1)
        still = np.abs(np.diff(path, prepend=np.inf)) <= 3 * noise
        rows = rows[_is_moving(path, max(_NARROW * extent, 8 * noise), still)]
        rows = rows[
            _is_moving(path[rows], max(_WIDE * extent, 8 * noise), np.zeros(len(rows), bool))
        ]
    return rows


def _is_moving(path: Floats, window: float, still: Mask) -> Mask:
    moving = np.ones(len(path), bool)
    edges = _stays(path, window)
    for stay in _pauses(edges, still):
        rows = slice(edges[stay], edges[stay + 1])
        moving[rows] = False
        # Jitter can split a few short stays off a pause.
        around = slice(edges[max(stay - 2, 0)], edges[min(stay + 3, len(edges) - 1)])
        moving[around] &= np.abs(path[around] - np.median(path[rows])) > window / 2
    return moving


def _stays(path: Floats, window: float) -> Indices:
    """Return the first row of each stay, and the number of rows."""
    edges, anchor = [0], float(path[0])
    for row, position in enumerate(path.tolist()):
        if abs(position - anchor) > window:
            edges.append(row)
            anchor = position
    return np.array([*edges, len(path)])


def _pauses(edges: Indices, still: Mask) -> Indices:
    """Return which stays between the `edges` are pauses. In `still` rows only jitter moves."""
    lengths = np.diff(edges)
    usual = median_filter(lengths, 15, mode="mirror") + 1
    standing = np.add.reduceat(still, edges[:-1], dtype=int)
    stops = np.flatnonzero((standing > _LONGER * usual) | (lengths > _LONGEST_REVERSAL * usual))
    moves = np.diff(np.r_[0, stops, len(lengths)])
    if stops.size and moves[moves < _SHORT_MOVE].sum() > len(lengths) / 2:
        return stops[lengths[stops] > _LONGER * np.median(lengths[stops])]
    return stops
