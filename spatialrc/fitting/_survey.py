"""Find what in a log is no part of a map: drift, wander, wild samples, lag and foreign lines."""

import numpy as np

from .._checks import Floats
from . import _lines
from ._lag import Lag, find_lag
from ._pilot import FEWEST, Pilot, thinned, waves
from ._spectrum import fourier_sums
from ._track import Track
from ._wild import find_shifts, find_wild, least_noise

_FAR = 20
"""A sample this many times further out than most would drag the first fit anywhere."""


class Survey:
    """The faults of a log. It starts with none; `search` looks for them.

    `tolerance` is how far off the period may be, as a share of it.

    Attributes
    ----------
    lag_shift, rate_shift : ndarray or float
        What to add to the positions, in periods, to undo the lag and a wrong period.
    wild, burst : ndarray
        Whether each sample is to be set aside, and whether that is for lying in a burst.
    columns : dict
        The shapes of "drift", "wander" and "lines" that were found, to be fitted beside the map.
    lag : Lag or None
    rate : float
        The given period over the one that fits.
    lines : Lines
        Those of no whole order.
    aliases : dict
        For the order of each line, the unresolved whole order that fits as well, or 0.
    floor : float
        Least noise to assume in judging a sample, in the unit of the values.
    """

    def __init__(self, track: Track, tolerance: float = 0.05) -> None:
        self.track, self.tolerance = track, tolerance
        self.lag_shift: Floats | float = 0.0
        self.rate_shift = np.zeros(len(track.path))
        self.wild, self.burst = np.zeros((2, len(track.path)), bool)
        self.columns: dict[str, Floats] = {}
        self.aliases: dict[float, int] = {}
        self.lag: Lag | None = None
        self.rate, self.lines, self.floor = 1.0, _lines.NONE, np.inf

    def search(
        self,
        values: Floats,
        terms: Floats,
        direction: Floats | None,
        top: int,
        *,
        known: Floats | None = None,
        asked: int = 0,
        gains: Floats | None = None,
    ) -> None:
        """Fill in the attributes from a rough fit to a few thousand of the samples.

        Parameters
        ----------
        values : ndarray
            One per sample.
        terms : ndarray
            Columns that are fitted beside the map, among them the constant.
        direction : ndarray or None
            Of each sample, if the axis moves both ways.
        top : int
            Highest order that the sampling resolves.
        known : ndarray, optional
            Orders of a given kernel. The period is then taken as right.
        asked : int
            A line that is the alias of a whole order up to this one is left to the map.
        gains : ndarray, optional
            Signals that scale further maps, as columns. They can imitate lag and foreign lines,
            which are then not looked for.
        """
        track, rows = self.track, thinned(len(values))
        if len(values) < FEWEST + 2 * terms.shape[1] or not np.ptp(values[rows]):
            return
        self.floor = least_noise(values[rows])
        middle = np.median(values[rows])
        centred = values[rows] - middle
        scale = float(np.quantile(np.abs(centred), 0.9) or np.abs(centred).max())
        self.floor = max(self.floor, 1e-5 * scale)
        rough = _Rough(track.path[rows], centred / scale, terms[rows], track.slow(rows))
        rough.top, rough.floor = top, self.floor / scale
        rough.known = np.empty(0) if known is None else known
        rough.gains = None if gains is None else gains[rows]
        shifts = np.empty(0, np.int64)
        if direction is None and gains is None and track.logged and track.travel > 1.2:
            shifts, rough.burst = find_shifts(rough.turns, rough.values, rough.floor)
            rough.fixed = np.c_[rough.fixed, np.arange(len(rows))[:, None] >= shifts]
        rough.fit()
        if direction is not None and gains is None:
            self._find_lag(rough, rows, direction)
        if track.travel > 1.5 and track.span > 1.5 and known is None and gains is None:
            self._find_lines(rough, rows, scale, asked)
        self._find_slow(rough, rows[shifts])
        self.wild = np.abs(values - middle) > _FAR * scale
        self.wild[rows], self.burst[rows] = ~rough.kept, rough.burst
        if len(rows) < len(values) and not rough.kept.all() and gains is None:
            # The rows that the pilot has not seen hold wild samples too.
            turns, parts = track.path + self.lag_shift + self.rate_shift, []
            orders, pairs = rough.pilot.orders, scale * rough.pilot.pairs
            for start in range(0, len(turns), len(rows)):
                parts.append(waves(turns[start : start + len(rows)], orders) @ pairs)
            rest = values - middle - np.concatenate(parts)
            others, tame = np.column_stack([terms, *self.columns.values()]), rows[rough.kept]
            rest -= others @ np.linalg.lstsq(others[tame], rest[tame], rcond=None)[0]
            self.wild = find_wild(turns, rest, self.floor) | self.burst

    def _find_lag(self, rough: "_Rough", rows: np.ndarray, direction: Floats) -> None:
        """Try backlash, which is the same at any speed, and a delay, which grows with it."""
        shapes, kept = [direction], rough.kept
        if self.track.direction is not None:
            velocity = self.track.velocity
            shapes.append(velocity / (np.abs(velocity).mean() or 1.0))
        parts = [shape[rows][kept] for shape in shapes]
        self.lag = find_lag(rough.turns[kept], rough.pilot, rough.others[kept], parts, rough.top)
        if self.lag is not None:
            self.lag_shift = -self.lag.size * shapes[self.lag.shape]
            rough.turns = (self.track.path + self.lag_shift)[rows]
            rough.fit()

    def _find_lines(self, rough: "_Rough", rows: np.ndarray, scale: float, asked: int) -> None:
        kept, span = rough.kept, self.track.span
        turns = rough.turns[kept]
        found = _lines.find_lines(turns, rough.values[kept], rough.others[kept], rough.top + 0.5)
        rest = rough.values[kept] - rough.others[kept] @ rough.pilot.others
        reach = max(asked, min(2 * rough.top, 2048))
        higher = {f: _lines.alias(turns, rest, f, rough.top, reach) for f in found.order.tolist()}
        found = found.select(np.array([not 0 < order <= asked for order in higher.values()], bool))
        self.aliases = higher
        self.rate = _lines.likeliest_rate(found, span, self.tolerance)
        lines = _lines.foreign(found, self.rate, span)
        path = self.track.path + self.lag_shift
        if lines.order.size:
            self.lines = lines._replace(pairs=scale * lines.pairs)
            self.columns["lines"] = lines(path)
            rough.values = rough.values - self.columns["lines"][rows]
        if self.rate != 1:
            self.rate_shift = (self.rate - 1) * (path - path.mean())
            rough.turns = (path + self.rate_shift)[rows]
        if lines.order.size or self.rate != 1:
            rough.fit()

    def _find_slow(self, rough: "_Rough", shifts: np.ndarray) -> None:
        """Keep the polynomial up to the degree at which it stops paying."""
        track, degree = self.track, 0
        if track.degree:
            # Within one pass only the break at its ends tells a drift from the map.
            price = 5 if track.travel > 1.5 else 16
            gains = np.cumsum(rough.pilot.scores(track.degree) - 3) - price
            degree = int(np.r_[0, gains].argmax())
        if degree:
            self.columns["drift"] = track.ramp
        if degree > 1 or shifts.size:
            rough.slow = rough.slow[:, :degree]
            rough.fit()
            weights, start = rough.pilot.others[::-1], degree + len(shifts)
            heights = np.zeros(len(track.path))
            heights[shifts] = weights[degree:start][::-1]
            wander = np.cumsum(heights) + track.wander(weights[:degree][::-1][1:])
            self.columns["wander"] = wander - wander.mean()


