"""Will it converge? The analysis over speed, and its result."""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .._checks import Floats
from .._warnings import DesignWarning
from ..controllers.spatial.block import SpatialRC
from ..controllers.temporal.block import TimeRC
from ..controllers.wiring import check_rc
from ..frf.screening import runs
from ..lti.systems import System, sample_time
from ..plots.analysis import plot_convergence
from .criterion import ASSUMPTIONS, Criterion, failed_assumptions
from .mismatch import Coherences, Mismatch, Plants, frf_report, mismatches, read_plants

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RELATIVE_STEP = 0.005  # Width of the intervals of speed that make up the safe ranges.
_MOST_STEPS = 1000
_NEGLIGIBLE_Q = 0.01  # Where its Q is smaller, a TimeRC does not learn to speak of.
_NEAR_NYQUIST = 0.99 * np.pi  # A frequency response that reaches this angle is complete.
_MARGINAL = 1e-6  # A rate this close to 1 is 1.
_MOST_ROWS = 10  # Of the printed table.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence:
    """The result of `convergence`. With several plants, each figure is the worst of them.

    Attributes
    ----------
    speeds : ndarray
        As requested, in position units per s.
    orders : ndarray
        The kernel's orders; for a `TimeRC`, the harmonics of its period.
    factor : ndarray
        Speeds by orders: what a period multiplies the residual by; 0 where an order is frozen.
    learning : ndarray of bool
        Speeds by orders: False where the cutoff, an excluded band or the Nyquist frequency
        freezes an order.
    residual : ndarray
        Speeds by orders: the fraction of the disturbance that remains in the end. It is 1 for a
        frozen order, unless that was learned at a lower speed, and infinite for a diverging one.
    rate : ndarray
        Per speed: the worst convergence factor per period. Above 1, learning diverges, or may if
        `notes` say that the period is short there.
    limiting_order, limiting_frequency : ndarray
        Per speed: the order with that factor, and its frequency in Hz.
    safe : ndarray of bool
        Per speed: the rate is below 1, the feedback loop is stable *and* the assumptions of the
        analysis hold.
    safe_ranges : list of (float, float)
        Where every speed is safe, not only those requested, between the least and the greatest
        magnitude in `speeds`. A `TimeRC` is safe at all speeds or at none.
    notes : list of str
        Which assumptions fail where, and what else limits the result. Of a frequency response:
        the loop's stability, whether a hold was added, and which points were discarded.
    stable : bool or None
        Whether the feedback loop is stable. None if a frequency response cannot tell.
    modulus_margin : float
        The least ``|1 + P C|``: how near the feedback loop comes to instability.
    """

    speeds: Floats
    orders: Floats
    factor: Floats
    learning: NDArray[np.bool_]
    residual: Floats
    rate: Floats
    limiting_order: Floats
    limiting_frequency: Floats
    safe: NDArray[np.bool_]
    safe_ranges: list[tuple[float, float]]
    notes: list[str]
    stable: bool | None = True
    modulus_margin: float

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the factor over speed and order: red diverges, and grey is frozen.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        factor = np.ma.masked_array(self.factor, ~self.learning)
        return plot_convergence(abs(self.speeds), self.orders, factor, self.safe_ranges, ax)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in self.safe_ranges)
        lines = [f"Safe speeds: {ranges or 'none'}", "   speed    rate  order      Hz"]
        rows = np.linspace(0, len(self.speeds) - 1, min(len(self.speeds), _MOST_ROWS))
        for i in np.union1d(rows.round().astype(int), [np.argmax(self.rate)]):
            if self.safe[i]:
                label = "safe"
            elif self.rate[i] > 1 or self.stable is False:
                label = "UNSAFE"
            else:
                label = "not verified"
            lines.append(
                f"{self.speeds[i]:8.4g}{self.rate[i]:8.3g}{self.limiting_order[i]:7.4g}"
                f"{self.limiting_frequency[i]:8.4g}  {label}"
            )
        return "\n".join(lines + [f"Note: {note}." for note in self.notes])


