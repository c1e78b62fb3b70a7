"""Arithmetic on the coefficients of a map, with their uncertainty carried along."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr

from .. import _checks as check
from .._checks import Floats
from .basis import Basis
from .regression import Spread


class Series(NamedTuple):
    """One weight per column of a basis, with the spread of the weights if it is known."""

    basis: Basis
    weights: Floats
    spread: Spread | None = None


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

    def select(self, rows: np.ndarray) -> "Harmonics":
        return Harmonics(self.order[rows], self.cos[rows], self.sin[rows], self.std[rows])


def interval(name: str, value: ArrayLike, *, strict: bool = True) -> tuple[float, float]:
    """Return `value` as its two ends, the lower first. Unless `strict`, they may be equal."""
    ends = check.array(name, value)
    if ends.shape != (2,):
        raise ValueError(f"{name} must be two numbers, got shape {ends.shape}; give its two ends")
    low, high = ends.tolist()
    if low > high or (strict and low == high) or high - low == np.inf:
        raise ValueError(
            f"{name} must rise by a finite amount, got ({low:g}, {high:g}); start at the lower"
        )
    return low, high


def harmonics(series: Series) -> Harmonics:
    """Return the orders that have a coefficient or an uncertainty."""
    basis, weights, spread = series
    cos, sin = basis.pairs
    variance = np.zeros(basis.size)
    if spread is not None:
        variance[spread.columns] = (spread.root**2).sum(axis=1)
    order = basis.orders[cos]
    std = np.sqrt((variance[cos] + variance[sin]) / np.where(order > 0, 2, 1))
    present = (weights[cos] != 0) | (weights[sin] != 0) | (std > 0)
    return Harmonics(order[present], weights[cos][present], weights[sin][present], std[present])


def std(series: Series, position: Floats) -> Floats:
    """Return the standard deviation at each entry of the checked vector `position`."""
    basis, _, spread = series
    out = np.zeros(len(position))
    if spread is not None:
        rows = 1 + 2**21 // basis.size
        for start in range(0, len(position), rows):
            features = basis.features(position[start : start + rows], spread.columns)
            out[start : start + rows] = np.linalg.norm(features @ spread.root, axis=1)
    return out


def scaled(series: Series, factor: float) -> Series:
    """Return `factor` times the series."""
    basis, weights, spread = series
    return Series(basis, factor * weights, spread and Spread(spread.columns, factor * spread.root))


def shifted(series: Series, offset: float) -> Series:
    """Return the series whose value at p is this one's at ``p + offset``."""
    basis, weights, spread = series
    cos, sin = basis.pairs
    angle = 2 * np.pi * basis.orders[cos] * offset / basis.period
    along, across = np.cos(angle)[:, None], np.sin(angle)[:, None]

    def rotate(rows: Floats) -> Floats:
        out = np.zeros_like(rows)
        out[cos] = along * rows[cos] + across * rows[sin]
        out[sin] = along * rows[sin] - across * rows[cos]
        return out

    if spread is not None:
        root = np.zeros((basis.size, spread.root.shape[1]))
        root[spread.columns] = spread.root
        root = rotate(root)
        spread = Spread(np.flatnonzero(root.any(axis=1)), root[root.any(axis=1)])
    return Series(basis, rotate(weights[:, None])[:, 0], spread)


def mirrored(series: Series) -> Series:
    """Return the series whose value at p is this one's at ``-p``."""
    basis, weights, spread = series
    sign = np.ones(basis.size)
    sign[basis.pairs[1]] = -1.0
    if spread is not None:
        spread = Spread(spread.columns, sign[spread.columns, None] * spread.root)
    return Series(basis, sign * weights, spread)


def added(first: Series, second: Series) -> Series:
    """Return the sum of two series whose errors are independent."""
    basis = first.basis | second.basis
    weights = basis.embed(first.basis, first.weights) + basis.embed(second.basis, second.weights)
    spreads = [
        Spread(basis.columns_of(own)[spread.columns], spread.root)
        for own, _, spread in (first, second)
        if spread is not None
    ]
    if not spreads:
        return Series(basis, weights)
    columns = np.unique(np.concatenate([spread.columns for spread in spreads]))
    blocks = [np.zeros((len(columns), spread.root.shape[1])) for spread in spreads]
    for block, spread in zip(blocks, spreads, strict=True):
        np.add.at(block, np.searchsorted(columns, spread.columns), spread.root)
    root = np.hstack(blocks)
    if root.shape[1] > len(columns):  # the same covariance, in a size that does not keep growing
        root = qr(root.T, mode="r")[0][: len(columns)].T
    return Series(basis, weights, Spread(columns, root))
