"""python-control's update and output functions. Both are pure, as it calls them repeatedly."""

from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._bundles import bundle
from ..._checks import Floats
from ..._jit import entry_point
from . import law
from .model import Model
from .refit import attach
from .stepper import Stepper


class _Scratch:
    """A flat state `x` that each call overwrites, as copying is faster than naming its parts."""

    def __init__(self, model: Model) -> None:
        self.x = attach(model).x
        self.stepper = Stepper(model, self.x)
        self.law, self.state = bundle(model.running), bundle(model.state(self.x))


@lru_cache(maxsize=32)
def _scratch(model: Model, thread: int) -> _Scratch:
    """Return the scratch state of `model`. Each `thread` has its own."""
    return _Scratch(model)


class Callbacks:
    """The functions of a block whose inputs are `signals`."""

    def __init__(self, model: Model, signals: tuple[str, ...]) -> None:
        self.model, self.signals = model, signals
        self._has_flag = "disable" in signals and "disable" not in model.inputs

    def state(self, x: ArrayLike) -> Floats:
        """Check a state. python-control starts from zeros, which stand for the initial state."""
        x = np.require(x, float, ["C", "A", "W"])
        if x.shape != (self.model.states,):
            raise ValueError(f"x must have shape ({self.model.states},), got {x.shape}")
        s = self.model.view(x, "head")[0]
        counts = 0 <= s["clock"] < 2**53 and 0 <= s["slot"] <= self.model.learning_filter.preview
        if not (counts and np.isfinite(s["position"] + s["turns"] + s["speed"])):
            raise ValueError("x must be zeros or a state from a run of this controller")
        return x if s["clock"] else attach(self.model).x

    def _inputs(self, u: ArrayLike) -> dict[str, Any]:
        values = np.asarray(u, float).reshape(-1).tolist()
        inputs = dict(zip(self.signals, values, strict=True))
        inputs["learn"] = inputs.get("learn", 1.0) > 0.5
        if self._has_flag:
            inputs["disable"] = inputs["disable"] > 0.5
        return inputs

    def update(self, t: float, x: ArrayLike, u: ArrayLike, params: object) -> Floats:
        """Return the next state."""
        inputs, scratch = self._inputs(u), _scratch(self.model, get_ident())
        scratch.x[:] = self.state(x)
        scratch.stepper.step(**inputs)
        return scratch.x.copy()

    def output(self, t: float, x: ArrayLike, u: ArrayLike, params: object) -> Floats:
        """Return the output."""
        model, given = self.model, self._inputs(u)
        inputs = np.array([given[name] for name in model.inputs], float)
        scratch = _scratch(model, get_ident())
        scratch.x[:] = self.state(x)
        disable = self._has_flag and given["disable"]
        arguments = scratch.law, scratch.state, given["p"], disable, inputs
        return np.array([entry_point(law.peek, model.lean, *arguments)(*arguments)])
