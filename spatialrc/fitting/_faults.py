"""Find what in a log is no part of a map: drift, wander, outliers, lag and other orders."""

import numpy as np

from .._checks import Floats
from ..gp.basis import Indices
from . import _sinusoids
from ._lag import Group, Lag, find_lag
from ._level_shifts import find_shifts
from ._motion import Motion
from ._outliers import RESOLUTION, find_outliers, least_noise
from ._rough_fit import FAR, FEWEST, RobustFit, RoughFit, thinned, waves
from ._sampling import DEFAULT_MAX_ORDER, resolved_order

_REPEATS = 1.5
"""Periods of travel from which a log shows what repeats and what does not."""

_REPEATS_A_LITTLE = 1.2
"""Periods of travel from which a jump can be compared with another pass."""

_DEGREE_PRICE, _DRIFT_PRICE, _SINGLE_PASS_PRICE = 3, 5, 16
"""Squared z-scores that each degree of the wander must bring, and the first one in addition.

Within one pass only the break at its ends tells a drift from the map, so that takes more.
"""


class Faults:
    """The faults of a log. It starts with none; `search` looks for them.

    `tolerance` is how far off the period may be, as a fraction of it.

    Attributes
    ----------
    lag_shift, period_shift : ndarray or float
        What to add to the positions, in periods, to undo the lag and a wrong period.
    outliers, transient : ndarray
        Whether each sample is to be discarded, and whether that is for lying in a transient.
    columns : dict
        The shapes of "drift", "wander" and "sinusoids" that were found, to fit beside the map.
    lag : Lag or None
    ratio : float
        The given period over the one that fits.
    sinusoids : Sinusoids
        Those of non-integer order.
    aliases : dict
        For the order of each sinusoid, the unresolved whole order that fits as well, or 0.
    floor : float
        Least noise to assume in judging a sample, in the unit of the values.
    """

    def __init__(self, motion: Motion, tolerance: float = 0.05) -> None:
        self.motion, self.tolerance = motion, tolerance
        self.lag_shift: Floats | float = 0.0
        self.period_shift = np.zeros(len(motion.path))
        self.outliers, self.transient = np.zeros((2, len(motion.path)), bool)
        self.columns: dict[str, Floats] = {}
        self.aliases: dict[float, int] = {}
        self.lag: Lag | None = None
        self.ratio = 1.0
        self.sinusoids = _sinusoids.NONE
        self.floor = np.inf

    def search(
        self,
        values: Floats,
        terms: Floats,
        direction: Floats | None,
        top: int,
        *,
        velocity: Floats | None = None,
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
        velocity : ndarray, optional
            Relative to the mean speed, if the axis moves both ways or its speed varies.
        known : ndarray, optional
            Orders of a given kernel. The period is then taken as right.
        asked : int
            A sinusoid that is the alias of a whole order up to this one is left to the map.
        gains : ndarray, optional
            Signals that scale further maps, as columns. They can imitate lag and other orders,
            which are then not looked for.
        """
        motion, rows = self.motion, thinned(len(values))
        if len(values) < FEWEST + 2 * terms.shape[1] or not np.ptp(values[rows]):
            return
        centred = values - np.median(values[rows])
        scale = float(np.quantile(np.abs(centred[rows]), 0.9) or np.abs(centred[rows]).max())
        self.floor = max(least_noise(values[rows]), RESOLUTION * scale)
        rough = RobustFit(
            motion.path[rows],
            centred[rows] / scale,
            terms[rows],
            motion.slow(rows),
            np.empty((len(rows), 0)) if gains is None else gains[rows],
            top=top,
            known=np.empty(0) if known is None else known,
            floor=self.floor / scale,
        )
        plain = gains is None
        shifts = np.empty(0, np.int64)
        steady = direction is None and velocity is None
        if plain and steady and motion.logged and motion.travel > _REPEATS_A_LITTLE:
            shifts, rough.transient = find_shifts(rough.turns, rough.values, rough.floor)
            rough.fixed = np.c_[rough.fixed, np.arange(len(rows))[:, None] >= shifts]
        rough.update()
        if plain and not steady:
            self._find_lag(rough, rows, direction, velocity)
        if plain and known is None and min(motion.travel, motion.span) > _REPEATS:
            self._find_sinusoids(rough, rows, scale, asked)
        self._find_slow(rough, rows[shifts])

        self.outliers = np.abs(centred) > FAR * scale
        self.outliers[rows] = ~rough.kept
        self.transient[rows] = rough.transient
        if plain and len(rows) < len(values) and not rough.kept.all():
            self._find_all_outliers(rough.fit, rows[rough.kept], centred / scale, terms, scale)

    def _find_all_outliers(
        self, fit: RoughFit, good: Indices, values: Floats, terms: Floats, scale: float
    ) -> None:
        """Judge the rows that the rough `fit` has not seen too. It has used the rows `good`."""
        turns = self.motion.path + self.lag_shift + self.period_shift
        blocks = np.array_split(turns, len(turns) // len(good))
        rest = values - np.concatenate([waves(block, fit.orders) @ fit.pairs for block in blocks])
        others = np.column_stack([terms, *self.columns.values()])
        rest -= others @ np.linalg.lstsq(others[good], rest[good], rcond=None)[0]
        self.outliers = find_outliers(turns, rest, self.floor / scale) | self.transient

    def _find_lag(
        self, rough: RobustFit, rows: Indices, direction: Floats | None, velocity: Floats | None
    ) -> None:
        """Try backlash, which is the same at any speed, and a delay, which grows with it."""
        path, kept = self.motion.path, rough.kept
        if direction is not None:
            group = direction > 0
            shapes = [direction] if velocity is None else [direction, velocity]
        else:
            assert velocity is not None
            # One way, a wrong period shifts the passes apart too, and must not pass for a delay.
            group = velocity > velocity.mean()
            shapes = [velocity, (path - path.mean()) / np.abs(path - path.mean()).mean()]
        columns, used = np.column_stack(shapes), rows[kept]
        groups = [
            Group(own[used], resolved_order(path[own], rough.top))
            for own in (group, ~group)
            if own.any()
        ]
        lag = find_lag(rough.turns[kept], rough.fit, rough.others[kept], columns[used], groups)
        if lag is not None and direction is None:
            lag.sizes[1] = 0
        if lag is None or not lag.sizes.any():
            return
        self.lag = lag
        self.lag_shift = -columns @ lag.sizes
        rough.turns = (path + self.lag_shift)[rows]
        rough.update()

    def _find_sinusoids(self, rough: RobustFit, rows: Indices, scale: float, asked: int) -> None:
        kept, span = rough.kept, self.motion.span
        turns = rough.turns[kept]
        found = _sinusoids.find_sinusoids(
            turns, rough.values[kept], rough.others[kept], rough.top + 0.5
        )
        rest = rough.values[kept] - rough.others[kept] @ rough.fit.others
        reach = max(asked, min(2 * rough.top, DEFAULT_MAX_ORDER))
        higher = {
            f: _sinusoids.alias(turns, rest, f, rough.top, reach) for f in found.order.tolist()
        }
        found = found.select(np.array([not 0 < order <= asked for order in higher.values()], bool))
        self.aliases = higher
        self.ratio = _sinusoids.period_ratio(found, span, self.tolerance)
        sinusoids = _sinusoids.foreign(found, self.ratio, span)
        path = self.motion.path + self.lag_shift
        if sinusoids.order.size:
            self.sinusoids = sinusoids._replace(pairs=scale * sinusoids.pairs)
            self.columns["sinusoids"] = sinusoids(path)
            rough.values = rough.values - self.columns["sinusoids"][rows]
        if self.ratio != 1:
            self.period_shift = (self.ratio - 1) * (path - path.mean())
            rough.turns = (path + self.period_shift)[rows]
        if sinusoids.order.size or self.ratio != 1:
            rough.update()

    def _find_slow(self, rough: RobustFit, shifts: Indices) -> None:
        """Keep the polynomial up to the degree at which it stops paying."""
        motion, degree = self.motion, 0
        if motion.degree:
            price = _DRIFT_PRICE if motion.travel > _REPEATS else _SINGLE_PASS_PRICE
            gains = np.cumsum(rough.fit.scores(motion.degree) - _DEGREE_PRICE) - price
            degree = int(np.r_[0, gains].argmax())
        if degree:
            self.columns["drift"] = motion.ramp
        if degree > 1 or shifts.size:
            rough.slow = rough.slow[:, :degree]
            rough.update()
            weights, start = rough.fit.others[::-1], degree + len(shifts)
            heights = np.zeros(len(motion.path))
            heights[shifts] = weights[degree:start][::-1]
            wander = np.cumsum(heights) + motion.wander(weights[:degree][::-1][1:])
            self.columns["wander"] = wander - wander.mean()
