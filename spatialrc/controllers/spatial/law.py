"""The spatial learning law, sample by sample. The block, the stepper and `simulate` all run this.

Arguments throughout: `c` is the `SETTINGS` record, `x` the flat state and `s` its `HEAD` record;
`series` is the basis and `columns` its learned columns. `root` is that part of the state, or None
without per-sample updates, which are then not compiled. `work` is scratch of `work_size` that
starts as zeros and serves nothing else; no result depends on what earlier calls left in it.
"""

import math
from typing import Any

import numpy as np

from ..._checks import Floats
from ..._jit import compiled, inner
from ...gp.sums import Indices, Records, add_sample, add_scaled, dot, fill
from ..linear import advance
from .motion import locate, track, weigh
from .state import BITS, HISTORY_WIDTH, words

NYQUIST = 0.5 - 1e-9
"""In cycles per sample; just below, so that rounding does not decide for an order right on it."""


def work_size(columns: int, slots: int, filter_order: int) -> int:
    """Return the length of the scratch array: rows of features and their position, then spare."""
    return slots * (columns + 2) + max(2 * columns, filter_order + 1)


@inner
def _describe(c: Any, series: Records, row: Floats, p: float, v: float, a: float) -> None:
    """Put the features of a sample in `row`. A row that is already marked with `p` is kept."""
    if row[c.size] != p or row[0] == 0:
        row[c.size] = p
        fill(series, p, row)
    if c.friction:
        row[c.friction] = np.sign(v)
    if c.velocity:
        row[c.velocity] = v
    if c.acceleration:
        row[c.acceleration] = a


@inner
def _pass_band(c: Any, series: Records, speed: float, band: float, free: Floats) -> None:
    """Write 0 for the columns above `band` (cycles per sample) at `speed`, and 1 for the rest."""
    for i in range(c.size):
        free[i] = 1.0
    for s in series:
        top = band * s.period / abs(speed)
        if top < s.count:
            for m in range(int(top) + 1, s.count):
                free[s.start + m] = free[s.start + s.count + m] = 0.0


@inner
def _play(
    c: Any, series: Records, speed: float, features: Floats, weights: Floats, spare: Floats
) -> float:
    """Return the weighted sum of the features that do not alias at `speed` (per sample)."""
    if abs(speed) * c.highest >= NYQUIST:
        _pass_band(c, series, speed, NYQUIST, spare)
        for i in range(c.size):
            spare[i] *= features[i]
        features = spare[: c.size]
    return dot(features, weights)


@inner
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


@inner
def _correct(
    c: Any,
    series: Records,
    columns: Indices,
    speed: float,
    features: Floats,
    innovation: float,
    variance: float,
    weights: Floats,
    root: Floats,
    spare: Floats,
) -> None:
    """Take one observation into the posterior. Potter's square-root form cannot go indefinite."""
    n = len(columns)
    free, spread = spare[: c.size], spare[c.size : c.size + n]
    _pass_band(c, series, speed, c.band, free)
    for i in range(n):
        spread[i] = 0.0
    for i in range(n):
        add_scaled(spread, features[columns[i]] * free[columns[i]], root[i * n :])
    precision = 1 / (dot(spread, spread) + variance)
    shrink = 1 / (1 + math.sqrt(precision * variance))
    for i in range(n):
        row = root[i * n : (i + 1) * n]
        gain = precision * dot(row, spread)
        weights[columns[i]] += free[columns[i]] * gain * innovation
        add_scaled(row, -shrink * gain, spread)


@inner
def output(
    c: Any, series: Records, s: Any, x: Floats, work: Floats, p: float, v: float, a: float
) -> float:
    """Return the feedforward for this sample. The state is not changed."""
    if not (math.isfinite(v) and math.isfinite(a)):
        v = a = 0.0
    row, spare = work[int(s.clock) % c.slots * (c.size + 2) :], work[c.slots * (c.size + 2) :]
    _describe(c, series, row, locate(c, s, p), v, a)
    f = _play(c, series, s.speed, row[: c.size], x[c.weights :], spare)
    if s.clock < c.fade:
        f *= s.clock / c.fade
    return min(max(f, -c.limit), c.limit)


@inner
def update(
    c: Any,
    series: Records,
    columns: Indices,
    learning_filter: Records,
    s: Any,
    x: Floats,
    root: Floats | None,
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
    spare = work[c.slots * (c.size + 2) :]
    filtered = advance(learning_filter, x[c.filter : c.filter_end], s.error, spare)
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
        row = work[(clock + 1) % c.slots * (c.size + 2) :]
        _describe(c, series, row, p, v, a)
        features = row[: c.size]
        residual = c.gain * filtered
        if c.variance or abs(applied) == c.limit or clock - c.preview < max(s.changed, c.fade):
            settled = x[c.settled if c.variance else c.weights :]  # not what was applied
            residual = observation - _play(c, series, speed, features, settled, spare)
        s.power += weight * residual * residual
        _visit(series, p, x[c.visited :])
        rest = columns[c.first_rest :]
        add_sample(
            series[0].count, rest, features, weight, residual, x[c.fresh :], x[c.projection :]
        )
        if root is not None and s.mode == 0:
            weights = x[c.weights :]
            innovation = observation - _play(c, series, speed, features, weights, spare)
            # Noise far above what the user declared would be extrapolated into the output.
            change, s.innovation = innovation - s.innovation, innovation
            s.scatter += (change * change / 2 - s.scatter) / 32
            variance = max(c.variance, s.scatter - 3 * c.variance) / weight
            _correct(
                c, series, columns, speed, features, innovation, variance, weights, root, spare
            )
    return learn and s.travel >= (1 - 1e-9) * c.period


# Entry points for Python. Records come in arrays of one, which Numba takes in much faster.


@compiled
def peek(
    settings: Records,
    series: Records,
    head: Records,
    x: Floats,
    work: Floats,
    p: float,
    v: float,
    a: float,
) -> float:
    """Return `output`."""
    return output(settings[0], series, head[0], x, work, p, v, a)


@compiled
def step(
    settings: Records,
    series: Records,
    columns: Indices,
    learning_filter: Records,
    head: Records,
    x: Floats,
    root: Floats | None,
    work: Floats,
    e: float,
    p: float,
    v: float,
    a: float,
    learn: bool,
) -> tuple[float, bool]:
    """Return `output`, and the result of `update` with it."""
    c, s = settings[0], head[0]
    f = output(c, series, s, x, work, p, v, a)
    return f, update(c, series, columns, learning_filter, s, x, root, work, e, p, v, a, f, learn)
