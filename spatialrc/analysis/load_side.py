"""The warning that learning on the motor's sensor may shake the load."""

from collections.abc import Callable

import numpy as np

from ..frf.antiresonances import antiresonances
from .mismatch import Mismatch

_NEAR = 0.15
"""Within this fraction of an antiresonance's frequency, the load moves over three times as far."""


def antiresonance_warnings(
    loops: list[Mismatch], learns_within: Callable[[float, float], bool], dt: float
) -> list[str]:
    """Return a message if a plant of `loops` has an antiresonance where an order learns.

    `learns_within` tells that for a range of angles, in rad per sample.
    """
    found: dict[str, tuple[float, float]] = {}
    for loop in loops:
        for angle, damping in antiresonances(loop.angle, loop.opened()[0]):
            low, high = (1 - _NEAR) * angle, (1 + _NEAR) * angle
            is_new = not any(start < angle < stop for start, stop in found.values())
            if is_new and learns_within(low, high):
                words = f"{angle / (2 * np.pi * dt):.3g} Hz (damping ratio about {damping:.1g})"
                found[words] = low, high
    if not found:
        return []
    # The bands are rounded outwards, so that a user who copies them covers the whole range.
    hertz = np.array(list(found.values())) / (2 * np.pi * dt) * [0.99, 1.01]
    bands = ", ".join(f"({low:.3g}, {high:.3g})" for low, high in hertz)
    return [
        f"the plant has a lightly damped antiresonance at {' and at '.join(found)}, among the "
        "frequencies that are learned. There the sensor hardly moves while the load does, so "
        "learning can lower the measured error and make the load shake more. Learn from a sensor "
        f"on the load with channel=(output, input), or freeze the orders there, by adding to any "
        f"excluded bands of the design: notches=[{bands}]"
    ]
