"""Repetitive control for disturbances that repeat with position."""

from .gp.fit import fit_map
from .gp.kernels import HarmonicKernel, PeriodicKernel
from .gp.position_map import PositionMap

__all__ = [
    "HarmonicKernel",
    "PeriodicKernel",
    "PositionMap",
    "fit_map",
]
