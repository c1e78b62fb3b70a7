"""The coefficients of a map that a user gives as harmonics, a table or a function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from ._series import Series
from .basis import MAX_ORDER, Basis
from .kernels import PERIOD_HINT, harmonic_basis, per_order


def sample_function(name: str, function: Callable[..., ArrayLike], position: Floats) -> Floats:
    """Return a user's `function` at each position, whether or not it takes arrays."""
    try:
        values = np.asarray(function(position.copy()))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != position.shape:
        values = np.array([function(p) for p in position.tolist()])
    if values.size != position.size:
        raise ValueError(
            f"{name} must return one number per position, got shape {values.shape} "
            f"for {len(position)} positions"
        )
    return check.vector(f"the result of {name}", values)


def from_harmonics(orders: ArrayLike, period: float, cos: ArrayLike, sin: ArrayLike) -> Series:
    """Return the series with these coefficients at these orders."""
    orders = check.vector("orders", np.atleast_1d(orders))
    basis, *columns = harmonic_basis(check.positive("period", period, PERIOD_HINT), orders)
    cosines, sines = per_order("cos", cos, orders), per_order("sin", sin, orders)
    values = np.r_[cosines, np.where(orders > 0, sines, 0.0)]
    return Series(basis, np.bincount(np.concatenate(columns), values, basis.size).astype(float))


def from_table(values: ArrayLike, period: float, max_order: int | None) -> Series:
    """Return the series through evenly spaced `values`, up to `max_order`."""
    period = check.positive("period", period, PERIOD_HINT)
    values = check.vector("values", values)
    spectrum = np.fft.rfft(values) / len(values)
    spectrum[1 : (len(values) + 1) // 2] *= 2
    if max_order is not None:
        spectrum = spectrum[: check.integer("max_order", max_order, 0) + 1]
    top = int(np.flatnonzero(abs(spectrum) > 1e-14 * abs(spectrum).max()).max(initial=0))
    check.integer("the highest order of values", top, 0, MAX_ORDER, "pass max_order")
    spectrum = spectrum[: top + 1]
    return Series(Basis(period, ((period, top),)), np.r_[spectrum.real, -spectrum.imag])


def from_function(function: Callable[..., ArrayLike], period: float, max_order: int) -> Series:
    """Return the series of `function` up to `max_order`, if it also fits the next period."""
    period = check.positive("period", period, PERIOD_HINT)
    size = 8 * (check.integer("max_order", max_order, 0, MAX_ORDER) + 1)
    values = sample_function("function", function, np.arange(size) / size * period)
    series = from_table(values, period, max_order)
    later = period * (1 + np.arange(1, 998) * np.sqrt(2) % 1)
    truth = sample_function("function", function, later)
    miss = np.linalg.norm(series.basis.evaluate(series.weights, later) - truth)
    if miss > 0.05 * np.linalg.norm(truth):
        raise ValueError(
            f"function must repeat every period={period:g} and be smooth at "
            f"max_order={max_order}, but its series is off by {miss / len(later) ** 0.5:.3g} "
            "RMS; correct period or raise max_order"
        )
    return series
