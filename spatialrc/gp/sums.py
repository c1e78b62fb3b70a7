"""Compiled harmonic arithmetic: features, running sums, and the Gram matrix that they imply.

Products of harmonics of one series are harmonics at sum and difference orders. So the first
series, of highest order M, needs only the sums of cos(m θ) and sin(m θ) for m ≤ 2M, which cost
O(M) per sample. Each column in use outside it, the *rest*, keeps its own row of products.
The array `gram_sums` holds the cosine sums, the sine sums, then those rows.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._jit import compiled

Records = NDArray[Any]
Indices = NDArray[np.int64]

SERIES = np.dtype([("period", "f8"), ("start", "i8"), ("count", "i8")])


def gram_sums_size(count: int, rest: int, columns: int) -> int:
    """Return the length of `gram_sums` for `count` orders, `rest` rows and all `columns`."""
    return 2 * (2 * count - 1) + rest * columns


@compiled
def fill(series: Records, position: float, features: Floats) -> None:
    """Write the value of every column at `position` into `features`."""
    for s in series:
        cos = features[s.start : s.start + s.count]
        sin = features[s.start + s.count : s.start + 2 * s.count]
        turns = position / s.period
        angle = 2 * math.pi * (turns - np.floor(turns))
        cos_1, sin_1 = math.cos(angle), math.sin(angle)
        cos_m, sin_m = 1.0, 0.0
        for m in range(min(8, s.count)):
            cos[m], sin[m] = cos_m, sin_m
            cos_m, sin_m = cos_m * cos_1 - sin_m * sin_1, sin_m * cos_1 + cos_m * sin_1
        # Rotating eight orders at a time leaves no dependence inside a vector register.
        for m in range(s.count - 8):
            c, d = cos[m], sin[m]
            cos[m + 8] = c * cos_m - d * sin_m
            sin[m + 8] = d * cos_m + c * sin_m


@compiled
def dot(a: Floats, b: Floats) -> float:
    """Return the inner product over the length of `a`; BLAS costs more to call at this size."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    """Add ``scale * source`` to `target`, over the length of `target`."""
    for i in range(len(target)):
        target[i] += scale * source[i]


@compiled
def add_products(
    count: int, rest: Indices, features: Floats, weight: float, gram_sums: Floats
) -> None:
    """Add one weighted sample to `gram_sums`."""
    top, length = count - 1, 2 * count - 1
    cos, sin = features[:count], features[count : 2 * count]
    cos_top, sin_top = weight * cos[top], weight * sin[top]
    add_scaled(gram_sums[:top], weight, cos)
    add_scaled(gram_sums[length : length + top], weight, sin)
    cos_high, sin_high = gram_sums[top:length], gram_sums[length + top : 2 * length]
    for m in range(count):
        cos_high[m] += cos[m] * cos_top - sin[m] * sin_top
        sin_high[m] += sin[m] * cos_top + cos[m] * sin_top
    for i in range(len(rest)):
        start = 2 * length + i * len(features)
        add_scaled(gram_sums[start : start + len(features)], weight * features[rest[i]], features)


@compiled
def fill_gram(count: int, rest: Indices, gram_sums: Floats, columns: Indices, gram: Floats) -> None:
    """Write the Gram matrix of the rising `columns`, each in the first series or in `rest`."""
    length = 2 * count - 1
    width = (len(gram_sums) - 2 * length) // max(len(rest), 1)
    row = 0
    for i in range(len(columns)):
        a = columns[i]
        if a >= 2 * count:
            while rest[row] != a:
                row += 1
        for j in range(i + 1):
            b = columns[j]
            if a >= 2 * count:
                value = gram_sums[2 * length + row * width + b]
            elif a < count:  # cosine by cosine
                value = 0.5 * (gram_sums[a - b] + gram_sums[a + b])
            elif b >= count:  # sine by sine
                value = 0.5 * (gram_sums[a - b] - gram_sums[a + b - 2 * count])
            else:  # sine by cosine
                m = a - count
                beat = gram_sums[length + m - b] if m >= b else -gram_sums[length + b - m]
                value = 0.5 * (gram_sums[length + m + b] + beat)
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
        add_products(series[0].count, rest, features, 1.0, gram_sums)
        add_scaled(projection, values[k], features)
