"""Sudden shifts of level in a one-way log, such as the dithers of a telescope mount."""

import numpy as np
from scipy.ndimage import median_filter

from .._checks import Floats
from ..gp.basis import Indices
from ._outliers import SIGMAS, Mask, robust_std

_MOST_SHIFTS = 32
_SUDDEN = 6
"""Standard deviations of the change between samples from which it is a jump."""

_LONGEST_TRANSIENT = 0.25
"""In periods. A longer excursion is left to the wander, and a longer step is a gap in the log."""

_ALIKE = 0.3
"""Fraction of a jump that another pass must show for the jump to be part of the map."""


def find_shifts(path: Floats, values: Floats, floor: float) -> tuple[Indices, Mask]:
    """Return the rows at which the level shifts, and which samples lie in a transient.

    A shift starts with a jump that other passes lack, or with a gap between two recordings.
    `path` is in periods, and `floor` is the least noise to assume.
    """
    steps = np.abs(np.diff(path))
    stride = float(np.median(steps)) or float(steps.mean())
    jumps = np.diff(values) - median_filter(np.diff(values), 31, mode="mirror")
    scores = jumps / np.maximum(steps / stride, 1)
    scores /= max(robust_std(scores), floor)
    longest = int(_LONGEST_TRANSIENT / stride)

    transient = np.zeros(len(path), bool)
    shifts: list[tuple[int, float]] = []  # the row and the height of each
    end = -1
    for start in _sudden_jumps(scores):
        if start <= end or _in_other_passes(path, jumps, start, stride):
            continue
        end = _end_of_transient(jumps, scores, start, longest)
        transient[start + 1 : end + 1] = True
        height = float(jumps[start : end + 1].sum())
        follows_shift = bool(shifts) and start - shifts[-1][0] < longest
        if follows_shift and abs(height + shifts[-1][1]) < abs(height) / 4:
            transient[shifts.pop()[0] : end + 1] = True  # the level has returned
        elif end > start + 1 and abs(height) < abs(jumps[start]) / 2:
            transient[end : 2 * end - start] = True  # it is settling back, and noise hides the tail
        elif abs(height) > SIGMAS * abs(jumps[start] / scores[start]):
            shifts.append((end + 1, height))

    shifts.sort(key=lambda shift: -abs(shift[1]))
    largest = [row for row, _ in shifts[:_MOST_SHIFTS]]
    return np.union1d(largest, _new_recordings(path, stride)).astype(np.int64), transient


def _sudden_jumps(scores: Floats) -> list[int]:
    """Return the steps that stand far above the noise, and above the steps just before them."""
    size = np.abs(scores)
    before = np.maximum(np.roll(size, 2), np.roll(size, 3))
    starts = np.flatnonzero(size > np.maximum(_SUDDEN, 3 * before))
    return sorted(starts[np.argsort(-size[starts])[: 4 * _MOST_SHIFTS]].tolist())


def _end_of_transient(jumps: Floats, scores: Floats, start: int, longest: int) -> int:
    """Return the last step in which the values still jump on, or settle back, after `start`."""
    noise = abs(jumps[start] / scores[start])
    end = start
    while end < start + longest:
        remaining = abs(jumps[start : end + 1].sum()) / noise
        ahead = scores[end + 1 : end + 6] * np.sign(scores[start])
        settles_back = np.cumsum(ahead) < -max(SIGMAS / 2, remaining / 8)
        moving = np.flatnonzero(settles_back | (ahead > _SUDDEN))
        if remaining <= SIGMAS or not moving.size:
            break
        end += 1 + int(moving[0])
    return end


def _new_recordings(path: Floats, stride: float) -> Indices:
    """Return the rows after a gap, where more than a period was recorded on either side."""
    starts = 1 + np.flatnonzero(np.abs(np.diff(path)) > max(_LONGEST_TRANSIENT, 20 * stride))
    lengths = np.abs(path[np.r_[starts - 1, -1]] - path[np.r_[0, starts]])
    return starts[np.minimum(lengths[:-1], lengths[1:]) > 1][:_MOST_SHIFTS]


def _in_other_passes(path: Floats, jumps: Floats, at: int, stride: float) -> bool:
    """Return whether half of the other passes have a jump like the one `at`, near its place."""
    middle = (path[1:] + path[:-1]) / 2 - (path[at] + path[at + 1]) / 2
    laps = np.rint(middle)
    # A period that is slightly off moves the place a little from each pass to the next.
    reach = 1.5 * stride + np.abs(np.diff(path)) / 2 + 0.02 * np.minimum(np.abs(laps), 3)
    near = (np.abs(middle - laps) < reach) & (laps != 0)
    # Counted from two samples earlier, the way back from a spike is no jump.
    relative = jumps / jumps[at]
    alike = near & (np.minimum(relative, np.convolve(relative, np.ones(3))[:-2]) > _ALIKE)
    return bool(alike.any()) and 2 * len(np.unique(laps[alike])) >= len(np.unique(laps[near]))
