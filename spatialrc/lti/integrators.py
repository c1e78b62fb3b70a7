"""The test for a pole at z = 1."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .roots import snapped_to_one

_SIMPLE_POLE_ERROR = 1e-9
"""How far rounding moves a simple pole at 1, in a realisation that is not well scaled."""

_REPEATED_POLE_ERROR = 2e-5
"""The same for a repeated pole. One of multiplicity three moves by the cube root of 1e-15."""

_NEGLIGIBLE_LEAK = 1e-6
"""A pole this close to 1 has a time constant of a million samples, longer than most runs."""


def at_one(poles: ArrayLike) -> NDArray[np.bool_]:
    """Return which of the discrete `poles` are at z = 1, as far as rounding can tell."""
    values = np.asarray(poles, complex)
    repeated = snapped_to_one(values, radius=_REPEATED_POLE_ERROR) == 1
    return repeated | (abs(values - 1) < _SIMPLE_POLE_ERROR)


def integrates(poles: ArrayLike) -> bool:
    """Return whether a system with these discrete `poles` acts as an integrator.

    That includes an integrator with a negligible leak, such as H-infinity synthesis gives.
    """
    values = np.asarray(poles, complex)
    return bool(np.any(at_one(values) | (abs(values - 1) < _NEGLIGIBLE_LEAK)))
