"""The time-domain learning law, compiled: ``out(k) = Q [out + gain L e](k - N)``.

The flat state `x` holds the index into the ring, the learning filter's state, then the ring.
"""

from typing import NamedTuple

from ..._checks import Floats
from ..._jit import Records, inner, record_type
from ..linear import advance


class Settings:
    """The scalar constants."""

    gain: float
    preview: int
    ring: int  # where the ring starts in the state
    delay: int  # age of the first tap's sample


SETTINGS = record_type(Settings)


class Law(NamedTuple):
    """The constants of one controller."""

    settings: Records  # one `Settings`
    taps: Floats
    learning_filter: Records


@inner
def output(law: Law, x: Floats) -> float:
    """Return the output for this sample. The state is not changed."""
    c: Settings = law.settings[0]
    size, total = len(x) - c.ring, 0.0
    for i in range(len(law.taps)):
        total += law.taps[i] * x[c.ring + (int(x[0]) - c.delay - i) % size]
    return total


@inner
def update(law: Law, x: Floats, spare: Floats, e: float, out: float) -> None:
    """Learn from this sample, at which `out` was applied."""
    c: Settings = law.settings[0]
    size, now = len(x) - c.ring, int(x[0])
    filtered = advance(law.learning_filter, x[1 : c.ring], e, spare)
    x[c.ring + now % size] = out
    x[c.ring + (now - c.preview) % size] += c.gain * filtered
    x[0] = (now + 1) % size
