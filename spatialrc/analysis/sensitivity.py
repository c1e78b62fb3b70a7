"""What learning costs between the orders: the sensitivity with and without it, at one speed."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._table import Table
from ..controllers.spatial.block import SpatialRC
from ..controllers.temporal.block import TimeRC
from ..lti.roots import Complexes
from ..lti.systems import System
from ..plots.analysis import plot_sensitivities
from .convergence import MARGINAL, convergence, timed_memory
from .criterion import Criterion
from .lifted import Lifted, by_offset
from .mismatch import Mismatch, Plant, channel_for, read_plants

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POSITIVE = np.r_[0.002, 0.005, 0.01, 0.02, 0.035, np.linspace(0.05, 0.5, 19)]
_OFFSETS = np.r_[-_POSITIVE[:-1], 0.0, _POSITIVE]
"""Distances from the whole orders at which the sensitivity is found, closest in the notches."""

_LOWEST_ORDER = 0.2  # Of the default grid.
_MOST_HARMONICS = 2000  # Of a TimeRC, that are each resolved; above, so many stand for all.

_COLUMNS = {
    "loop": "",
    "peak": "the largest factor from a sinusoid at the output, or in the reference, to the error",
    "dB": "",
    "Hz": "the frequency of the peak",
    "cost": "the largest factor by which learning multiplies the error at any one frequency",
}
_ADAPTIVE = (
    "an adaptive memory is not linear; this is its settled state with ripple at every order. It "
    "follows a sinusoid within 0.2 of an order as a drift if that stands out from the noise, which "
    "this does not predict"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity:
    """The result of `sensitivity`.

    Attributes
    ----------
    speed : float
        In position units per s.
    frequencies : ndarray
        In Hz.
    with_learning, without_learning : ndarray of complex
        From a sinusoid in the reference to the settled error at the same frequency.
    time_rc : Sensitivity or None
        The same for the `TimeRC` to compare with, if one was given.
    notes : list of str
        What limits the result.
    """

    speed: float
    frequencies: Floats
    with_learning: Complexes
    without_learning: Complexes
    time_rc: "Sensitivity | None" = None
    notes: list[str]

    @property
    def peak(self) -> float:
        """The largest magnitude of `with_learning`."""
        return float(abs(self.with_learning).max())

    @property
    def peak_without(self) -> float:
        """The largest magnitude of `without_learning`."""
        return float(abs(self.without_learning).max())

    @property
    def cost(self) -> float:
        """The largest ratio of the error with learning to that without, at any one frequency."""
        return _cost(self.with_learning, self.without_learning)

    def _loops(self) -> list[tuple[str, "Sensitivity", Complexes]]:
        loops = [
            ("without learning", self, self.without_learning),
            ("with learning", self, self.with_learning),
        ]
        if self.time_rc is not None:
            loops.append(("TimeRC", self.time_rc, self.time_rc.with_learning))
        return loops

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the magnitudes over frequency, with their peaks in the legend.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        curves = {
            f"{name}, peak {abs(values).max():.3g}": (result.frequencies, values)
            for name, result, values in self._loops()
        }
        return plot_sensitivities(curves, ax)

    def _table(self) -> Table:
        rows = []
        for name, result, values in self._loops():
            peak, hertz = abs(values).max(), result.frequencies[abs(values).argmax()]
            decibels = round(20 * np.log10(peak), 1) if peak else -np.inf
            rows.append((name, peak, decibels, hertz, _cost(values, result.without_learning)))
        notes = [f"Note: {note}." for note in self.notes]
        return Table(f"Sensitivity at speed {self.speed:.4g}", _COLUMNS, rows, notes)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _cost(values: Complexes, without: Complexes) -> float:
    return float(np.max(abs(values[without != 0] / without[without != 0]), initial=0.0))


def sensitivity(
    rc: SpatialRC,
    plant: Plant,
    controller: System,
    *,
    speed: float,
    time_rc: TimeRC | None = None,
    frequencies: ArrayLike | None = None,
    channel: Any = None,
    coherence: ArrayLike | None = None,
    sampled: bool = False,
) -> Sensitivity:
    """Return the sensitivity with and without learning, once that has settled at a constant speed.

    Learning puts a notch at each order, and amplifies what lies between them: up to twice for the
    paper's memory with `retention` 0, and by a few percent for a settled adaptive memory. A refit
    once per period also moves some of a sinusoid to frequencies that are whole orders away. That
    part is left out here, and is included in the error that `convergence` predicts.

    Parameters
    ----------
    rc : SpatialRC
        The design.
    plant, controller, channel, coherence, sampled
        One true plant and its loop, as in `convergence`. In a MIMO loop, the result is the entry of
        the output sensitivity at the learner's output.
    speed : float
        In position units per s.
    time_rc : TimeRC, optional
        A controller to compare with, on the same loop.
    frequencies : array_like, optional
        In Hz, between 0 and the Nyquist frequency. By default, a grid that resolves the notches.

    Returns
    -------
    Sensitivity

    Raises
    ------
    ValueError
        If the loop does not settle, as feedback or learning diverges at this speed.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> result = src.sensitivity(setup.spatial_rc, setup.plant, setup.controller, speed=5)
    >>> round(result.cost, 1)
    2.0
    """
    check.instance("rc", rc, SpatialRC, "pass a TimeRC as time_rc, beside it")
    speed = check.number("speed", speed)
    if speed == 0:
        raise ValueError(
            "speed must not be 0, as nothing is learned at rest; give the axis's speed"
        )
    if isinstance(plant, list | tuple):
        raise TypeError(f"plant must be one system, got {len(plant)}; make one call for each")
    angle = None
    if frequencies is not None:
        angle = 2 * np.pi * rc.dt * check.vector("frequencies", np.atleast_1d(frequencies))
        if np.any((angle <= 0) | (angle >= np.pi)):
            raise ValueError(
                f"frequencies must lie between 0 and {0.5 / rc.dt:g}, got {frequencies!r}; "
                "give them in Hz"
            )
    channel = channel_for(rc, plant, channel)
    options: dict[str, Any] = {"channel": channel, "coherence": coherence, "sampled": sampled}
    notes = _settling_notes("rc", rc, plant, controller, speed, options)
    (true_plant,) = read_plants("plant", plant, controller, rc.dt, coherence, sampled, channel)
    loop = Mismatch(rc.learning_filter, true_plant, controller)
    if rc.model.adaptive:
        notes.append(_ADAPTIVE)
    if rc.model.columns.any_entangled:
        notes.append("with terms, scaled maps or orders less than 1 apart, this is rough")
    learner = Lifted(Criterion(rc, loop), abs(speed) * rc.dt)
    result = _result(loop, rc.dt, speed, *_spatial(learner, angle), notes)
    if time_rc is None:
        return result
    check.instance("time_rc", time_rc, TimeRC, "it is the controller to compare with")
    own_notes = _settling_notes("time_rc", time_rc, plant, controller, speed, options)
    timed = Mismatch(time_rc.learning_filter, true_plant, controller, complementary=True)
    beside = _result(loop, rc.dt, speed, *_timed(time_rc, timed, angle), own_notes)
    return replace(result, time_rc=beside, notes=notes + own_notes)


def _settling_notes(
    name: str, rc: Any, plant: Plant, controller: System, speed: float, options: dict[str, Any]
) -> list[str]:
    """Raise if the loop with `rc` diverges, and return a note if that is not known."""
    verdict = convergence(rc, plant, controller, speeds=speed, **options)
    adaptive = isinstance(rc, SpatialRC) and rc.model.adaptive
    if verdict.stable is False or (verdict.rate[0] > 1 + MARGINAL and not adaptive):
        raise ValueError(
            f"{name} must converge on a stable loop to have a sensitivity, got the rate "
            f"{verdict.rate[0]:.3g} at speed {speed:g}; convergence() says why it does not"
        )
    return [] if verdict.safe[0] else [f"this holds only if {name} converges; see convergence()"]


def _result(
    loop: Mismatch, dt: float, speed: float, angle: Floats, factor: Complexes, notes: list[str]
) -> Sensitivity:
    """Return the result for learning that multiplies the error by `factor` at each `angle`."""
    output = loop.channel.output if loop.channel else 0
    without = 1 - loop.complementary_sensitivity(angle)[output]
    if loop.measured and angle.max() > loop.angle[-1]:
        notes = [*notes, "above the measured frequencies, a rigid mass is assumed"]
    return Sensitivity(
        speed=speed,
        frequencies=angle / (2 * np.pi * dt),
        with_learning=factor * without,
        without_learning=without,
        notes=notes,
    )


def _spatial(learner: Lifted, angle: Floats | None) -> tuple[Floats, Complexes]:
    """Return `angle` or a grid, and the factor by which learning multiplies the error there."""
    if angle is None:
        offsets = np.union1d(_OFFSETS, list(by_offset(learner.orders)))
        orders = np.sort(np.concatenate([learner.grid(offset)[0] for offset in offsets]))
        angle = _within(learner.loop, learner.angle(orders[orders >= _LOWEST_ORDER]))
    orders = angle * learner.samples / (2 * np.pi)
    factor = np.ones(len(orders), complex)
    for offset, chosen in by_offset(orders).items():
        lines = learner.at(offset, orders[chosen])
        factor[chosen] -= lines.removed()[abs(lines.orders - orders[chosen, None]).argmin(axis=1)]
    return angle, factor


def _timed(rc: TimeRC, loop: Mismatch, angle: Floats | None) -> tuple[Floats, Complexes]:
    """Return the same for a `TimeRC`: ``(1 - Q z⁻ᴺ) / (1 - Q z⁻ᴺ (1 - gain L T))``."""
    samples = rc.period_samples
    if angle is None:
        far = np.geomspace(_MOST_HARMONICS, max(samples, _MOST_HARMONICS), _MOST_HARMONICS)
        orders = np.add.outer(np.union1d(np.arange(_MOST_HARMONICS), far.round()), _OFFSETS)
        angle = _within(loop, 2 * np.pi * np.sort(orders[orders >= _LOWEST_ORDER]) / samples)
    memory = timed_memory(rc, angle) * np.exp(-1j * angle * samples)
    return angle, (1 - memory) / (1 - memory * (1 - rc.gain * loop(angle)))


def _within(loop: Mismatch, angle: Floats) -> Floats:
    """Return those of `angle` that lie below the Nyquist frequency and the last measured point."""
    return angle[angle < loop.angle[-1]]
