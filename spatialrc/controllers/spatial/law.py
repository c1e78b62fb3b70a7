"""The spatial learning law, sample by sample. The block, the stepper and `simulate` all run this.

Start at `output` and `update`. Once per period, `refit.refit` turns the sums into new weights.
"""

import math

import numpy as np

from ..._checks import Floats
from ..._jit import Records, compiled, inner
from ...gp.sums import add_sample, add_scaled, dot, fill
from ..linear import advance
from ._factors import apply_factors, keep_factors, recall_factors
from ._motion import locate, track, weigh
from .state import BITS, Head, Law, Past, Sample, Settings, State

NYQUIST = 0.5 - 1e-9
"""In cycles per sample; just below, so that rounding does not decide for an order right on it."""

ECHO_BUCKETS = 32


@inner
def output(law: Law, state: State, sample: Sample) -> float:
    """Play the mean: return the feedforward for this sample. The state is not changed."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    features = state.features[min(int(s.slot), c.slots - 1)]
    describe(c, law.series, locate(law.wraps, s, sample.p), features)
    apply_factors(law.factors, c, s, state.spans, sample.inputs, features)
    f = play(c, law.frequency, s.speed, features, state.played)
    if s.blend > 0:  # a new map takes over without a kick
        f += s.blend * (play(c, law.frequency, s.speed, features, state.previous) - f)
    f = min(max(f, -s.bound), s.bound)
    if s.clock < c.fade:
        f *= s.clock / c.fade
    return min(max(f, -c.limit), c.limit)


@inner
def update(law: Law, state: State, sample: Sample, f: float) -> bool:
    """Learn from this sample, at which `f` was applied. Return whether a refit is due."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    filtered = filter_error(law, state, sample)
    slot = remember(law, state, sample, f)

    then: Past = state.history[slot]  # the filtered error tells of `preview` samples ago
    s.travel += then.weight * then.speed
    if then.weight > 0 and s.blind == 0 and (c.stride == 1 or (s.clock - 1) % c.stride == 0):
        observation = then.applied + c.gain * filtered
        add_observation(law, state, slot, observation)
    return sample.learn and s.travel >= (1 - 1e-9) * c.period


@inner
def filter_error(law: Law, state: State, sample: Sample) -> float:
    """Return L e, without the error that the nominal loop makes of the reference by design."""
    s: Head = state.head[0]
    increment = 0.0
    if math.isfinite(sample.r):
        increment = (sample.r - s.reference) * s.referenced
        s.reference, s.referenced = sample.r, 1.0
    lag = advance(law.reference_filter, state.reference_filter, increment, state.spare)
    if math.isfinite(sample.e + sample.r):
        s.error = sample.e - lag - law.settings[0].static_lag * sample.r
    return advance(law.learning_filter, state.filter, s.error, state.spare)


