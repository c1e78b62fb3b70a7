"""A fitted map with its report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import Floats
from ..gp.basis import Indices
from ..gp.kernels import Kernel
from ..gp.position_map import Harmonics, PositionMap
from ..plots.fits import PlotSamples, plot_samples
from ..plots.maps import plot_orders
from ._sampling import Sampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimate(NamedTuple):
    """A value and its posterior standard deviation."""

    value: float
    std: float


def significant(estimate: Estimate | None) -> Estimate | None:
    """Return `estimate` if it is more than three standard deviations from zero, or else None."""
    return estimate if estimate and abs(estimate.value) > 3 * estimate.std else None


def _clear(held: Harmonics) -> Indices:
    """Return the orders that stand four standard deviations clear of zero, the largest first."""
    ranked = np.argsort(-held.amplitude, kind="stable")
    return ranked[held.amplitude[ranked] > 4 * held.std[ranked]]


class Findings(NamedTuple):
    """What a fit found beside the map; `FittedMap` describes each."""

    drift: Estimate | None
    wander: float
    outliers: Indices
    lag: Estimate | None
    wrap: float | None
    better_period: float | None
    other_lines: dict[float, float]
    at_rest: int
    speed_term: Estimate | None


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
    terms : dict of str to Estimate
        The coefficient of each term that was asked for, friction included, in command units per
        unit of what it multiplies. They are not part of the map.
    speed_term : Estimate or None
        The part in proportion to velocity at the mean speed, in command units, if the values show
        one and `terms` does not hold it. It is not part of the map, and `friction` includes it.
    at_rest : int
        Number of samples that were left out because the axis had paused.
    drift : Estimate or None
        Steady change of the values per period travelled, in command units, if they show one.
    wander : float
        RMS of the other slow changes and shifts of level that were separated, in command units.
    outliers : ndarray
        Indices of the outliers, which were discarded.
    lag : Estimate or None
        How far the values trail the position at the mean speed, in position units, if passes
        both ways or at several speeds show it. The map is free of it.
    wrap : float or None
        Range at which the position was unwrapped, if that was given or mattered.
    better_period : float or None
        The period that the values show, if the given one is slightly off.
    other_lines : dict
        Order and amplitude of the sinusoids of non-integer order, and so not in the map.
    """

    def __init__(
        self,
        fitted: PositionMap,
        *,
        kernel: Kernel,
        noise_std: float,
        terms: dict[str, Estimate],
        offset: Estimate | None,
        sampling: Sampling,
        tried: Floats | range,
        limit: float,
        sure: Floats,
        findings: Findings,
        scaled: dict[str, PositionMap],
        unvaried: list[str],
        shown: PlotSamples,
    ) -> None:
        super().__init__(
            fitted.basis,
            fitted.weights,
            fitted.spread,
            position_unit=fitted.position_unit,
            value_unit=fitted.value_unit,
            travel=fitted.travel,
        )
        self.kernel, self.noise_std = kernel, noise_std
        self.terms, self.friction, self.offset = terms, terms.get("friction"), offset
        self.at_rest, self.speed_term = findings.at_rest, findings.speed_term
        self.drift, self.wander, self.outliers = findings.drift, findings.wander, findings.outliers
        self.lag, self.wrap = findings.lag, findings.wrap
        self.better_period, self.other_lines = findings.better_period, findings.other_lines
        self._sampling, self._tried, self._limit, self._sure = sampling, tried, limit, sure
        self._scaled, self._unvaried, self._shown = scaled, unvaried, shown

    @property
    def maps(self) -> dict[str, PositionMap]:
        """The fit as "plain", and the map that each signal multiplies, per unit of the signal."""
        return {"plain": self, **self._scaled}

    @property
    def coverage(self) -> float:
        """Fraction of the period, or of the travel, that lies in no gap between samples."""
        return self._sampling.coverage

    @property
    def unresolved_orders(self) -> Floats:
        """The orders tried that have two samples per cycle or fewer.

        Such an order may be missing from the map, or show as a lower one. Random positions have
        no aliases, so an order that a chosen kernel takes from them is not listed.
        """
        tried = np.asarray(self._tried, float)
        return np.setdiff1d(tried[tried >= self._limit], self._sure)

    @property
    def dominant(self) -> Harmonics:
        """Orders that stand four standard deviations clear of zero, the largest first.

        It has the arrays ``order``, ``amplitude``, ``std``, ``phase``, ``cos`` and ``sin``.
        The constant is left out.
        """
        held = self.harmonics
        clear = _clear(held)
        return held.select(clear[held.order[clear] > 0])

    def plot_orders(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the amplitude of the dominant orders, and shade the unresolved ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        lines, limit = self.dominant, self._limit
        return plot_orders(lines.order, lines.amplitude, lines.std, limit, self.value_unit, ax)

    def plot_samples(self, *, ax: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw the samples pass by pass with the map, and below them the residual along the log.

        Terms, offset, lag and the maps of signals are taken out of both, and drift and wander
        out of the first. A long log is thinned to 3,000 samples.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Two axes to draw on. By default, a new figure.
        """
        start, stop = self.travel or (0.0, self.period)
        points = np.clip(16 * self.basis.orders.max() * (stop - start) / self.period, 500, 20_000)
        grid, units = np.linspace(start, stop, int(points)), (self.position_unit, self.value_unit)
        return plot_samples(self._shown, grid, self.mean(grid), units, ax)

    def _separated(self) -> list[tuple[str, str]]:
        """Return the rows of the report on what was found beside the map."""
        unit, along, rows = f" {self.value_unit}".rstrip(), f" {self.position_unit}".rstrip(), []
        for name, term in self.terms.items():
            if name != "friction":
                rows.append((name, f"{term.value:.4g} ± {term.std:.2g}, not in the map"))
        if speed := self.speed_term:
            amount = f"{speed.value:.4g} ± {speed.std:.2g}{unit}"
            rows.append(("speed term", f"{amount} at the mean speed, not in the map"))
        if self.at_rest:
            rows.append(("at rest", f"{self.at_rest:,} samples left out"))
        if drift := self.drift:
            amount = f"{drift.value:.4g} ± {drift.std:.2g}{unit}"
            rows.append(("drift", f"{amount} per period, not in the map"))
        if self.wander:
            rows.append(("wander", f"{self.wander:.3g}{unit} RMS, not in the map"))
        if count := len(self.outliers):
            noun = "sample" if count == 1 else "samples"
            rows.append(("outliers", f"{count:,} {noun} discarded"))
        if lag := self.lag:
            rows.append(("lag", f"{lag.value:.4g} ± {lag.std:.2g}{along}, removed"))
        if self.wrap:
            rows.append(("wrap", f"position unwrapped at {self.wrap:.10g}{along}"))
        if self.better_period:
            rows.append(("period", f"looks off; {self.better_period:.7g}{along} fits"))
        for order, amplitude in self.other_lines.items():
            rows.append(("other line", f"order {order:.5g}, {amplitude:.3g}{unit}, not in the map"))
        for name, part in self._scaled.items():
            held = part.harmonics
            sizes = [f"{held.order[i]:g}: {held.amplitude[i]:.3g}" for i in _clear(held)[:3]]
            text = f"times {{{', '.join(sizes)}}}" if sizes else "has no significant effect"
            if self.travel:
                text = "times a map over the travel"
            if name in self._unvaried:
                text = "has not varied, so the parts cannot be told apart"
            rows.append(("signal", f"{name} {text}"))
        return rows

    def __repr__(self) -> str:
        unit, dominant, unresolved = self.value_unit, self.dominant, self.unresolved_orders
        span = "travel" if self.travel else "period"
        extent = "{:g} to {:g}".format(*self.travel) if self.travel else f"{self.period:.7g}"
        lines = [
            f"FittedMap of {self._sampling.samples + self.at_rest:,} samples, {span} {extent} "
            f"{self.position_unit}",
            f"  coverage    {self.coverage:.0%} of the {span}",
            f"  noise       {self.noise_std:.3g} {unit}",
        ]
        held = self.harmonics
        constant = Estimate(held.cos[0], held.std[0]) if 0 in held.order else None
        constant = None if self.travel else significant(constant)
        estimates = {"friction": self.friction, "offset": self.offset, "constant": constant}
        for name, estimate in estimates.items():
            if estimate is not None:
                where = "in the map" if name == "constant" else "not in the map"
                amount = f"{estimate.value:.4g} ± {estimate.std:.2g} {unit}"
                lines.append(f"  {name:<11} {amount.strip()}, {where}")
        lines += [f"  {name:<11} {text}" for name, text in self._separated()]
        lines.append(f"  unresolved  none of the orders up to {self._tried[-1]:g}")
        if unresolved.size:
            lines[-1] = (
                f"  unresolved  orders from {unresolved[0]:g} up: "
                f"{self._sampling.per_period:.4g} samples per period"
            )
        if self.travel:  # whose orders mean something only together
            return "\n".join(line.rstrip() for line in lines)
        lines.append("  order       amplitude" if dominant.order.size else "  no dominant order")
        for i, order in enumerate(dominant.order[:10]):
            amount = f"{dominant.amplitude[i]:.4g} ± {dominant.std[i]:.2g} {unit}".strip()
            remark = ", unresolved" if np.isclose(order, unresolved).any() else ""
            lines.append(f"  {order:<11g} {amount}{remark}")
        if len(dominant.order) > 10:
            lines.append(f"  and {len(dominant.order) - 10} smaller")
        return "\n".join(line.rstrip() for line in lines)
