"""Will it converge? The analysis over speed, for one learner or several."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._warnings import DesignWarning
from ..controllers.spatial.block import SpatialRC
from ..controllers.temporal.block import TimeRC
from ..controllers.wiring import check_rc
from ..frf.screening import runs
from ..gp.position_map import PositionMap
from ..lti.systems import System, sample_time
from .coupling import Coupled
from .criterion import ASSUMPTIONS, DIVERGE_TOGETHER, Criterion, failed_assumptions
from .error_report import checked_inputs, with_errors
from .load_side import antiresonance_warnings
from .mismatch import (
    Coherences,
    FRFReport,
    Mismatch,
    Plants,
    channel_for,
    frf_report,
    mismatches,
    read_plants,
)
from .result import Convergence, speeds_in_words, together

_RELATIVE_STEP = 0.005  # Width of the intervals of speed that make up the safe ranges.
_MOST_STEPS = 1000
_NEGLIGIBLE_Q = 0.01  # Where its Q is smaller, a TimeRC does not learn to speak of.
_NEAR_NYQUIST = 0.99 * np.pi  # A frequency response that reaches this angle is complete.
MARGINAL = 1e-6  # A rate this close to 1 is 1.


class _Learner(NamedTuple):
    """A controller, and the loop that it sees on each true plant."""

    rc: Any
    loops: list[Mismatch]
    report: FRFReport


class _Findings(NamedTuple):
    """The result for one learner, and what the caller is warned of."""

    result: Convergence
    problems: list[str]  # Why a rate below 1 may not prove convergence.
    load_side: list[str]


def convergence(
    rc: SpatialRC | TimeRC | Sequence[SpatialRC],
    plant: Plants,
    controller: System,
    *,
    speeds: ArrayLike | None = None,
    disturbance: PositionMap | Sequence[PositionMap | None] | None = None,
    sensor_noise: ArrayLike | None = None,
    channel: Any = None,
    coherence: Coherences = None,
    sampled: bool = False,
) -> Convergence:
    """Predict whether a repetitive controller converges on the true plant, at constant speeds.

    For a `SpatialRC` the residual of an order changes per period by the factor
    ``|ρ + (1 - ρ) Q (1 - gain L PS)|`` at its frequency, where ρ is the forgetting factor
    (`retention`) and Q, from 0 to 1, weighs the data against the GP's prior for that order. For a
    `TimeRC` the rate is the peak of ``|Q (1 - gain L T)|`` over all frequencies, at any speed.

    The factor is that of a full step. An adaptive memory measures ``L PS`` and usually converges
    where the factor is over 1 too, so for it "unsafe" is a cautious verdict. Its "safe" assumes
    the guard, which catches a loop gain that was mismeasured.

    With a `disturbance` or `sensor_noise`, it also predicts the settled error of a `SpatialRC`,
    with and without learning, and the periods that learning takes. The loop is taken to be linear,
    and the ripple to follow the nominal position.

    Learners that run together see each other's feedforward, so ``L PS`` becomes a matrix, and the
    factor a spectral radius. They are called safe only if they converge whichever of them refits
    first, and however small a step each takes. All are taken to move at the same speed.

    Parameters
    ----------
    rc : SpatialRC, TimeRC, or a list of SpatialRC
        The design, or the learners that run together.
    plant : TransferFunction, StateSpace, FrequencyResponseData, or a list of them
        The true plant; of a list, the worst counts. A response with ``dt == 0`` is taken as the
        continuous plant and gets the hold's delay. It may be raw: bad points are discarded.
    controller : TransferFunction or StateSpace
        The feedback controller. On a measured plant its stability is checked by Nyquist's rule.
        For a MIMO plant, it takes the errors of all outputs and drives all inputs.
    speeds : array_like
        In position units per s, of either sign. A `TimeRC` needs none.
    disturbance : PositionMap, or a list with one for each learner, optional
        The ripple at the learner's input, in command units, as in `simulate`. A fitted or learned
        map has the opposite sign, which matters only if `rc` has an ``initial_map``.
    sensor_noise : float or array_like, optional
        Standard deviation of white noise on each sample, in output units. For a MIMO plant, one
        value for all outputs or one for each. An encoder adds its resolution divided by √12.
    channel : (output, input), or a list with one for each learner, optional
        Where the learner sits in a MIMO loop, as in `design_rc`. By default, ``rc.channel``.
    coherence : array_like, optional
        From 0 to 1, for each point of a frequency response; points under 0.6 are discarded.
        For several responses, one array for all or a list with an entry for each. A MIMO response
        may have one per output, input and point, of which the least counts.
    sampled : bool
        True says that a response is the sampled plant although its `dt` is 0, so no hold is added.

    Returns
    -------
    Convergence

    Warns
    -----
    DesignWarning
        If a rate is below 1 where the assumptions of the analysis fail, or where the feedback
        loop is not known to be stable. Also if an order learns near a lightly damped antiresonance,
        where learning converges but may make the load shake.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> result = src.convergence(
    ...     setup.spatial_rc, setup.flexible_plant, setup.controller, speeds=[5, 12, 22]
    ... )
    >>> result.safe.tolist(), result.limiting_order[-1].item()
    ([True, True, False], 63.0)

    The error that a ripple leaves, in rad, and the periods that it takes:

    >>> ripple = src.PositionMap.from_harmonics([1, 12], period=2 * np.pi, sin=[1.0, 0.2])
    >>> rc = src.design_rc(
    ...     setup.plant, setup.controller, period=2 * np.pi, max_order=20, max_speed=10
    ... )
    >>> check = src.convergence(
    ...     rc, setup.plant, setup.controller, speeds=[5, 10], disturbance=ripple, sensor_noise=1e-6
    ... )
    >>> (check.error < check.error_without / 10).tolist()
    [True, True]

    Two axes that each feel a third of the other's force, with one learner on each:

    >>> plant = ct.append(*[ct.ss(setup.plant)] * 2) * np.array([[1, 0.3], [0.3, 1]])
    >>> controller = ct.append(*[ct.ss(setup.controller)] * 2)
    >>> request = {"period": 2 * np.pi, "max_order": 10, "max_speed": 10}
    >>> pair = [src.design_rc(plant, controller, channel=(i, i), **request) for i in (0, 1)]
    >>> src.convergence(pair, plant, controller, speeds=[5, 10]).safe.tolist()
    [True, True]
    """
    several = isinstance(rc, list | tuple)
    rcs, channels = _checked_learners(rc, channel)
    if speeds is None and isinstance(rcs[0], SpatialRC):
        raise TypeError("speeds must be given for a SpatialRC, in position units per s")
    speeds = check.vector("speeds", np.atleast_1d(0.0 if speeds is None else speeds)).copy()
    filters = {f"rc[{i}]" if several else "rc": item.learning_filter for i, item in enumerate(rcs)}
    dt = sample_time(None, **filters, controller=controller)

    learners = []
    for item, given in zip(rcs, channels, strict=True):
        own = channel_for(item, plant, given)
        plants = read_plants("plant", plant, controller, dt, coherence, sampled, own)
        timed = isinstance(item, TimeRC)
        loops = mismatches(item.learning_filter, plants, controller, complementary=timed)
        learners.append(_Learner(item, loops, frf_report("plant", plants, controller)))
    findings = [_analysed(learners, i, speeds) for i in range(len(learners))]

    results = [found.result for found in findings]
    if disturbance is not None or sensor_noise is not None:
        inputs = checked_inputs(rcs, learners[0].loops[0], disturbance, sensor_noise)
        criteria = [_criteria(learners, plant) for plant in range(len(learners[0].loops))]
        results = [with_errors(item, criteria, i, inputs) for i, item in enumerate(results)]
    result = together(results) if several else results[0]
    if np.any((result.rate < 1) & ~result.safe):
        problems = dict.fromkeys(text for found in findings for text in found.problems)
        message = "a rate below 1 does not prove convergence here: " + ". ".join(problems)
        warnings.warn(message, DesignWarning, stacklevel=2)
    for message in dict.fromkeys(text for found in findings for text in found.load_side):
        warnings.warn(message, DesignWarning, stacklevel=2)
    return result


def _checked_learners(rcs: Any, channels: Any) -> tuple[list[Any], list[Any]]:
    """Return the learners that run together, and the channel that was given for each."""
    if not isinstance(rcs, list | tuple):
        check_rc(rcs)
        return [rcs], [channels]
    if not rcs:
        raise ValueError("rc must hold at least one controller, got none")
    for item in rcs:
        check.instance("each of rc", item, SpatialRC, "only those can be judged together")
    if channels is None:
        return list(rcs), [None] * len(rcs)
    is_list = isinstance(channels, list | tuple) and not any(map(np.isscalar, channels))
    if not is_list or len(channels) != len(rcs):
        raise ValueError(
            f"channel must have a pair (output, input) for each of the {len(rcs)} learners, got "
            f"{channels!r}; omit it to use the channels that they were designed for"
        )
    return list(rcs), list(channels)


def _criteria(learners: list[_Learner], plant: int) -> list[Criterion]:
    """Return the criterion of each learner alone, on true plant number `plant`."""
    return [Criterion(item.rc, item.loops[plant]) for item in learners]


def _analysed(learners: list[_Learner], own: int, speeds: Floats) -> _Findings:
    """Return all that is found for learner number `own`, while the others run too."""
    rc, loops, report = learners[own]
    if isinstance(rc, TimeRC):
        result = _timed(rc, loops, speeds)
        learns_within = partial(_timed_learns, rc)
    else:
        criteria = []
        for plant in range(len(loops)):
            alone = _criteria(learners, plant)
            criteria.append(Coupled(alone, own) if len(alone) > 1 else alone[0])
        result = _spatial(rc, criteria, speeds)
        steps = abs(speeds) * rc.dt
        learns_within = partial(criteria[0].learns_within, steps.min(), steps.max())
    load_side = antiresonance_warnings(loops, learns_within, rc.dt)

    problems = report.stability_problems + result.notes
    if report.stability_problems:
        stable = False if any(item.stable is False for item in report.stabilities) else None
        result = replace(result, stable=stable, safe=np.zeros(len(speeds), bool), safe_ranges=[])
    margin_notes = [item.note for item in report.stabilities if item.stable]
    channel = loops[0].channel
    result = replace(
        result,
        notes=problems + load_side + _remarks(rc) + margin_notes + report.notes,
        modulus_margin=min([result.modulus_margin, *(item.margin for item in report.stabilities)]),
        channel=None if channel is None else (channel.output, channel.input),
    )
    return _Findings(result, problems, load_side)


def _remarks(rc: SpatialRC | TimeRC) -> list[str]:
    """Return what the factors leave out for this kind of memory, at any speed."""
    if isinstance(rc, TimeRC):
        return []
    notes = []
    if rc.memory.retention == 1:
        notes.append("with retention 1 learning slows down for ever; factors are for period 100")
    if rc.model.adaptive:
        notes.append(
            "factors are for a full step on the model; an adaptive memory also measures the loop "
            "gain, and usually converges where they are over 1 too"
        )
    if rc.model.adaptive and not rc.guard:
        notes.append(
            "an adaptive memory can mismeasure a loop gain and then diverge, even at a safe "
            "speed; set guard=True"
        )
    if rc.model.columns.any_entangled:
        notes.append("how fast terms, parts or places are told apart depends on the motion")
    for name in rc.memory.kernel.signals:
        if name in rc.signals:
            notes.append(
                f"{name} is taken to come from outside the loop; if it is the loop's own command, "
                "that closes a further loop, which is not covered here, so simulate it"
            )
    return notes


def _spatial(rc: SpatialRC, criteria: list[Criterion], speeds: Floats) -> Convergence:
    """Return the analysis of `rc`, given its criterion on each true plant."""
    orders = criteria[0].orders
    steps = abs(speeds) * rc.dt
    predictions = [[criterion.at(step) for step in steps] for criterion in criteria]

    def worst(field: str) -> Any:
        return np.max([[getattr(item, field) for item in row] for row in predictions], axis=0)

    factor = worst("factor")
    rate = factor.max(axis=1)
    limiting = orders[factor.argmax(axis=1)]

    failed = [failed_assumptions(criteria, step, step) for step in steps]
    notes = []
    for key, reason in ASSUMPTIONS.items():
        where = np.array([key in keys for keys in failed])
        if key == "transient":  # Where the formula itself diverges, the period is not the cause.
            where &= worst("formula") < 1
        if key == "coupled" and (diverging := where & (worst("formula") >= 1)).any():
            notes.append(f"at {speeds_in_words(abs(speeds[diverging]))}, {DIVERGE_TOGETHER}")
            where &= ~diverging
        if where.any():
            notes.append(f"at {speeds_in_words(abs(speeds[where]))}, {reason}")

    edges = _edges(steps.min(), steps.max())
    clear = np.array([not failed_assumptions(criteria, *pair) for pair in pairwise(edges)])
    edge_speeds = (edges / rc.dt).tolist()
    return Convergence(
        speeds=speeds,
        orders=orders,
        factor=factor,
        learning=worst("learning"),
        residual=worst("residual"),
        rate=rate,
        limiting_order=limiting,
        limiting_frequency=limiting * abs(speeds) / rc.model.period,
        safe=(rate < 1) & np.array([not keys for keys in failed]),
        safe_ranges=[(edge_speeds[start], edge_speeds[stop]) for start, stop in runs(clear)],
        notes=notes,
        modulus_margin=min(criterion.mismatch.margin for criterion in criteria),
    )


def _edges(slowest: float, fastest: float) -> Floats:
    """Cut a range of speeds into short intervals, each of which is judged as a whole."""
    if slowest == fastest:
        return np.array([slowest, fastest])
    first = slowest or 1e-3 * fastest
    count = min(int(np.log(fastest / first) / _RELATIVE_STEP), _MOST_STEPS) + 2
    return np.unique(np.r_[slowest, np.geomspace(first, fastest, count)])


def timed_memory(rc: TimeRC, angle: Floats) -> Any:
    """Return Q, with the error of interpolating a fractional period."""
    taps = np.polynomial.polynomial.polyval(np.exp(-1j * angle), rc.model.taps)
    return taps * np.exp(1j * angle * (rc.period_samples - rc.model.delay))


def _timed_learns(rc: TimeRC, low: float, high: float) -> bool:
    """Return whether `rc` learns anywhere between two angles."""
    return bool(abs(timed_memory(rc, np.linspace(low, high, 200))).max() > _NEGLIGIBLE_Q)


def _timed(rc: TimeRC, loops: list[Mismatch], speeds: Floats) -> Convergence:
    """Return the analysis of `rc`, which is the same at every speed."""
    samples = rc.period_samples
    orders = np.arange(int(samples // 2) + 1.0)
    harmonics = 2 * np.pi * orders / samples
    q = timed_memory(rc, harmonics)
    errors = [1 - rc.gain * loop(harmonics) for loop in loops]
    factor = np.max([abs(q * error) for error in errors], axis=0)
    with np.errstate(all="ignore"):
        residual = np.max([abs((1 - q) / (1 - q * error)) for error in errors], axis=0)
    angle = np.concatenate([harmonics, *(loop.angle for loop in loops)])
    curve = np.concatenate([factor, *(1 - rc.gain * loop.values for loop in loops)])
    curve[len(factor) :] *= timed_memory(rc, angle[len(factor) :])
    rate = abs(curve).max()
    limiting = angle[abs(curve).argmax()] / (2 * np.pi)

    notes = []
    ends = [loop.angle[-1] for loop in loops if loop.measured]
    if any(end < _NEAR_NYQUIST and _timed_learns(rc, end, np.pi) for end in ends):
        notes.append(ASSUMPTIONS["above"])
    if any(_timed_learns(rc, *gap) for loop in loops for gap in loop.gaps):
        notes.append(ASSUMPTIONS["gap"])
    if abs(rate - 1) < MARGINAL:
        notes.append("the rate is 1 where L·T vanishes, so nothing is to spare; add a Q filter")
    safe = bool(rate < 1 and not notes)
    shape = len(speeds), len(orders)
    return Convergence(
        speeds=speeds,
        orders=orders,
        factor=np.broadcast_to(factor, shape),
        learning=np.broadcast_to(True, shape),
        residual=np.broadcast_to(np.where(factor < 1, residual, np.inf), shape),
        rate=np.full(len(speeds), rate),
        limiting_order=np.full(len(speeds), limiting * samples),
        limiting_frequency=np.full(len(speeds), limiting / rc.dt),
        safe=np.full(len(speeds), safe),
        safe_ranges=[(0.0, np.inf)] if safe else [],
        notes=notes,
        modulus_margin=min(loop.margin for loop in loops),
    )
