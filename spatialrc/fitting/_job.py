"""The steps of one fit: survey the log, solve, judge the samples again, and gather the report."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from ..gp.basis import Indices
from ..gp.kernels import Kernel
from ..gp.position_map import PositionMap
from ..plots.fits import Shown
from ._sampling import in_order, resolved_order
from ._signals import size, solve_scaled
from ._solve import Data, Search, Solution, blurred, solve_chosen, solve_given
from ._survey import Survey
from ._track import Track
from ._wild import find_wild, least_noise
from .fitted import Estimate, Findings

DEFAULT_MAX_ORDER = 2048
_MOST_SHOWN = 3000
_STRONG = 0.15
"""Share of the map's largest amplitude from which a line of no whole order gets a warning."""


class Settings(NamedTuple):
    """The checked options of `fit_map`."""

    period: float
    kernel: Kernel | None
    noise_std: float | None
    max_order: int | None
    offset: bool
    robust: bool
    sizes: dict[str, float]  # the RMS of each signal that is fitted

    @property
    def span(self) -> tuple[float, float]:
        """The start and the length of the kernel's travel, or else of one period."""
        start, stop = (self.kernel and self.kernel.travel) or (0.0, self.period)
        return start, stop - start


class Job:
    """One fit. `terms` are the named columns with a flat prior; `gains` have an RMS of 1.

    Attributes
    ----------
    solution : Solution
    resolved : int
        Highest order that has no alias below it.
    """

    def __init__(
        self,
        position: Floats,
        values: Floats,
        terms: dict[str, Floats],
        gains: Floats,
        settings: Settings,
    ) -> None:
        self.settings = settings
        period, kernel = settings.period, settings.kernel
        start, length = settings.span
        logged = in_order(position / length)
        self.order: Indices = np.arange(len(values)) if logged else np.argsort(position)
        if not logged:
            position, values, gains = position[self.order], values[self.order], gains[self.order]
            terms = {name: column[self.order] for name, column in terms.items()}
        track = self.track = Track((position - start) / length, logged)
        top = settings.max_order or DEFAULT_MAX_ORDER
        self.resolved = resolved_order(track.path, top)

        # Friction that was not asked for counts as noise, but must not pass for anything else.
        direction = terms.get("friction", track.direction)
        if direction is not None and (kernel is None or settings.robust):
            terms = terms | {"direction": direction - direction.mean()}
        self.survey = Survey(track)
        if settings.robust and kernel and kernel.travel:  # drift and lag show only in what repeats
            self.survey.floor = least_noise(values)
        elif settings.robust:
            named = {"constant": np.ones(len(values))} | terms
            named |= {f"gain {j}": gain for j, gain in enumerate(gains.T)}
            self.survey.search(
                values,
                _independent(named)[1],
                direction,
                self.resolved,
                known=None if kernel is None else _strongest(kernel),
                asked=settings.max_order or 0,
                gains=gains if gains.size else None,
            )
        terms = terms | self.survey.columns
        for name in {"direction", "drift"} & set(terms) if gains.size else ():
            # What a signal already stands for, such as time, is left to that signal's map.
            span = np.c_[np.ones(len(values)), gains]
            left = terms[name] - span @ np.linalg.lstsq(span, terms[name], rcond=None)[0]
            if left.std() < 0.1 * terms[name].std():
                del terms[name]
        if settings.offset or kernel is None:
            terms["constant"] = np.ones(len(values))
        self.names, columns = _independent(terms) if terms else ([], np.empty((len(values), 0)))
        position = position + period * (self.survey.lag_shift + self.survey.rate_shift)
        self.data = Data(position, values, columns, gains, track.passes)
        self.solution = self._solve_without_wild()

    def _solve(self, ratios: Floats | None) -> Solution:
        period, kernel, noise_std, max_order, offset, robust, sizes = self.settings
        wild = self.survey.wild
        data = self.data.select(~wild) if wild.any() else self.data
        both_ways = self.track.direction is not None
        search = Search(period, max_order or self.resolved, self.resolved, robust, both_ways)
        if data.gains.size:
            return solve_scaled(
                data, search if kernel is None else kernel, sizes, noise_std, offset
            )
        if kernel is None:
            return solve_chosen(data, search, noise_std, offset, ratios)
        return solve_given(data, kernel, noise_std, offset)

    def _solve_without_wild(self) -> Solution:
        """Solve, and again while the fit finds other samples wild than those left out."""
        survey, solution = self.survey, self._solve(None)
        for _ in range(3 * np.isfinite(survey.floor)):
            residual = solution.residual(self.data)
            freedom = 1 - min(2 * len(solution.kernel.orders) / len(residual), 0.5)
            wild = find_wild(
                self.data.position / self.settings.span[1], residual, survey.floor, freedom
            )
            wild |= survey.burst
            changed = wild != survey.wild
            if not changed.any() or not self._can_spare(wild):
                break
            minor = np.sum(residual[changed] ** 2) < 0.1 * np.sum(residual[~wild] ** 2)
            survey.wild = wild
            solution = self._solve(solution.ratios if minor else None)
            if minor:
                break
        return solution

    def _can_spare(self, wild: np.ndarray) -> bool:
        terms = self.data.terms[~wild]
        return np.linalg.matrix_rank(terms.T @ terms) == terms.shape[1] if terms.size else True

    def estimate(self, name: str) -> Estimate | None:
        """Return the size of the term `name`, if it was fitted."""
        if name not in self.names:
            return None
        index = self.names.index(name)
        return Estimate(float(self.solution.term_mean[index]), float(self.solution.term_std[index]))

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
        if self.survey.rate == 1:
            return self.solution.maps
        return [blurred(part, self.survey.rate_shift) for part in self.solution.maps]

    def findings(self, wrap: float | None) -> Findings:
        """Return what was separated from the map."""
        survey, period = self.survey, self.settings.period
        drift, wander = self.estimate("drift"), float(self._part("wander").std())
        if drift is not None:  # wander of this size tilts a log by chance
            drift = Estimate(
                drift.value, float(np.hypot(drift.std, 3 * wander / self.track.distance))
            )
        lag = survey.lag and Estimate(survey.lag.size * period, survey.lag.std * period)
        lines = dict(zip(survey.lines.order.tolist(), survey.lines.amplitude.tolist(), strict=True))
        better = period / survey.rate if survey.rate != 1 else None
        outliers = np.sort(self.order[survey.wild])
        return Findings(drift, wander, outliers, lag, wrap, better, lines)

    def doubts(self) -> list[str]:
        """Return the warnings about the period and about lines of no whole order."""
        survey, period, found = self.survey, self.settings.period, []
        held = self.solution.maps[0].harmonics
        amplitude = held.amplitude * (held.order > 0)
        if survey.rate != 1 and amplitude.any():
            order = held.order[amplitude.argmax()]
            found.append(
                f"period={period:.7g} looks {abs(survey.rate - 1):.2%} off, which blurs the map: "
                f"the values repeat every {period / survey.rate:.7g}, with order {order:g} at "
                f"{order * survey.rate:.5g}; pass that period, or the result of refine_period"
            )
        strong = survey.lines.select(survey.lines.amplitude > _STRONG * amplitude.max(initial=0))
        if strong.order.size:
            order = strong.order[strong.amplitude.argmax()]
            higher = survey.aliases[order]
            found.append(
                f"values hold a line of amplitude {strong.amplitude.max():.3g} at order {order:.5g}"
                f", which repeats every {period / order:.6g} and not with period={period:.7g}, so "
                "it is not in the map; to include it, pass a HarmonicKernel with that order"
                + (f", or max_order if it is the alias of order {higher}" if higher else "")
            )
        return found

    def shown(self) -> Shown:
        """Return a few thousand of the samples for a plot, with some of the wild ones."""
        data, wild, period = self.data, self.survey.wild, self.settings.period
        rng, count = np.random.default_rng(0), len(wild)
        rows = np.union1d(
            rng.choice(count, min(count, _MOST_SHOWN), replace=False),
            rng.permutation(np.flatnonzero(wild))[: _MOST_SHOWN // 10],
        )
        at = data.position[rows] - period * self.survey.rate_shift[rows]
        level = data.values[rows] - self._part("friction", "resting", "constant", rows=rows)
        for part, gain in zip(self.maps[1:], data.gains[rows].T, strict=True):
            level -= gain * part.mean(at)
        slow, scale = self._part("drift", "wander", rows=rows), size(level)
        start, length = self.settings.span
        share = (at - start) / length
        columns = (
            share if self.maps[0].travel else share % 1,
            level / scale,
            (level - self.maps[0].mean(at)) / scale,
            slow / scale,
        )
        return Shown(
            rows.astype(np.int32),
            data.passes[rows].astype(np.min_scalar_type(data.passes[-1])),
            wild[rows],
            np.array(columns, np.float32),
            scale,
            self.track.logged,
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
