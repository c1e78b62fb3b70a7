"""A spatial controller for the user's own loop."""

import warnings
from typing import Any

import numpy as np

from ...gp.position_map import PositionMap
from . import guard, law
from .learned import TRIPPED, Learned
from .model import Model
from .refit import head, head_array, initial_state, refit


class Stepper:
    """A running `SpatialRC`, advanced one sample at a time. Make one with `SpatialRC.stepper`.

    Examples
    --------
    >>> stepper = src.examples.paper_setup().spatial_rc.stepper()
    >>> stepper.step(e=1e-5, p=0.0)
    0.0
    """

    def __init__(self, model: Model, x: Any = None) -> None:
        self._model, self._x = model, initial_state(model) if x is None else x
        constants = (model.settings_array, model.basis.table, model.columns, model.filter)
        views = (head_array(self._x), self._x, model.root(self._x))
        self._arguments = (*constants, *views, np.zeros(model.work_size))

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._model, self._x.copy())

    def step(
        self,
        e: float,
        p: float,
        *,
        v: float | None = None,
        a: float | None = None,
        learn: bool = True,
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
        learn : bool
            False pauses learning. Pass False also when the last command saturated.
        """
        for term in self._model.terms:
            name, value = ("a", a) if term == "acceleration" else ("v", v)
            if value is None:
                raise TypeError(f"the term {term!r} needs {name}, got None; pass {name}=...")
        f, refit_due = law.step(
            *self._arguments, float(e), float(p), float(v or 0.0), float(a or 0.0), bool(learn)
        )
        if refit_due:
            close_period(self._model, self._x)
        return f

    def reset(self) -> None:
        """Forget everything since the start."""
        self._x[:] = initial_state(self._model)

    @property
    def learned(self) -> Learned:
        """A snapshot of the map, the terms, the coverage and the guard."""
        return Learned(self._model, self._x)

    @property
    def map(self) -> PositionMap:
        """The present map."""
        return self.learned.map


def close_period(model: Model, x: Any) -> None:
    """Refit, and warn if that trips the guard."""
    s = head(x)
    before = s["mode"]
    refit(model, x)
    if s["mode"] == guard.TRIPPED != before:
        warnings.warn(TRIPPED.format(time=s["clock"] * model.dt), RuntimeWarning, stacklevel=3)
