"""A spatial controller for the user's own loop."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._bundles import bundle
from ..._checks import Floats
from ..._jit import entry_point
from ...gp.position_map import PositionMap
from . import law
from ._period import Run
from .learned import Learned
from .model import TERM_INPUTS, Model
from .refit import attach, load, refit


def checked_inputs(model: Model, given: Mapping[str, float | None]) -> list[float]:
    """Return the values of `Model.inputs` in their order, from those `given` by name."""
    if unknown := given.keys() - {*model.inputs, *TERM_INPUTS.values()}:
        raise TypeError(
            f"{min(unknown)} is no input of this controller, which has {model.inputs}; "
            "design it with scaled_by=[...]"
        )
    for term in model.columns.terms:
        if given.get(name := TERM_INPUTS[term]) is None:
            raise TypeError(f"the term {term!r} needs {name}, got None; pass {name}=...")
    values = []
    for name in model.inputs:
        value = given.get(name)
        if value is None and name in model.columns.maps:
            raise TypeError(f"the map scaled by {name!r} needs {name}, got None; pass {name}=...")
        values.append(0.0 if value is None else float(value))
    return values


def checked_reference(model: Model, r: float | None) -> float:
    """Return the reference `r` if the design has that input, and otherwise 0."""
    if model.options.reference_filter is None:
        return 0.0
    if r is None:
        raise TypeError("this design needs the reference r, got None; pass r=...")
    return float(r)


def _start_afresh(run: Run) -> None:
    """After a disabled sample, forget all that depends on where the position has its zero.

    The unfinished period is discarded, as it may have been observed before a new zero was set.
    What earlier periods have taught is kept.
    """
    model, s = run.model, run.head
    s.located = s.turns = s.referenced = 0.0
    s.blind = model.law.settings["max_holdoff"][0]  # the learning filter must settle again
    s.travel = s.top_speed = s.low_speed = 0.0
    s.corner = s.slow = 0.0  # the high-pass starts again at the next refit
    run.clear_sums()


class Stepper:
    """A running `SpatialRC`, advanced one sample at a time. Make one with `SpatialRC.stepper`.

    Making one loads or compiles all the code that its steps need.

    Examples
    --------
    >>> stepper = src.examples.paper_setup().spatial_rc.stepper()
    >>> stepper.step(e=1e-5, p=0.0)
    0.0
    """

    def __init__(self, model: Model, x: Floats | None = None, history: int | None = 0) -> None:
        self._history: deque[Learned] = deque(maxlen=history)
        self._run, self._inputs = attach(model, x), np.zeros(len(model.inputs))
        self._law, self._state = bundle(model.running), bundle(self._run.state)
        arguments = self._law, self._state, 0.0, 0.0, 0.0, True, False, self._inputs
        self._step = entry_point(law.step, model.lean, *arguments)
        load(self._run)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._run.model, self._run.x.copy(), self._history.maxlen
        return Stepper, arguments, {"_history": self._history.copy()}

    def step(
        self,
        e: float,
        p: float,
        *,
        v: float | None = None,
        a: float | None = None,
        r: float | None = None,
        learn: bool = True,
        disable: float | None = None,
        **signals: float,
    ) -> float:
        """Take one sample and return what to add to the command, in command units.

        A sample that is not finite is counted and left out. Without a finite position the output
        continues at the last speed for 20 ms, and then fades out until the position is back.

        Parameters
        ----------
        e : float
            Measured error, reference minus output.
        p : float
            Position, wrapped or not.
        v, a : float, optional
            Velocity and acceleration of the reference, per s and per s², if the terms need them.
        r : float, optional
            The reference, if the design is for a controller with the inputs r and y.
        learn : bool
            False pauses learning. Pass False also when the last command saturated.
        disable : bool, optional
            Pass True while the drive is off or homing. The output fades to zero over
            ``fade_time``, `e`, `p` and `r` are ignored, and the unfinished period is discarded.
            Afterwards the position is read afresh, so it may have been given a new zero.
            If a map is scaled by a signal of this name, this is that signal, and there is no flag.
        **signals : float
            The signals that scale maps, by name, and ``jerk`` and ``snap`` for those terms.
        """
        model = self._run.model
        if signals or model.inputs:
            given = {"v": v, "a": a, **signals}
            if "disable" in model.inputs:
                given["disable"], disable = disable, False
            self._inputs[:] = checked_inputs(model, given)
        r = checked_reference(model, r)
        f, refit_due = self._step(
            self._law, self._state, float(e), float(p), r, bool(learn), bool(disable), self._inputs
        )
        if disable:
            _start_afresh(self._run)
        elif refit_due:
            refit(self._run)
            if self._history.maxlen != 0:
                self._history.append(self.learned)
        return f

    def reset(self) -> None:
        """Forget everything since the start."""
        self._run.x[:] = attach(self._run.model).x
        self._history.clear()

    @property
    def learned(self) -> Learned:
        """A snapshot of the maps, the terms and the diagnostics."""
        return Learned(self._run.model, self._run.x)

    @property
    def history(self) -> tuple[Learned, ...]:
        """What had been learned after each of the latest periods, the oldest first.

        `SpatialRC.stepper` sets how many are kept. The ``periods`` of each says which one it is.

        Examples
        --------
        >>> stepper = src.examples.paper_setup().spatial_rc.stepper(history=2)
        >>> for p in np.arange(0, 33, 0.01):
        ...     f = stepper.step(e=0.0, p=p)
        >>> [learned.periods for learned in stepper.history]
        [4, 5]
        """
        return tuple(self._history)

    @property
    def map(self) -> PositionMap:
        """The present map."""
        return self.learned.map