def convergence(
    rc: SpatialRC | TimeRC,
    plant: Plants,
    controller: System,
    *,
    speeds: ArrayLike | None = None,
    coherence: Coherences = None,
    sampled: bool = False,
) -> Convergence:
    """Predict whether a repetitive controller converges on the true plant, at constant speeds.

    For a `SpatialRC` the residual of an order changes per period by the factor
    ``|ρ + (1 - ρ) Q (1 - gain L PS)|`` at its frequency, where ρ is the forgetting factor
    (`retention`) and Q, from 0 to 1, weighs the data against the GP's prior for that order. For a
    `TimeRC` the rate is the peak of ``|Q (1 - gain L T)|`` over all frequencies, at any speed.

    Parameters
    ----------
    rc : SpatialRC or TimeRC
        The design.
    plant : TransferFunction, StateSpace, FrequencyResponseData, or a list of them
        The true plant; of a list, the worst counts. A response with ``dt == 0`` is taken as the
        continuous plant and gets the hold's delay. It may be raw: bad points are discarded.
    controller : TransferFunction or StateSpace
        The feedback controller. On a measured plant its stability is checked by Nyquist's rule.
    speeds : array_like
        In position units per s, of either sign. A `TimeRC` needs none.
    coherence : array_like, optional
        From 0 to 1, for each point of a frequency response; points under 0.6 are discarded.
        For several responses, one array for all or a list with an entry for each.
    sampled : bool
        True says that a response is the sampled plant although its `dt` is 0, so no hold is added.

    Returns
    -------
    Convergence

    Warns
    -----
    DesignWarning
        If a rate is below 1 where the assumptions of the analysis fail, or where the feedback
        loop is not known to be stable.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> result = src.convergence(
    ...     setup.spatial_rc, setup.flexible_plant, setup.controller, speeds=[5, 12, 22]
    ... )
    >>> result.safe.tolist(), result.limiting_order[-1].item()
    ([True, True, False], 63.0)
    """
    check_rc(rc)
    if speeds is None and isinstance(rc, SpatialRC):
        raise TypeError("speeds must be given for a SpatialRC, in position units per s")
    speeds = check.vector("speeds", np.atleast_1d(0.0 if speeds is None else speeds)).copy()
    timed = isinstance(rc, TimeRC)
    dt = sample_time(None, rc=rc.learning_filter, controller=controller)
    plants = read_plants("plant", plant, controller, dt, coherence, sampled)
    loops = mismatches(rc.learning_filter, plants, controller, complementary=timed)
    result = _timed(rc, loops, speeds) if isinstance(rc, TimeRC) else _spatial(rc, loops, speeds)

    report = frf_report("plant", plants, controller)
    problems = report.stability_problems + result.notes
    if report.stability_problems:
        stable = False if any(item.stable is False for item in report.stabilities) else None
        result = replace(result, stable=stable, safe=np.zeros(len(speeds), bool), safe_ranges=[])
    if np.any((result.rate < 1) & ~result.safe):
        message = "a rate below 1 does not prove convergence here: " + ". ".join(problems)
        warnings.warn(message, DesignWarning, stacklevel=2)
    margin_notes = [item.note for item in report.stabilities if item.stable]
    return replace(
        result,
        notes=problems + _remarks(rc) + margin_notes + report.notes,
        modulus_margin=min([result.modulus_margin, *(item.margin for item in report.stabilities)]),
    )


def _remarks(rc: SpatialRC | TimeRC) -> list[str]:
    """Return what the factors leave out for this kind of memory, at any speed."""
    if isinstance(rc, TimeRC):
        return []
    notes = []
    if rc.memory.retention == 1:
        notes.append("with retention 1 learning slows down for ever; factors are for period 100")
    if rc.model.adaptive:
        notes.append("factors are for a full step; an adaptive memory takes less of noisy evidence")
    if rc.model.columns.mixed:
        notes.append("how fast terms, parts or places are told apart depends on the motion")
    for name in rc.memory.kernel.signals:
        if name in rc.signals:
            notes.append(
                f"{name} is taken to come from outside the loop; if it is the loop's own command, "
                "that closes a further loop, which is not covered here, so simulate it"
            )
    return notes


