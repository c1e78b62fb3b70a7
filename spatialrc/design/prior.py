"""The memory that `design_rc` chooses."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from ..controllers.spatial.memory import GPMemory
from ..gp.basis import MAX_HARMONICS, MAX_ORDER
from ..gp.kernels import HarmonicKernel, IntervalKernel, Kernel, checked_travel
from ..lti.preview import PreviewFilter

LENGTH_SCALE = 2.5
"""Periods over which the size and the phase of the ripple change along a travel."""

_SIZE_PER_NOISE = 1e3
"""Assumed ratio of the disturbance to the noise, where one of them is not given."""


class Ripple(NamedTuple):
    """What the user knows of the disturbance, checked."""

    period: float
    orders: Floats
    scaled_by: tuple[str, ...]
    travel: tuple[float, float] | None
    size: float | None
    sensor_noise: float | None

    @property
    def highest_order(self) -> float:
        """The highest order, with the sidebands of a ripple that varies along a travel."""
        top = float(self.orders[-1])
        return top + 0.5 if self.travel else top


def describe_ripple(
    period: float,
    max_order: int | None,
    orders: ArrayLike | None,
    scaled_by: Iterable[str],
    travel: tuple[float, float] | None,
    size: float | None,
    sensor_noise: float | None,
) -> Ripple:
    """Check those arguments of `design_rc`."""
    hint = "count cycles per period"
    if (max_order is None) == (orders is None):
        raise TypeError(
            f"give max_order or orders, got max_order={max_order!r} and orders={orders!r}; "
            "max_order=30 learns all orders up to 30, and orders=[12, 24] only those"
        )
    if orders is None:
        chosen = np.arange(1.0, check.integer("max_order", max_order, 1, MAX_HARMONICS, hint) + 1)
    else:
        chosen = np.unique(check.vector("orders", np.atleast_1d(orders)))
        check.between("the highest of orders", chosen[-1], 1 / MAX_ORDER, MAX_ORDER, hint)
    if travel is not None:
        travel = checked_travel("travel", travel)
        if travel[1] - travel[0] < period:
            raise ValueError(
                f"travel must span a period of {period:g} at least, got {travel}; give both in "
                "position units, with the magnets' pitch as the period"
            )
    if size is not None:
        size = check.positive("disturbance_size", size, "or omit it")
    if sensor_noise is not None:
        sensor_noise = check.positive("sensor_noise", sensor_noise, "or omit it")
    signals = tuple(dict.fromkeys([scaled_by] if isinstance(scaled_by, str) else scaled_by))
    return Ripple(period, chosen, signals, travel, size, sensor_noise)


def choose_memory(
    ripple: Ripple, inverse: PreviewFilter, cutoff: float, constant: bool, terms: Iterable[str]
) -> GPMemory:
    """Return an adaptive memory with equal priors for the orders of `ripple`.

    With `constant` the map has one, which is right if the feedback has no integrator.
    """
    if ripple.sensor_noise is None:
        size = ripple.size or 1.0
        noise_std = size / _SIZE_PER_NOISE
    else:
        band = np.linspace(0.01, 1, 100) * 2 * np.pi * cutoff * inverse.dt
        noise_std = ripple.sensor_noise * float(np.median(abs(inverse(np.exp(1j * band)))))
        size = ripple.size or _SIZE_PER_NOISE * noise_std

    def periodic(orders: Floats) -> Kernel:
        kernel = HarmonicKernel(ripple.period, orders, std=size / np.sqrt(len(orders)))
        if ripple.travel is None:
            return kernel
        return kernel * IntervalKernel(*ripple.travel, length_scale=LENGTH_SCALE * ripple.period)

    with_constant = np.union1d(ripple.orders, 0.0)
    kernel = periodic(with_constant if constant or ripple.travel else ripple.orders)
    for name in ripple.scaled_by:  # Friction has a constant part; for a current it is a gain.
        orders = with_constant if name == "direction" else ripple.orders[ripple.orders > 0]
        kernel += periodic(orders).scaled_by(name)
    return GPMemory(kernel, adaptive=True, noise_std=noise_std, terms=terms, cutoff=cutoff)
