"""The part of the state that changes only at a refit."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ..._jit import Records, record_type
from ._order import Order

ROWS = {"phasors": 4, "rotation": 6, "operating_points": 4}
"""Rows of those parts of `Ledger` that are tables."""

DOUBTFUL, PROVEN = -1, 1
"""Values of `Watch.standing`, which is 0 until the order has been excited."""

ERRORS = 7
"""Length of `Ledger.errors`."""


class Book:
    """The scalars. Sizes are mean squares, in command units squared."""

    refits: float
    remaining: float  # estimated error of the map, or -1 before the first period
    top_speed: float  # of all periods, per sample
    visits: float  # to the places of the last period, by the weights of the geometry
    # The adaptive memory's.
    lagging: float  # fraction of this period that still shows the previous weights
    steady_speed: float  # of the last steady period, per sample
    overall: float  # factor on all orders, from the benefit
    achieved: float  # running sums of the error that learning removed, and that it promised to
    promised: float
    error: float  # likewise of the error itself
    rejected: float  # periods that did not repeat
    doubted: float  # whether the last one was among them
    # The guard's.
    ripple: float  # in the first period
    largest: float  # disturbance seen, with the terms, and with the constant if that is applied
    unaided: float  # likewise, in the first period and those with next to no output
    tripped: float  # clock when the guard last tripped
    # The diagnostics'.
    speed: float  # top speed of the last period, per sample
    size: float  # of the maps, where the axis went in the last period
    covered: float  # fraction of the period that the last one covered
    visited: float  # fraction that has been visited at all, and for how many periods it has been so
    confined: float
    calm: float  # periods since the map last changed materially
    steady_error: float  # running sums of e² and of its periods, in steady motion and otherwise
    steady_periods: float
    unsteady_error: float
    unsteady_periods: float
    averaged: float  # periods in `Ledger.residue`
    warned: float  # of a wrong position or period
    jumps: float  # periods in a row with a jump of this size, at this place
    jump: float
    jump_at: float


@dataclass(slots=True)
class Watch:
    """What the guard knows of one order or term. Levels are mean squares of the residual."""

    limit: float
    unaided: float  # residual of the last period at the starting weights
    over: float  # periods in a row above the limit
    wait: float  # periods for which the order stays off
    held: float  # 1 while it is off after a trip
    last: float  # residual of the last period in which it was on
    alarms: float  # times that the residual fell when it was switched off
    suspect: float  # periods of learning until those are forgotten
    speed: float  # at which it was switched off, per sample
    standing: float  # `PROVEN` once its weights have reduced the residual; `DOUBTFUL` until then


class Ledger(NamedTuple):
    """Named views of the flat state. Arrays that a controller does not need are empty."""

    book: Records  # one `Book`
    seen: Floats  # bits of the rings that were visited before the last refit
    errors: Floats  # see `_benefit.record`
    # The exact posterior's.
    estimate: Floats  # per column
    learned: Floats  # per column: how many samples the weight rests on
    evidence: Floats  # Gram sums of past periods
    # The fit's, for the adaptive memory and the guard.
    geometry: Floats  # Gram sums of past periods, each per sample
    excitation: Floats  # their diagonal, less what a constant explains
    # The adaptive memory's and the guard's.
    phasors: NDArray[np.complex128]  # per harmonic: x, its last observation, its trend, the start
    orders: Records  # of `_order.Order`
    changes: Floats  # their `changes`
    watches: Records  # of `Watch`
    # The diagnostics'.
    residue: Floats  # mean of the plain map's `State.projection` per sample, then of `State.echo`
    unrest: Floats  # their variance
    rotation: NDArray[np.complex128]  # per harmonic of the plain map: see `_residuals`
    operating_points: Floats  # see `_remedies`


BOOK, WATCH = record_type(Book), record_type(Watch)
ORDER = np.dtype([(field.name, field.type) for field in fields(Order)[:-1]])
