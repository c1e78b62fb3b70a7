"""The signals of a run: checked, and with those derived that the controller needs."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from .. import _checks as check
from .._checks import Floats
from ..controllers import linear
from ..controllers.spatial.block import SpatialRC
from ..lti.systems import response
from ._loop import Inputs
from ._machine import EMPTY

DERIVATIVES = {"v": 1, "a": 2, "jerk": 3, "snap": 4}


def checked(
    given: Mapping[str, ArrayLike | None], signals: Mapping[str, ArrayLike] | None
) -> tuple[dict[str, Floats], dict[str, Floats], int]:
    """Return the `given` arguments and the named `signals` as vectors, and their length."""
    arrays = {name: check.vector(name, v) for name, v in given.items() if v is not None}
    if not isinstance(signals, Mapping | None):
        raise TypeError(f"signals must be a dict, got a {type(signals).__name__}; name each one")
    named = {name: check.vector(f"signals[{name!r}]", v) for name, v in (signals or {}).items()}
    if not arrays and not named:
        raise ValueError("nothing sets the length of the run; pass position, reference or load")
    labelled = {f"signals[{name!r}]": values for name, values in named.items()}
    return arrays, named, check.same_length(**arrays, **labelled)


def taken_by(function: Callable[..., Any] | None, signals: Collection[str]) -> list[str]:
    """Return the signals that `function` takes after position.

    Those are the ones that it requires, and those of `signals` that it accepts.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:] if function else []
    except (TypeError, ValueError):  # a built-in function
        return []
    names: list[str] = []
    for item in [] if isinstance(function, np.ufunc | np.vectorize) else parameters:
        if item.kind == item.VAR_KEYWORD:
            names += signals
        elif item.kind != item.VAR_POSITIONAL and (
            item.name in signals or item.default is item.empty
        ):
            names.append(item.name)
    return list(dict.fromkeys(names))


def given_to(
    name: str, function: Callable[..., Any] | None, signals: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Return those of `signals` that the argument `name`, a `function` of position, takes."""
    taken = taken_by(function, signals)
    if missing := [key for key in taken if key not in signals]:
        raise ValueError(
            f"{name} takes {missing[0]!r} after position, got signals {list(signals)}; "
            f"pass signals={{{missing[0]!r}: values}}"
        )
    return {key: signals[key] for key in taken}


def inputs_of(
    rc: object,
    arrays: Mapping[str, Floats],
    signals: Mapping[str, Floats],
    lead: Floats,
    dt: float,
    speed_output: bool,
) -> Inputs:
    """Return the inputs of the compiled loop."""
    if "learn" in arrays and not isinstance(rc, SpatialRC):
        raise ValueError(f"learn needs a SpatialRC, got rc of type {type(rc).__name__}; omit it")
    reference = course = arrays.get("reference", EMPTY)
    if speed_output and len(reference):
        course = cumulative_trapezoid(reference, dx=dt, initial=0.0)
    columns = []
    for name in rc.model.inputs if isinstance(rc, SpatialRC) else ():
        if name in signals:
            columns.append(signals[name])
        elif name not in DERIVATIVES:
            raise ValueError(
                f"rc has a map scaled by {name!r}, got signals {list(signals)}; "
                f"pass signals={{{name!r}: values}}"
            )
        elif len(reference) < max(DERIVATIVES[name] + 1, 3):
            raise ValueError(
                "the memory's terms follow the reference; pass one of 5 samples or more"
            )
        else:
            columns.append(_derivative(reference, DERIVATIVES[name] - speed_output, dt))
    return Inputs(
        **{name: arrays.get(name, EMPTY) for name in ("position", "noise", "load", "learn")},
        reference=reference,
        course=course,
        lead=lead,
        signals=np.column_stack(columns) if columns else np.zeros((1, 0)),
    )


def _derivative(values: Floats, order: int, dt: float) -> Floats:
    """Return the derivative of that `order`, by central differences."""
    for _ in range(order // 2):
        values = np.pad(np.diff(values, 2) / dt**2, 1, mode="edge")
    return np.gradient(values, dt) if order % 2 else values


def reference_lead(prefilter: ct.StateSpace, moves: Floats) -> Floats:
    """Return what a controller with two inputs adds to ``C_y e`` when the reference `moves`."""
    lead = moves.copy()
    order = prefilter.nstates
    linear.filter_signal(linear.entries(prefilter), np.zeros(order), lead, np.empty(order + 1))
    return lead


def looks_like_speed(plant: ct.StateSpace, controller: ct.StateSpace, reference: Floats) -> bool:
    """Return whether the loop and its `reference` are those of a speed loop.

    Its plant is a single integrator at crossover, and its reference starts or dwells away from 0.
    """
    steps = abs(np.diff(reference, prepend=reference[0]))
    dwells = np.mean((steps <= 1e-3 * steps.max()) & (abs(reference) > 0.01 * abs(reference).max()))
    if not (reference[0] or dwells > 0.1):
        return False
    z = np.exp(1j * np.geomspace(1e-5, 3.0, 120))
    gain = abs(response(plant, z))
    above = np.flatnonzero(gain * abs(response(controller, z)) > 1)
    if not len(above) or above[-1] < 4:
        return False
    slope = np.log(gain[above[-1]] / gain[above[-1] - 4]) / np.log(3e5 ** (4 / 119))
    return bool(-1.3 < slope < -0.5)