@inner
def remember(law: Law, state: State, sample: Sample, f: float) -> int:
    """Track the motion and keep this sample. Return the slot of the oldest one that is kept."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    slot = int(s.slot)
    valid = keep_factors(law.factors, c, s, state.spans, sample.inputs, state.factors, slot)
    valid &= math.isfinite(sample.e + sample.p + sample.r)
    s.skipped += not valid
    smooth = track(c, law.wraps, s, sample.p)
    skip(c, s, valid and smooth and sample.learn)

    now: Past = state.history[slot]
    now.position, now.applied, now.speed = s.position, f, abs(s.speed)
    now.weight = weigh(c, s) * (c.start <= s.position <= c.stop)
    s.blend = max(s.blend - s.blend_rate * now.speed, 0.0)
    s.clock, s.slot = s.clock + 1, slot + 1 if slot < c.preview else 0
    return int(s.slot)


@inner
def skip(c: Settings, s: Head, trusted: bool) -> None:
    """Count the samples until the learning filter has forgotten those that were not `trusted`."""
    s.blind = max(s.blind - 1, 0.0) if trusted else min(max(s.blind + 1, c.holdoff), c.max_holdoff)


@inner
def add_observation(law: Law, state: State, slot: int, observation: float) -> None:
    """Add the `observation` of the sample in `slot` to the memory."""
    c: Settings = law.settings[0]
    then: Past = state.history[slot]
    features = state.features[min(slot, c.slots - 1)]
    describe(c, law.series, then.position, features)
    recall_factors(law.factors, c, state.factors, slot, features)
    residual = observation - play(c, law.frequency, then.speed, features, state.weights)
    add_sample(law.rows, features, then.weight, residual, state.gram_sums, state.projection)
    visit(law, state, then, residual)
    correct(law, state, state.root, then, features, observation)


@inner
def describe(c: Settings, series: Records, p: float, features: Floats) -> None:
    """Write the plain map's features at `p`, unless the row's last entry says that it has them."""
    if features[-1] != p or features[0] == 0:
        features[-1] = p
        fill(series, min(max(p, c.start), c.stop), features)


@inner
def play(c: Settings, frequency: Floats, speed: float, features: Floats, weights: Floats) -> float:
    """Return the weighted sum of the features, without the orders that alias at `speed`."""
    if abs(speed) * c.highest < NYQUIST:
        return dot(weights, features)
    total = 0.0
    for j in range(len(weights)):
        if frequency[j] * abs(speed) <= NYQUIST:
            total += weights[j] * features[j]
    return total


@inner
def visit(law: Law, state: State, then: Past, residual: float) -> None:
    """Note where the axis has been, and what it left there, for the gaps and the verdicts."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    s.power += then.weight * residual * residual
    for ring in law.rings:
        index = bin_of((then.position - ring.origin) / ring.length, BITS * ring.words)
        word = ring.first + index // BITS
        state.visited[word] = int(state.visited[word]) | (1 << index % BITS)

    # Whatever repeats, within the kernel or not, gives the same few sums in every period.
    s.smoothed += c.echo_smoothing * (residual - s.offset - s.smoothed)
    s.smoothest += c.echo_smoothing * (s.smoothed - s.smoothest)
    index = bin_of(then.position / c.period, c.echo_bins)
    sign = 1.0 if (index * index * 2654435761) & 0x80000000 else -1.0
    state.echo[index % ECHO_BUCKETS] += sign * then.weight * s.smoothest


@inner
def bin_of(turns: float, bins: int) -> int:
    """Return which of `bins` holds `turns`. The odd offset keeps round values off the edges."""
    index = int((turns - np.floor(turns)) * bins + 0.381966)
    return index if 0 <= index < bins else 0


@inner
def correct(
    law: Law, state: State, root: Floats | None, then: Past, features: Floats, observation: float
) -> None:
    """With per-sample updates, take one observation into the posterior.

    This is Potter's square-root form, which cannot go indefinite.
    """
    if root is None:
        return
    if not len(root):
        return
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    innovation = observation - play(c, law.frequency, then.speed, features, state.played)
    # Noise far above what the user declared would be extrapolated into the output.
    change, s.innovation = innovation - s.innovation, innovation
    s.scatter += (change * change / 2 - s.scatter) / 32
    variance = max(c.variance, s.scatter - 3 * c.variance) / then.weight

    n = len(law.columns)
    spread = state.spare[:n]
    for i in range(n):
        spread[i] = 0.0
    for i in range(n):
        free = law.frequency[law.columns[i]] * then.speed <= c.band
        add_scaled(spread, free * features[law.columns[i]], root[i * n :])
    precision = 1 / (dot(spread, spread) + variance)
    shrink = 1 / (1 + math.sqrt(precision * variance))
    for i in range(n):
        row, column = root[i * n : (i + 1) * n], law.columns[i]
        gain = precision * dot(row, spread)
        state.played[column] += (law.frequency[column] * then.speed <= c.band) * gain * innovation
        add_scaled(row, -shrink * gain, spread)


@compiled
def peek(law: Law, state: State, p: float, inputs: Floats) -> float:
    """Return `output`, for Python."""
    return output(law, state, Sample(0.0, p, 0.0, True, inputs))


@compiled
def step(
    law: Law, state: State, e: float, p: float, r: float, learn: bool, inputs: Floats
) -> tuple[float, bool]:
    """Return `output`, and the result of `update` with it, for Python."""
    sample = Sample(e, p, r, learn, inputs)
    f = output(law, state, sample)
    return f, update(law, state, sample, f)
