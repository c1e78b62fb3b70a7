"""The result of the convergence analysis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._table import Table
from ..plots.analysis import plot_convergence, plot_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 10  # Of the printed table.

_COLUMNS = {
    "speed": "in position units per s",
    "rate": "the worst convergence factor per period; learning converges below 1",
    "order": "the order with that factor, in cycles per period",
    "Hz": "the frequency of that order",
    "verdict": "safe if the rate is below 1 and the assumptions of the analysis hold",
}
_ERROR_COLUMNS = {
    "without": "the RMS of the true error without learning, in output units",
    "error": "the same with learning, once it has settled",
    "ripple": "the part of that error which is ripple that is left",
    "noise": "the part that sensor noise causes; the two add as squares",
    "periods": "until the error is within twice its settled value, or 1% of that without learning",
}
_ERROR_FIELDS = ("error_without", "error", "error_ripple", "error_noise", "periods")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence:
    """The result of `convergence`. With several plants, each figure is the worst of them.

    For learners that run together, each figure is the worst over `learners`.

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
        The least ``|1 + P C|``: how near the feedback loop comes to instability. In a MIMO loop
        it is that at the learner's input, with the other loops closed.
    channel : (int, int) or None
        The output and the input of a MIMO plant that one learner was analysed on.
    learners : tuple of Convergence
        For a list of controllers, the result for each while all run. Its `residual` is that of its
        own disturbance. Empty for a single controller.
    error, error_without : ndarray or None
        Per speed: the settled RMS of the true error with and without learning, in output units.
        `error` is infinite where learning diverges, and `notes` say where it is uncertain. These
        and the next three are None unless a disturbance or sensor noise was given.
    error_ripple, error_noise : ndarray or None
        The parts of `error` that are ripple that is left, and sensor noise. They add as squares.
    periods : ndarray or None
        Per speed: the periods that pass before the error is within twice its settled value and
        has made half of its fall, or is under 1% of `error_without`. At most 1000.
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
    channel: tuple[int, int] | None = None
    learners: "tuple[Convergence, ...]" = ()
    error: Floats | None = None
    error_without: Floats | None = None
    error_ripple: Floats | None = None
    error_noise: Floats | None = None
    periods: Floats | None = None

    def plot(self, *, position_unit: str = "", ax: "Axes | None" = None) -> "Axes":
        """Draw the factor over speed and order: red diverges, and grey is frozen.

        Parameters
        ----------
        position_unit : str
            Such as "rad" or "mm", for the label of the speed.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        factor = np.ma.masked_array(self.factor, ~self.learning)
        return plot_convergence(
            abs(self.speeds), self.orders, factor, self.safe_ranges, position_unit, ax
        )

    def plot_error(
        self, *, position_unit: str = "", output_unit: str = "", ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the predicted error over speed, with its parts and the error without learning.

        Parameters
        ----------
        position_unit, output_unit : str
            Such as "rad" or "mm", for the labels of the speed and the error.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        if self.error is None:
            raise ValueError(
                "no error was predicted; pass disturbance or sensor_noise to convergence"
            )
        curves = [getattr(self, field) for field in _ERROR_FIELDS[:4]]
        return plot_errors(self.speeds, curves, self.safe, position_unit, output_unit, ax)

    def _table(self) -> Table:
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in self.safe_ranges)
        title = f"Safe speeds: {ranges or 'none'}"
        columns = dict(_COLUMNS)
        if self.learners:
            title += f" ({len(self.learners)} learners together)"
            columns["learner"] = "the index in the list of the learner with that factor"
        elif self.channel is not None:
            title += " (output {}, input {})".format(*self.channel)
        if self.error is not None:
            columns |= _ERROR_COLUMNS
        rows = []
        spread = np.linspace(0, len(self.speeds) - 1, min(len(self.speeds), _MOST_ROWS))
        for i in np.union1d(spread.round().astype(int), [np.argmax(self.rate)]):
            if self.safe[i]:
                verdict = "safe"
            elif self.rate[i] > 1 or self.stable is False:
                verdict = "UNSAFE"
            else:
                verdict = "not verified"
            rate = float(f"{self.rate[i]:.3g}")
            row = [
                self.speeds[i],
                rate,
                self.limiting_order[i],
                self.limiting_frequency[i],
                verdict,
            ]
            if self.learners:
                row.append(np.argmax([learner.rate[i] for learner in self.learners]))
            if self.error is not None:
                row += [float(f"{getattr(self, field)[i]:.3g}") for field in _ERROR_FIELDS]
            rows.append(row)
        return Table(title, columns, rows, [f"Note: {note}." for note in self.notes])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def speeds_in_words(speeds: Floats) -> str:
    """Return how a note names `speeds`."""
    slowest, fastest = f"{speeds.min():.4g}", f"{speeds.max():.4g}"
    if slowest == fastest:
        return f"speed {slowest}"
    return f"{len(speeds)} speeds from {slowest} to {fastest}"


def together(learners: list[Convergence]) -> Convergence:
    """Return the worst of the results of `learners`, which were analysed at the same speeds."""
    speeds = learners[0].speeds
    orders = np.unique(np.concatenate([learner.orders for learner in learners]))

    def worst_per_order(field: str) -> Floats:
        worst = np.zeros((len(speeds), len(orders)))
        for learner in learners:
            own = np.searchsorted(orders, learner.orders)
            worst[:, own] = np.maximum(worst[:, own], getattr(learner, field))
        return worst

    def of_the_slowest(field: str) -> Floats:
        slowest = np.argmax([learner.rate for learner in learners], axis=0)
        values = np.array([getattr(learner, field) for learner in learners])
        return values[slowest, np.arange(len(speeds))]

    ranges = learners[0].safe_ranges
    for learner in learners[1:]:
        overlaps = [(max(a, c), min(b, d)) for a, b in ranges for c, d in learner.safe_ranges]
        ranges = [(low, high) for low, high in overlaps if low < high or np.ptp(abs(speeds)) == 0]

    errors: dict[str, Any] = {}
    if learners[0].error is not None:
        for field in _ERROR_FIELDS:
            errors[field] = np.max([getattr(learner, field) for learner in learners], axis=0)

    notes = []
    for i, learner in enumerate(learners):
        for note in learner.notes:
            shared = all(note in other.notes for other in learners)
            notes.append(note if shared else f"learner {i}: {note}")
    return Convergence(
        speeds=speeds,
        orders=orders,
        factor=worst_per_order("factor"),
        learning=worst_per_order("learning") > 0,
        residual=worst_per_order("residual"),
        rate=of_the_slowest("rate"),
        limiting_order=of_the_slowest("limiting_order"),
        limiting_frequency=of_the_slowest("limiting_frequency"),
        safe=np.all([learner.safe for learner in learners], axis=0),
        safe_ranges=ranges,
        notes=list(dict.fromkeys(notes)),
        stable=learners[0].stable,  # They share one feedback loop.
        modulus_margin=min(learner.modulus_margin for learner in learners),
        learners=tuple(learners),
        **errors,
    )
