"""The steps of one fit: find the faults, solve, judge the samples again, and gather the report."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from ..gp.basis import Indices
from ..gp.kernels import Kernel
from ..gp.position_map import PositionMap
from ..plots.fits import PlotSamples
from . import _travel
from ._faults import Faults
from ._motion import Motion
from ._outliers import find_outliers, least_noise
from ._sampling import DEFAULT_MAX_ORDER, describe, in_order, resolved_order
from ._scaled_maps import size, solve_scaled, unknown, varied
from ._solve import Data, Search, Solution, blurred, solve_chosen, solve_given
from ._terms import TERMS
from .fitted import Estimate, Findings, FittedMap, significant

_MOST_SHOWN = 3000
_MINOR = 0.1
"""New outliers that hold less than this fraction of the residual leave the kernel as it is."""

_LEAST_COVERAGE = 0.75
_DISTINCT = 0.1
"""Fraction of a column that signals and terms must leave unexplained, for it to be fitted too."""

_STRONG = 0.15
"""Fraction of the map's largest amplitude from which a non-integer order gets a warning."""


class Settings(NamedTuple):
    """The checked options of `fit_map`."""

    period: float
    kernel: Kernel | None
    noise_std: float | None
    max_order: int | None
    offset: bool
    robust: bool
    exact: bool  # kernel and noise are both given

    @property
    def travel(self) -> tuple[float, float] | None:
        """The ends of the kernel's travel, if it has one."""
        return self.kernel.travel if self.kernel else None

    @property
    def span(self) -> tuple[float, float]:
        """The start and the length of the kernel's travel, or else of one period."""
        start, stop = self.travel or (0.0, self.period)
        return start, stop - start


class Recording(NamedTuple):
    """What a log holds for each sample."""

    rows: Indices  # in the caller's arrays
    position: Floats
    turns: Floats  # the position in periods, or as a fraction of the kernel's travel
    values: Floats
    velocity: Floats | None
    signals: dict[str, Floats]

    def select(self, rows: Indices) -> "Recording":
        """Return the samples at `rows`."""
        velocity = None if self.velocity is None else self.velocity[rows]
        signals = {name: signal[rows] for name, signal in self.signals.items()}
        position, turns = self.position[rows], self.turns[rows]
        return Recording(self.rows[rows], position, turns, self.values[rows], velocity, signals)


