"""The time-domain learning law, compiled: ``out(k) = Q [out + gain L e](k - N)``.

The flat state `x` holds the index into the ring, the learning filter's state, then the ring.
"""

from typing import Any

import numpy as np

from ..._checks import Floats
from ..._jit import compiled
from ...gp.sums import Records
from ..linear import advance

SETTINGS = np.dtype([("gain", "f8"), ("preview", "i8"), ("ring", "i8"), ("delay", "i8")])
"""`ring` is where the ring starts in the state; `delay` is the age of the first tap's sample."""


@compiled
def output(c: Any, taps: Floats, x: Floats) -> float:
    """Return the output for this sample. The state is not changed."""
    size, total = len(x) - c.ring, 0.0
    for i in range(len(taps)):
        total += taps[i] * x[c.ring + (int(x[0]) - c.delay - i) % size]
    return total


@compiled
def update(c: Any, learning_filter: Records, x: Floats, work: Floats, e: float, out: float) -> None:
    """Learn from this sample, at which `out` was applied."""
    size, now = len(x) - c.ring, int(x[0])
    filtered = advance(learning_filter, x[1 : c.ring], e, work)
    x[c.ring + now % size] = out
    x[c.ring + (now - c.preview) % size] += c.gain * filtered
    x[0] = (now + 1) % size
