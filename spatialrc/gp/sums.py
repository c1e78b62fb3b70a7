"""Compiled harmonic arithmetic: features, running sums, and the Gram matrix that they imply.

Products of harmonics of one series are harmonics at sum and difference orders. So the Gram matrix
of the first series follows from two of its rows, those of the cosine and the sine of its highest
order, at a cost per sample that is linear in the orders. Each column in use outside that series,
the *rest*, keeps a row of its own. The array `gram_sums` holds the total weight, then these rows.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._jit import compiled, inner

Records = NDArray[Any]
Indices = NDArray[np.int64]

SERIES = np.dtype([("period", "f8"), ("start", "i8"), ("count", "i8")])

_FIRST_ROW = 2  # even, as vector stores are twice as fast on 16-byte boundaries


def gram_sums_size(rest: int, columns: int) -> int:
    """Return the length of `gram_sums` for `rest` further rows and all `columns`."""
    return _FIRST_ROW + (2 + rest) * columns


@inner
def fill(series: Records, position: float, features: Floats) -> None:
    """Write the value of every column at `position` into `features`."""
    for s in series:
        cos = features[s.start : s.start + s.count]
        sin = features[s.start + s.count : s.start + 2 * s.count]
        turns = position / s.period
        angle = 2 * math.pi * (turns - np.floor(turns))
        cos_n, sin_n = math.cos(angle), math.sin(angle)
        cos[0], sin[0], n = 1.0, 0.0, 1
        while n < s.count:  # rotating the first n orders by order n gives the next n, as a vector
            cos_next, sin_next = cos[n:], sin[n:]
            for m in range(min(n, s.count - n)):
                c, d = cos[m], sin[m]
                cos_next[m], sin_next[m] = c * cos_n - d * sin_n, d * cos_n + c * sin_n
            cos_n, sin_n, n = cos_n * cos_n - sin_n * sin_n, 2 * cos_n * sin_n, 2 * n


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
    count: int,
    rest: Indices,
    features: Floats,
    weight: float,
    value: float,
    gram_sums: Floats,
    projection: Floats,
) -> None:
    """Add one weighted sample to `gram_sums`, and `value` times its features to `projection`."""
    width = len(features)
    cos_top, sin_top = weight * features[count - 1], weight * features[2 * count - 1]
    by_cos, by_sin, scaled = gram_sums[_FIRST_ROW:], gram_sums[_FIRST_ROW + width :], weight * value
    gram_sums[0] += weight
    for j in range(width):
        feature = features[j]
        by_cos[j] += cos_top * feature
        by_sin[j] += sin_top * feature
        projection[j] += scaled * feature
    for i in range(len(rest)):
        start = _FIRST_ROW + (2 + i) * width
        add_scaled(gram_sums[start : start + width], weight * features[rest[i]], features)


@compiled
def fill_gram(
    count: int, rest: Indices, gram_sums: Floats, columns: Indices, halves: Floats, gram: Floats
) -> None:
    """Write the Gram matrix of the rising `columns`, each in the first series or in `rest`.

    `halves` is scratch, 2 by ``2 * count``, for half the sums of cos(m θ) and of sin(m θ).
    """
    rows, top = gram_sums[_FIRST_ROW:], count - 1
    width = len(rows) // (2 + len(rest))
    for m in range(count):
        cos_cos, cos_sin = 0.5 * rows[m], 0.5 * rows[count + m]
        sin_cos, sin_sin = 0.5 * rows[width + m], 0.5 * rows[width + count + m]
        halves[0, top + m], halves[1, top + m] = cos_cos - sin_sin, sin_cos + cos_sin
        halves[0, top - m], halves[1, top - m] = cos_cos + sin_sin, sin_cos - cos_sin
    row = 0
    for i in range(len(columns)):
        a = columns[i]
        if a >= 2 * count:
            while rest[row] != a:
                row += 1
        for j in range(i + 1):
            b = columns[j]
            if a >= 2 * count:
                value = rows[(2 + row) * width + b]
            elif a < count:  # cosine by cosine
                value = halves[0, a - b] + halves[0, a + b]
            elif b >= count:  # sine by sine
                value = halves[0, a - b] - halves[0, a + b - 2 * count]
            else:  # sine by cosine
                m = a - count
                value = halves[1, m + b] + (halves[1, m - b] if m >= b else -halves[1, b - m])
            gram[i, j] = value
            gram[j, i] = value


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
    rest: Indices,
    position: Floats,
    values: Floats,
    features: Floats,
    gram_sums: Floats,
    projection: Floats,
) -> None:
    """Add samples to `gram_sums`, and their `values` times the features to `projection`."""
    for k in range(len(position)):
        fill(series, position[k], features)
        add_sample(series[0].count, rest, features, 1.0, values[k], gram_sums, projection)
