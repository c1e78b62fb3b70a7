"""What the spatial law works on: its constants, its state and one sample's inputs.

All that changes lives in one flat float array, which is also the block's state in python-control.
`State` is the part that each sample works on, and `_ledger.Ledger` the rest. Speeds are per sample.
"""

from typing import NamedTuple

from ..._checks import Floats
from ..._jit import Indices, Records, record_type

BITS = 32
"""Bins of position per float of state, which keeps python-control's record of a run small."""

SIGNAL, SPEED_SQUARED, DIRECTION, SIGN, LEAD = range(5)
"""Kinds of `Factor`: an input as it is, the two built-in signals, an input's sign, and an input
half a sample ahead."""


class Sample(NamedTuple):
    """One sample's inputs: error, position, reference, and `Model.inputs` in their order."""

    e: float
    p: float
    r: float
    learn: bool
    disable: bool
    inputs: Floats


class Settings:
    """The scalar constants."""

    period: float
    start: float  # ends of the travel, or infinite
    stop: float
    gain: float
    limit: float
    fade: float  # samples over which the output fades in or out
    first_ramp: float  # `Head.ramp` at the first sample
    coast: float  # samples for which the output continues without a valid position
    preview: int
    stride: int
    holdoff: float  # least and most samples to distrust after a bad one
    max_holdoff: float
    lead_in: float  # samples at the start that do not count towards the first period
    width: int  # columns of one map
    scaled: int  # maps beside the plain one
    slots: int  # rows of features that `State.features` keeps
    highest: float  # frequency of any harmonic, in cycles per position unit
    band: float  # highest frequency that may learn, in cycles per sample
    variance: float  # of an observation in per-sample updates, or 0 without them
    rate: float  # samples per s
    static_lag: float  # nominal error per unit of a constant reference
    corner: float  # of the high-pass, in rad per position unit, or 0 without one
    crawl: float  # fraction of the top speed below which samples lose weight, or 0
    effect_direct: float  # of `Law.effect_filter`
    effect_delay: int
    echo_bins: int
    echo_smoothing: float
    # For the refit.
    adaptive: bool
    carried: bool  # whether the constant is fitted but not applied, as the feedback supplies it
    verified: bool  # whether the design is from a measured frequency response
    harmonics: int  # number of orders, which the terms follow
    least_weight: float  # of an order's past against one period, from the retention


class Factor:
    """A signal that scales a map, or that a term's coefficient multiplies."""

    kind: int
    source: int  # index into `Sample.inputs`


class Ring:
    """Bins of position, in `words` floats from `first` on, that span `length` from `origin`."""

    origin: float
    length: float
    first: int
    words: int


class Law(NamedTuple):
    """The constants of one controller."""

    settings: Records  # one `Settings`
    series: Records  # of one map
    frequency: Floats  # per column, in cycles per position unit
    columns: Indices  # those that learn
    rows: Records  # of the Gram matrix
    factors: Records  # of the scaled maps, then of the terms
    rings: Records
    wraps: Floats  # lengths at which the position input may wrap
    learning_filter: Records
    reference_filter: Records  # from increments of r to the nominal error
    effect_filter: Floats  # rows of numerator and denominator, from f to what it takes from e


class Head:
    """The scalars of the state."""

    clock: float  # samples so far
    slot: float  # of `State.history` for the next one
    error: float  # last valid error
    reference: float  # last valid reference, once `referenced`
    referenced: float
    blind: float  # samples until observations can be trusted again
    skipped: float  # samples that were not finite
    travel: float  # distance observed since the last refit
    power: float  # sums since then: of the squared residuals,
    slow_sum: float  # of what the high-pass took from them,
    error_power: float  # and of e², e d and d², where d is the effect of the feedforward
    cross_power: float
    effect_power: float
    corner: float  # `Settings.corner`, from the first refit on
    slow: float  # state of the high-pass
    offset: float  # constant that the residual had in the last period
    smoothed: float  # the residual after one low-pass filter, and after two
    smoothest: float
    blend: float  # fraction of the previous weights that is still applied
    blend_rate: float  # per distance
    bound: float  # on the output, by the guard
    ramp: float  # progress of the fade in samples, from 0 (no output) to `Settings.fade` (all)
    innovation: float  # with per-sample updates: the last one, and the variance of its noise
    scatter: float
    # Motion.
    tracked: float  # valid positions since the start, or since the output was last suspended
    located: float  # 1 once there has been a valid position since the start or `disable`
    lost: float  # samples since the last valid position
    last_valid: float  # that position
    position: float
    turns: float  # what unwrapping has added to the position
    step: float
    speed: float
    top_speed: float  # since the last refit
    low_speed: float
    pace: float  # speed without lag, and its change per sample
    trend: float
    heading: float  # direction, from -1 to 1
    drift: float  # displacement since the axis entered its present zone
    slack: float
    wander: float  # distance travelled in that zone
    dwell: float  # samples in that zone
    patience: float  # dwell beyond which the axis counts as standing
    jump: float  # largest change of step since the last refit, and the position before it
    jump_at: float


class Past:
    """A sample that waits for its observation."""

    position: float
    applied: float
    weight: float
    speed: float
    distance: float  # that it adds to `Head.travel`


class Span:
    """The values of one `Factor`."""

    last: float  # last valid input
    low: float  # in the last period: the mean less the standard deviation, and plus it
    high: float
    largest: float  # magnitude of those, in any period
    known_low: float  # over which its map has explained what was observed
    known_high: float
    trusted_low: float  # a map is scaled by no value outside these
    trusted_high: float


class State(NamedTuple):
    """What changes from sample to sample."""

    head: Records  # one `Head`
    weights: Floats  # per column: the result of the last refit
    applied: Floats  # the same array, unless it is also updated per sample
    previous: Floats  # the weights before the last refit, while they fade out
    spans: Records
    gram_sums: Floats  # since the last refit, as are the next three
    projection: Floats  # per column: residuals times the features
    visited: Floats  # bits of the rings
    echo: Floats  # residuals, summed by a hash of their position
    filter: Floats
    reference_filter: Floats
    effect_filter: Floats
    history: Records  # ring of the last preview + 1 samples
    factors: Floats  # their factors, one after the other
    root: Floats | None  # with per-sample updates: square root of the weights' covariance
    # Scratch, outside the flat array. No result depends on what earlier calls left in it.
    features: Floats  # a row per slot
    spare: Floats


SETTINGS, FACTOR, RING = map(record_type, (Settings, Factor, Ring))
HEAD, PAST, SPAN = map(record_type, (Head, Past, Span))
