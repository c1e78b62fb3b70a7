"""The columns of the feedforward terms that a user asks for: friction, velocity and so on."""

from collections.abc import Iterable

import numpy as np

from .. import _checks as check
from .._checks import Floats
from ._motion import derivative, direction_from_order, direction_if_clear, velocity_along
from ._sampling import in_order, unwrapped, wrap_steps

TERMS = ("friction", "velocity", "acceleration", "jerk", "snap")
"""After friction, the index is the number of derivatives of position."""

_LEAST_VARIATION = 0.01
"""Fraction of a term's RMS that a constant and friction must leave unexplained."""


def checked_terms(terms: Iterable[str], friction: bool) -> list[str]:
    """Return the names of the terms in their usual order."""
    if isinstance(terms, str):
        terms = [terms]
    if not isinstance(terms, Iterable):
        raise TypeError(f"terms must be a list of names from {TERMS}, got {terms!r}")
    chosen = {check.choice("each of terms", name, TERMS) for name in terms}
    if friction:
        chosen.add("friction")
    return [name for name in TERMS if name in chosen]


def term_columns(
    names: list[str], turns: Floats, length: float, velocity: Floats | None, dt: float | None
) -> dict[str, Floats]:
    """Return what each term multiplies. The positions are ``turns * length``."""
    columns = _friction(turns, velocity) if "friction" in names else {}
    moving = [name for name in names if name != "friction"]
    if not moving:
        return columns
    check.integer(f"the number of samples for terms={names}", len(turns), 8, hint="log more")
    if (velocity is None or moving != ["velocity"]) and not in_order(turns):
        raise ValueError(
            f"terms={names} needs the samples in logged order, but position jumps back and forth; "
            "pass them in that order, or pass velocity and ask for no higher derivative"
        )
    path = unwrapped(turns, 1.0, wrap_steps(turns))
    # A sharp reversal suits the velocity, but would put a spike into its derivatives.
    direction = direction_if_clear(path) if moving == ["velocity"] else None
    steps = length * velocity_along(path, direction)
    if velocity is None:
        dt = dt or 1.0
        velocity = steps / dt
    elif dt is None:
        dt = float(np.abs(steps).sum() / (np.abs(velocity).sum() or 1.0)) or 1.0

    known = np.column_stack([np.ones(len(turns)), *columns.values()])
    column = velocity
    for name in TERMS[1 : TERMS.index(moving[-1]) + 1]:
        if name in moving:
            _check_varies(name, column, known, velocity, dt)
            columns[name] = column
        column = derivative(column, path) / dt
    return columns


def _check_varies(name: str, column: Floats, known: Floats, velocity: Floats, dt: float) -> None:
    """Refuse a term that the `known` columns, or rounding, could pass for."""
    own = column - known @ np.linalg.lstsq(known, column, rcond=None)[0]
    rounding = 1e-10 * np.linalg.norm(velocity) / dt ** (TERMS.index(name) - 1)
    if np.linalg.norm(own) <= _LEAST_VARIATION * np.linalg.norm(column) + rounding:
        raise ValueError(
            f"terms must vary in the log, apart from the constant and friction, but {name!r} does "
            "not; leave it out, or log changes of speed"
        )


def _friction(turns: Floats, velocity: Floats | None) -> dict[str, Floats]:
    """Return the direction of motion and, if the axis ever rests, the one that it rests from."""
    direction = direction_from_order(turns) if velocity is None else np.sign(velocity)
    if not direction.min() < 0 < direction.max():
        source = "position" if velocity is None else "velocity"
        remedy = "" if velocity is None else ", omit velocity to use the order of the positions"
        raise ValueError(
            f"friction=True needs motion in both directions, but {source} shows "
            f"{'only one' if direction.any() else 'none'}; log a sweep each way{remedy}, "
            "or use offset=True to take out friction and offset together"
        )
    # At rest friction may hold, fade or vanish, so those samples get a size of their own.
    last = np.maximum.accumulate(np.where(direction != 0, np.arange(len(direction)), 0))
    resting = direction[last] - direction
    if resting.any():
        return {"friction": direction, "resting": resting}
    return {"friction": direction}
