"""The signals that scale maps, and those that the terms multiply.

Where `factors` is None there are none, and nothing here is compiled.
"""

import math

import numpy as np

from ..._checks import Floats
from ..._jit import Records, inner
from ._motion import COMMAND_LEAD
from .state import DIRECTION, LEAD, SIGN, SPEED_SQUARED, Factor, Head, Settings, Span


@inner
def read_factor(c: Settings, s: Head, factor: Factor, span: Span, inputs: Floats) -> float:
    """Return the value of `factor` at this sample. An invalid input keeps its last value."""
    if factor.kind == SPEED_SQUARED:
        return ((s.pace + COMMAND_LEAD * s.trend) * c.rate) ** 2
    if factor.kind == DIRECTION:
        return s.heading
    value = inputs[factor.source] if math.isfinite(inputs[factor.source]) else span.last
    if factor.kind == SIGN:
        return np.sign(value)
    if factor.kind == LEAD and s.clock > 0:  # the zero-order hold delays by half a sample
        return value + (value - span.last) / 2
    return value


@inner
def scale(c: Settings, features: Floats, factor: int, value: float) -> None:
    """Write the features of the scaled map or the term with the index `factor`."""
    if factor < c.scaled:
        scaled = features[(1 + factor) * c.width :]
        for j in range(c.width):
            scaled[j] = value * features[j]
    else:
        features[(1 + c.scaled) * c.width + 2 * (factor - c.scaled)] = value


@inner
def apply_factors(
    factors: Records | None, c: Settings, s: Head, spans: Records, inputs: Floats, features: Floats
) -> None:
    """Complete the `features` of the output, with each signal clipped to its trusted range."""
    if factors is not None:
        for i in range(len(factors)):
            value = read_factor(c, s, factors[i], spans[i], inputs)
            if i < c.scaled:
                value = min(max(value, spans[i].trusted_low), spans[i].trusted_high)
            scale(c, features, i, value)


@inner
def keep_factors(
    factors: Records | None,
    c: Settings,
    s: Head,
    spans: Records,
    inputs: Floats,
    kept: Floats,
    slot: int,
) -> bool:
    """Write this sample's factors into `slot` of `kept`. Return whether its inputs were valid."""
    valid = True
    if factors is not None:
        for i in range(len(factors)):
            factor, span = factors[i], spans[i]
            kept[slot * len(factors) + i] = read_factor(c, s, factor, span, inputs)
            if factor.source >= 0:
                if math.isfinite(inputs[factor.source]):
                    span.last = inputs[factor.source]
                else:
                    valid = False
    return valid


@inner
def recall_factors(
    factors: Records | None, c: Settings, kept: Floats, slot: int, features: Floats
) -> None:
    """Complete the `features` of the sample in `slot`, to learn from."""
    if factors is not None:
        for i in range(len(factors)):
            scale(c, features, i, kept[slot * len(factors) + i])
