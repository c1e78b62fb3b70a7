"""The lag of the values behind the position, which shifts the two ways of a sweep apart."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from ._pilot import Pilot
from ._spectrum import fourier_sums

_LONGEST = 1 / 8


class Lag(NamedTuple):
    """The values belong to ``turns - size * shape``; `size` and its `std` are in periods."""

    size: float
    std: float
    shape: int


def find_lag(
    turns: Floats, pilot: Pilot, others: Floats, shapes: list[Floats], top: int
) -> Lag | None:
    """Return the lag, with the number of the shape that suits it best, if the values show one.

    The first of `shapes` is the direction of motion. `others` are the pilot's other columns.
    """
    values = pilot.values
    start, strong = _scan(turns, values - others @ pilot.others, shapes[0], top)
    found = []
    for number, shape in enumerate(shapes):
        size, orders = start, np.union1d(pilot.orders, strong)
        for _ in range(8):
            at = turns - size * shape
            slope = Pilot(at, values, orders, others).slopes @ orders
            tangent = Pilot(at, values, orders, np.c_[others, -shape * slope])
            step = tangent.others[-1]
            size += np.clip(step, -0.1 / strong.max(initial=1), 0.1 / strong.max(initial=1))
            std = abs(step) / np.sqrt(max(tangent.scores(1)[0], 1e-30))
            if abs(step) < 0.1 * std + 1e-12:
                break
        if max(4 * std, 1e-9) < abs(size) < _LONGEST:
            found.append((tangent.noise * (1 + 1e-3 * number), Lag(float(size), std, number)))
    return min(found)[1] if found else None


def _scan(turns: Floats, values: Floats, direction: Floats, top: int) -> tuple[float, Floats]:
    """Return the least shift that aligns the two ways, and the orders that show in both."""
    ways = direction > 0, direction < 0
    out, back = (fourier_sums(turns[way], values[way], top) / max(way.sum(), 1) for way in ways)
    cross = out * back.conj()
    cross[0] = 0
    noise = np.median(np.abs(cross))
    strong = np.argsort(-np.abs(cross))[:8]
    strong = strong[np.abs(cross[strong]) > max(10 * noise, 0.01 * np.abs(cross).max())]
    if not strong.size:
        return 0.0, np.empty(0)
    shifts = np.linspace(-_LONGEST, _LONGEST, 32 * strong.max() + 1)
    match = (np.exp(-4j * np.pi * np.outer(shifts, strong)) @ cross[strong]).real
    peaks = 1 + np.flatnonzero((match[1:-1] > match[:-2]) & (match[1:-1] >= match[2:]))
    peaks = peaks[match[peaks] > 0.98 * match.max() - 10 * noise]
    return float(min(shifts[peaks], key=abs, default=0.0)), strong.astype(float)
