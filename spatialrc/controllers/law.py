"""The spatial learning law, sample by sample. The block, the stepper and `simulate` all run this.

Arguments throughout: `c` is the `SETTINGS` record, `x` the flat state and `s` its `HEAD` record;
`series` is the basis, `columns` its learned columns, and `work` is scratch of `work_size`.
"""

import math
from typing import Any

import numpy as np

from .._checks import Floats
from .._jit import compiled
from ..gp.sums import Indices, Records, add_products, add_scaled, dot, fill
from .linear import advance
from .motion import locate, track, weigh
from .state import BITS, HISTORY_WIDTH, words

NYQUIST = 0.5 - 1e-9
"""In cycles per sample; just below, so that rounding does not decide for an order right on it."""


def work_size(columns: int, filter_order: int) -> int:
    """Return the length of the scratch array."""
    return 3 * columns + filter_order + 1


@compiled
def _describe(c: Any, series: Records, p: float, v: float, a: float, features: Floats) -> None:
    fill(series, p, features)
    if c.friction:
        features[c.friction] = np.sign(v)
    if c.velocity:
        features[c.velocity] = v
    if c.acceleration:
        features[c.acceleration] = a


@compiled
def _mute(series: Records, speed: float, band: float, features: Floats) -> None:
    """Zero the orders that lie above `band` (cycles per sample) at `speed` (per sample)."""
    for s in series:
        top = band * s.period / abs(speed)
        if top < s.count:
            for m in range(int(top) + 1, s.count):
                features[s.start + m] = features[s.start + s.count + m] = 0.0


@compiled
def _visit(series: Records, p: float, visited: Floats) -> None:
    start = 0
    for s in series:
        bins = BITS * words(s.count)
        turns = p / s.period
        # The odd offset keeps round positions off the edges of the bins.
        index = int((turns - np.floor(turns)) * bins + 0.381966) % bins
        word = start + index // BITS
        visited[word] = int(visited[word]) | (1 << index % BITS)
        start += words(s.count)


@compiled
def _correct(
    columns: Indices,
    features: Floats,
    free: Floats,
    innovation: float,
    variance: float,
    weights: Floats,
    root: Floats,
    spread: Floats,
) -> None:
    """Take one observation into the posterior. Potter's square-root form cannot go indefinite."""
    n = len(columns)
    for i in range(n):
        spread[i] = 0.0
    for i in range(n):
        add_scaled(spread[:n], features[columns[i]] * free[columns[i]], root[i * n :])
    precision = 1 / (dot(spread[:n], spread) + variance)
    shrink = 1 / (1 + math.sqrt(precision * variance))
    for i in range(n):
        row = root[i * n : (i + 1) * n]
        gain = precision * dot(row, spread)
        weights[columns[i]] += free[columns[i]] * gain * innovation
        add_scaled(row, -shrink * gain, spread)


@compiled
def output(
    c: Any, series: Records, s: Any, x: Floats, work: Floats, p: float, v: float, a: float
) -> float:
    """Return the feedforward for this sample. The state is not changed."""
    features = work[: c.size]
    if not (math.isfinite(v) and math.isfinite(a)):
        v = a = 0.0
    _describe(c, series, locate(c, s, p), v, a, features)
    _mute(series, s.speed, NYQUIST, features)
    f = dot(features, x[c.weights :])
    if s.clock < c.fade:
        f *= s.clock / c.fade
    return min(max(f, -c.limit), c.limit)


@compiled
def update(
    c: Any,
    series: Records,
    columns: Indices,
    learning_filter: Records,
    s: Any,
    x: Floats,
    work: Floats,
    e: float,
    p: float,
    v: float,
    a: float,
    f: float,
    learn: bool,
) -> bool:
    """Learn from this sample, at which `f` was applied. Return whether a refit is due."""
    valid = math.isfinite(e) and math.isfinite(p) and math.isfinite(v) and math.isfinite(a)
    if math.isfinite(e):
        s.error = e
    if not valid:
        s.skipped += 1
    filtered = advance(learning_filter, x[c.filter : c.history], s.error, work)
    if track(c, s, p) and valid and learn:
        s.blind = max(s.blind - 1, 0.0)
    else:
        s.blind = min(max(s.blind + 1, c.holdoff), c.max_holdoff)

    clock, depth = int(s.clock), c.preview + 1
    s.clock += 1
    now = c.history + HISTORY_WIDTH * (clock % depth)
    x[now], x[now + 1], x[now + 2] = s.position, v, a
    x[now + 3], x[now + 4], x[now + 5] = f, weigh(c, s), abs(s.speed)
    if not valid:
        x[now + 1] = x[now + 2] = 0.0

    # The filtered error tells of the sample `preview` steps ago.
    then = c.history + HISTORY_WIDTH * ((clock + 1) % depth)
    p, v, a = x[then], x[then + 1], x[then + 2]
    applied, weight, speed = x[then + 3], x[then + 4], x[then + 5]
    s.travel += weight * speed
    if weight > 0 and s.blind == 0 and clock % c.stride == 0:
        observation = applied + c.gain * filtered
        features = work[: c.size]
        _describe(c, series, p, v, a, features)
        _visit(series, p, x[c.visited :])
        add_products(series[0].count, columns[c.first_rest :], features, weight, x[c.fresh :])
        _mute(series, speed, NYQUIST, features)
        residual = observation - dot(features, x[c.settled if c.variance else c.weights :])
        s.power += weight * residual**2
        add_scaled(x[c.projection : c.projection + c.size], weight * residual, features)
        if c.variance and s.mode == 0:
            free, weights = work[c.size : 2 * c.size], x[c.weights :]
            for i in range(c.size):
                free[i] = 1.0
            _mute(series, speed, c.band, free)
            innovation = observation - dot(features, weights)
            # Noise far above what the user declared would be extrapolated into the output.
            s.scatter += ((innovation - s.innovation) ** 2 / 2 - s.scatter) / 32
            s.innovation = innovation
            variance, spread = (
                max(c.variance, s.scatter - 3 * c.variance) / weight,
                work[2 * c.size :],
            )
            _correct(columns, features, free, innovation, variance, weights, x[c.root :], spread)
    return learn and s.travel >= (1 - 1e-9) * c.period