def _spatial(rc: SpatialRC, loops: list[Mismatch], speeds: Floats) -> Convergence:
    """Return the analysis of `rc` against each of `loops`."""
    criteria = [Criterion(rc, loop) for loop in loops]
    orders = criteria[0].orders
    steps = abs(speeds) * rc.dt
    predictions = [[criterion.at(step) for step in steps] for criterion in criteria]

    def worst(field: str) -> Any:
        return np.max([[getattr(item, field) for item in row] for row in predictions], axis=0)

    factor = worst("factor")
    rate = factor.max(axis=1)
    limiting = orders[factor.argmax(axis=1)]

    failed = [failed_assumptions(criteria, step, step) for step in steps]
    notes = []
    for key, reason in ASSUMPTIONS.items():
        where = np.array([key in keys for keys in failed])
        if key == "transient":  # Where the formula itself diverges, the period is not the cause.
            where &= worst("formula") < 1
        if where.any():
            notes.append(f"at {_speeds_in_words(abs(speeds[where]))}, {reason}")

    edges = _edges(steps.min(), steps.max())
    clear = np.array([not failed_assumptions(criteria, *pair) for pair in pairwise(edges)])
    edge_speeds = (edges / rc.dt).tolist()
    return Convergence(
        speeds=speeds,
        orders=orders,
        factor=factor,
        learning=worst("learning"),
        residual=worst("residual"),
        rate=rate,
        limiting_order=limiting,
        limiting_frequency=limiting * abs(speeds) / rc.model.period,
        safe=(rate < 1) & np.array([not keys for keys in failed]),
        safe_ranges=[(edge_speeds[start], edge_speeds[stop]) for start, stop in runs(clear)],
        notes=notes,
        modulus_margin=min(loop.margin for loop in loops),
    )


def _speeds_in_words(speeds: Floats) -> str:
    slowest, fastest = f"{speeds.min():.4g}", f"{speeds.max():.4g}"
    if slowest == fastest:
        return f"speed {slowest}"
    return f"{len(speeds)} speeds from {slowest} to {fastest}"


def _edges(slowest: float, fastest: float) -> Floats:
    """Cut a range of speeds into short intervals, each of which is judged as a whole."""
    if slowest == fastest:
        return np.array([slowest, fastest])
    first = slowest or 1e-3 * fastest
    count = min(int(np.log(fastest / first) / _RELATIVE_STEP), _MOST_STEPS) + 2
    return np.unique(np.r_[slowest, np.geomspace(first, fastest, count)])


def _timed(rc: TimeRC, loops: list[Mismatch], speeds: Floats) -> Convergence:
    """Return the analysis of `rc`, which is the same at every speed."""
    model, samples = rc.model, rc.period_samples

    def memory(angle: Floats) -> Any:
        """Return Q, with the error of interpolating a fractional period."""
        taps = np.polynomial.polynomial.polyval(np.exp(-1j * angle), model.taps)
        return taps * np.exp(1j * angle * (samples - model.delay))

    orders = np.arange(int(samples // 2) + 1.0)
    harmonics = 2 * np.pi * orders / samples
    q = memory(harmonics)
    errors = [1 - rc.gain * loop(harmonics) for loop in loops]
    factor = np.max([abs(q * error) for error in errors], axis=0)
    with np.errstate(all="ignore"):
        residual = np.max([abs((1 - q) / (1 - q * error)) for error in errors], axis=0)
    angle = np.concatenate([harmonics, *(loop.angle for loop in loops)])
    curve = np.concatenate([factor, *(1 - rc.gain * loop.values for loop in loops)])
    curve[len(factor) :] *= memory(angle[len(factor) :])
    rate = abs(curve).max()
    limiting = angle[abs(curve).argmax()] / (2 * np.pi)

    def learns(angle: ArrayLike) -> bool:
        return bool(abs(memory(np.asarray(angle))).max() > _NEGLIGIBLE_Q)

    notes = []
    ends = [loop.angle[-1] for loop in loops if loop.measured]
    if any(end < _NEAR_NYQUIST and learns(np.linspace(end, np.pi, 200)) for end in ends):
        notes.append(ASSUMPTIONS["above"])
    if any(learns(gap) for loop in loops for gap in loop.gaps):
        notes.append(ASSUMPTIONS["gap"])
    if abs(rate - 1) < _MARGINAL:
        notes.append("the rate is 1 where L·T vanishes, so nothing is to spare; add a Q filter")
    safe = bool(rate < 1 and not notes)
    shape = len(speeds), len(orders)
    return Convergence(
        speeds=speeds,
        orders=orders,
        factor=np.broadcast_to(factor, shape),
        learning=np.broadcast_to(True, shape),
        residual=np.broadcast_to(np.where(factor < 1, residual, np.inf), shape),
        rate=np.full(len(speeds), rate),
        limiting_order=np.full(len(speeds), limiting * samples),
        limiting_frequency=np.full(len(speeds), limiting / rc.dt),
        safe=np.full(len(speeds), safe),
        safe_ranges=[(0.0, np.inf)] if safe else [],
        notes=notes,
        modulus_margin=min(loop.margin for loop in loops),
    )
