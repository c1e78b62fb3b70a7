"""The compiled closed loop. An empty array stands for a signal that was not given."""

import math
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._jit import Records, compiled, inlined, inner, record_type
from ..controllers.linear import advance
from ..controllers.spatial import law
from ..controllers.spatial.state import Law, Sample, State
from ..controllers.temporal import law as time_law
from ..gp.sums import dot, fill

DONE, REFIT, DIVERGED = 0, 1, 2

DIVERGENCE = 1e12
"""A run stops when the error is this many times what its inputs can explain."""


class Loop:
    """The scalars of the loop."""

    with_rc: bool
    own_position: bool  # the disturbance and the memory follow the plant
    by_reference: bool  # the memory follows the reference
    speed_output: bool
    two_inputs: bool  # the memory takes the reference
    dt: float
    start: float
    resolution: float
    saturation: float
    friction: float
    slip_offset: float
    plant_through: float  # direct feedthrough of the plant and the feedback
    controller_through: float
    compliance: float  # peak of the process sensitivity
    scale: float  # largest error that the inputs so far can explain
    # At the next sample.
    output: float
    position: float
    counted: float  # at the last sample: the encoder's position, and its error
    miscount: float


LOOP = record_type(Loop)


class Linear(NamedTuple):
    """A discrete linear system: its entries, its output row and its state."""

    entries: Records
    row: Floats
    x: Floats


class Function(NamedTuple):
    """A sum of harmonics of the true position. Without weights, Python evaluates it instead."""

    series: Records
    weights: Floats


class Feedback(NamedTuple):
    """The machine: a plant under feedback, and what disturbs it."""

    loop: Records  # one `Loop`
    plant: Linear
    slip_row: Floats  # the input ``-slip_row @ x`` brings the plant to rest
    controller: Linear
    disturbance: Function
    spare: Floats


class Inputs(NamedTuple):
    """Checked signals, one value per sample."""

    position: Floats
    reference: Floats
    course: Floats  # the reference as a position
    lead: Floats  # what a controller with two inputs adds for the reference alone
    noise: Floats
    load: Floats
    learn: Floats
    signals: Floats  # per sample, the inputs of the spatial law


class Results(NamedTuple):
    """One value per sample. The last three are kept only if they tell something new."""

    error: Floats
    feedforward: Floats
    command: Floats
    disturbance: Floats
    position: Floats
    measured_error: Floats
    measured_position: Floats


@inner
def _at(signal: Floats, k: int) -> float:
    return signal[k] if len(signal) else 0.0


@inner
def _sense(loop: Loop, position: float, miscount: float, noise: float) -> tuple[float, float]:
    """Return the measured output and position."""
    counted = position + miscount + (0.0 if loop.speed_output else noise)
    if loop.resolution:
        counted = loop.resolution * np.rint(counted / loop.resolution)
    if not loop.speed_output:
        return counted, counted
    speed = loop.output
    if math.isfinite(loop.counted):
        by_counts = (counted - loop.counted) / loop.dt
        speed = by_counts if loop.resolution else speed + (miscount - loop.miscount) / loop.dt
    loop.counted, loop.miscount = counted, miscount
    return speed + noise, counted


@compiled
def run(
    first: int,
    last: int,
    machine: Feedback,
    inputs: Inputs,
    results: Results,
    timed: time_law.Law | None,
    memory: Floats,
    spatial: Law | None,
    state: State,
) -> tuple[int, int]:
    """Simulate from sample `first` up to `last`. Return the next sample and why it stopped.

    Either `timed` with its `memory` or `spatial` with its `state` is given. The code for the law
    that is None is not compiled.
    """
    loop: Loop = machine.loop[0]
    controller, spare = machine.controller, machine.spare
    for k in range(first, last):
        r, y = _at(inputs.reference, k), loop.output
        position = loop.position if loop.own_position else _at(inputs.position, k)
        if len(machine.disturbance.weights):
            fill(machine.disturbance.series, position, spare)
            results.disturbance[k] = dot(machine.disturbance.weights, spare)
        force = results.disturbance[k] + _at(inputs.load, k)
        miscount = _at(results.measured_position, k)  # Python has put the encoder's error there
        sensed, p = _sense(loop, loop.position, miscount, _at(inputs.noise, k))
        if not loop.own_position:
            p = position + miscount
        if len(results.measured_position):
            results.measured_position[k] = p
        if loop.by_reference:
            p = inputs.course[k]

        f = lead = 0.0
        signals, reference = inputs.signals[min(k, len(inputs.signals) - 1)], r * loop.two_inputs
        if spatial is not None and loop.with_rc:
            f = law.output(spatial, state, Sample(0.0, p, reference, True, False, signals))
        if timed is not None:
            lead = time_law.output(timed, memory)

        if loop.plant_through:  # only in a linear loop, where the algebraic loop has a closed form
            open_loop = dot(controller.x, controller.row) + f + force + _at(inputs.lead, k)
            open_loop += loop.controller_through * (r - sensed + lead)
            direct = loop.plant_through * open_loop
            direct /= 1 + loop.plant_through * loop.controller_through
            y, sensed = y + direct, sensed + direct

        e = r - sensed
        wanted = (
            advance(controller.entries, controller.x, e + lead, spare) + f + _at(inputs.lead, k)
        )
        u = min(max(wanted, -loop.saturation), loop.saturation)
        loop.scale = max(loop.scale, loop.compliance * abs(force), abs(miscount))
        if not (abs(r - y) <= DIVERGENCE * loop.scale and math.isfinite(wanted)):
            return k, DIVERGED
        results.error[k], results.feedforward[k], results.command[k] = r - y, f + lead, u
        if len(results.measured_error):
            results.measured_error[k] = e
        if len(results.position):
            results.position[k] = position
        _move(loop, machine, force + u)

        if spatial is not None and loop.with_rc:
            learn = u == wanted and (len(inputs.learn) == 0 or inputs.learn[k] > 0.5)
            if law.update(spatial, state, Sample(e, p, reference, learn, False, signals), f):
                return k + 1, REFIT
        if timed is not None:
            time_law.update(timed, memory, spare, e, lead)
    return last, DONE


@inlined
def _move(loop: Loop, machine: Feedback, force: float) -> None:
    """Advance the plant by one sample."""
    plant = machine.plant
    if loop.friction:  # what it takes to stop the axis, as far as friction can give it
        stopping = force + dot(plant.x, machine.slip_row) + loop.slip_offset
        force -= min(max(stopping, -loop.friction), loop.friction)
    advance(plant.entries, plant.x, force, machine.spare)
    before, loop.output = loop.output, loop.start + dot(plant.x, plant.row)
    if loop.speed_output:
        loop.position += loop.dt * (before + loop.output) / 2
    else:
        loop.position = loop.output
