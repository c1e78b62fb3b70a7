"""What the compiled steps of a refit work on.

A harmonic is one complex number: its cosine weight plus j times its sine weight. On such numbers
a loop gain acts as its conjugate while the axis moves forward.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._jit import Indices, Phasors, Records, record_type
from ._ledger import Ledger
from .model import Model
from .state import State

ESTIMATE, LATEST, EARLIER, APPLIED, WEIGHTS, START, ZERO, GAIN = range(8)
"""Rows of `Work.phasors`: x, z, z', u, the weights w during the period, w0, 0 and G."""


class Seen:
    """What one period shows of one order. The powers are mean squares where the axis went."""

    # Equation (7), for the filter of this order: the powers of G times
    innovation: float  # z - x
    earlier: float  # z' - x
    change: float  # z - z'
    expected: float  # x - w0
    observed: float  # z - w0
    residual: float  # z - u
    # For the guard, of this order alone: the powers of
    own_residual: float  # G (z - u)
    departure: float  # w - w0
    disturbance: float  # z
    feedforward: float  # w
    elsewhere: float  # `expected`, over the places that were visited before
    excited: float  # 1 if the period says anything about this order,
    informed: float  # and 1 if it does about any order of this filter
    step: float  # the power of u - c, or 0 if this period cannot measure G
    noise: float  # n
    usual_noise: float  # its median
    past_weight: float  # D²
    fraction: float  # a
    lead: float  # the multiple of the trend that is added to x
    caution: float  # the fraction of the way to its aim that the step goes


SIGNALS = np.array(
    [
        (LATEST, ESTIMATE), (EARLIER, ESTIMATE), (LATEST, EARLIER),
        (ESTIMATE, START), (LATEST, START), (LATEST, APPLIED),
        (LATEST, APPLIED), (WEIGHTS, START), (LATEST, ZERO), (WEIGHTS, ZERO),
    ]
)  # fmt: skip
"""For each of the first powers of `Seen`, the two rows of whose difference it is."""


class Fit:
    """What is known of the period that has just ended."""

    count: int  # of the columns that may learn
    samples: float
    covered: float  # fraction of the period that was observed
    held_back: bool  # whether it cannot tell all columns apart, so that the past must weigh in
    visits: float  # to its places, before it
    fraction: float  # of all visited places that it covers
    retention: float  # of the geometry
    start_power: float  # mean square of the starting weights
    speed: float  # per sample
    direction: float  # +1 or -1, or 0 if the axis may have stopped or reversed
    steady: bool  # whether one loop gain applies to all of it


FIT, SEEN = record_type(Fit), record_type(Seen)

_column = list(Seen.__annotations__).index
INNOVATION, EXPECTED, RESIDUAL = map(_column, ("innovation", "expected", "residual"))
OWN_RESIDUAL, ELSEWHERE = map(_column, ("own_residual", "elsewhere"))
NOISE, USUAL_NOISE = map(_column, ("noise", "usual_noise"))
"""Columns of `Work.levels`."""


class Work(NamedTuple):
    """The design, the state, and the scratch of one refit."""

    settings: Records  # one `Settings`
    roles: Records  # per order and term
    order_of: Indices  # per column
    head: Records
    ledger: Ledger
    weights: Phasors  # the state's, which a refit replaces
    previous: Phasors
    projection: Floats
    echo: Floats
    # Scratch. The first three are in use up to `Fit.count`.
    columns: Indices  # that may learn
    gram: Floats  # Γ
    past: Floats  # Π
    fit: Records  # one `Fit`
    ridge: Floats  # Λ, per column
    now: Floats  # per column: the mean of the residual times its feature
    phasors: Phasors
    vectors: Floats  # the same memory, by columns
    seen: Records  # per order and term
    levels: Floats  # the same memory, as a table


def work_on(model: Model, state: State, ledger: Ledger) -> Work:
    """Return the views that a refit needs, with new scratch."""
    columns = model.columns
    count = len(columns.learning) if model.adaptive or model.guard else 0
    phasors = np.zeros((GAIN + 1, columns.size // 2), complex)
    seen = np.zeros(len(columns.roles), SEEN)
    phasors[START], phasors[GAIN] = columns.start.view(complex), 1.0
    return Work(
        settings=model.law.settings,
        roles=columns.roles,
        order_of=columns.order_of,
        head=state.head,
        ledger=ledger,
        weights=state.weights.view(complex),
        previous=state.previous.view(complex),
        projection=state.projection,
        echo=state.echo,
        columns=np.zeros(count, np.int64),
        gram=np.zeros((count, count)),
        past=np.zeros((count, count)),
        fit=np.zeros(1, FIT),
        ridge=np.zeros(columns.size),
        now=np.zeros(columns.size),
        phasors=phasors,
        vectors=phasors.view(float),
        seen=seen,
        levels=seen.view(float).reshape(len(seen), -1),
    )
