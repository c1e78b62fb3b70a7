"""The text of C99 headers."""

import re
import textwrap
from collections.abc import Iterable

import numpy as np

from .._checks import Floats
from ..gp.position_map import Harmonics

_FRAME = """\
/*
{comment}
 */
#ifndef SPATIALRC_{name}_H
#define SPATIALRC_{name}_H

#include <math.h>

/* Share of the period, from 0 to below 1. The period is high + low, so that its rounding to
 * float does not add up over many turns. A position that is not finite counts as 0. */
static inline float {name}_phase(float position, float high, float low)
{{
    const float rest = fmodf(position, high);
    float phase = (rest - (position - rest) / high * low) / high;
    phase -= floorf(phase);
    return (phase >= 0.0f && phase < 1.0f) ? phase : 0.0f;
}}

/* What to add to the command at this position. */
static inline float {name}_at(float position)
{{
{body}
}}

#endif
"""

_TABLE = """\
    /* Entry i lies at i / {size} of the period. */
    static const float table[{size}] = {{
{rows}
    }};
    const float scaled = {name}_phase(position, {period}) * {size}.0f;
    const unsigned long whole = (unsigned long)scaled;
    const float left = table[whole % {size}ul];
    const float right = table[(whole + 1ul) % {size}ul];
    return left + (scaled - (float)whole) * (right - left);"""

_HARMONICS = """\
    /* Order, amplitude, and phase in rad. */
    static const float terms[{size}][3] = {{
{rows}
    }};
    const float phase = {name}_phase(position, {period});
    float sum = 0.0f;
    for (unsigned long i = 0ul; i < {size}ul; ++i) {{
        const float cycles = terms[i][0] * phase;
        sum += terms[i][1] * cosf(6.28318531f * (cycles - floorf(cycles)) + terms[i][2]);
    }}
{others}    return sum;"""

_OTHER = (
    "    sum += {amplitude} * cosf(6.28318531f * {name}_phase(position, {period}) + {phase});\n"
)


def _floats(values: Iterable[float]) -> str:
    return ", ".join(f"{np.float32(value):.8e}f" for value in values)


def _period(period: float) -> str:
    return _floats([period, period - float(np.float32(period))])


def _comment(text: str) -> str:
    """Return `text` as lines of a block comment that it can neither end nor splice."""
    lines = []
    for line in text.splitlines():
        line = "".join(c if c.isprintable() else " " for c in line)
        line = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)
        for part in textwrap.wrap(line, 96) or [""]:
            lines.append(f" * {part}." if part.endswith("\\") else f" * {part}".rstrip())
    return "\n".join(lines)


def table_header(name: str, comment: str, period: float, table: Floats) -> str:
    """Return a header that interpolates `table` linearly."""
    rows = "\n".join(f"        {_floats(table[i : i + 5])}," for i in range(0, len(table), 5))
    body = _TABLE.format(name=name, size=len(table), rows=rows, period=_period(period))
    return _FRAME.format(name=name, comment=_comment(comment), body=body)


def harmonics_header(name: str, comment: str, period: float, terms: Harmonics) -> str:
    """Return a header that sums `terms`. An order that is not whole keeps its own period."""
    listed = list(zip(terms.order, terms.amplitude, terms.phase, strict=True))
    whole = [term for term in listed if term[0].is_integer()] or [(0.0, 0.0, 0.0)]
    rows = "\n".join(f"        {{{_floats(term)}}}," for term in whole)
    others = "".join(
        _OTHER.format(
            name=name,
            amplitude=_floats([amplitude]),
            period=_period(period / order),
            phase=_floats([phase]),
        )
        for order, amplitude, phase in listed
        if not order.is_integer()
    )
    body = _HARMONICS.format(
        name=name, size=len(whole), rows=rows, period=_period(period), others=others
    )
    return _FRAME.format(name=name, comment=_comment(comment), body=body)
