"""Samples along a finite travel, which neither wraps nor repeats."""

from .._checks import Floats
from . import _sampling

_OVERSHOOT = 0.02
"""Fraction of the travel by which samples may pass its ends."""


def fractions(position: Floats, travel: tuple[float, float], wrap: float | None) -> Floats:
    """Return `position` as a fraction of the `travel`, from 0 at its start to 1 at its stop."""
    if wrap is not None:
        raise ValueError(f"wrap={wrap} does not suit a kernel with a travel; unwrap position first")
    along = (position - travel[0]) / (travel[1] - travel[0])
    if along.min() < -_OVERSHOOT or along.max() > 1 + _OVERSHOOT:
        raise ValueError(
            f"position must lie within the kernel's travel {travel}, got {position.min():g} to "
            f"{position.max():g}; widen the travel, or leave those samples out"
        )
    return along


def describe(along: Floats, travel: tuple[float, float], period: float) -> _sampling.Sampling:
    """Return how the fractions `along` cover the `travel`, and their density per `period`."""
    found = _sampling.describe(along.clip(0, 1))
    return found._replace(per_period=found.per_period * period / (travel[1] - travel[0]))
