"""The part of the state that changes only at a refit."""

from typing import NamedTuple

from ..._checks import Floats
from ..._jit import Records, record_type

NOISE_PERIODS = 5
"""An order's noise is the median over this many periods, so that two wild ones do not count."""


class Book:
    """The scalars. Sizes are mean squares, in command units squared."""

    refits: float
    remaining: float  # estimated error of the map
    seen: float  # the ripple at its largest
    largest: float  # likewise with the terms, and with the constant if that is played
    unaided: float  # likewise, in the first period and those with next to no output
    rejected: float  # periods that did not repeat
    doubted: float  # whether the last one was among them
    tripped: float  # clock when the guard last caught a divergence
    speed: float  # top speed of the last period, per sample
    top_speed: float  # of all periods
    visits: float  # to the places of the last period, by the weights of the geometry
    calm: float  # periods since the map last changed materially
    listened: float  # periods in `Ledger.residue`
    warned: float  # of a wrong position or period
    jumps: float  # periods in a row with a jump of this size, at this place
    jump: float
    jump_at: float


class Order:
    """What is known of one order, with its sidebands and scaled parts, or of one term.

    Variances are those of its part of the command, in command units squared.
    """

    periods: float  # in which it was excited
    noise: float  # of a period, usually
    doubt: float  # of the last period
    around: float  # the same, but by its neighbours alone
    still: float  # the least that it has lately changed from period to period
    background: float  # the change to expect if it had taken no step
    variance: float  # of the estimate
    tracks: float  # whether it is the same from one period to the next, unlike a travel or a term
    probes: float  # whether its answer to a step tells of its loop gain
    most_gain: float
    measured: float  # whether that gain comes from the answer to a step
    played: float  # share of the estimate that is played
    error: float  # of what is played
    # The guard's; levels are the RMS residual of one period.
    stage: float
    learns: float
    anchors: float  # whether this period's weights become the anchor
    unplayed: float  # the largest mean square of the residual with the start, unless it tracks
    peak: float
    strayed: float
    needed: float  # the change that would show the observation to follow the map
    level: float
    wait: float  # periods
    hasty: float  # trials in a row that followed one wild period
    strikes: float
    speed: float  # at which it was held, per sample


class Ledger(NamedTuple):
    """Named views of the flat state. Arrays that a controller does not need are empty."""

    book: Records  # one `Book`
    seen: Floats  # bits of the rings that were visited before the last refit
    estimate: Floats  # per column, as are the following unless noted
    # The exact posterior's.
    learned: Floats  # how many samples the weight rests on
    evidence: Floats  # Gram sums of past periods
    # The survey's, for the adaptive memory and the guard.
    orders: Records
    noises: Floats  # per order, of the last periods
    geometry: Floats  # Gram sums of past periods, each per sample
    excited: Floats  # their diagonal, less what a constant explains
    latest: Floats  # what the last visit to each place observed
    tested: Floats  # what was played on that visit
    trend: Floats  # running mean of the observation less the estimate
    anchor: Floats  # the weights to which the guard returns, and the residual that they left
    anchor_residual: Floats
    # The verdicts'.
    residue: Floats  # mean of the plain map's `State.projection` per sample, then of `State.echo`
    unrest: Floats  # their variance
    last_residue: Floats  # that projection in the last period
    slide: Floats  # mean of each line of it times the last one's conjugate, then of its square


BOOK, ORDER = record_type(Book), record_type(Order)
