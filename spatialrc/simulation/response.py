"""The result of a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks as check
from .._checks import Floats
from .._table import Table, html_of
from ..controllers.spatial.block import SpatialRC
from ..controllers.spatial.learned import Learned
from ..controllers.temporal.block import TimeRC
from ..fitting._sampling import unwrapped
from ..gp.kernels import PERIOD_HINT
from ..gp.position_map import PositionMap
from ..plots.responses import BASELINE, plot_signals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 8  # Of the printed table.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Response:
    """Signals of a run of `simulate`, one value per sample.

    Attributes
    ----------
    dt : float
        Sample time, in s.
    period : float or None
        Default period of the per-period figures, in position units.
    error : ndarray
        The true ``reference - output``, without sensor noise.
    feedforward : ndarray
        Output of the repetitive controller: in command units for a `SpatialRC`, and in output
        units for a `TimeRC`.
    command : ndarray
        What the actuator applied: feedback plus feedforward, after saturation.
    disturbance : ndarray
        The position-dependent disturbance, in command units.
    rc : SpatialRC, TimeRC or None
        The controller that ran.
    history : tuple of Learned
        For a `SpatialRC`, what it had learned after each period: ``history[0].map`` and so on.
    baseline : Response or None
        The same run without learning, if `simulate` was given ``baseline=True``. The summary and
        the plots then show both.
    position_unit, output_unit, command_unit : str
        Labels for the summary and the plots; empty if unknown. They are taken from a disturbance
        that is a `PositionMap` with units, or set by `with_units`.
    """

    dt: float
    period: float | None
    error: Floats
    feedforward: Floats
    command: Floats
    disturbance: Floats
    rc: SpatialRC | TimeRC | None
    history: tuple[Learned, ...]
    baseline: "Response | None" = None
    position_unit: str = ""
    output_unit: str = ""
    command_unit: str = ""
    _learned: Learned | None
    _labelled_map: PositionMap | None = None
    _position: Floats | None
    _reference: Floats | None
    _measured_error: Floats | None = None
    _measured_position: Floats | None = None

    @property
    def time(self) -> Floats:
        """Time, in s."""
        return np.arange(len(self.error), dtype=float) * self.dt

    @property
    def reference(self) -> Floats:
        """The reference; zero if none was given."""
        return np.zeros_like(self.error) if self._reference is None else self._reference

    @property
    def output(self) -> Floats:
        """The plant's true output."""
        return self.reference - self.error

    @property
    def position(self) -> Floats:
        """The position that the disturbance followed."""
        return self.output if self._position is None else self._position

    @property
    def measured_error(self) -> Floats:
        """The error as the controller saw it, with noise, counts and the encoder's error."""
        return self.error if self._measured_error is None else self._measured_error

    @property
    def measured_position(self) -> Floats:
        """The position as the encoder read it."""
        return self.position if self._measured_position is None else self._measured_position

    @property
    def learned(self) -> Learned | None:
        """The final map, terms, coverage and guard of a `SpatialRC`; otherwise None."""
        return self._learned

    @property
    def map(self) -> PositionMap | None:
        """The final map of a `SpatialRC`, without its terms; otherwise None."""
        return None if self._learned is None else self._labelled_map or self._learned.map

    def with_units(
        self, *, position: str | None = None, output: str | None = None, command: str | None = None
    ) -> "Response":
        """Return the run, its `map` and its baseline with other unit labels. No number changes.

        Parameters
        ----------
        position, output, command : str, optional
            The unit of the position; of the output and the error; and of the command and the
            disturbance. One that is omitted stays as it is.

        Examples
        --------
        >>> run = src.examples.paper_study().responses["spatial RC"]
        >>> run.with_units(position="rad", output="rad", command="N m").plot()[0].get_ylabel()
        'Error (rad)'
        """
        changes: dict[str, Any] = {}
        for name, unit in ("position", position), ("output", output), ("command", command):
            if unit is not None:
                changes[f"{name}_unit"] = check.instance(name, unit, str, 'give a label, as "mm"')
        if self.baseline is not None:
            changes["baseline"] = replace(self.baseline, **changes)
        if self.map is not None:
            changes["_labelled_map"] = self.map.with_units(position=position, value=command)
        return replace(self, **changes)

    def checked_period(self, period: float | None) -> float:
        """Return `period`, or else the run's, in position units.

        :meta private:
        """
        if period is None and self.period is None:
            raise ValueError(f"period is not known for this run; {PERIOD_HINT}, as period=...")
        return check.positive("period", self.period if period is None else period, PERIOD_HINT)

    def period_edges(self, *, period: float | None = None) -> NDArray[np.int64]:
        """Return the sample at which each period of distance travelled starts, and the last ends.

        Parameters
        ----------
        period : float, optional
            In position units; by default the run's. An unfinished last period is left out.
        """
        period = self.checked_period(period)
        steps = abs(np.diff(unwrapped(self.position, period)))
        distance = np.cumsum(np.r_[0.0, steps, steps[-1:]])
        marks = (np.arange(int(distance[-1] / period + 1e-7) + 1) - 1e-7) * period
        return np.searchsorted(distance, marks).astype(np.int64)

    def period_rms(self, *, period: float | None = None) -> Floats:
        """Return the RMS of the error in each period (see `period_edges`)."""
        edges = self.period_edges(period=period)
        return np.sqrt(np.add.reduceat(self.error[: edges[-1]] ** 2, edges[:-1]) / np.diff(edges))

    def period_norm(self, *, period: float | None = None) -> Floats:
        """Return the paper's measure: the error's 2-norm in each period over its samples."""
        return self.period_rms(period=period) / np.sqrt(np.diff(self.period_edges(period=period)))

    def plot(self, *, ax: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw error, disturbance and position over time, with every other period shaded.

        The error of a `baseline` is drawn in grey.

        Parameters
        ----------
        ax : three matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        edges = None if self.period is None else self.period_edges()
        errors = {"error": self.error}
        if self.baseline is not None:  # It is the longer run if this one diverged.
            errors = {"with learning": self.error, BASELINE: self.baseline.error[: len(self.error)]}
        units = self.output_unit, self.command_unit, self.position_unit
        return plot_signals(self.time, errors, self.disturbance, self.position, edges, ax, units)

    def _table(self) -> Table:
        """Return the error's RMS in some of the periods, or in the whole run if it has none."""
        kind = "no RC" if self.rc is None else type(self.rc).__name__
        samples = len(self.error)
        title = f"Response with {kind}: {samples} samples, {samples * self.dt:.4g} s"
        edges = self.period_edges() if self.period and samples else np.zeros(1, int)
        parts: dict[int | str, slice] = {"all": slice(samples)} if samples else {}
        if len(edges) > 1:
            shown = np.unique(np.rint(np.geomspace(1, len(edges) - 1, _MOST_ROWS)).astype(int))
            parts = {j: slice(edges[j - 1], edges[j]) for j in shown}

        unit = self.output_unit or "output units"
        columns = {
            "period": "counted by the distance travelled",
            "error RMS": f"of the true error, without sensor noise, in {unit}",
        }
        if self.baseline is not None:
            columns[BASELINE] = "the error RMS of the baseline over the same samples"
            columns["reduction"] = "the ratio of the two; under 1, learning does harm"
        rows = []
        for name, part in parts.items():
            rms = np.sqrt(np.mean(self.error[part] ** 2))
            row = [name, rms]
            if self.baseline is not None:
                without = np.sqrt(np.mean(self.baseline.error[part] ** 2))
                with np.errstate(divide="ignore"):
                    row += [without, 1.0 if without == rms else without / rms]
            rows.append(row)
        return Table(title, columns, rows)

    def __repr__(self) -> str:
        text = self._table().text()
        return text if self._learned is None else f"{text}\n{self._learned!r}"

    def _repr_html_(self) -> str:
        return self._table().html() + ("" if self._learned is None else html_of(self._learned))


class DivergenceError(RuntimeError):
    """A simulation diverged.

    Attributes
    ----------
    response : Response
        The run up to that sample.
    """

    def __init__(self, message: str, response: Response) -> None:
        super().__init__(message)
        self.response = response

    def __reduce__(self) -> tuple[Any, ...]:
        return DivergenceError, (str(self), self.response)
