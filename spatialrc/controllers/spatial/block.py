"""Spatial repetitive control as a python-control block."""

import copy
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ... import _checks as check
from ..._checks import Floats
from ...gp.position_map import PositionMap
from ...lti.preview import PreviewFilter
from .._signals import FILTER_HINT, labels
from . import law
from .learned import Learned
from .memory import GPMemory
from .model import Model
from .refit import head, head_array, initial_state
from .stepper import Stepper


class _Callbacks:
    """python-control's update and output functions. Both are pure, as it calls them repeatedly."""

    def __init__(self, model: Model, signals: list[str]) -> None:
        self.model, self.signals = model, signals

    def state(self, x: ArrayLike) -> Floats:
        """Check a state. python-control starts from zeros, which stand for the initial state."""
        x = np.require(x, float, ["C", "A", "W"])
        if x.shape != (self.model.states,):
            raise ValueError(f"x must have shape ({self.model.states},), got {x.shape}")
        s = head(x)
        if not (0 <= s["clock"] < 2**53 and np.isfinite(s["position"] + s["turns"] + s["speed"])):
            raise ValueError("x must be zeros or a state from a run of this controller")
        return x if s["clock"] else initial_state(self.model)

    def _inputs(self, u: ArrayLike) -> dict[str, Any]:
        values = np.asarray(u, float).reshape(-1).tolist()
        return dict(zip(self.signals, values, strict=True))

    def update(self, t: float, x: ArrayLike, u: ArrayLike, params: object) -> Floats:
        inputs, following = self._inputs(u), self.state(x).copy()
        inputs["learn"] = inputs.get("learn", 1.0) > 0.5
        Stepper(self.model, following).step(**inputs)
        return following

    def output(self, t: float, x: ArrayLike, u: ArrayLike, params: object) -> Floats:
        model, inputs, x = self.model, self._inputs(u), self.state(x)
        p, v, a = inputs["p"], inputs.get("v", 0.0), inputs.get("a", 0.0)
        work = np.zeros(model.work_size)
        f = law.peek(model.settings_array, model.basis.table, head_array(x), x, work, p, v, a)
        return np.array([f])


class SpatialRC(ct.NonlinearIOSystem):
    """Repetitive controller that remembers in position, with a Gaussian process.

    Each sample gives one observation of the compensation, ``f + gain * L e``, at the position
    where it applied. The output ``f`` is the posterior mean at the present position, and is
    added to the feedback controller's **output**.

    The inputs are the error ``e`` and the position ``p``; then ``v`` and ``a``, the reference's
    velocity and acceleration, if the memory has terms; then ``learn``, if asked for.
    Settings are read-only, and no run changes the controller.

    Parameters
    ----------
    learning_filter : PreviewFilter
        L, the inverse of the process sensitivity. It sets the sample time.
    memory : GPMemory
        What to remember and how.
    gain : float
        Share of the residual that each observation corrects.
    limit : float, optional
        Bound on the output, in command units. The map does not wind up against it.
    guard : bool
        Stop learning, return to the best map and warn, if learning makes the residual grow.
    initial_map : PositionMap, optional
        Where learning starts; it is also the prior mean. Orders outside the kernel are played
        unchanged.
    map_offset : float
        `initial_map` is read at ``p + map_offset``, in position units.
    fade_time : float
        Time over which `initial_map` fades in, in s.
    learn_input : bool
        Add the input ``learn``: 1 to learn, 0 to pause or while the actuator saturates.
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
        initial_map: PositionMap | None = None,
        map_offset: float = 0.0,
        fade_time: float = 0.1,
        learn_input: bool = False,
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
            "initial_map": initial_map,
            "map_offset": check.number("map_offset", map_offset),
            "fade_time": check.between("fade_time", fade_time, 0, hint="give it in s"),
            "learn_input": bool(check.choice("learn_input", learn_input, (False, True))),
        }
        self._explanation = ""
        if initial_map is not None:
            check.instance("initial_map", initial_map, PositionMap, "read a file with load_map")
            initial_map = initial_map.shifted(map_offset)
        elif map_offset:
            raise ValueError(f"map_offset={map_offset} shifts initial_map, which is None; pass one")
        self.model = Model(
            learning_filter,
            memory,
            gain=self.gain,
            limit=self.limit or np.inf,
            guard=self.guard,
            initial_map=initial_map,
            fade_time=0.0 if initial_map is None else fade_time,
        )
        signals = ["e", "p"] + ["v", "a"] * bool(memory.terms) + ["learn"] * bool(learn_input)
        self._callbacks = _Callbacks(self.model, signals)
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

    def replace(self, **changes: Any) -> "SpatialRC":
        """Return a controller with other arguments, its own or its memory's.

        Names of the block and its signals are not carried over.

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
        return SpatialRC(**options)

    def __str__(self) -> str:
        return f"{self!r}\n{self.explain()}"

    def explain(self) -> str:
        """Return the settings as text, with the reason for each if `design_rc` chose them."""
        return self._explanation or "\n".join(
            f"{key}: {value!r}" for key, value in self._options.items()
        )

    def explained(self, text: str) -> "SpatialRC":  # noqa: D102
        twin = copy.copy(self)
        twin._explanation = text
        return twin

    def stepper(self) -> Stepper:
        """Return a fresh copy of this controller to run in your own loop."""
        return Stepper(self.model)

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
            first = [i for i, label in enumerate(names) if label.endswith("memory[0]")]
            own = f"_{self.name}_memory[0]"
            first = [i for i in first if names[i] == "memory[0]" or f"_{names[i]}".endswith(own)]
            if len(first) != 1 or run.x.ndim != 2:
                raise ValueError(
                    f"run must be one trace with the states of exactly one block {self.name!r}, "
                    f"got {len(first)} such blocks; pass this block's state vector instead"
                )
            run = run.x[first[0] : first[0] + self.nstates, -1]
        return Learned(self.model, self._callbacks.state(check.vector("run", run)))
