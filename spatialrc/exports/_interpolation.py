"""Evenly spaced tables of a map, and how far their linear interpolation is from it."""

import warnings

import numpy as np

from .._checks import Floats
from .._warnings import ExportWarning
from ..gp.position_map import Harmonics

DEFAULT_SIZE = 1024
MAX_SIZE = 2**24
_MOST_LISTED = 5
_COARSE = 0.01  # An error above this fraction of the largest amplitude gets a warning.
_ENTRIES_PER_CYCLE = 8
"""With fewer, linear interpolation is off by over 7.6% of an order's amplitude."""


def sample(terms: Harmonics, size: int) -> Floats:
    """Return the sum of `terms`, whose orders are whole, at i / size of the period."""
    spectrum = np.zeros(size, complex)
    np.add.at(spectrum, terms.order.astype(int) % size, terms.cos + 1j * terms.sin)
    return np.fft.fft(spectrum).real


def interpolation_error(terms: Harmonics, table: Floats) -> float:
    """Return the largest distance between `terms` and the periodic interpolation of `table`."""
    size = len(table)
    per_entry = max(2, min(32, 2**20 // size), int(64 * terms.order.max(initial=0) / size))
    per_entry += per_entry % 2  # so that the middle of each interval is among the points
    exact = sample(terms, size * per_entry).reshape(size, per_entry)
    slope = np.outer(np.roll(table, -1) - table, np.arange(per_entry) / per_entry)
    return float(np.abs(table[:, None] + slope - exact).max())


def warn_if_coarse(terms: Harmonics, size: int, remedy: str) -> None:
    """Warn of the orders that a table of `size` entries spoils by over 1% of the largest order."""
    amplitude = np.where(terms.order > 0, terms.amplitude, 0.0)
    error = amplitude * (1 - np.cos(np.pi * np.minimum(terms.order / size, 1)))
    undersampled = terms.order * _ENTRIES_PER_CYCLE > size
    spoiled = undersampled & (error > _COARSE * amplitude.max(initial=0))
    if spoiled.any():
        orders = terms.order[spoiled][np.argsort(-error[spoiled])]
        listed = ", ".join(f"{order:g}" for order in orders[:_MOST_LISTED])
        if len(orders) > _MOST_LISTED:
            listed += ", ..."
        warnings.warn(
            f"a table of {size} entries is too coarse for order {listed}; that takes "
            f"{_ENTRIES_PER_CYCLE * int(orders.max())} entries, so {remedy}",
            ExportWarning,
            stacklevel=3,
        )
