"""The predicted error as `convergence` reports it: its arguments, and where it is uncertain."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Floats
from ..controllers.spatial.block import SpatialRC
from ..gp.position_map import PositionMap
from .criterion import Criterion
from .error import SAME_ORDER, Inputs, errors
from .lifted import Lifted
from .mismatch import Mismatch
from .result import Convergence, speeds_in_words

_PEAK_POINTS = 4096  # At which the peak of a ripple is sought.
_MATERIAL = 0.003  # Harmonics under this fraction of the largest get no note.
_DAMPED = 0.5  # An order of which the fit passes less takes many more periods.
_IMPULSE_SAMPLES = 2**13  # Over which the impulse response of PS is followed.
_SETTLED_ENERGY = 0.9  # The loop has settled once that response has this fraction of its energy.
_FEWEST_PER_CYCLE = 8  # Samples. With fewer, measuring the loop gain took tens of periods.


def checked_inputs(rcs: list[Any], loop: Mismatch, disturbance: Any, sensor_noise: Any) -> Inputs:
    """Return the arguments of `convergence` that set the error."""
    for rc in rcs:
        check.instance("rc", rc, SpatialRC, "the error is predicted only for those; simulate it")
    maps = disturbance if isinstance(disturbance, list | tuple) else [disturbance]
    if disturbance is None:
        maps = [None] * len(rcs)
    if len(maps) != len(rcs):
        raise ValueError(
            f"disturbance must have a map for each of the {len(rcs)} learners, got {len(maps)}; "
            "give None for an input without ripple"
        )
    for item in maps:
        if item is not None:
            check.instance("disturbance", item, PositionMap, "use PositionMap.from_function")
    starts = [rc.model.options.start.maps.get("plain") for rc in rcs]
    for item in [*maps, *starts, *(rc.model for rc in rcs)]:
        if item is not None and item.travel:
            raise ValueError(
                "disturbance and rc must repeat for the error to settle, got the travel "
                f"{item.travel}; use simulate"
            )
    noise = check.vector("sensor_noise", np.atleast_1d(0 if sensor_noise is None else sensor_noise))
    sensors = loop.channel.feedback.ninputs if loop.channel else 1
    if len(noise) not in (1, sensors) or np.any(noise < 0):
        raise ValueError(
            f"sensor_noise must be one standard deviation, or one for each of the plant's {sensors}"
            f" outputs, got {sensor_noise!r}; give values of 0 or more, in output units"
        )
    return Inputs(maps, noise)


def with_errors(
    result: Convergence, criteria: list[list[Criterion]], own: int, inputs: Inputs
) -> Convergence:
    """Return `result` with the errors of learner `own`. `criteria` are plants by learners."""
    found = [[errors(row, own, speed, inputs) for speed in result.speeds] for row in criteria]
    without, ripple, noise, periods = np.moveaxis(np.array(found), -1, 0)
    worst = np.hypot(ripple, noise).argmax(axis=0), np.arange(len(result.speeds))
    without, ripple, noise, periods = without.max(0), ripple[worst], noise[worst], periods.max(0)

    diverges = (result.rate > 1) & (not criteria[0][own].model.adaptive)
    if result.stable is False:
        diverges[:] = True
        without[:] = np.inf
    for values in ripple, noise, periods:
        values[diverges] = np.inf

    notes = _limits(criteria, own, inputs, abs(result.speeds))
    if (doubtful := ~result.safe & ~diverges).any():
        notes.append(
            f"at {speeds_in_words(abs(result.speeds[doubtful]))}, the error holds only if learning "
            "converges, which is not verified; simulate it"
        )
    return replace(
        result,
        error=np.hypot(ripple, noise),
        error_without=without,
        error_ripple=ripple,
        error_noise=noise,
        periods=periods,
        notes=result.notes + notes,
    )


def _limits(criteria: list[list[Criterion]], own: int, inputs: Inputs, speeds: Floats) -> list[str]:
    """Return what the predicted error leaves out for this design, at these absolute `speeds`."""
    fastest = speeds.max()
    rc, ripple = criteria[0][own].rc, inputs.disturbances[own]
    notes = []
    if rc.model.columns.any_entangled:
        notes.append(
            "with terms, scaled maps or orders less than 1 apart, the error and the periods are "
            "rough; simulate them"
        )
    if len(criteria[0]) > 1 and inputs.sensor_noise.any():
        notes.append("the error leaves out the noise in the maps of the other learners")
    if len(criteria[0]) > 1 and rc.model.adaptive:
        notes.append(
            "adaptive learners take each other's steps for noise or for their own loop gain, so "
            "where they are coupled the periods may be larger, many times over; simulate them"
        )
    if ripple is None:
        return notes
    peak = abs(ripple.mean(np.linspace(0, ripple.period, _PEAK_POINTS))).max()
    if rc.limit is not None and peak > rc.limit:
        notes.append(f"the ripple reaches {peak:.3g}, over the limit, so the error will be larger")
    harmonics = ripple.harmonics
    if rc.model.adaptive and fastest:
        notes += _adaptive_limits(criteria[0][own], ripple, speeds[speeds > 0])
    highest = harmonics.order[harmonics.amplitude > 0].max(initial=0.0) / ripple.period
    ends = [row[own].mismatch.angle[-1] for row in criteria if row[own].mismatch.measured]
    if min(2 * np.pi * highest * fastest * rc.dt, np.pi) > min(ends, default=np.inf):
        notes.append("ripple lies above the measured frequencies, where a rigid mass is assumed")
    return notes


def _adaptive_limits(criterion: Criterion, ripple: PositionMap, speeds: Floats) -> list[str]:
    """Return where an adaptive memory may not settle as its linear model does."""
    model, harmonics = criterion.model, ripple.harmonics
    material = harmonics.amplitude > _MATERIAL * harmonics.amplitude.max()
    orders = harmonics.order[material] * model.period / ripple.period
    learner = Lifted(criterion, speeds.min() * model.dt)
    same = abs(orders[:, None] - learner.orders) < SAME_ORDER
    learned = same.any(axis=1)
    reasons = []
    if len(weak := orders[(same & (learner.undamped() < _DAMPED)).any(axis=1)]):
        reasons.append(
            f"the kernel gives the ripple's order {weak[0]:g} so little variance that it is "
            "learned slowly or never (shorten the length scale, or use design_rc)"
        )
    if len(sliding := orders[~learned & (abs(orders - orders.round()) > SAME_ORDER)]):
        reasons.append(
            f"the ripple's order {sliding[0]:.4g} does not repeat each period, which disturbs an "
            "adaptive memory (add it to the kernel)"
        )

    samples = model.period / (speeds * model.dt)
    spectrum = criterion.mismatch.process_sensitivity(np.linspace(0, np.pi, _IMPULSE_SAMPLES + 1))
    energy = np.cumsum(np.fft.irfft(spectrum)[:_IMPULSE_SAMPLES] ** 2)
    settling = np.searchsorted(energy, _SETTLED_ENERGY * energy[-1])
    short = samples < max(2 * settling, _FEWEST_PER_CYCLE * orders[learned].max(initial=0.0))
    if short.any():
        reasons.append(
            f"at {speeds_in_words(speeds[short])}, the loop does not settle in half a period or "
            f"the ripple has under {_FEWEST_PER_CYCLE} samples per cycle, which slows learning"
        )
    return [f"{reason}; the error and the periods may be larger" for reason in reasons]
