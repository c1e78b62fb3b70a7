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

ALONG = 2.5
"""Periods over which the size and the phase of the ripple change along a travel."""


class Ripple(NamedTuple):
    """What the user knows of the disturbance, checked."""

    period: float
    orders: Floats
    scaled_by: tuple[str, ...]
    travel: tuple[float, float] | None
    size: float | None
    sensor_noise: float | None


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
        check.between("the highest of orders", chosen[-1], 1, MAX_ORDER, hint)
    if travel is not None:
        travel = checked_travel("travel", travel)
        if travel[1] - travel[0] < period:
            raise ValueError(
                f"travel must span a period of {period:g} at least, got {travel}; give both in "
                "position units, with the magnets' pitch as the period"
            )
    return Ripple(
        period,
        chosen,
        tuple(dict.fromkeys([scaled_by] if isinstance(scaled_by, str) else scaled_by)),
        travel,
        None if size is None else check.positive("disturbance_size", size, "or omit it"),
        None
        if sensor_noise is None
        else check.positive("sensor_noise", sensor_noise, "or omit it"),
    )


def choose_memory(
    ripple: Ripple, inverse: PreviewFilter, cutoff: float, constant: bool, terms: Iterable[str]
) -> tuple[GPMemory, dict[str, tuple[object, str]]]:
    """Return an adaptive memory, and each of its settings with the reason for it.

    With `constant` the map has one, which is right if the feedback has no integrator.
    """
    size, noise_std = ripple.size or 1.0, 1e-3 * (ripple.size or 1.0)
    if ripple.sensor_noise is not None:
        band = np.linspace(0.01, 1, 100) * 2 * np.pi * cutoff * inverse.dt
        noise_std = ripple.sensor_noise * float(np.median(abs(inverse(np.exp(1j * band)))))
        size = ripple.size or 1e3 * noise_std

    def periodic(orders: Floats) -> Kernel:
        kernel = HarmonicKernel(ripple.period, orders, std=size / np.sqrt(len(orders)))
        if ripple.travel is None:
            return kernel
        return kernel * IntervalKernel(*ripple.travel, length_scale=ALONG * ripple.period)

    with_constant = np.union1d(ripple.orders, 0.0)
    kernel = periodic(with_constant if constant or ripple.travel else ripple.orders)
    for name in ripple.scaled_by:  # friction has a constant part; for a current it is a gain
        orders = with_constant if name == "direction" else ripple.orders[ripple.orders > 0]
        kernel += periodic(orders).scaled_by(name)
    memory = GPMemory(kernel, adaptive=True, noise_std=noise_std, terms=terms, cutoff=cutoff)

    orders = ripple.orders
    named = ", ".join(f"{m:g}" for m in orders)
    if len(orders) > 3 and np.all(np.diff(orders) == 1):
        named = f"{orders[0]:g} to {orders[-1]:g}"
    named += " and a constant" * constant
    named += "".join(f", and again times {name}" for name in ripple.scaled_by)
    reason = "equal priors, and no other order that could diverge or add noise"
    reason += "; the feedback's integrator carries the constant" * (not constant)
    if ripple.travel:
        named += ", from {:g} to {:g}".format(*ripple.travel)
        reason += f"; sizes, phases and a slow force change over about {ALONG:g} periods or more"
    return memory, {
        "kernel": (f"orders {named}", reason),
        "memory": (
            "adaptive",
            "noise is estimated per order, and sets the retention; a map is played once a "
            "second period has confirmed it",
        ),
        "terms": (
            ", ".join(memory.terms) or "none",
            "as asked; an axis that reverses or accelerates needs them, or its map is off",
        ),
    }