class _Rough:
    """A pilot fit that leaves out the samples which it finds wild."""

    def __init__(self, turns: Floats, values: Floats, fixed: Floats, slow: Floats) -> None:
        self.turns, self.values, self.fixed, self.slow = turns, values, fixed, slow
        self.top, self.floor, self.known = 1, 0.0, np.empty(0)
        self.gains: Floats | None = None
        self.kept, self.burst = np.abs(values) <= _FAR, np.zeros(len(values), bool)

    def fit(self) -> None:
        """Fit and judge the samples in turn. One that was set aside can come back."""
        for remaining in range(4, -1, -1):
            kept = self.kept = self.kept & ~self.burst
            self.others = np.hstack([self._scaled(), self.fixed, self.slow])
            data = self.turns[kept], self.values[kept], self.others[kept]
            pilot = self.pilot = Pilot.greedy(*data, self.top, self.known)
            self.residual = self.values - self.others @ pilot.others
            self.residual -= waves(self.turns, pilot.orders) @ pilot.pairs
            freedom = 1 - pilot.design.shape[1] / len(kept)
            wild = find_wild(self.turns, self.residual, self.floor, freedom) | self.burst
            if not remaining or np.sum(wild == kept) <= 0.05 * wild.sum():
                break
            self.kept = ~wild

    def _scaled(self) -> Floats:
        """Return the strongest orders of each signal's map, as columns."""
        columns, turns = [np.empty((len(self.turns), 0))], self.turns
        if self.gains is not None:
            for gain in self.gains.T:
                power = np.abs(fourier_sums(turns, gain * self.values * self.kept, self.top))[1:]
                orders = (
                    1.0 + np.argsort(-power)[: min(8, len(turns) // (20 * self.gains.shape[1]))]
                )
                columns.append(gain[:, None] * waves(turns, orders.astype(float)))
        return np.hstack(columns)
