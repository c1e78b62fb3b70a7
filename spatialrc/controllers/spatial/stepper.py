"""A spatial controller for the user's own loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._checks import Floats
from ..._jit import entry_point
from ...gp.position_map import PositionMap
from . import law
from ._period import Run
from .learned import Learned
from .model import TERM_INPUTS, Model
from .refit import attach, refit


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
    s["located"] = s["turns"] = s["referenced"] = 0.0
    s["blind"] = model.law.settings["max_holdoff"][0]  # the learning filter must settle again
    s["travel"] = s["top_speed"] = s["low_speed"] = s["power"] = s["jump"] = 0.0
    run.x[model.parts["gram_sums"].start : model.parts["echo"].stop] = 0.0


class Stepper:
    """A running `SpatialRC`, advanced one sample at a time. Make one with `SpatialRC.stepper`.

    Examples
    --------
    >>> stepper = src.examples.paper_setup().spatial_rc.stepper()
    >>> stepper.step(e=1e-5, p=0.0)
    0.0
    """

    def __init__(self, model: Model, x: Floats | None = None) -> None:
        self._run, self._inputs = attach(model, x), np.zeros(len(model.inputs))
        self._law, self._state = model.running, self._run.state
        arguments = self._law, self._state, 0.0, 0.0, 0.0, True, False, self._inputs
        self._step = entry_point(law.step, model.lean, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._run.model, self._run.x.copy())

    def step(
        self,
        e: float,
        p: float,
        *,
        v: float | None = None,
        a: float | None = None,
        r: float | None = None,
        learn: bool = True,
        disable: bool = False,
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
        disable : bool
            Pass True while the drive is off or homing. The output fades to zero over
            ``fade_time``, `e`, `p` and `r` are ignored, and the unfinished period is discarded.
            Afterwards the position is read afresh, so it may have been given a new zero.
        **signals : float
            The signals that scale maps, by name, and ``jerk`` and ``snap`` for those terms.
        """
        model = self._run.model
        if signals or model.inputs:
            self._inputs[:] = checked_inputs(model, {"v": v, "a": a, **signals})
        r = checked_reference(model, r)
        f, refit_due = self._step(
            self._law, self._state, float(e), float(p), r, bool(learn), bool(disable), self._inputs
        )
        if disable:
            _start_afresh(self._run)
        elif refit_due:
            refit(self._run)
        return f

    def reset(self) -> None:
        """Forget everything since the start."""
        self._run.x[:] = attach(self._run.model).x

    @property
    def learned(self) -> Learned:
        """A snapshot of the maps, the terms and the diagnostics."""
        return Learned(self._run.model, self._run.x)

    @property
    def map(self) -> PositionMap:
        """The present map."""
        return self.learned.map
