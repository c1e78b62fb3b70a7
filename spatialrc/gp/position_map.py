"""A function of position with its uncertainty."""

import copy
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from ..plots.maps import plot_map
from . import storage
from .basis import MAX_ORDER, Basis
from .kernels import PERIOD_HINT, harmonic_basis, per_order
from .regression import Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A map as the sum of ``cos * cos(order θ) + sin * sin(order θ)``, θ = 2π position / period.

    Attributes
    ----------
    order : ndarray
        Cycles per period.
    cos, sin : ndarray
        Coefficients, in command units.
    std : ndarray
        Posterior standard deviation of a coefficient, in command units.
    """

    order: Floats
    cos: Floats
    sin: Floats
    std: Floats

    @property
    def amplitude(self) -> Floats:
        """Peak of each order, in command units."""
        return np.hypot(self.cos, self.sin)

    @property
    def phase(self) -> Floats:
        """Phase in ``amplitude * cos(order θ + phase)``, in rad."""
        return np.arctan2(-self.sin, self.cos)

    def select(self, rows: np.ndarray) -> "Harmonics":  # noqa: D102
        return Harmonics(self.order[rows], self.cos[rows], self.sin[rows], self.std[rows])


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


class PositionMap:
    """A function of position: a sum of harmonics, with the uncertainty of a GP posterior.

    A learned or fitted map is **what is added to the command**, so it is the negative of the
    disturbance. Maps come from `fit_map`, `simulate`, `load_map` and the ``from_`` methods.
    They can be negated and scaled, and calling one gives its `mean`.

    Attributes
    ----------
    position_unit, value_unit : str
        Labels for plots, files and exports; empty if unknown. See `with_units`.

    Examples
    --------
    >>> cogging = src.PositionMap.from_harmonics([1, 12], period=2 * np.pi, sin=[1.0, 0.2])
    >>> round(float((-cogging).mean(np.pi / 2)), 9)
    -1.0
    """

    __array_ufunc__ = None  # so that a NumPy scalar times a map is a map

    def __init__(
        self,
        basis: Basis,
        weights: Floats,
        spread: Spread | None = None,
        *,
        position_unit: str = "",
        value_unit: str = "",
    ) -> None:
        hint = 'it is a label, such as "rad" or "A"'
        self.position_unit = check.instance("position_unit", position_unit, str, hint)
        self.value_unit = check.instance("value_unit", value_unit, str, hint)
        if spread is not None:  # the memory layout decides how products round
            spread = Spread(spread.columns, np.ascontiguousarray(spread.root))
        self.basis, self.spread = basis, spread
        self.weights = check.vector("the map's coefficients", weights).copy()
        if len(self.weights) != basis.size:
            raise ValueError(f"weights must have length {basis.size}, got {len(self.weights)}")

    @classmethod
    def from_harmonics(
        cls, orders: ArrayLike, *, period: float, cos: ArrayLike = 0.0, sin: ArrayLike = 0.0
    ) -> "PositionMap":
        """Make the sum of ``cos * cos(order θ) + sin * sin(order θ)``, θ = 2π position / period.

        Parameters
        ----------
        orders : array_like
            Cycles per period. They need not be whole; 0 is a constant.
        period : float
            In position units.
        cos, sin : float or array_like
            Coefficient of each order, in command units.
        """
        orders = check.vector("orders", np.atleast_1d(orders))
        basis, *columns = harmonic_basis(check.positive("period", period, PERIOD_HINT), orders)
        values = np.r_[per_order("cos", cos, orders), per_order("sin", sin, orders) * (orders > 0)]
        weights = np.bincount(np.concatenate(columns), values, basis.size)
        return PositionMap(basis, weights.astype(float))

    @classmethod
    def from_table(
        cls, values: ArrayLike, *, period: float, max_order: int | None = None
    ) -> "PositionMap":
        """Make the sum of harmonics that passes through an evenly spaced table.

        Parameters
        ----------
        values : array_like
            Entry i of n lies at ``i / n * period``; do not repeat the first at the end.
            For uneven positions use `fit_map`.
        period : float
            In position units.
        max_order : int, optional
            Drop the orders above this one, which makes the map faster to evaluate.
        """
        period = check.positive("period", period, PERIOD_HINT)
        values = check.vector("values", values)
        spectrum = np.fft.rfft(values) / len(values)
        spectrum[1 : (len(values) + 1) // 2] *= 2
        if max_order is not None:
            spectrum = spectrum[: check.integer("max_order", max_order, 0) + 1]
        top = int(np.flatnonzero(abs(spectrum) > 1e-14 * abs(spectrum).max()).max(initial=0))
        check.integer("the highest order of values", top, 0, MAX_ORDER, "pass max_order")
        spectrum = spectrum[: top + 1]
        return PositionMap(Basis(period, ((period, top),)), np.r_[spectrum.real, -spectrum.imag])

    @classmethod
    def from_function(
        cls, function: Callable[..., ArrayLike], *, period: float, max_order: int = 1024
    ) -> "PositionMap":
        """Make the Fourier series of a periodic function.

        Parameters
        ----------
        function : callable
            Takes position and returns command units.
        period : float
            In position units.
        max_order : int
            Highest order kept.

        Raises
        ------
        ValueError
            If the series misses more than 5% of the function's RMS in the next period.
        """
        period = check.positive("period", period, PERIOD_HINT)
        size = 8 * (check.integer("max_order", max_order, 0, MAX_ORDER) + 1)
        grid = np.arange(size) / size * period
        values = sample_function("function", function, grid)
        result = cls.from_table(values, period=period, max_order=max_order)
        later = period * (1 + np.arange(1, 998) * np.sqrt(2) % 1)
        truth = sample_function("function", function, later)
        miss = np.linalg.norm(result.mean(later) - truth)
        if miss > 0.05 * np.linalg.norm(truth):
            raise ValueError(
                f"function must repeat every period={period:g} and be smooth at "
                f"max_order={max_order}, but its series is off by {miss / len(later) ** 0.5:.3g} "
                "RMS; correct period or raise max_order"
            )
        return result

    @property
    def period(self) -> float:
        """Length over which orders are counted, in position units."""
        return self.basis.period

    @property
    def harmonics(self) -> Harmonics:
        """The orders that the map holds, rising, with their coefficients and uncertainty."""
        cos, sin = self.basis.pairs
        variance = np.zeros(self.basis.size)
        if self.spread is not None:
            variance[self.spread.columns] = (self.spread.root**2).sum(axis=1)
        order, weights = self.basis.orders[cos], self.weights
        std = np.sqrt((variance[cos] + variance[sin]) / np.where(order > 0, 2, 1))
        held = (weights[cos] != 0) | (weights[sin] != 0) | (std > 0)
        return Harmonics(order[held], weights[cos][held], weights[sin][held], std[held])

    def mean(self, position: ArrayLike) -> Floats:
        """Return the map at `position` (any shape, wrapped or not), in command units."""
        position = check.array("position", position)
        flat = np.require(position.ravel(), requirements=["C", "A", "W"])
        return self.basis.evaluate(self.weights, flat).reshape(position.shape)[()]

    __call__ = mean

    def std(self, position: ArrayLike) -> Floats:
        """Return the posterior standard deviation at `position`, in command units.

        It leaves out observation noise, and is zero for a map that was not learned or fitted.
        """
        position = check.array("position", position)
        flat, out = (
            np.require(position.ravel(), requirements=["C", "A", "W"]),
            np.zeros(position.size),
        )
        if self.spread is not None:
            rows = 1 + 2**21 // self.basis.size
            for start in range(0, len(flat), rows):
                features = self.basis.features(flat[start : start + rows], self.spread.columns)
                scaled = features @ self.spread.root
                out[start : start + rows] = np.linalg.norm(scaled, axis=1)
        return out.reshape(position.shape)[()]

    def shifted(self, offset: float) -> "PositionMap":
        """Return the map whose value at p is this one's at ``p + offset`` (position units)."""
        cos, sin = self.basis.pairs
        angle = 2 * np.pi * self.basis.orders[cos] * check.number("offset", offset) / self.period
        along, across = np.cos(angle)[:, None], np.sin(angle)[:, None]

        def rotate(rows: Floats) -> Floats:
            out = np.zeros_like(rows)
            out[cos] = along * rows[cos] + across * rows[sin]
            out[sin] = along * rows[sin] - across * rows[cos]
            return out

        spread = self.spread
        if spread is not None:
            root = np.zeros((self.basis.size, spread.root.shape[1]))
            root[spread.columns] = spread.root
            root = rotate(root)
            spread = Spread(np.flatnonzero(root.any(axis=1)), root[root.any(axis=1)])
        return self._derived(rotate(self.weights[:, None])[:, 0], spread)

    def __mul__(self, factor: float) -> "PositionMap":
        factor, spread = check.number("factor", factor), self.spread
        if spread is not None:
            spread = Spread(spread.columns, factor * spread.root)
        return self._derived(factor * self.weights, spread)

    __rmul__ = __mul__

    def __neg__(self) -> "PositionMap":
        return self * -1.0

    def _derived(self, weights: Floats, spread: Spread | None) -> "PositionMap":
        units = {"position_unit": self.position_unit, "value_unit": self.value_unit}
        return PositionMap(self.basis, weights, spread, **units)

    def with_units(self, *, position: str | None = None, value: str | None = None) -> Self:
        """Return a copy with other unit labels. No number is converted.

        Parameters
        ----------
        position, value : str, optional
            Such as "rad" and "A". A label that is left out stays as it is.
        """
        labelled = copy.copy(self)
        if position is not None:
            labelled.position_unit = check.instance("position", position, str)
        if value is not None:
            labelled.value_unit = check.instance("value", value, str)
        return labelled

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the map to a JSON file, from which `load_map` restores `mean` and `std` exactly.

        A file at `path` is replaced only once the new one is complete.
        """
        units = self.position_unit, self.value_unit
        storage.write(path, storage.Stored(self.basis, self.weights, self.spread, *units))

    def plot(
        self, *, truth: Callable[..., ArrayLike] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw one period of the map with its band of two standard deviations.

        Parameters
        ----------
        truth : callable, optional
            A function of position to draw for comparison, such as the negated disturbance.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        points = int(np.clip(16 * self.basis.orders.max(), 500, 20_000))
        grid = np.linspace(0, self.period, points)
        exact = None if truth is None else sample_function("truth", truth, grid)
        units = self.position_unit, self.value_unit
        return plot_map(grid, self.mean(grid), self.std(grid), exact, ax, units)

    def __repr__(self) -> str:
        harmonics = self.harmonics
        amplitude = harmonics.amplitude
        largest = ", ".join(
            f"{harmonics.order[i]:g}: {amplitude[i]:.3g}" for i in np.argsort(-amplitude)[:5]
        )
        return (
            f"<PositionMap: period {self.period:g}, {len(amplitude)} orders, "
            f"largest amplitudes {{{largest}}}>"
        )


def load_map(path: str | os.PathLike[str]) -> PositionMap:
    """Read the map that `PositionMap.save` wrote to `path`.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, too large or of a newer version.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     src.PositionMap.from_harmonics(12, period=360, cos=0.5).save(f"{folder}/map.json")
    ...     src.load_map(f"{folder}/map.json")
    <PositionMap: period 360, 1 orders, largest amplitudes {12: 0.5}>
    """
    return PositionMap(**storage.read(path)._asdict())
