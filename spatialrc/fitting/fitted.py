"""A fitted map with its report."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import Floats
from ..gp.kernels import Kernel
from ..gp.position_map import Harmonics, PositionMap
from ..plots.maps import plot_orders
from ._sampling import Sampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimate(NamedTuple):
    """A value and its posterior standard deviation, in command units."""

    value: float
    std: float


class FittedMap(PositionMap):
    """A `PositionMap` from `fit_map`, with what the fit found. Print it for a report.

    Attributes
    ----------
    kernel : Kernel
        The prior, given or chosen. It can go into `GPMemory`.
    noise_std : float
        Noise of one sample, given or chosen, in command units.
    friction : Estimate or None
        ``value`` and ``std`` of what is added when moving forward and taken off when moving
        back, in command units, if it was separated. It is not part of the map.
    offset : Estimate or None
        The same for the constant.
    """

    def __init__(
        self,
        fitted: PositionMap,
        *,
        kernel: Kernel,
        noise_std: float,
        friction: Estimate | None,
        offset: Estimate | None,
        sampling: Sampling,
        tried: Floats,
    ) -> None:
        units = {"position_unit": fitted.position_unit, "value_unit": fitted.value_unit}
        super().__init__(fitted.basis, fitted.weights, fitted.spread, **units)
        self.kernel, self.noise_std = kernel, noise_std
        self.friction, self.offset = friction, offset
        self._sampling, self._tried = sampling, tried

    @property
    def coverage(self) -> float:
        """Share of the period that lies in no gap between the samples, from 0 to 1."""
        return self._sampling.coverage

    @property
    def unresolved_orders(self) -> Floats:
        """The orders tried that have two samples per cycle or fewer.

        Such an order may be missing from the map, or show as a lower one.
        """
        return self._tried[self._tried >= self._sampling.per_period / 2 * (1 - 1e-9)]

    @property
    def dominant(self) -> Harmonics:
        """Orders that stand four standard deviations clear of zero, the largest first.

        It has the arrays ``order``, ``amplitude``, ``std``, ``phase``, ``cos`` and ``sin``.
        The constant is left out.
        """
        held = self.harmonics
        ranked = np.argsort(-held.amplitude, kind="stable")
        clear = (held.amplitude > 4 * held.std) & (held.order > 0)
        return held.select(ranked[clear[ranked]])

    def plot_orders(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the amplitude of the dominant orders, and shade the unresolved ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        lines, limit = self.dominant, self._sampling.per_period / 2
        return plot_orders(lines.order, lines.amplitude, lines.std, limit, self.value_unit, ax)

    def __repr__(self) -> str:
        unit, dominant, unresolved = self.value_unit, self.dominant, self.unresolved_orders
        lines = [
            f"FittedMap of {self._sampling.samples:,} samples, period {self.period:.7g} "
            f"{self.position_unit}",
            f"  coverage    {self.coverage:.0%} of the period",
            f"  noise       {self.noise_std:.3g} {unit}",
        ]
        held = self.harmonics
        constant = Estimate(held.cos[0], held.std[0]) if 0 in held.order else None
        estimates = {"friction": self.friction, "offset": self.offset, "constant": constant}
        for name, estimate in estimates.items():
            if estimate is not None:
                where = "in the map" if name == "constant" else "not in the map"
                amount = f"{estimate.value:.4g} ± {estimate.std:.2g} {unit}"
                lines.append(f"  {name:<11} {amount.strip()}, {where}")
        lines.append(f"  unresolved  none of the orders up to {self._tried.max():g}")
        if unresolved.size:
            lines[-1] = (
                f"  unresolved  orders from {unresolved[0]:g} up: "
                f"{self._sampling.per_period:.4g} samples per period"
            )
        lines.append("  order       amplitude" if dominant.order.size else "  no dominant order")
        for i, order in enumerate(dominant.order[:10]):
            amount = f"{dominant.amplitude[i]:.4g} ± {dominant.std[i]:.2g} {unit}".strip()
            doubt = ", unresolved" if np.isclose(order, unresolved).any() else ""
            lines.append(f"  {order:<11g} {amount}{doubt}")
        if len(dominant.order) > 10:
            lines.append(f"  and {len(dominant.order) - 10} smaller")
        return "\n".join(line.rstrip() for line in lines)
