"""Kernel algebra. A kernel is a sum of components, and each becomes a list of harmonics."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .basis import MAX_ORDER, Basis

PLAIN = "plain"

_REACH = 5.3
"""Length scales beyond which the squared exponential is under 1e-6."""

_ROUNDING = 1e-16
"""Harmonics under this fraction of the total variance are rounding errors."""

_FAINT = 1e-9
"""Harmonics under this fraction of the strongest are left out."""


class Component(NamedTuple):
    """The product of a periodic kernel, a squared exponential and a signal.

    `variances` are per column of `basis`. With `periodic` False it is a mere constant.
    """

    basis: Basis
    variances: Floats
    periodic: bool = True
    length_scale: float = math.inf
    signal: str = PLAIN


def multiply(a: Component, b: Component) -> Component:
    """Return the product of two components."""
    if PLAIN not in (a.signal, b.signal):
        raise ValueError(
            f"a kernel can be scaled by one signal, got {a.signal!r} times {b.signal!r}; "
            "pass their product as a signal of its own"
        )
    if not a.periodic:
        a, b = b, a
    basis, variances = a.basis, a.variances * b.variances[0]
    if b.periodic:
        both = a.basis | b.basis
        if len(both.series) > 1:
            raise ValueError(
                f"periodic kernels multiply only if their orders are whole, got the periods "
                f"{[period for period, _ in both.series]}; list the harmonics in a HarmonicKernel"
            )
        ((period, top),) = both.series
        sides = [both.embed(c.basis, c.variances)[: top + 1] for c in (a, b)]
        harmonics = np.convolve(*(np.r_[v[:0:-1] / 2, v[0], v[1:] / 2] for v in sides))[2 * top :]
        harmonics[1:] *= 2
        harmonics = _above(harmonics, _ROUNDING * harmonics.sum())
        basis = Basis(both.period, ((period, len(harmonics) - 1),))
        variances = np.tile(harmonics, 2)
    sharpness = math.hypot(1 / a.length_scale, 1 / b.length_scale)
    length_scale = 1 / sharpness if sharpness else math.inf
    signal = b.signal if a.signal == PLAIN else a.signal
    return Component(basis, variances, a.periodic, length_scale, signal)


def expand(
    components: Sequence[Component], travel: tuple[float, float] | None
) -> tuple[Basis, dict[str, Floats]]:
    """Return one basis for all `components`, and per signal the variance of each column."""
    length = 0.0 if travel is None else travel[1] - travel[0]
    period = max((c.basis.period for c in components if c.periodic), default=length)
    scales = [c.length_scale for c in components if c.length_scale < math.inf]
    if scales:
        # A whole number of periods, so that periodic components fall on the same harmonics.
        span = period * math.ceil((length + _REACH * max(scales)) / period)
        components = [_enveloped(c, period, span) for c in components]
    basis = reduce(Basis.__or__, (c.basis for c in components))
    variances = {PLAIN: np.zeros(basis.size)}
    for c in components:
        variances[c.signal] = variances.get(c.signal, 0.0) + basis.embed(c.basis, c.variances)
    for values in variances.values():
        values[basis.pairs[1][0]] = 0.0  # sin(0) is no function
    return basis, variances


def _enveloped(component: Component, period: float, span: float) -> Component:
    """Return `component` as a Fourier series over `span`: each harmonic spreads into a Gaussian."""
    if component.length_scale == math.inf:
        return component
    basis = component.basis
    width = span / (2 * np.pi * component.length_scale)
    cos = basis.pairs[0][component.variances[basis.pairs[0]] > 0]
    centres = basis.orders[cos] * span / basis.period
    top = int(centres.max() + 7 * width)
    if top > MAX_ORDER:
        raise ValueError(
            f"kernel needs {top:.3g} harmonics over its travel, which would not fit in memory; "
            "use a shorter travel, longer length scales or fewer orders"
        )
    grid = np.arange(top + 1)
    harmonics = np.zeros(top + 1)
    for centre, variance in zip(centres, component.variances[cos], strict=True):
        for side in centre, -centre:
            harmonics += variance * np.exp(-0.5 * ((grid - side) / width) ** 2)
    harmonics /= math.sqrt(2 * math.pi) * width
    harmonics[0] /= 2
    harmonics = _above(harmonics, _FAINT * harmonics.max())
    spread = Basis(period, ((span, len(harmonics) - 1),))
    return Component(spread, np.tile(harmonics, 2), signal=component.signal)


def _above(variances: Floats, least: float) -> Floats:
    """Return `variances` with those up to `least` set to zero, and without trailing zeros."""
    return np.trim_zeros(np.where(variances > least, variances, 0.0), "b")
