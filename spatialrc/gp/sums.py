"""Compiled harmonic arithmetic: features, running sums, and the Gram matrix that they imply.

A *line* is a pair of neighbouring columns, the cosine and the sine of one frequency. Line 0 is
the constant, and the first series follows it; together they are the *head*.

Products of harmonics of one series are harmonics at sum and difference orders. So the Gram matrix
of the head follows from two of its rows, those of its highest line, at a cost per sample that is
linear in the orders. Each line outside the head keeps two rows of its own. A row ends at its own
line, as the matrix is symmetric. The array `gram_sums` holds the total weight, then these rows.
"""

import math

import numpy as np

from .._checks import Floats
from .._jit import Indices, Records, compiled, inner, record_type


class Series:
    """Lines at 1, 2, ... `count` times `step` cycles per `period`, from line `start` on."""

    period: float
    step: int
    start: int
    count: int


class Row:
    """A line whose rows are summed, and where they start in `gram_sums`."""

    line: int
    start: int


SERIES, ROW = record_type(Series), record_type(Row)

FIRST_ROW = 2  # even, as vector stores are twice as fast on 16-byte boundaries

_NEXT = np.uint64(1)


@inner
def fill(series: Records, position: float, features: Floats) -> None:
    """Write the cosine and the sine of every line at `position` into `features`."""
    features[0], features[1] = 1.0, 0.0
    for s in series:
        waves, n = features[2 * s.start :], 1
        if s.count:
            turns = position / s.period
            angle = 2 * math.pi * s.step * (turns - np.floor(turns))
            waves[0], waves[1] = math.cos(angle), math.sin(angle)
        while n < s.count:  # rotating the first n lines by line n gives the next n, as a vector
            cos_n, sin_n, following = waves[2 * n - 2], waves[2 * n - 1], waves[2 * n :]
            for m in range(min(n, s.count - n)):
                cos, sin = waves[np.uint64(2 * m)], waves[np.uint64(2 * m + 1)]
                following[np.uint64(2 * m)] = cos * cos_n - sin * sin_n
                following[np.uint64(2 * m + 1)] = sin * cos_n + cos * sin_n
            n *= 2


@inner
def dot(a: Floats, b: Floats) -> float:
    """Return the inner product over the length of `a`; BLAS costs more to call at this size."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    """Add ``scale * source`` to `target`, over the length of `target`."""
    for i in range(len(target)):
        target[i] += scale * source[i]


@inner
def add_sample(
    rows: Records,
    features: Floats,
    weight: float,
    value: float,
    gram_sums: Floats,
    projection: Floats,
) -> None:
    """Add one weighted sample to `gram_sums`, and `value` times its features to `projection`."""
    gram_sums[0] += weight
    add_scaled(projection, weight * value, features)
    for row in rows:
        length = 2 * row.line + 2
        cos, sin = weight * features[length - 2], weight * features[length - 1]
        by_cos, by_sin = gram_sums[row.start :], gram_sums[row.start + length :]
        for j in range(length):
            feature = features[j]
            by_cos[j] += cos * feature
            by_sin[j] += sin * feature


@inner
def _moment(gram_sums: Floats, row: Row, first: int, top: int, order: int) -> tuple[float, float]:
    """Return the sums of cos and sin at `order`, from a top `row` by the head at line `first`."""
    at, side = row.start + 2 * (first + abs(order - top)), 1.0 if order > top else -1.0
    cos, sin = np.uint64(at), np.uint64(at + 2 * row.line + 2)  # unsigned, they need no wrapping
    by_cos, by_sin = gram_sums[cos + _NEXT], gram_sums[sin + _NEXT]
    return gram_sums[cos] - side * by_sin, gram_sums[sin] + side * by_cos


@compiled
def fill_gram(
    rows: Records, row_of: Indices, within: Indices, gram_sums: Floats, lines: Indices, gram: Floats
) -> None:
    """Write the Gram matrix of the rising `lines`.

    Per line, `row_of` is the row that serves it, and `within` its place in its own map.
    """
    top = rows[0].line
    for i in range(len(lines)):
        for j in range(i + 1):
            a, b = lines[i], lines[j]
            m, n = within[a], within[b]
            swapped = n > m
            if swapped:  # two scaled maps may trade their signals, and only that row is kept
                a, b, m, n = a + n - m, b + m - n, n, m
            row = rows[row_of[a]]
            if m > top:
                at, below = row.start + 2 * b, row.start + 2 * (a + 1 + b)
                cc, cs = gram_sums[at], gram_sums[at + 1]
                sc, ss = gram_sums[below], gram_sums[below + 1]
            else:
                cos_sum, sin_sum = _moment(gram_sums, row, b - n, top, m + n)
                cos_gap, sin_gap = _moment(gram_sums, row, b - n, top, m - n)
                cc, cs = 0.5 * (cos_gap + cos_sum), 0.5 * (sin_sum - sin_gap) * (n > 0)
                sc, ss = 0.5 * (sin_sum + sin_gap) * (m > 0), 0.5 * (cos_gap - cos_sum)
            if swapped:
                cs, sc = sc, cs
            p, q = np.uint64(2 * i), np.uint64(2 * j)
            gram[p, q] = gram[q, p] = cc
            gram[p, q + _NEXT] = gram[q + _NEXT, p] = cs
            gram[p + _NEXT, q] = gram[q, p + _NEXT] = sc
            gram[p + _NEXT, q + _NEXT] = gram[q + _NEXT, p + _NEXT] = ss


@compiled
def fill_rows(series: Records, position: Floats, matrix: Floats) -> None:
    """Write the features of each position into a row of `matrix`."""
    for k in range(len(position)):
        fill(series, position[k], matrix[k])


@compiled
def evaluate(
    series: Records, weights: Floats, position: Floats, features: Floats, out: Floats
) -> None:
    """Write the weighted sum of the columns at each position into `out`."""
    for k in range(len(position)):
        fill(series, position[k], features)
        out[k] = dot(weights, features)


@compiled
def add_samples(
    series: Records,
    rows: Records,
    position: Floats,
    values: Floats,
    features: Floats,
    gram_sums: Floats,
    projection: Floats,
) -> None:
    """Add samples to `gram_sums`, and their `values` times the features to `projection`."""
    for k in range(len(position)):
        fill(series, position[k], features)
        add_sample(rows, features, 1.0, values[k], gram_sums, projection)
