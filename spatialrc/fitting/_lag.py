"""The lag of the values behind the position, which shifts the two ways of a sweep apart."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .._checks import Floats
from ._rough_fit import RoughFit
from ._spectrum import fourier_sums

_LONGEST = 1 / 8


class Lag(NamedTuple):
    """The values belong to ``turns - size * shape``; `size` and its `std` are in periods."""

    size: float
    std: float
    shape: int


def find_lag(
    turns: Floats, fit: RoughFit, others: Floats, shapes: list[Floats], top: int
) -> Lag | None:
    """Return the lag, with the number of the shape that suits it best, if the values show one.

    The first of `shapes` is the direction of motion. `others` are the fit's other columns.
    """
    values, direction = fit.values, shapes[0]
    if min(np.mean(direction > 0), np.mean(direction < 0)) < 0.05:
        return None
    starts, strong = _scan(turns, values - others @ fit.others, direction, top)
    orders, highest = np.union1d(fit.orders, strong), strong.max(initial=1)

    def linearised(size: float, shape: Floats) -> RoughFit:
        at = turns - size * shape
        slope = RoughFit(at, values, orders, others).slopes @ orders
        return RoughFit(at, values, orders, np.c_[others, -shape * slope])

    # One order alone aligns again every half cycle, so the least shift wins a tie.
    left = np.array([linearised(start, direction).noise for start in starts])
    start = min(starts[left < (1.02 + 30 / len(turns)) * left.min() + 1e-12], key=abs)
    found = []
    for number, shape in enumerate(shapes):
        size = start
        for _ in range(8):
            tangent = linearised(size, shape)
            step = tangent.others[-1]
            size += np.clip(step, -0.1 / highest, 0.1 / highest)
            std = abs(step) / np.sqrt(max(tangent.scores(1)[0], 1e-30))
            if abs(step) < 0.3 * std + 1e-7 / highest:
                if max(4 * std, 1e-4 / highest) < abs(size) < _LONGEST:
                    lag = Lag(float(size), float(std), number)
                    found.append((tangent.noise * (1 + 1e-3 * number), lag))
                break
    return min(found)[1] if found else None


def _scan(turns: Floats, values: Floats, direction: Floats, top: int) -> tuple[Floats, Floats]:
    """Return shifts that may align the two ways, and the orders that show in both."""
    ways = direction > 0, direction < 0
    out, back = (fourier_sums(turns[way], values[way], top) / max(way.sum(), 1) for way in ways)
    cross = out * back.conj()
    cross[0] = 0
    noise = np.median(np.abs(cross))
    strong = np.argsort(-np.abs(cross))[:8]
    strong = strong[np.abs(cross[strong]) > max(10 * noise, 0.01 * np.abs(cross).max())]
    if not strong.size:
        return np.zeros(1), np.empty(0)
    shifts = np.linspace(-_LONGEST, _LONGEST, 32 * strong.max() + 1)
    match = (np.exp(-4j * np.pi * np.outer(shifts, strong)) @ cross[strong]).real
    peaks = find_peaks(match)[0]
    nearest = peaks[np.argsort(np.abs(shifts[peaks]))[:2]]
    peaks = np.union1d(nearest, peaks[np.argsort(-match[peaks])[:2]])
    return np.union1d(0, shifts[peaks]), strong.astype(float)
