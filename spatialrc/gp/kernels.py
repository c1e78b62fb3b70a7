"""Priors over position-dependent disturbances. Each is a list of harmonics with variances."""

from collections.abc import Sequence
from functools import reduce
from keyword import iskeyword

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ive

from .. import _checks as check
from .._checks import Floats
from .._jit import Indices
from ._components import PLAIN, Component, expand, multiply
from ._series import interval
from .basis import MAX_HARMONICS, MAX_ORDER, Basis

Travel = tuple[float, float] | None

_TAKEN = (PLAIN, "e", "p", "r", "v", "a", "jerk", "snap", "learn", "f", "w", "n", "y", "u", "self")
"""Names of the controller's and the closed loop's own signals."""

PERIOD_HINT = "give the length of one repetition in the unit of position, such as 2*pi"


def harmonic_basis(period: float, orders: Floats) -> tuple[Basis, Indices, Indices]:
    """Return a basis that holds `orders`, with the cosine and the sine column of each."""
    wrong = orders[((orders < 1 / MAX_ORDER) & (orders != 0)) | (orders > MAX_ORDER)]
    if wrong.size:
        raise ValueError(
            f"orders must be 0 or from 1/{MAX_ORDER} to {MAX_ORDER}, got {wrong[0]:g}; "
            "count them in cycles per period, and choose the period to suit"
        )
    parts = [
        Basis(period, ((period, int(order)) if order.is_integer() else (period / order, 1),))
        for order in orders.tolist()
    ]
    basis = Basis.spanning(period, [part.series[0] for part in parts])
    cos, sin = np.array([basis.columns_of(part).reshape(2, -1)[:, -1] for part in parts]).T
    return basis, cos, sin


def per_order(name: str, value: ArrayLike, orders: Floats) -> Floats:
    """Return `value`, one number or one per order, as one per order."""
    values = check.array(name, value)
    if values.shape not in ((), orders.shape):
        raise ValueError(
            f"{name} must be one number or one per order ({len(orders)}), got shape {values.shape}"
        )
    return np.broadcast_to(values, orders.shape)


def signal_name(name: object) -> str:
    """Return `name` if it can name a scaling signal."""
    if not (isinstance(name, str) and name.isidentifier()) or name in _TAKEN or iskeyword(name):
        raise ValueError(
            f"the name of a signal must be an identifier other than {', '.join(_TAKEN)}, got "
            f"{name!r}; use one such as 'current'"
        )
    return name


def checked_travel(name: str, travel: ArrayLike) -> tuple[float, float]:
    """Return the start and the stop of `travel`."""
    return interval(name, travel)


def _check_size(harmonics: int) -> None:
    if harmonics > MAX_HARMONICS:
        raise ValueError(
            f"kernel must have at most {MAX_HARMONICS} harmonics to fit in memory, got "
            f"{harmonics}; use longer length scales or fewer orders"
        )


