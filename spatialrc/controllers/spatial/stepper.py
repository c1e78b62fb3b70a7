"""A spatial controller for the user's own loop."""

from typing import Any

import numpy as np

from ..._checks import Floats
from ..._jit import entry_point
from ...gp.position_map import PositionMap
from . import law
from .learned import Learned
from .model import TERM_INPUTS, Model
from .refit import attach, refit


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
        arguments = self._law, self._state, 0.0, 0.0, 0.0, True, self._inputs
        self._step = entry_point(law.step, model.lean, *arguments)
        self._two_inputs = model.options.reference_filter is not None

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
        **signals: float,
    ) -> float:
        """Take one sample and return what to add to the command, in command units.

        A sample that is not finite is counted and left out; the output goes on.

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
        **signals : float
            The signals that scale maps, by name, and ``jerk`` and ``snap`` for those terms.
        """
        if signals or len(self._inputs):
            self._read(v=v, a=a, **signals)
        if r is None and self._two_inputs:
            raise TypeError("this design needs the reference r, got None; pass r=...")
        reference = float(r) if r is not None and self._two_inputs else 0.0
        f, refit_due = self._step(
            self._law, self._state, float(e), float(p), reference, bool(learn), self._inputs
        )
        if refit_due:
            refit(self._run)
        return f

    def _read(self, **given: float | None) -> None:
        """Put the named inputs in their order."""
        model = self._run.model
        if unknown := given.keys() - {*model.inputs, *TERM_INPUTS.values()}:
            raise TypeError(
                f"{min(unknown)} is no input of this controller, which has {model.inputs}; "
                "design it with scaled_by=[...]"
            )
        for term in model.columns.terms:
            if given.get(name := TERM_INPUTS[term]) is None:
                raise TypeError(f"the term {term!r} needs {name}, got None; pass {name}=...")
        for i, name in enumerate(model.inputs):
            value = given.get(name)
            if value is None and name not in ("v", "a"):
                raise TypeError(f"the map scaled by {name!r} needs it, got None; pass {name}=...")
            self._inputs[i] = 0.0 if value is None else float(value)

    def reset(self) -> None:
        """Forget everything since the start."""
        self._run.x[:] = attach(self._run.model).x

    @property
    def learned(self) -> Learned:
        """A snapshot of the maps, the terms and the verdicts."""
        return Learned(self._run.model, self._run.x)

    @property
    def map(self) -> PositionMap:
        """The present map."""
        return self.learned.map
