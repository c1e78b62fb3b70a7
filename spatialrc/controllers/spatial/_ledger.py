"""The part of the state that changes only at a refit."""

from typing import NamedTuple

from ..._checks import Floats
from ..._jit import Phasors, Records, record_type
from .tuning import NOISE_PERIODS

ROWS = {"phasors": 2, "operating_points": 4}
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


class Order:
    """What the adaptive memory knows of one order, one term, or all orders that share a filter."""

    periods: float  # in which it was excited
    variance: float  # V, of the estimate x
    noise: float  # N
    ringing: float  # κ
    loop_gain: complex  # G as it is used, for forward motion
    measured_gain: complex  # Ĝ, the Kalman filter's estimate
    gain_variance: float  # P, of that estimate
    gain_speed: float  # at which it was measured, per sample
    centre: complex  # c, the mean feedforward at which x was measured
    trend: complex  # τ, in standard deviations
    residual: float  # of the last steady period
    growing: float  # steady periods in a row in which that has grown
    error: float  # mean square error of what is applied
    noises: Floats  # n of the last periods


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


class Rotation:
    """How one harmonic of the plain map turns from period to period, for the diagnostics."""

    residual: complex  # of the last period
    ripple: complex  # that plus the weights
    product: complex  # running mean of the ripple times the conjugate of the one before
    power: float  # running mean of its squared magnitude
    left_alone: complex  # sum of that product over the periods with small weights
    angle: float  # sum of its angle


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
    phasors: Phasors  # per harmonic: x, and its latest observation z
    orders: Records  # of `Order`
    watches: Records  # of `Watch`
    # The diagnostics'.
    residue: Floats  # mean of the plain map's `State.projection` per sample, then of `State.echo`
    unrest: Floats  # their variance
    rotation: Records  # of `Rotation`
    operating_points: Floats  # see `_remedies`


BOOK, WATCH, ROTATION = map(record_type, (Book, Watch, Rotation))
ORDER = record_type(Order, noises=("f8", NOISE_PERIODS))
