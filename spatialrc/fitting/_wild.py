"""Wild samples and sudden shifts of level: what is far off, and in no other pass."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from .._checks import Floats
from ..gp.basis import Indices
from ._track import Track

Mask = NDArray[np.bool_]

_NEIGHBOURS = np.r_[-6:0, 1:7]
_WINDOW = 9
_MOST_SHIFTS = 32


def least_noise(values: Floats) -> float:
    """Return the noise below which `values` tell nothing: that of their steps, or of rounding."""
    levels, counts = np.unique(values, return_counts=True)
    gaps = np.diff(levels[counts > max(2, len(values) / 200)])
    typical = float(np.quantile(np.abs(values - np.median(values)), 0.9))
    # A stuck sensor's one value is no step of a coarse scale.
    step = gaps.min() if gaps.size and counts[counts > 2].sum() > len(values) / 2 else 0.0
    return max(min(step, 2 * typical or step) / 3, 1e-5 * typical, 1e-9 * abs(np.median(values)))


def spread(values: Floats) -> float:
    """Return a standard deviation about zero that a quarter of `values` cannot spoil."""
    return float(np.quantile(np.abs(values), 0.7)) / 1.036


def find_wild(turns: Floats, residual: Floats, floor: float, freedom: float = 1.0) -> Mask:
    """Return which samples lie far from the fit and from their neighbours in the period.

    The second test keeps a sharp feature that the fit has missed. `freedom` is the share of the
    samples that the fit has not used up.
    """
    residual = residual - np.median(residual)
    limit = (5 + 100 / len(turns)) * max(spread(residual) / np.sqrt(max(freedom, 0.1)), floor)
    wild = np.abs(residual) > limit
    if wild.any():
        order = np.argsort(turns % 1, kind="stable")
        places = np.flatnonzero(wild[order])
        around = residual[order[(places[:, None] + _NEIGHBOURS) % len(turns)]]
        middle = np.median(around, axis=1)
        local = 1.5 * np.median(np.abs(around - middle[:, None]), axis=1)
        wild[order[places]] = np.abs(residual[order[places]] - middle) > np.maximum(
            limit, 4 * local
        )
    return wild


def _jumps(series: Floats) -> Floats:
    """Return the median from each sample on, less the median before it."""
    middle, half = median_filter(series, _WINDOW, mode="mirror"), _WINDOW // 2
    jumps = np.zeros(len(series))
    jumps[_WINDOW:-_WINDOW] = (
        middle[_WINDOW + half : -half - 1] - middle[half : -_WINDOW - half - 1]
    )
    return jumps


def find_shifts(
    track: Track, rows: Indices, values: Floats, residual: Floats, floor: float
) -> tuple[Indices, Mask]:
    """Return where in `rows` the level shifts for good, and which samples lie in a short burst."""
    burst, path, passes = np.zeros(len(rows), bool), track.path[rows], track.passes[rows]
    if track.travel < 1.5 or len(rows) < 8 * _WINDOW:
        return np.empty(0, np.int64), burst
    jumps, raw = _jumps(residual), _jumps(values)
    way = np.ones(len(rows)) if track.direction is None else track.direction[rows]
    # The fit spreads a shift over all passes, but only one of them has it in the values.
    size = np.where(jumps * raw > 0.3 * jumps**2, np.abs(jumps), 0)
    limit, reach = 5.5 * max(spread(jumps), floor), 2 * track.travel / len(rows)
    found = []
    for _ in range(2 * _MOST_SHIFTS):
        peak = int(size.argmax())
        if size[peak] <= limit or len(found) == _MOST_SHIFTS:
            break
        near = residual[peak - _WINDOW : peak + _WINDOW] * np.sign(jumps[peak])
        below = near < (np.median(near[:_WINDOW]) + np.median(near[_WINDOW:])) / 2
        at = peak - _WINDOW + 1 + int(np.cumsum(below - 0.5)[:-1].argmax())
        size[max(at - _WINDOW, 0) : at + _WINDOW][
            jumps[max(at - _WINDOW, 0) : at + _WINDOW] * jumps[peak] > 0
        ] = 0
        size[peak] = 0
        same = np.abs((path - path[at] + 0.5) % 1 - 0.5) < reach
        same &= (np.abs(np.arange(len(rows)) - at) > _WINDOW) & (passes != passes[at])
        if same.any() and np.median((raw * way)[same] * way[at] / raw[peak]) < 0.5:
            found.append((at, raw[peak]))

    shifts: list[tuple[int, float]] = []
    for at, jump in sorted(found):
        short = shifts and at - shifts[-1][0] < len(rows) / track.travel / 4
        if short and abs(jump + shifts[-1][1]) < 0.25 * abs(jump):
            burst[shifts.pop()[0] : at] = True
        else:
            shifts.append((at, jump))
    return np.array([at for at, _ in shifts], np.int64), burst
