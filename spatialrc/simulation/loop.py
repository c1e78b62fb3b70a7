"""The compiled closed loop. An empty array stands for a signal that was not given."""

import math
from typing import Any

import numpy as np

from .._checks import Floats
from .._jit import compiled, inner
from ..controllers.linear import advance
from ..controllers.spatial import law
from ..controllers.temporal import law as time_law
from ..gp.sums import Records, dot, fill

NO_RC, TIME_RC, SPATIAL_RC = 0, 1, 2
DONE, REFIT, DIVERGED = 0, 1, 2

DIVERGENCE = 1e12
"""A run stops when the error is this many times what its inputs can explain."""

LOOP = np.dtype(
    [
        ("kind", "i8"),
        ("own_position", "?"),  # the disturbance follows the plant's output
        ("by_reference", "?"),  # the memory follows the reference
        ("start", "f8"),
        ("resolution", "f8"),
        ("saturation", "f8"),
        ("friction", "f8"),
        ("plant_through", "f8"),  # direct feedthrough of the plant and the controller
        ("controller_through", "f8"),
        ("compliance", "f8"),  # peak of the process sensitivity
        ("scale", "f8"),  # largest error that the inputs so far can explain
        ("output", "f8"),  # of the plant, at the next sample
    ]
)


@inner
def _at(signal: Floats, k: int) -> float:
    return signal[k] if len(signal) else 0.0


@compiled
def run(
    first: int,
    last: int,
    loop: Any,
    feedback: tuple[Records, Floats, Floats, Floats, Records, Floats, Floats],
    source: tuple[Records, Floats],
    timed: tuple[Any, Floats],
    spatial: tuple[Any, Records, Any, Any, Floats | None],
    shared: tuple[Records, Floats, Floats, Floats],
    inputs: tuple[Floats, Floats, Floats, Floats, Floats, Floats, Any],
    results: tuple[Floats, Floats, Floats, Floats],
) -> tuple[int, int]:
    """Simulate from sample `first` up to `last`. Return the next sample and why it stopped."""
    plant, plant_row, slip_row, plant_x, controller, controller_row, controller_x = feedback
    source_series, source_weights = source
    time_c, taps = timed
    c, series, columns, s, root = spatial
    learning_filter, x, work, scratch = shared
    position, reference, noise, load, velocity, acceleration, enabled = inputs
    error, feedforward, command, disturbance = results

    for k in range(first, last):
        r, v, a = _at(reference, k), _at(velocity, k), _at(acceleration, k)
        y = loop.start + dot(plant_x, plant_row)
        if len(source_weights):
            fill(source_series, y, scratch)
            disturbance[k] = dot(source_weights, scratch)
        force = disturbance[k] + _at(load, k)

        sensed = y + _at(noise, k)
        if loop.resolution:
            sensed = loop.resolution * np.rint(sensed / loop.resolution)
        p = sensed if loop.own_position else _at(position, k)
        if loop.by_reference:
            p = r

        f = lead = 0.0
        if loop.kind == SPATIAL_RC:
            f = law.output(c, series, s, x, work, p, v, a)
        elif loop.kind == TIME_RC:
            lead = time_law.output(time_c, taps, x)

        if loop.plant_through:  # only in a linear loop, where the algebraic loop has a closed form
            open_loop = dot(controller_x, controller_row) + f + force
            open_loop += loop.controller_through * (r - sensed + lead)
            direct = loop.plant_through * open_loop
            direct /= 1 + loop.plant_through * loop.controller_through
            y, sensed = y + direct, sensed + direct

        e = r - sensed
        wanted = advance(controller, controller_x, e + lead, scratch) + f
        u = min(max(wanted, -loop.saturation), loop.saturation)
        loop.scale = max(loop.scale, loop.compliance * abs(force))
        if not (abs(r - y) <= DIVERGENCE * loop.scale and math.isfinite(wanted)):
            return k, DIVERGED
        error[k], feedforward[k], command[k] = r - y, f + lead, u

        force += u
        if loop.friction:  # what it takes to stop the axis, as far as friction can give it
            force -= min(max(force + dot(plant_x, slip_row), -loop.friction), loop.friction)
        advance(plant, plant_x, force, scratch)
        loop.output = loop.start + dot(plant_x, plant_row)

        if loop.kind == SPATIAL_RC:
            learn = u == wanted and (len(enabled) == 0 or enabled[k])
            if law.update(
                c, series, columns, learning_filter, s, x, root, work, e, p, v, a, f, learn
            ):
                return k + 1, REFIT
        elif loop.kind == TIME_RC:
            time_law.update(time_c, learning_filter, x, work, e, lead)
    return last, DONE
