"""Wild samples and sudden shifts of level: what is far off, and in no other pass."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from .._checks import Floats
from ..gp.basis import Indices

Mask = NDArray[np.bool_]

_NEIGHBOURS = np.r_[-6:0, 1:7]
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


def find_shifts(path: Floats, values: Floats, floor: float) -> tuple[Indices, Mask]:
    """Return where the level of a one-way log shifts, and which samples are thrown off meanwhile.

    A shift starts with a sudden jump, such as a dither, that other passes lack. A pause between
    two recordings counts as one too.
    """
    burst, gaps = np.zeros(len(path), bool), np.abs(np.diff(path))
    stride = float(np.median(gaps)) or float(gaps.mean())
    jumps = np.diff(values) - median_filter(np.diff(values), 31, mode="mirror")
    scores = jumps / np.maximum(gaps / stride, 1)
    scores /= max(spread(scores), floor)
    size = np.abs(scores)
    before = np.maximum(np.roll(size, 2), np.roll(size, 3))
    starts = np.flatnonzero(size > np.maximum(6, 3 * before))
    starts = np.sort(starts[np.argsort(-size[starts])[: 4 * _MOST_SHIFTS]])

    shifts: list[tuple[int, float]] = []
    end, longest = -1, int(0.25 / stride)
    for start in starts.tolist():
        if start <= end or _repeats(path, jumps, start, stride):
            continue
        end, noise = start, abs(jumps[start] / scores[start])
        while end < start + longest and (left := abs(jumps[start : end + 1].sum()) / noise) > 5:
            ahead = scores[end + 1 : end + 6] * np.sign(scores[start])
            settling = np.flatnonzero((np.cumsum(ahead) < -max(2.5, left / 8)) | (ahead > 6))
            if not settling.size:
                break
            end += 1 + int(settling[0])
        burst[start + 1 : end + 1], net = True, float(jumps[start : end + 1].sum())
        if shifts and start - shifts[-1][0] < longest and abs(net + shifts[-1][1]) < abs(net) / 4:
            burst[shifts.pop()[0] : end + 1] = True
        elif end > start + 1 and abs(net) < abs(jumps[start]) / 2:
            burst[end : 2 * end - start] = True  # it is settling back, and noise hides the tail
        elif abs(net) > 5 * noise:
            shifts.append((end + 1, net))

    pauses = 1 + np.flatnonzero(gaps > max(0.25, 20 * stride))
    lengths = np.abs(path[np.r_[pauses - 1, -1]] - path[np.r_[0, pauses]])
    pauses = pauses[np.minimum(lengths[:-1], lengths[1:]) > 1][:_MOST_SHIFTS]
    largest = [at for at, _ in sorted(shifts, key=lambda shift: -abs(shift[1]))[:_MOST_SHIFTS]]
    return np.union1d(largest, pauses).astype(np.int64), burst


def _repeats(path: Floats, jumps: Floats, at: int, stride: float) -> bool:
    """Return whether half of the other passes have a jump like the one `at`, near its place."""
    middle = (path[1:] + path[:-1]) / 2 - (path[at] + path[at + 1]) / 2
    laps = np.rint(middle)
    # A period that is slightly off moves the place a little from each pass to the next.
    reach = 1.5 * stride + np.abs(np.diff(path)) / 2 + 0.02 * np.minimum(np.abs(laps), 3)
    near = (np.abs(middle - laps) < reach) & (laps != 0)
    # Counted from two samples earlier, the way back from a spike is no jump.
    shares = jumps / jumps[at]
    alike = near & (np.minimum(shares, np.convolve(shares, np.ones(3))[:-2]) > 0.3)
    return bool(alike.any()) and 2 * len(np.unique(laps[alike])) >= len(np.unique(laps[near]))
