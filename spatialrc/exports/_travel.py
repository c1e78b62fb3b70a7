"""Tables and cosines of a map over its travel, and how far they are from the map."""

import math
import warnings
from dataclasses import replace

import numpy as np

from .. import _checks as check
from .._checks import Floats
from .._warnings import ExportWarning
from ..gp.position_map import Harmonics, PositionMap
from ._interpolation import DEFAULT_SIZE, MAX_SIZE

_FINE, _COARSE = 1e-3, 1e-2
"""Errors that a table's default size aims for and that earn a warning, over the map's range."""

_LARGEST_DEFAULT = 2**16


class Travel:
    """A map with a travel, as a function of the fraction of that travel, from 0 to 1.

    Its harmonics cancel or add from place to place, so errors are measured, not predicted.
    """

    def __init__(self, position_map: PositionMap, ends: tuple[float, float]) -> None:
        self.map = position_map
        self.ends = ends
        terms = position_map.shifted(ends[0]).harmonics
        terms = terms.select(terms.amplitude > 1e-14 * terms.amplitude.max(initial=0))
        self.terms = replace(terms, order=terms.order * (ends[1] - ends[0]) / position_map.period)
        cycles = self.terms.order.max(initial=0)
        hint = "export a shorter travel or fewer orders"
        check.between("the number of cycles over the map's travel", cycles, 0, MAX_SIZE / 64, hint)
        self._points = max(1024, math.ceil(64 * cycles))

    def sample(self, size: int) -> Floats:
        """Return the map at `size` evenly spaced positions, both ends included."""
        return self.map.mean(np.linspace(*self.ends, size))

    def table(self, size: int | None) -> tuple[Floats, float]:
        """Return a table, by default of a size that suits, and its worst interpolation error."""
        values = self.sample(self._points)
        span = max(np.ptp(values), 1e-9 * np.abs(values).max())  # a constant has rounding noise
        chosen = size is None
        size = DEFAULT_SIZE if size is None else check.integer("size", size, 2, MAX_SIZE)
        table, error = self._measured(size)
        while chosen and error > _FINE * span and len(table) < _LARGEST_DEFAULT:
            table, error = self._measured(2 * len(table))
        if error > _COARSE * span:
            warnings.warn(
                f"a table of {len(table)} entries is too coarse for the travel: it is off by "
                f"{error / span:.1%} of the map's range, so raise size",
                ExportWarning,
                stacklevel=3,
            )
        return table, error

    def _measured(self, size: int) -> tuple[Floats, float]:
        per_entry = 2 * max(math.ceil(self._points / size / 2), min(4, 2**18 // size))
        exact = self.sample((size - 1) * per_entry + 1)
        table = exact[::per_entry]
        interpolated = np.interp(np.arange(len(exact)) / per_entry, np.arange(size), table)
        return table, float(np.abs(interpolated - exact).max())

    def peak(self, terms: Harmonics) -> float:
        """Return the largest magnitude of the sum of some of `self.terms`."""
        fraction = np.linspace(0, 1, self._points)
        total = np.zeros(self._points)
        for cycles, amplitude, phase in zip(terms.order, terms.amplitude, terms.phase, strict=True):
            total += amplitude * np.cos(2 * np.pi * cycles * fraction + phase)
        return float(np.abs(total).max())
