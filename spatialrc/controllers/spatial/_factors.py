"""The signals that scale maps, and those that the terms multiply."""

import math

import numpy as np

from ..._checks import Floats
from ..._jit import Records, inner
from .state import DIRECTION, LEAD, SIGN, SPEED_SQUARED, Factor, Head, Settings, Span


@inner
def read_factor(c: Settings, s: Head, factor: Factor, span: Span, inputs: Floats) -> float:
    """Return the value of `factor` at this sample. An invalid input keeps its last value."""
    if factor.kind == SPEED_SQUARED:  # the command acts two samples after the last known step
        return ((s.pace + 2 * s.trend) * c.rate) ** 2
    if factor.kind == DIRECTION:
        return s.heading
    value = inputs[factor.source] if math.isfinite(inputs[factor.source]) else span.last
    if factor.kind == SIGN:
        return np.sign(value)
    if factor.kind == LEAD and s.clock > 0:  # the hold delays the command by half a sample
        return value + (value - span.last) / 2
    return value


@inner
def keep_factors(
    c: Settings, s: Head, factors: Records, spans: Records, inputs: Floats, values: Floats
) -> bool:
    """Write this sample's factors into `values`. Return whether its inputs were valid."""
    valid = True
    for i in range(len(factors)):
        factor, span = factors[i], spans[i]
        values[i] = read_factor(c, s, factor, span, inputs)
        if factor.source >= 0:
            if math.isfinite(inputs[factor.source]):
                span.last = inputs[factor.source]
            else:
                valid = False
    return valid
