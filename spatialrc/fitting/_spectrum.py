"""Fourier sums of unevenly spaced samples, at a cost that hardly depends on the highest order."""

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

Complexes = NDArray[np.complex128]

_TERMS = 18
"""Taylor terms that reach rounding error for a phase of up to π/4."""


def fourier_sums(turns: Floats, weights: Floats, top: int, *, rough: bool = False) -> Complexes:
    """Return the sum of ``weights * exp(2πi m turns)`` for each m from 0 to `top`.

    Samples move to the nearest point of a fine grid, and a Taylor series moves them back.
    If `rough`, that series is cut short, at an error of 0.3% or less.
    """
    size = 1 << int(4 * top).bit_length()
    shift = turns % 1 * size
    nearest = np.rint(shift)
    shift -= nearest
    cell = nearest.astype(np.intp) % size
    step = 2j * np.pi * np.arange(top + 1) / size
    total, factor = np.zeros(top + 1, complex), np.ones(top + 1, complex)
    moment = weights.copy()
    for power in range(1, (5 if rough else _TERMS) + 1):
        total += factor * np.fft.rfft(np.bincount(cell, moment, size))[: top + 1].conj()
        factor *= step / power
        moment *= shift
    return total


def grid_size(window: Complexes, coherence: float) -> float:
    """Return the points per period of the even grid that the samples lie on, or infinity.

    `window` holds the Fourier sums of unit weights. On a grid of k points it falls away from
    order 0 and returns at order k, to the fraction `coherence` of its height or more.
    """
    height = np.abs(window) / window[0].real
    returns = np.flatnonzero((height >= coherence) & (np.minimum.accumulate(height) < 0.6))
    if not returns.size:
        return np.inf
    peak = int(returns[0])
    while peak + 1 < len(height) and height[peak + 1] > height[peak]:
        peak += 1
    return peak
