"""Priors over position-dependent disturbances. Each is a list of harmonics with variances."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ive

from .. import _checks as check
from .._checks import Floats
from .basis import MAX_HARMONICS, MAX_ORDER, Basis, Indices

PERIOD_HINT = "give the length of one repetition in the unit of position, such as 2*pi"


def harmonic_basis(period: float, orders: Floats) -> tuple[Basis, Indices, Indices]:
    """Return a basis that holds `orders`, with the cosine and the sine column of each."""
    wrong = orders[((orders < 1) & (orders != 0)) | (orders > MAX_ORDER)]
    if wrong.size:
        raise ValueError(
            f"orders must be 0 or from 1 to {MAX_ORDER}, got {wrong[0]:g}; "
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


class Kernel:
    """A covariance function of position. Make one from its subclasses; kernels add with ``+``.

    Attributes
    ----------
    period : float
        Longest period of the kernels that were added, in position units.
    """

    def __init__(self, basis: Basis, variances: Floats, parts: tuple["Kernel", ...] = ()) -> None:
        variances[basis.pairs[1][0]] = 0.0  # sin(0) is no function
        harmonics = np.count_nonzero(variances) // 2
        if harmonics > MAX_HARMONICS:
            raise ValueError(
                f"kernel must have at most {MAX_HARMONICS} harmonics to fit in memory, got "
                f"{harmonics}; use longer length scales or fewer orders"
            )
        self.basis, self.column_variances = basis, variances
        self.parts = parts or (self,)

    @property
    def period(self) -> float:  # noqa: D102
        return self.basis.period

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

    def __add__(self, other: "Kernel") -> "Kernel":
        if not isinstance(other, Kernel):
            return NotImplemented
        basis = self.basis | other.basis
        mine, theirs = (
            basis.embed(kernel.basis, kernel.column_variances) for kernel in (self, other)
        )
        return Kernel(basis, mine + theirs, self.parts + other.parts)

    def __call__(self, position: ArrayLike, other: ArrayLike = 0.0) -> Floats:
        """Return the prior covariance between `position` and `other`, which broadcast."""
        distance = check.array("position", position) - check.array("other", other)
        angle = 2 * np.pi * distance / self.period
        terms = zip(self.orders, self.variances, strict=True)
        return np.asarray(sum(variance * np.cos(order * angle) for order, variance in terms))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class PeriodicKernel(Kernel):
    r"""The periodic kernel of the paper: any smooth shape that repeats every `period`.

    .. math:: k(p, p') = \mathrm{std}^2 \exp(-2 \sin^2(\pi (p - p') / \mathrm{period}) / l^2)

    It is held as its Fourier series, down to rounding error: about ``8 / length_scale`` orders.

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
        std = check.between("std", check.positive("std", std), 1e-100, 1e100, "change the units")
        if 8 / length_scale > MAX_HARMONICS:
            raise ValueError(
                f"length_scale must be at least {8 / MAX_HARMONICS:.2g}, got {length_scale:g}, "
                f"whose {8 / length_scale:.3g} harmonics would not fit in memory; use a shorter "
                "period, or a HarmonicKernel of the orders that matter"
            )
        share = ive(np.arange(int(9 / length_scale) + 20), length_scale**-2)
        share = share[share > 1e-16]
        share[1:] *= 2
        super().__init__(Basis(period, ((period, len(share) - 1),)), np.tile(std**2 * share, 2))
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
        orders = check.vector("orders", np.atleast_1d(orders))
        std = per_order("std", std, orders)
        for value in std.min(), std.max():
            check.between("std", check.positive("std", value), 1e-100, 1e100, "change the units")
        basis, cos, sin = harmonic_basis(period, orders)
        variances = np.bincount(np.r_[cos, sin], np.tile(std**2, 2), basis.size)
        super().__init__(basis, variances.astype(float))

    def __repr__(self) -> str:
        orders, std = (
            np.array2string(values, threshold=8, separator=", ", formatter={"all": "{:.4g}".format})
            for values in (self.orders, np.sqrt(self.variances))
        )
        return f"HarmonicKernel(period={self.period:g}, orders={orders}, std={std})"
