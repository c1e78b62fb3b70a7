"""The frequencies at which `design_rc` lets orders learn."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..analysis.criterion import REACH, Criterion, failed_assumptions
from ..analysis.mismatch import Mismatch
from ..controllers.spatial.block import SpatialRC
from ..frf.screening import runs

WORST_FACTOR = 0.9
"""A frequency is unsafe where ``|1 - gain L PS|`` is above this."""

MARGIN = 0.85
"""The cutoff lies at this fraction of the unsafe frequency above it."""

HEADROOM = 1.2
"""The cutoff lies at most this factor above the highest order at the top speed."""

_MODE_SHIFT = 1.08  # An excluded band still covers a mode that has moved by this factor.
_NARROW = 1.6  # Greatest ratio of the ends of an unsafe range that may be excluded.
_FAR_BELOW = 0.1  # An unsafe range from 0 Hz may be excluded if it ends this far below the next.
_WORTHWHILE = 1.1  # Least ratio of the ends of the safe range above an excluded band.
_MOST_EXCLUDED = 4
_LOWEST_START = 1e-6  # Of an excluded band, relative to its end: the start must be positive.
_CUTOFF_STEP = 0.9  # Factor by which a cutoff that fails the analysis is lowered.
_MOST_STEPS = 30
_LEAST_CUTOFF = 1e-4  # Relative to the unsafe frequency. Nothing of use is learned below it.

Span = tuple[float, float]


class Demand(NamedTuple):
    """What the top speed asks of a loop that is sampled every `dt` s."""

    frequency: float  # Of the highest order, in Hz.
    fundamental: float  # Of order 1, in Hz.
    dt: float

    @property
    def shortest_period(self) -> float:
        """The number of samples in a period."""
        return 1 / (self.fundamental * self.dt)


class Band(NamedTuple):
    """Orders learn up to `cutoff`, but not in `excluded`; it is unsafe from `edge` on. In Hz."""

    cutoff: float
    excluded: tuple[Span, ...]
    edge: float

    @property
    def width(self) -> float:
        """How many Hz are free to learn."""
        return self.cutoff - sum(high - low for low, high in self.excluded)

    def up_to(self, cutoff: float) -> "Band":
        """Return the band with `cutoff`, or less if that is in an excluded band."""
        cutoff = min([cutoff, *(low for low, high in self.excluded if high >= cutoff)])
        return Band(cutoff, tuple(span for span in self.excluded if span[1] < cutoff), self.edge)


def _unsafe(loops: list[Mismatch], gain: float, dt: float) -> list[Span]:
    """Return the ranges in Hz that are not known to be safe. The last has no end."""
    spans = []
    for loop in loops:
        ends = np.r_[0.0, loop.angle, np.inf]
        unsafe = abs(1 - gain * loop.values) > WORST_FACTOR
        spans += [(ends[start], ends[stop + 1]) for start, stop in runs(unsafe)]
        spans += [*loop.gaps, (loop.angle[-1], np.inf)]
    return sorted(map(tuple, (np.array(spans) / (2 * np.pi * dt)).tolist()))


def safe_band(loops: list[Mismatch], gain: float, demand: Demand) -> Band:
    """Return the widest band towards the frequency of `demand`.

    Going up in frequency, each narrow unsafe range is excluded, and the first wide one sets the
    cutoff.
    """
    leakage = REACH * demand.fundamental  # An order responds to frequencies this far from its own.
    unsafe = _unsafe(loops, gain, demand.dt)
    excluded: list[Span] = []
    while True:
        low, high = unsafe.pop(0)
        # Merge unsafe ranges that leave too little between them to learn in.
        while unsafe and MARGIN * unsafe[0][0] < _WORTHWHILE * (_MODE_SHIFT * high + leakage):
            high = max(high, unsafe.pop(0)[1])
        if low > 0:
            narrow = high < _NARROW * low
        else:
            narrow = bool(unsafe) and high < _FAR_BELOW * unsafe[0][0]
        stop = _MODE_SHIFT * high + leakage
        if not narrow or stop >= demand.frequency or len(excluded) == _MOST_EXCLUDED:
            cutoff = min(MARGIN * low, HEADROOM * demand.frequency)
            return Band(np.inf, tuple(excluded), low).up_to(cutoff)
        start = max(low / _MODE_SHIFT - leakage, _LOWEST_START * stop)
        excluded.append((start, stop))


def verified(rc: SpatialRC, band: Band, loops: list[Mismatch], max_speed: float) -> Band:
    """Lower the cutoff of `band` until the convergence analysis holds up to `max_speed`."""
    speeds = np.geomspace(1e-3, 1, 200) * max_speed * rc.dt
    for _ in range(_MOST_STEPS):
        trial = rc.replace(cutoff=band.cutoff, notches=band.excluded)
        criteria = [Criterion(trial, loop) for loop in loops]
        # No cutoff helps the orders that lie below the measured frequencies.
        if all(failed_assumptions(criteria, *pair) <= {"below"} for pair in pairwise(speeds)):
            return band
        band = band.up_to(_CUTOFF_STEP * band.cutoff)
        if band.cutoff < _LEAST_CUTOFF * band.edge:
            break
    raise ValueError(
        f"every order is out of reach at max_speed={max_speed:g}: a period then lasts "
        f"{rc.model.period / (max_speed * rc.dt):.3g} samples, less than the loop's transient; "
        "lower max_speed, or use a multiple of period and of max_order"
    )
