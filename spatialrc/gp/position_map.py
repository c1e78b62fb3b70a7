"""A function of position with its uncertainty."""

import copy
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from ..plots.maps import plot_map
from . import _construction, _series, _storage
from ._construction import sample_function
from ._series import Harmonics, Series
from .basis import Basis
from .regression import Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Harmonics", "PositionMap", "load_map", "sample_function"]


class PositionMap:
    """A function of position: a sum of harmonics, with the uncertainty of a GP posterior.

    A learned or fitted map is **what is added to the command**, so it is the negative of the
    disturbance. Maps come from `fit_map`, `simulate`, `load_map` and the ``from_`` methods.
    Calling one gives its `mean`. They can be negated, scaled, added and subtracted. A sum takes
    the errors of its parts as independent, has the longer `period`, and covers the travel that
    the parts share.

    Attributes
    ----------
    position_unit, value_unit : str
        Labels for plots, files and exports; empty if unknown. See `with_units`.
    travel : (float, float) or None
        Start and stop of the interval that the map covers, in position units, if it does not
        repeat. Outside it, `mean` and `std` hold their value at the nearer end.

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
        travel: tuple[float, float] | None = None,
    ) -> None:
        self.travel = None if travel is None else _series.interval("travel", travel)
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
        return PositionMap(*_construction.from_harmonics(orders, period, cos, sin))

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
        return PositionMap(*_construction.from_table(values, period, max_order))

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
        return PositionMap(*_construction.from_function(function, period, max_order))

    @property
    def period(self) -> float:
        """Length over which orders are counted, in position units."""
        return self.basis.period

    @property
    def harmonics(self) -> Harmonics:
        """The orders that the map holds, rising, with their coefficients and uncertainty.

        With a `travel` they describe the map only together, and only on that interval.
        """
        return _series.harmonics(self._parts)

    def mean(self, position: ArrayLike) -> Floats:
        """Return the map at `position` (any shape, wrapped or not), in command units."""
        flat, shape = self._inside(position)
        return self.basis.evaluate(self.weights, flat).reshape(shape)[()]

    __call__ = mean

    def std(self, position: ArrayLike) -> Floats:
        """Return the posterior standard deviation at `position`, in command units.

        It leaves out observation noise, and is zero for a map that was not learned or fitted.
        """
        flat, shape = self._inside(position)
        return _series.std(self._parts, flat).reshape(shape)[()]

    def _inside(self, position: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """Return `position` as a vector for compiled code, within the travel, and its shape."""
        position = check.array("position", position)
        flat = position.ravel() if self.travel is None else position.ravel().clip(*self.travel)
        return np.require(flat, requirements=["C", "A", "W"]), position.shape

    def shifted(self, offset: float) -> "PositionMap":
        """Return the map whose value at p is this one's at ``p + offset`` (position units)."""
        offset = check.number("offset", offset)
        travel = self.travel
        travel = travel and (travel[0] - offset, travel[1] - offset)
        return self._derived(_series.shifted(self._parts, offset), travel)

    def mirrored(self) -> "PositionMap":
        """Return the map whose value at p is this one's at ``-p``.

        It suits an encoder that counts the other way. If the command's direction is reversed
        too, negate the result.
        """
        travel = self.travel and (0.0 - self.travel[1], 0.0 - self.travel[0])
        return self._derived(_series.mirrored(self._parts), travel)

    def __mul__(self, factor: float) -> "PositionMap":
        scaled = _series.scaled(self._parts, check.number("factor", factor))
        return self._derived(scaled, self.travel)

    __rmul__ = __mul__

    def __neg__(self) -> "PositionMap":
        return self * -1.0

    def __add__(self, other: "PositionMap | float") -> "PositionMap":
        if not isinstance(other, PositionMap):
            weights = self.weights.copy()
            weights[0] += check.number("what is added to a map", other, "or another PositionMap")
            return self._derived(Series(self.basis, weights, self.spread), self.travel)
        return PositionMap(
            *_series.added(self._parts, other._parts),
            position_unit=_shared_unit("position_unit", self.position_unit, other.position_unit),
            value_unit=_shared_unit("value_unit", self.value_unit, other.value_unit),
            travel=_shared_travel(self.travel, other.travel),
        )

    __radd__ = __add__

    def __sub__(self, other: "PositionMap | float") -> "PositionMap":
        return -(-self + other)

    def __rsub__(self, other: float) -> "PositionMap":
        return -self + other

    @property
    def _parts(self) -> Series:
        return Series(self.basis, self.weights, self.spread)

    def _derived(self, series: Series, travel: tuple[float, float] | None) -> "PositionMap":
        return PositionMap(
            *series, position_unit=self.position_unit, value_unit=self.value_unit, travel=travel
        )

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
        _storage.write(path, _storage.Content({_storage.PLAIN: stored(self)}, {}, {}))

    def plot(
        self, *, truth: Callable[..., ArrayLike] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw one period of the map, or its travel, with a confidence interval of ±2 std.

        Parameters
        ----------
        truth : callable, optional
            A function of position to draw for comparison, such as the negated disturbance.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        grid = self._grid()
        exact = None if truth is None else sample_function("truth", truth, grid)
        units = self.position_unit, self.value_unit
        return plot_map(grid, self.mean(grid), self.std(grid), exact, ax, units)

    def _grid(self) -> Floats:
        """Return positions over the travel or one period, close enough to draw the map."""
        start, stop = self.travel or (0.0, self.period)
        cycles = self.basis.orders.max() * (stop - start) / self.period
        return np.linspace(start, stop, int(np.clip(16 * cycles, 500, 20_000)))

    def __repr__(self) -> str:
        if self.travel is not None:
            values = self.mean(self._grid())
            return (
                f"<PositionMap: travel {self.travel[0]:g} to {self.travel[1]:g}, "
                f"values from {values.min():.3g} to {values.max():.3g}>"
            )
        harmonics = self.harmonics
        amplitude = harmonics.amplitude
        largest = ", ".join(
            f"{harmonics.order[i]:g}: {amplitude[i]:.3g}" for i in np.argsort(-amplitude)[:5]
        )
        return (
            f"<PositionMap: period {self.period:g}, {len(amplitude)} orders, "
            f"largest amplitudes {{{largest}}}>"
        )


def _shared_unit(name: str, first: str, second: str) -> str:
    if first and second and first != second:
        raise ValueError(
            f"maps must have the same {name} to be added, got {first!r} and {second!r}; "
            "convert one, and label it with with_units"
        )
    return first or second


def _shared_travel(
    first: tuple[float, float] | None, second: tuple[float, float] | None
) -> tuple[float, float] | None:
    if first is None or second is None:
        return first or second
    start, stop = max(first[0], second[0]), min(first[1], second[1])
    if stop - start <= 1e-9 * min(first[1] - first[0], second[1] - second[0]):
        raise ValueError(
            f"maps must share some travel to be added, got {first} and {second}; "
            "use shifted to give them the same zero"
        )
    return start, stop


def stored(source: PositionMap) -> _storage.Stored:
    """Return what a file keeps of a map."""
    return _storage.Stored(*(getattr(source, name) for name in _storage.Stored._fields))


def load_map(path: str | os.PathLike[str]) -> PositionMap:
    """Read the map that `PositionMap.save` wrote to `path`.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, too large or of a newer version.
        Also if it holds more than the plain map, which takes `load_feedforward`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     src.PositionMap.from_harmonics(12, period=360, cos=0.5).save(f"{folder}/map.json")
    ...     src.load_map(f"{folder}/map.json")
    <PositionMap: period 360, 1 orders, largest amplitudes {12: 0.5}>
    """
    content = _storage.read(path)
    if not content.single:
        contents = (
            ", ".join(f"{k} {list(v)}" for k, v in content._asdict().items() if v) or "nothing"
        )
        raise ValueError(f"{path} holds {contents}, not the plain map alone; use load_feedforward")
    return PositionMap(**content.maps[_storage.PLAIN]._asdict())
