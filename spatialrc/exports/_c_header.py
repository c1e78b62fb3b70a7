"""The text of C99 headers."""

import hashlib
import re
import textwrap
from collections.abc import Iterable

import numpy as np

from .._checks import Floats
from ..gp.position_map import Harmonics

# The guard stands for the code, so only a true copy is skipped. Any other header of the same
# name meets the #error, or defines the same functions again.
_FRAME = """\
/*
{comment}
 */
#ifndef SPATIALRC_{digest}_H
#define SPATIALRC_{digest}_H

#ifdef SPATIALRC_{name}_TAKEN
#error "two different maps are named {name}; export one of them with another name"
#endif
#define SPATIALRC_{name}_TAKEN

{code}

#endif
"""

_CODE = """\
#include <math.h>

{locate}

/* What to add to the command at this position. */
static inline float {name}_at(float position)
{{
{body}
}}"""

_PHASE = """\
/* Share of the period, from 0 to below 1. The period is high + low, so that its rounding to
 * float does not add up over many turns. A position that is not finite counts as 0. */
static inline float {name}_phase(float position, float high, float low)
{{
    const float rest = fmodf(position, high);
    float phase = (rest - (position - rest) / high * low) / high;
    phase -= floorf(phase);
    return (phase >= 0.0f && phase < 1.0f) ? phase : 0.0f;
}}"""

_SHARE = """\
/* Share of the travel, held from 0 to 1. The start is high + low, so that it loses no digits
 * when it is far from zero. A position that is not a number counts as the start. */
static inline float {name}_share(float position, float high, float low, float length)
{{
    const float share = ((position - high) - low) / length;
    return share > 1.0f ? 1.0f : (share > 0.0f ? share : 0.0f);
}}"""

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

_TRAVEL_TABLE = """\
    /* Entry i lies at i / {last} of the travel. */
    static const float table[{size}] = {{
{rows}
    }};
    const float scaled = {name}_share(position, {travel}) * {last}.0f;
    const unsigned long whole = scaled < {last}.0f ? (unsigned long)scaled : {last}ul - 1ul;
    return table[whole] + (scaled - (float)whole) * (table[whole + 1ul] - table[whole]);"""

_HARMONICS = """\
    /* {count}, amplitude, and phase in rad. */
    static const float terms[{size}][3] = {{
{rows}
    }};
    const float phase = {phase};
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


def _split(value: float) -> str:
    """Return `value` as two floats that add up to it."""
    return _floats([value, value - float(np.float32(value))])


def _travel(ends: tuple[float, float]) -> str:
    return f"{_split(ends[0])}, {_floats([ends[1] - ends[0]])}"


def _comment(text: str) -> str:
    """Return `text` as lines of a block comment that it can neither end nor splice."""
    lines = []
    for line in text.splitlines():
        line = "".join(c if c.isprintable() else " " for c in line)
        line = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)
        for part in textwrap.wrap(line, 96) or [""]:
            lines.append(f" * {part}." if part.endswith("\\") else f" * {part}".rstrip())
    return "\n".join(lines)


def _header(name: str, comment: str, locate: str, body: str) -> str:
    code = _CODE.format(name=name, locate=locate.format(name=name), body=body)
    digest = hashlib.sha256(code.encode()).hexdigest()[:16].upper()
    return _FRAME.format(name=name, comment=_comment(comment), digest=digest, code=code)


def _table_rows(table: Floats) -> str:
    return "\n".join(f"        {_floats(table[i : i + 5])}," for i in range(0, len(table), 5))


def _cosines(terms: Harmonics, count: str, phase: str, others: str = "") -> str:
    listed = list(zip(terms.order, terms.amplitude, terms.phase, strict=True)) or [(0.0, 0.0, 0.0)]
    rows = "\n".join(f"        {{{_floats(term)}}}," for term in listed)
    return _HARMONICS.format(count=count, size=len(listed), rows=rows, phase=phase, others=others)


def table_header(name: str, comment: str, period: float, table: Floats) -> str:
    """Return a header that interpolates `table` linearly, and wraps around."""
    body = _TABLE.format(name=name, size=len(table), rows=_table_rows(table), period=_split(period))
    return _header(name, comment, _PHASE, body)


def travel_table_header(name: str, comment: str, ends: tuple[float, float], table: Floats) -> str:
    """Return a header that interpolates `table` linearly between `ends`, and holds outside."""
    size = len(table)
    rows = _table_rows(table)
    body = _TRAVEL_TABLE.format(
        name=name, size=size, last=size - 1, rows=rows, travel=_travel(ends)
    )
    return _header(name, comment, _SHARE, body)


def harmonics_header(name: str, comment: str, period: float, terms: Harmonics) -> str:
    """Return a header that sums `terms`. An order that is not whole keeps its own period."""
    whole = terms.order % 1 == 0
    rest = terms.select(~whole)
    others = "".join(
        _OTHER.format(
            name=name,
            amplitude=_floats([amplitude]),
            period=_split(period / order),
            phase=_floats([phase]),
        )
        for order, amplitude, phase in zip(rest.order, rest.amplitude, rest.phase, strict=True)
    )
    located = f"{name}_phase(position, {_split(period)})"
    return _header(name, comment, _PHASE, _cosines(terms.select(whole), "Order", located, others))


def travel_harmonics_header(
    name: str, comment: str, ends: tuple[float, float], terms: Harmonics
) -> str:
    """Return a header that sums `terms`, whose orders count cycles between `ends`."""
    located = f"{name}_share(position, {_travel(ends)})"
    return _header(name, comment, _SHARE, _cosines(terms, "Cycles over the travel", located))
