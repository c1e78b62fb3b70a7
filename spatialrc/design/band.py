"""The frequencies at which `design_rc` lets orders learn."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..analysis.convergence import speed_doubts
from ..analysis.criterion import REACH, Criterion
from ..analysis.mismatch import Mismatch
from ..controllers.spatial.block import SpatialRC
from ..frf.screening import runs

WORST_FACTOR = 0.9
"""A frequency is unsafe where ``|1 - gain L PS|`` is above this."""

MARGIN = 0.85
"""The cutoff lies at this share of the unsafe frequency above it."""

_DRIFT = 1.08  # A notch still covers a mode that has moved by this factor.
_NARROW = 1.6  # Greatest ratio of the ends of an unsafe stretch that gets a notch.
_WORTHWHILE = 1.1  # Least ratio of the ends of the safe stretch above a notch.
_MOST_NOTCHES = 4

Span = tuple[float, float]


class Band(NamedTuple):
    """Orders learn up to `cutoff`, but not in `notches`; it is unsafe from `edge` on. All in Hz."""

    cutoff: float
    notches: tuple[Span, ...]
    edge: float

    @property
    def width(self) -> float:
        """How many Hz are free to learn."""
        return self.cutoff - sum(high - low for low, high in self.notches)

    def up_to(self, cutoff: float) -> "Band":
        """Return the band with `cutoff`, or less if that is in a notch."""
        cutoff = min([cutoff, *(low for low, high in self.notches if high >= cutoff)])
        return Band(cutoff, tuple(span for span in self.notches if span[1] < cutoff), self.edge)


def _unsafe(loops: list[Mismatch], gain: float, dt: float) -> list[Span]:
    """Return the stretches in Hz that are not known to be safe. The last has no end."""
    spans = []
    for loop in loops:
        ends = np.r_[0.0, loop.angle, np.inf]
        unsafe = abs(1 - gain * loop.values) > WORST_FACTOR
        spans += [(ends[start], ends[stop + 1]) for start, stop in runs(unsafe)]
        spans += [*loop.gaps, (loop.angle[-1], np.inf)]
    return sorted(map(tuple, (np.array(spans) / (2 * np.pi * dt)).tolist()))


def safe_band(loops: list[Mismatch], gain: float, dt: float, needed: float, rate: float) -> Band:
    """Return the widest band towards `needed` Hz, for up to `rate` periods per s."""
    feel = REACH * rate  # An order responds to frequencies this far from its own.
    spans = _unsafe(loops, gain, dt)
    notches: list[Span] = []
    while True:
        low, high = spans.pop(0)
        # Unsafe stretches with too little between them to learn in are one.
        while spans and MARGIN * spans[0][0] < _WORTHWHILE * (_DRIFT * high + feel):
            high = max(high, spans.pop(0)[1])
        narrow = high < _NARROW * low if low else spans and high < 0.1 * spans[0][0]
        top = _DRIFT * high + feel
        if not narrow or top >= needed or len(notches) == _MOST_NOTCHES:
            return Band(np.inf, tuple(notches), low).up_to(min(MARGIN * low, 1.2 * needed))
        notches.append((max(low / _DRIFT - feel, 1e-6 * top), top))


def verified(rc: SpatialRC, band: Band, loops: list[Mismatch], max_speed: float) -> Band:
    """Lower the cutoff of `band` until no speed leaves `rc` a doubt that this can remove."""
    edges = np.geomspace(1e-3, 1, 200) * max_speed * rc.dt
    for _ in range(30):
        trial = rc.replace(cutoff=band.cutoff, notches=band.notches)
        criteria = [Criterion(trial, loop) for loop in loops]
        if not any(speed_doubts(criteria, *pair) - {"below"} for pair in pairwise(edges)):
            return band
        band = band.up_to(0.9 * band.cutoff)
        if band.cutoff < 1e-4 * band.edge:
            break
    raise ValueError(
        f"every order is out of reach at max_speed={max_speed:g}: a period then lasts "
        f"{rc.model.period / (max_speed * rc.dt):.3g} samples, less than the loop's transient; "
        "lower max_speed, or use a multiple of period and of max_order"
    )


def limits(band: Band, period: float, max_order: int, max_speed: float) -> list[str]:
    """Return, in words, which orders `band` holds at which speeds."""
    found = []
    if band.cutoff < max_order * max_speed / period:
        reach = band.cutoff * period
        found.append(
            f"orders {int(reach / max_speed) + 1} to {max_order} are out of reach at speed "
            f"{max_speed:g}: order m learns only up to speed {reach:.4g} / m"
            + f", so all learn up to {reach / max_order:.4g}"
            * (not band.notches)
            + ". Above that an order keeps what it learned when slower; to learn it there, improve "
            "the model or sample faster"
        )
    for low, high in band.notches:
        slow, fast = low * period, high * period
        first, last = int(slow / max_speed) + 1, min(int(fast / max_speed), max_order)
        found.append(
            f"a notch holds the orders from {low:.4g} to {high:.4g} Hz, and those above it learn"
            + f": orders {first} to {last} are out of reach at speed {max_speed:g}"
            * (first <= last)
            + f". Order m keeps what it has learned from speed {slow:.4g} / m to {fast:.4g} / m"
        )
    return found