class Kernel:
    """A covariance function of position. Make one from its subclasses, ``+`` and ``*``.

    Attributes
    ----------
    period : float
        Longest period of its periodic parts, or else the length of `travel`, in position units.
    travel : (float, float) or None
        Start and stop of the interval that it covers, if it does not repeat.
    signals : tuple of str
        Names of the signals that scale its parts. See `scaled_by`.
    """

    def __init__(
        self, components: Sequence[Component], text: str = "", travel: Travel = None
    ) -> None:
        self._components = tuple(components)
        self._text = text
        self.travel = travel
        self.basis, self.map_variances = expand(components, travel)
        self.column_variances: Floats = reduce(np.add, self.map_variances.values())
        _check_size(sum(map(np.count_nonzero, self.map_variances.values())) // 2)
        self.period = self.basis.period
        self.signals = tuple(self.map_variances)[1:]
        self.periods = sorted({c.basis.period for c in components if c.periodic}, reverse=True)

    @property
    def orders(self) -> Floats:
        """Orders that the kernel can represent, rising, in cycles per `period`."""
        cos = self.basis.pairs[0]
        return self.basis.orders[cos][self.column_variances[cos] > 0]

    @property
    def variances(self) -> Floats:
        """Prior variance that each of `orders` adds to the map, in command units squared."""
        variances = self.column_variances[self.basis.pairs[0]]
        return variances[variances > 0]

    def scaled_by(self, signal: str) -> "Kernel":
        """Return the kernel of a map that is multiplied by a signal.

        Parameters
        ----------
        signal : str
            "speed_squared" (imbalance), "direction" (friction that varies with position), or any
            other name, which becomes an input of the controller. The kernel's ``std`` is then in
            command units per unit of that signal.

        Examples
        --------
        >>> cogging = src.PeriodicKernel(length_scale=0.2)
        >>> (cogging + src.HarmonicKernel(2 * np.pi, [6, 12]).scaled_by("current")).signals
        ('current',)
        """
        scale = _constant(1.0)._replace(signal=signal_name(signal))
        components = [multiply(c, scale) for c in self._components]
        text = f"({self!r})" if self._text else repr(self)
        return Kernel(components, f"{text}.scaled_by({signal!r})", self.travel)

    def __add__(self, other: "Kernel") -> "Kernel":
        if not isinstance(other, Kernel):
            return NotImplemented
        components = self._components + other._components
        return Kernel(components, f"{self!r} + {other!r}", self._travel_with(other))

    def __mul__(self, other: "Kernel") -> "Kernel":
        if not isinstance(other, Kernel):
            return NotImplemented
        components = [multiply(a, b) for a in self._components for b in other._components]
        texts = (f"({k!r})" if len(k._components) > 1 else repr(k) for k in (self, other))
        return Kernel(components, " * ".join(texts), self._travel_with(other))

    def _travel_with(self, other: "Kernel") -> Travel:
        if self.travel and other.travel and self.travel != other.travel:
            raise ValueError(
                f"kernels must have the same travel, got {self.travel} and {other.travel}; "
                "give both the same start and stop"
            )
        return self.travel or other.travel

    def __call__(self, position: ArrayLike, other: ArrayLike = 0.0) -> Floats:
        """Return the prior covariance between `position` and `other`, which broadcast.

        Every signal counts as 1.
        """
        distance = check.array("position", position) - check.array("other", other)
        angle = 2 * np.pi * distance / self.period
        terms = zip(self.orders, self.variances, strict=True)
        return np.asarray(sum(variance * np.cos(order * angle) for order, variance in terms))

    def __repr__(self) -> str:
        return self._text


def _constant(variance: float) -> Component:
    return Component(Basis(1.0, ((1.0, 0),)), np.array([variance, 0.0]), periodic=False)


def _std(value: object) -> float:
    return check.between("std", check.positive("std", value), 1e-100, 1e100, "change the units")


class PeriodicKernel(Kernel):
    r"""The periodic kernel of the paper: any smooth shape that repeats every `period`.

    .. math:: k(p, p') = \mathrm{std}^2 \exp(-2 \sin^2(\pi (p - p') / \mathrm{period}) / l^2)

    It is stored as its Fourier series, down to rounding error: about ``8 / length_scale`` orders.

    Parameters
    ----------
    period : float
        Length of one repetition, in position units.
    length_scale : float
        Smoothness :math:`l`, in radians of the period whatever the unit of position.
        Orders up to about ``3 / length_scale`` get a substantial prior.
    std : float
        Expected RMS of the disturbance, in command units.

    Examples
    --------
    >>> kernel = src.PeriodicKernel(period=2 * np.pi, length_scale=0.1, std=2.0)
    >>> round(float(kernel(2 * np.pi)), 9), len(kernel.orders)
    (4.0, 84)
    """

    def __init__(
        self, period: float = 2 * np.pi, length_scale: float = 0.1, std: float = 1.0
    ) -> None:
        period = check.positive("period", period, PERIOD_HINT)
        hint = "it is in radians of the period: use about 3 / (highest order)"
        length_scale = check.positive("length_scale", length_scale, hint)
        std = _std(std)
        if 8 / length_scale > MAX_HARMONICS:
            raise ValueError(
                f"length_scale must be at least {8 / MAX_HARMONICS:.2g}, got {length_scale:g}, "
                f"whose {8 / length_scale:.3g} harmonics would not fit in memory; use a shorter "
                "period, or a HarmonicKernel of the orders that matter"
            )
        fraction = ive(np.arange(int(9 / length_scale) + 20), length_scale**-2)
        fraction = fraction[fraction > 1e-16]
        fraction[1:] *= 2
        basis = Basis(period, ((period, len(fraction) - 1),))
        super().__init__([Component(basis, np.tile(std**2 * fraction, 2))])
        self._length_scale, self._std = length_scale, std

    @property
    def length_scale(self) -> float:
        """Smoothness, in radians of the period."""
        return self._length_scale

    @property
    def std(self) -> float:
        """Expected RMS of the disturbance, in command units."""
        return self._std

    def __repr__(self) -> str:
        return (
            f"PeriodicKernel(period={self.period:g}, length_scale={self.length_scale:g}, "
            f"std={self.std:g})"
        )


class HarmonicKernel(Kernel):
    r"""A kernel of chosen orders, each with its own expected size.

    .. math:: k(p, p') = \sum_m \mathrm{std}_m^2 \cos(2 \pi m (p - p') / \mathrm{period})

    Parameters
    ----------
    period : float
        Length over which the orders are counted, in position units.
    orders : array_like
        Cycles per period. They need not be whole; 0 is a constant.
    std : float or array_like
        Expected RMS of each order, in command units.

    Examples
    --------
    >>> src.HarmonicKernel(2 * np.pi, orders=[72, 2.618], std=[0.2, 0.05]).orders
    array([ 2.618, 72.   ])
    """

    def __init__(self, period: float, orders: ArrayLike, *, std: ArrayLike = 1.0) -> None:
        period = check.positive("period", period, PERIOD_HINT)
        _check_size(len(orders) - 1 if isinstance(orders, range) else np.size(orders) - 1)
        orders = check.vector("orders", np.atleast_1d(orders))
        std = per_order("std", std, orders)
        for value in std.min(), std.max():
            _std(value)
        basis, cos, sin = harmonic_basis(period, orders)
        variances = np.bincount(np.r_[cos, sin], np.tile(std**2, 2), basis.size)
        super().__init__([Component(basis, variances.astype(float))])

    def __repr__(self) -> str:
        orders, std = (
            np.array2string(values, threshold=8, separator=", ", formatter={"all": "{:.4g}".format})
            for values in (self.orders, np.sqrt(self.variances))
        )
        return f"HarmonicKernel(period={self.period:g}, orders={orders}, std={std})"


class IntervalKernel(Kernel):
    r"""Any smooth shape over a finite travel: the squared-exponential kernel.

    .. math:: k(p, p') = \mathrm{std}^2 \exp(-(p - p')^2 / 2 l^2)

    Alone it models a slow force, such as a cable's. Times a periodic kernel it models cogging whose
    size and phase vary along the axis. Outside the travel a map keeps its value at the nearer end.

    Parameters
    ----------
    start, stop : float
        Ends of the travel, in position units.
    length_scale : float
        Distance :math:`l` over which the shape changes, in position units.
    std : float
        Expected RMS, in command units; as a factor of another kernel, leave it at 1.

    Examples
    --------
    >>> along = src.IntervalKernel(0, 0.5, length_scale=0.06)
    >>> kernel = along * src.HarmonicKernel(0.024, [1, 2], std=3.0) + along
    >>> kernel.period, kernel.travel
    (0.024, (0.0, 0.5))
    """

    def __init__(self, start: float, stop: float, *, length_scale: float, std: float = 1.0) -> None:
        start, stop = travel = checked_travel("(start, stop)", (start, stop))
        hint = "it is in position units, such as a tenth of the travel"
        length_scale = check.positive("length_scale", length_scale, hint)
        check.between("length_scale", length_scale, 0, 100 * (stop - start), hint)
        self._call = (
            f"IntervalKernel({start:g}, {stop:g}, length_scale={length_scale:g}, std={_std(std):g})"
        )
        super().__init__([_constant(std**2)._replace(length_scale=length_scale)], travel=travel)

    def __repr__(self) -> str:
        return self._call