class LogFit:
    """One fit. `terms` are the named columns that were asked for, which have a flat prior.

    Attributes
    ----------
    solution : Solution
    resolved : int
        Highest order that has no alias below it.
    """

    def __init__(self, log: Recording, terms: dict[str, Floats], settings: Settings) -> None:
        self.settings, self.signals = settings, log.signals
        period, travel, turns = settings.period, settings.travel, log.turns
        self.sampling = _travel.describe(turns, travel, period) if travel else describe(turns)
        gains = self._gains(log.signals, turns)

        logged = in_order(turns)
        rows = np.arange(len(turns)) if logged else np.argsort(log.position)
        log, gains = log.select(rows), gains[rows]
        self.rows = log.rows
        self.motion = Motion(log.turns, logged)
        self.resolved = resolved_order(self.motion.path, settings.max_order or DEFAULT_MAX_ORDER)
        self.scales = {name: size(terms[name]) for name in TERMS[1:] if name in terms}
        terms = {name: column[rows] / self.scales.get(name, 1) for name, column in terms.items()}

        # Friction and a term in the speed that were not asked for must not pass for anything else.
        direction = terms.get("friction", self.motion.direction)
        if direction is not None and (settings.kernel is None or settings.robust):
            terms["direction"] = direction - direction.mean()
        velocity, varies = self.motion.relative_velocity(log.velocity)
        if settings.robust and varies and velocity is not None and "velocity" not in terms:
            terms["speed"] = velocity
            if direction is not None:  # friction stays that at the mean speed
                terms["speed"] = velocity - direction * np.abs(velocity[direction != 0]).mean()
        terms = self._distinct(terms, gains)
        self.faults = self._find_faults(log.values, terms, gains, direction, velocity)
        terms = self._distinct(terms | self.faults.columns, gains)
        if settings.offset or settings.kernel is None:
            terms["constant"] = np.ones(len(rows))
        self.names, columns = _independent(terms) if terms else ([], np.empty((len(rows), 0)))

        position = log.position + period * (self.faults.lag_shift + self.faults.period_shift)
        self.data = Data(position, log.values, columns, gains, self.motion.passes)
        self.solution = self._solve_without_outliers()

    def _gains(self, signals: dict[str, Floats], turns: Floats) -> Floats:
        """Return the signals that get a map, as columns with an RMS of 1, and note their sizes."""
        kernel, names = self.settings.kernel, varied(signals, turns)
        self.unvaried = [name for name in signals if name not in names]
        if self.settings.exact or (kernel and kernel.signals):
            names = list(signals)
        self.sizes = {name: size(signals[name]) for name in names}
        gains = np.array([signals[name] / self.sizes[name] for name in names])
        return gains.reshape(len(names), len(turns)).T

    def _find_faults(
        self,
        values: Floats,
        terms: dict[str, Floats],
        gains: Floats,
        direction: Floats | None,
        velocity: Floats | None,
    ) -> Faults:
        settings, faults = self.settings, Faults(self.motion)
        if settings.robust and settings.travel:  # drift and lag show only in what repeats
            faults.floor = least_noise(values)
        elif settings.robust:
            named = {"constant": np.ones(len(values))} | terms
            named |= {f"gain {j}": gain for j, gain in enumerate(gains.T)}
            faults.search(
                values,
                _independent(named)[1],
                direction,
                self.resolved,
                velocity=velocity,
                known=None if settings.kernel is None else _strongest(settings.kernel),
                asked=settings.max_order or 0,
                gains=gains if gains.size else None,
            )
        return faults

    def _distinct(self, terms: dict[str, Floats], gains: Floats) -> dict[str, Floats]:
        """Return `terms` without those that a signal, or a term that was asked for, stands for."""
        asked = np.column_stack([gains, *(terms[name] for name in self.scales)])
        if not asked.size:
            return terms
        span, distinct = np.c_[np.ones(len(gains)), asked], dict(terms)
        for name in {"direction", "speed", "drift"} & set(terms):
            left = terms[name] - span @ np.linalg.lstsq(span, terms[name], rcond=None)[0]
            if left.std() < _DISTINCT * terms[name].std():
                del distinct[name]
        return distinct

    def _solve(self, ratios: Floats | None) -> Solution:
        period, kernel, noise_std, max_order, offset, robust, _ = self.settings
        outliers = self.faults.outliers
        data = self.data.select(~outliers) if outliers.any() else self.data
        both_ways = self.motion.direction is not None
        search = Search(period, max_order or self.resolved, self.resolved, robust, both_ways)
        if data.gains.size:
            return solve_scaled(
                data, search if kernel is None else kernel, self.sizes, noise_std, offset
            )
        if kernel is None:
            return solve_chosen(data, search, noise_std, offset, ratios)
        return solve_given(data, kernel, noise_std, offset)

    def _solve_without_outliers(self) -> Solution:
        """Solve, and again while the fit finds other outliers than those left out."""
        faults, solution = self.faults, self._solve(None)
        if not np.isfinite(faults.floor):  # outliers were not sought
            return solution
        for _ in range(3):
            residual = solution.residual(self.data)
            freedom = 1 - min(2 * len(solution.kernel.orders) / len(residual), 0.5)
            outliers = find_outliers(
                self.data.position / self.settings.span[1], residual, faults.floor, freedom
            )
            outliers |= faults.transient
            changed = outliers != faults.outliers
            if not changed.any() or not self._can_spare(outliers):
                break
            minor = np.sum(residual[changed] ** 2) < _MINOR * np.sum(residual[~outliers] ** 2)
            faults.outliers = outliers
            solution = self._solve(solution.ratios if minor else None)
            if minor:
                break
        return solution

    def _can_spare(self, outliers: np.ndarray) -> bool:
        terms = self.data.terms[~outliers]
        return np.linalg.matrix_rank(terms.T @ terms) == terms.shape[1] if terms.size else True

    def estimate(self, name: str) -> Estimate | None:
        """Return the size of the term `name`, if it was fitted."""
        if name not in self.names:
            return None
        index = self.names.index(name)
        mean, std = self.solution.term_mean[index], self.solution.term_std[index]
        scale = self.scales.get(name, 1.0)
        return Estimate(float(mean / scale), float(std / scale))

    def _part(self, *names: str, rows: Indices | slice = slice(None)) -> Floats:
        """Return the sum of the terms `names` at `rows`."""
        return self.data.terms[rows] @ (self.solution.term_mean * np.isin(self.names, names))

    @property
    def noise_std(self) -> float:
        """The given noise, or the chosen one with any friction that was not asked for."""
        given, left_in = self.settings.noise_std, self._part("direction").std()
        return given or float(np.hypot(self.solution.noise_std, left_in))

    @property
    def maps(self) -> list[PositionMap]:
        """The maps for the given period, even if they were found with a better one."""
        if self.faults.ratio == 1:
            return self.solution.maps
        return [blurred(part, self.faults.period_shift) for part in self.solution.maps]

    def findings(self, wrap: float | None, at_rest: int) -> Findings:
        """Return what was separated from the map, where it is significant."""
        faults, period = self.faults, self.settings.period
        drift, wander = self.estimate("drift"), float(self._part("wander").std())
        if drift is not None:  # wander of this size tilts a log by chance
            drift = Estimate(
                drift.value, float(np.hypot(drift.std, 3 * wander / self.motion.distance))
            )
            if wander and not significant(drift):
                wander = float(self._part("drift", "wander").std())
        lag = None
        if faults.lag is not None:
            lag = Estimate(float(faults.lag.sizes.sum()) * period, faults.lag.std * period)
        others = faults.sinusoids
        return Findings(
            drift=significant(drift),
            wander=wander,
            outliers=np.sort(self.rows[faults.outliers]),
            lag=lag,
            wrap=wrap,
            better_period=period / faults.ratio if faults.ratio != 1 else None,
            other_lines=dict(zip(others.order.tolist(), others.amplitude.tolist(), strict=True)),
            at_rest=at_rest,
            speed_term=significant(self.estimate("speed")),
        )

    def warnings(self) -> list[str]:
        """Return the warnings about the period, non-integer orders, coverage and signals."""
        faults, period = self.faults, self.settings.period
        found = []
        held = self.solution.maps[0].harmonics
        amplitude = np.where(held.order > 0, held.amplitude, 0)
        if faults.ratio != 1 and amplitude.any():
            order = held.order[amplitude.argmax()]
            found.append(
                f"period={period:.7g} looks {abs(faults.ratio - 1):.2%} off, which blurs the map: "
                f"the values repeat every {period / faults.ratio:.7g}, with order {order:g} at "
                f"{order * faults.ratio:.5g}; pass that period, or the result of refine_period"
            )
        strong = faults.sinusoids.select(
            faults.sinusoids.amplitude > _STRONG * amplitude.max(initial=0)
        )
        if strong.order.size:
            order = strong.order[strong.amplitude.argmax()]
            higher = faults.aliases[order]
            found.append(
                f"values hold a sinusoid of amplitude {strong.amplitude.max():.3g} at order "
                f"{order:.5g}, which repeats every {period / order:.6g} and not with "
                f"period={period:.7g}, so it is not in the map; to include it, pass a "
                "HarmonicKernel with that order"
                + (f", or max_order if it is the alias of order {higher}" if higher else "")
            )
        if self.settings.kernel is None and self.sampling.coverage < _LEAST_COVERAGE:
            found.append(
                f"position covers {self.sampling.coverage:.0%} of period={period:g}, so the map is "
                "a guess in the rest; log a whole period, and check that both have the same unit"
            )
        for name in self.unvaried:
            outcome = "" if name in self.sizes else " and its map is left at zero"
            found.append(
                f"signals[{name!r}] has not varied apart from position and the other signals, so "
                f"the parts cannot be told apart{outcome}; log the same positions at other values "
                "of it"
            )
        return found

    def result(self, findings: Findings, position_unit: str, value_unit: str) -> FittedMap:
        """Return the map with its report."""
        settings, kernel = self.settings, self.solution.kernel
        plain, *parts = self.maps
        fitted = dict(zip(self.sizes, parts, strict=True))
        scaled = {}
        for name, signal in self.signals.items():
            part = (fitted.get(name) or unknown(kernel)) * (1 / size(signal))
            scaled[name] = part.with_units(position=position_unit)

        tried: Floats | range = kernel.orders
        limit = self.sampling.per_period / 2 * (1 - 1e-9)
        sure = np.empty(0)
        if settings.kernel is None:
            tried = range(1, (settings.max_order or DEFAULT_MAX_ORDER) + 1)
            sure = kernel.orders[kernel.orders <= self.resolved]
            if self.resolved < tried[-1]:
                limit = min(limit, self.resolved + 1)
        return FittedMap(
            plain.with_units(position=position_unit, value=value_unit),
            kernel=kernel,
            noise_std=self.noise_std,
            terms={name: found for name in TERMS if (found := self.estimate(name))},
            offset=self.estimate("constant") if settings.offset else None,
            sampling=self.sampling,
            tried=tried,
            limit=limit,
            sure=sure,
            findings=findings,
            scaled=scaled,
            unvaried=self.unvaried,
            shown=self.plot_samples(),
        )

    def plot_samples(self) -> PlotSamples:
        """Return a few thousand of the samples for a plot, with some of the outliers."""
        data, outliers, period = self.data, self.faults.outliers, self.settings.period
        rng, count = np.random.default_rng(0), len(outliers)
        rows = np.union1d(
            rng.choice(count, min(count, _MOST_SHOWN), replace=False),
            rng.permutation(np.flatnonzero(outliers))[: _MOST_SHOWN // 10],
        )
        at = data.position[rows] - period * self.faults.period_shift[rows]
        level = data.values[rows] - self._part(*TERMS, "resting", "speed", "constant", rows=rows)
        for part, gain in zip(self.maps[1:], data.gains[rows].T, strict=True):
            level -= gain * part.mean(at)
        slow, scale = self._part("drift", "wander", rows=rows), size(level)
        start, length = self.settings.span
        fraction = (at - start) / length
        columns = (
            fraction if self.maps[0].travel else fraction % 1,
            level / scale,
            (level - self.maps[0].mean(at)) / scale,
            slow / scale,
        )
        return PlotSamples(
            (self.rows[rows] if self.motion.logged else rows).astype(np.int32),
            data.passes[rows].astype(np.min_scalar_type(data.passes[-1])),
            outliers[rows],
            np.array(columns, np.float32),
            scale,
            self.motion.logged,
        )


def _strongest(kernel: Kernel) -> Floats:
    """Return the orders of `kernel` with the largest prior, the fractional ones first."""
    orders, variances = kernel.orders[kernel.orders > 0], kernel.variances[kernel.orders > 0]
    return orders[np.lexsort([-variances, orders == np.rint(orders)])[:16]]


def _independent(terms: dict[str, Floats]) -> tuple[list[str], Floats]:
    """Return the names and the columns of the terms that the earlier ones do not already span.

    The constant is always kept.
    """
    names = sorted(terms, key=lambda name: name != "constant")
    kept: list[str] = []
    gram = np.array([[terms[a] @ terms[b] for a in names] for b in names])
    for i, name in enumerate(names):
        if gram[i, i] > 1e-10 * (terms[name] @ terms[name]):
            kept.append(name)
            gram = gram - np.outer(gram[i], gram[i]) / gram[i, i]
    kept = [name for name in terms if name in kept]
    return kept, np.column_stack([terms[name] for name in kept])
