"""Spatial repetitive control as a python-control block."""

import copy
from collections.abc import Sequence
from dataclasses import MISSING, fields, replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ... import _checks as check
from ..._table import Table
from ...gp.feedforward import Feedforward
from ...gp.position_map import PositionMap
from ...lti.mimo import checked_channel
from ...lti.preview import PreviewFilter
from .._signals import FILTER_HINT, labels
from ._arguments import checked_reference_filter, checked_start
from ._callbacks import Callbacks
from ._reasons import Setting, after_changes, as_text, differing, in_words
from .learned import Learned
from .memory import GPMemory
from .model import Model, Options
from .stepper import Stepper

_ALWAYS_SHOWN = ("gain", "guard", "adaptive", "cutoff")
"""The table of a controller shows these settings even at their defaults."""


class SpatialRC(ct.NonlinearIOSystem):
    """Repetitive controller that remembers in position, with a Gaussian process.

    Each sample gives one observation of the compensation, ``f + gain * L e``, at the position
    where it applied. The output ``f`` is the posterior mean at the present position, and is
    added to the feedback controller's **output**.

    The inputs are the error ``e`` and the position ``p``; then the reference ``r``, with a
    `reference_filter`; then its derivatives ``v`` and ``a`` if the memory has terms, and ``jerk``
    and ``snap`` if it has those; then the signals that scale maps; then ``learn`` and ``disable``,
    if asked for. Settings are read-only, and no run changes the controller.

    Parameters
    ----------
    learning_filter : PreviewFilter
        L, the inverse of the process sensitivity. It sets the sample time.
    memory : GPMemory
        What to remember and how.
    gain : float
        Fraction of the residual that each observation corrects.
    limit : float, optional
        Bound on the output, in command units. The map does not wind up against it.
    guard : bool
        Freeze the orders that learning makes worse, and warn. Also bound the output to ten
        times the RMS of the disturbance seen.
    reference_filter : StateSpace, optional
        From the reference to the error that the loop makes of it by design, which is then not
        learned. `design_rc` sets it for a controller with the inputs r and y.
    initial_map : PositionMap, Feedforward or Learned, optional
        Where learning starts; it is also the prior mean. Orders outside the kernel are applied
        unchanged.
    map_offset : float
        `initial_map` is read at ``p + map_offset``, in position units.
    fade_time : float
        Time in s over which the output fades: in at the start with an `initial_map`, and out and
        in again around ``disable`` or a lost position.
    learn_input : bool
        Add the input ``learn``: 1 to learn, 0 to pause or while the actuator saturates.
    disable_input : bool
        Add the input ``disable``: 1 while the drive is off or homing. See `Stepper.step`.
    channel : (int, int), optional
        In a MIMO loop: the plant's output whose error is ``e``, and its input that ``f`` is added
        to. `design_rc` sets it and `convergence` reads it. It does not change the block.
    name : str, optional
        Name of the block.
    inputs, outputs : str or list of str, optional
        Other names for the signals.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> L = src.learning_filter(setup.plant, setup.controller)
    >>> rc = src.SpatialRC(L, src.GPMemory(src.PeriodicKernel(period=2 * np.pi)))
    >>> rc.input_labels, rc.output_labels
    (['e', 'p'], ['f'])
    """

    def __init__(
        self,
        learning_filter: PreviewFilter,
        memory: GPMemory,
        *,
        gain: float = 1.0,
        limit: float | None = None,
        guard: bool = False,
        reference_filter: ct.StateSpace | None = None,
        initial_map: PositionMap | Feedforward | Learned | None = None,
        map_offset: float = 0.0,
        fade_time: float = 0.1,
        learn_input: bool = False,
        disable_input: bool = False,
        channel: tuple[int, int] | None = None,
        name: str | None = None,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
    ) -> None:
        check.instance("learning_filter", learning_filter, PreviewFilter, FILTER_HINT)
        check.instance("memory", memory, GPMemory, "wrap the kernel: GPMemory(kernel)")
        self._options: dict[str, Any] = {
            "learning_filter": learning_filter,
            "memory": memory,
            "gain": check.positive("gain", gain, "1 corrects the whole residual in one period"),
            "limit": None if limit is None else check.positive("limit", limit, "or use None"),
            "guard": bool(check.choice("guard", guard, (False, True))),
            "reference_filter": checked_reference_filter(reference_filter, learning_filter.dt),
            "initial_map": initial_map,
            "map_offset": check.number("map_offset", map_offset),
            "fade_time": check.between("fade_time", fade_time, 0, hint="give it in s"),
            "learn_input": bool(check.choice("learn_input", learn_input, (False, True))),
            "disable_input": bool(check.choice("disable_input", disable_input, (False, True))),
            "channel": None if channel is None else checked_channel(channel),
        }
        self._explanation: str | tuple[Setting, ...] = ""
        options = Options(
            gain=self.gain,
            limit=self.limit or np.inf,
            guard=self.guard,
            start=checked_start(initial_map, self._options["map_offset"], memory),
            fade_time=self._options["fade_time"],
            fade_in=initial_map is not None,
            reference_filter=self._options["reference_filter"],
        )
        self.model = Model(learning_filter, memory, options)
        if disable_input and "disable" in self.model.inputs:
            raise ValueError(
                "memory has a map scaled by 'disable', which is the input that disable_input adds; "
                "give the signal another name"
            )
        signals = ["e", "p"] if reference_filter is None else ["e", "p", "r"]
        signals += self.model.inputs
        if learn_input:
            signals.append("learn")
        if disable_input:
            signals.append("disable")
        self.signals = tuple(signals)
        self._callbacks = Callbacks(self.model, self.signals)
        super().__init__(
            self._callbacks.update,
            self._callbacks.output,
            inputs=labels("inputs", inputs, signals),
            outputs=labels("outputs", outputs, ["f"]),
            states=self.model.states,
            state_prefix="memory",
            dt=learning_filter.dt,
            name=name,
        )
        self.set_states([*self.state_labels[:-1], f"end_of[{self.name}]"])

    @property
    def learning_filter(self) -> PreviewFilter:
        """The learning filter L."""
        return self._options["learning_filter"]

    @property
    def memory(self) -> GPMemory:
        """The memory's settings."""
        return self._options["memory"]

    @property
    def gain(self) -> float:
        """The learning gain."""
        return self._options["gain"]

    @property
    def limit(self) -> float | None:
        """Bound on the output, in command units."""
        return self._options["limit"]

    @property
    def guard(self) -> bool:
        """Whether the divergence guard is on."""
        return self._options["guard"]

    @property
    def channel(self) -> tuple[int, int] | None:
        """The output and the input of a MIMO plant that it was designed for, or None."""
        return self._options["channel"]

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments by name, with those of the memory in place of ``memory``."""
        own = {name: value for name, value in self._options.items() if name != "memory"}
        return own | {field.name: getattr(self.memory, field.name) for field in fields(GPMemory)}

    def replace(self, **changes: Any) -> "SpatialRC":
        """Return a controller with other arguments, its own or its memory's.

        `explain` keeps the reasons that the changes leave true. Names of the block and its signals
        are not carried over.

        Examples
        --------
        >>> rc = src.examples.paper_setup().spatial_rc.replace(limit=3.0, retention=0.9)
        >>> rc.limit, rc.memory.retention
        (3.0, 0.9)
        """
        names = {field.name for field in fields(GPMemory)} & changes.keys()
        options = self._options | {key: changes[key] for key in changes.keys() - names}
        if names:
            options["memory"] = replace(options["memory"], **{key: changes[key] for key in names})
        result = SpatialRC(**options)
        if isinstance(self._explanation, str):  # Nothing says which part of a text still holds.
            return result
        reasons = after_changes(self._explanation, self._arguments(), result._arguments())
        return result.explained(reasons)

    def _settings(self) -> tuple[Setting, ...]:
        """Return the settings with their reasons, or else the main ones and all that were set."""
        if not isinstance(self._explanation, str):
            return self._explanation
        arguments = self._arguments()
        defaults = dict(SpatialRC.__init__.__kwdefaults__ or {})
        defaults |= {f.name: f.default for f in fields(GPMemory) if f.default is not MISSING}
        changed = differing(arguments, {name: defaults.get(name) for name in arguments})
        return tuple(
            Setting(name, in_words(name, value), arguments=(name,))
            for name, value in arguments.items()
            if name in changed or name in _ALWAYS_SHOWN
        )

    def _title(self) -> str:
        return (
            f"SpatialRC {self.name}: from {', '.join(self.input_labels)} to {self.output_labels[0]}"
            f", period {self.memory.kernel.period:.6g}, dt = {self.dt:g} s"
        )

    def _table(self, with_reasons: bool) -> Table:
        settings = [setting for setting in self._settings() if setting.arguments]
        notes = [f"Note: {item.value}." for item in self._settings() if not item.arguments]
        columns = {"setting": "what was chosen; replace() changes it", "value": ""}
        rows: list[tuple[str, ...]] = [(item.name, item.value) for item in settings]
        if with_reasons and any(item.reason for item in settings):
            columns["reason"] = "why design_rc chose that value"
            rows = [(item.name, item.value, item.reason) for item in settings]
        return Table(self._title(), columns, rows, notes)

    def __repr__(self) -> str:
        return self._table(with_reasons=False).text()

    def _repr_html_(self) -> str:
        return self._table(with_reasons=True).html()

    def _repr_markdown_(self) -> None:
        """Leave the notebook to the table, in place of python-control's one line."""

    def __str__(self) -> str:
        return f"{self._title()}\n{self.explain()}"

    def explain(self) -> str:
        """Return the settings as text, with the reason for each if `design_rc` chose them."""
        if not isinstance(self._explanation, str):
            return as_text(self._explanation)
        return self._explanation or "\n".join(
            f"{key}: {value!r}" for key, value in self._options.items()
        )

    def explained(self, text: str | tuple[Any, ...]) -> "SpatialRC":
        """Return a copy whose `explain` gives `text`. `design_rc` passes one entry per setting."""
        twin = copy.copy(self)
        twin._explanation = text
        return twin

    def stepper(self, *, history: int | None = 100) -> Stepper:
        """Return a fresh copy of this controller to run in your own loop.

        Parameters
        ----------
        history : int or None
            How many of the latest periods `Stepper.history` keeps; None keeps all. Each costs one
            copy of the state, which is made at the refit.
        """
        if history is not None:
            history = check.integer("history", history, 0, 2**31, "None keeps every period")
        return Stepper(self.model, history=history)

    def learned(self, run: ct.TimeResponseData | ArrayLike) -> Learned:
        """Read the map and the rest of what was learned from a python-control run.

        Parameters
        ----------
        run : TimeResponseData or array_like
            A response of this block or of a diagram that holds it, of which the last sample is
            read; or one state vector of this block.
        """
        if isinstance(run, ct.TimeResponseData):
            names = list(run.state_labels or ())
            first = [i for i in range(len(names)) if self._starts_at(names, i)]
            if len(first) != 1 or run.x.ndim != 2:
                raise ValueError(
                    f"run must be one trace with the states of exactly one block {self.name!r}, "
                    f"got {len(first)} such blocks; pass this block's state vector instead"
                )
            run = run.x[first[0] : first[0] + self.nstates, -1]
        return Learned(self.model, self._callbacks.state(check.vector("run", run)))

    def _starts_at(self, names: list[str], i: int) -> bool:
        """Return whether this block's states start at `i` of a run's state `names`."""
        own, end = f"{self.name}_memory[0]", i + self.nstates - 1
        if names[i] in ("memory[0]", own):
            return end < len(names) and "end_of[" in names[end]
        # Inside another diagram. Only the last label tells "outer_rc" from "rc" inside "outer".
        nested = names[i].endswith(f"_{own}") and end < len(names)
        return nested and names[end].endswith(self.state_labels[-1])
