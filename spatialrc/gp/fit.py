"""Fit a map to samples."""

from numpy.typing import ArrayLike

from .. import _checks as check
from .kernels import Kernel
from .position_map import PositionMap
from .regression import posterior


def fit_map(
    position: ArrayLike, values: ArrayLike, *, kernel: Kernel, noise_std: float
) -> PositionMap:
    """Return the exact GP posterior of `values` over `position`, with zero prior mean."""
    position, values = check.vector("position", position), check.vector("values", values)
    check.same_length(position=position, values=values)
    check.instance("kernel", kernel, Kernel, "use PeriodicKernel or HarmonicKernel")
    noise_std = check.positive("noise_std", noise_std)
    basis = kernel._basis
    return PositionMap(basis, *posterior(basis, kernel._variances, noise_std, position, values))
