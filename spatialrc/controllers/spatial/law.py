"""The spatial learning law, sample by sample. The block, the stepper and `simulate` all run this.

Start at `output` and `update`. Once per period, `refit.refit` turns the sums into new weights.
"""

import math

import numpy as np

from ..._checks import Floats
from ..._jit import Records, compiled, inlined, inner
from ...gp.sums import add_sample, add_scaled, dot, fill
from ..linear import advance
from ._factors import apply_factors, keep_factors, recall_factors
from ._motion import coast, crawl_weight, locate, track, weigh
from .state import BITS, Head, Law, Past, Sample, Settings, State

NYQUIST = 0.5 - 1e-9
"""In cycles per sample; just below, so that rounding does not decide for an order right on it."""

WHOLE_PERIOD = 1 - 1e-9
"""Fraction of a period after which a refit is due; just below 1, for the same reason."""

BIN_OFFSET = 0.381966
"""Fraction of a bin, from the golden ratio, that keeps round positions off the edges of bins."""

ECHO_BUCKETS = 32
"""Number of sums in `State.echo`. Each is one sample of the residual that repeats."""

HASH_FACTOR, HASH_BIT = 2654435761, 2**31
"""A multiplicative hash, of which one bit gives each bin of position a pseudo-random sign."""

SCATTER_SAMPLES = 32.0
"""Samples over which per-sample updates average the variance of the measurement noise."""

SCATTER_ALLOWANCE = 3.0
"""Multiple of the declared variance that is subtracted from the measured one. So the declared
variance is used until the noise has twice its standard deviation."""


@inlined
def output(law: Law, state: State, sample: Sample) -> float:
    """Return the feedforward for this sample: the posterior mean. The state is not changed."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    features = state.features[min(int(s.slot), c.slots - 1)]
    p = math.nan if sample.disable else sample.p
    describe(c, law.series, locate(law.wraps, s, p), features)
    apply_factors(law.factors, c, s, state.spans, sample.inputs, features)
    f = evaluate(c, law.frequency, s.speed, features, state.applied)
    if s.blend > 0:  # bumpless transfer from the previous map
        f += s.blend * (evaluate(c, law.frequency, s.speed, features, state.previous) - f)
    f = min(max(f, -s.bound), s.bound)
    if s.ramp < c.fade:
        f *= s.ramp / c.fade
    elif c.fade == 0 and is_suspended(c, s, sample):
        f = 0.0
    return min(max(f, -c.limit), c.limit)


@inlined
def update(law: Law, state: State, sample: Sample, f: float) -> bool:
    """Learn from this sample, at which `f` was applied. Return whether a refit is due."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    suspended = is_suspended(c, s, sample)
    fade(c, s, suspended)
    filtered = filter_error(law, state, sample, suspended)
    slot = remember(law, state, sample, f, suspended)

    add_effect(law, state, slot)

    then: Past = state.history[slot]  # the filtered error belongs to `preview` samples ago
    if s.clock > c.lead_in:
        s.travel += then.distance
    if then.weight > 0 and s.blind == 0 and (c.stride == 1 or (s.clock - 1) % c.stride == 0):
        observation = then.applied + c.gain * filtered
        add_observation(law, state, slot, observation)
    return sample.learn and not sample.disable and s.travel >= WHOLE_PERIOD * c.period


@inner
def is_suspended(c: Settings, s: Head, sample: Sample) -> bool:
    """Return whether the output must go to zero: it is disabled, or the position is unknown."""
    if sample.disable:
        return True
    return not math.isfinite(sample.p) and (s.lost >= c.coast or s.located == 0)


@inner
def fade(c: Settings, s: Head, suspended: bool) -> None:
    """Move the output's ramp by one sample: down while `suspended`, and otherwise up."""
    if s.clock == 0:
        s.ramp = c.first_ramp
    if suspended:
        s.ramp = max(s.ramp - 1, 0.0)
    elif s.ramp < c.fade:
        s.ramp += 1


@inlined
def filter_error(law: Law, state: State, sample: Sample, suspended: bool) -> float:
    """Return L e, without the error that the nominal loop makes of the reference by design.

    An invalid error is replaced by the last valid one. While `suspended` it is replaced by zero,
    so that the filter comes to rest and its integrator does not wind up.
    """
    s: Head = state.head[0]
    increment = 0.0
    if math.isfinite(sample.r) and not sample.disable:
        increment = (sample.r - s.reference) * s.referenced
        s.reference, s.referenced = sample.r, 1.0
    lag = advance(law.reference_filter, state.reference_filter, increment, state.spare)
    if suspended:
        s.error = 0.0
    elif math.isfinite(sample.e + sample.p + sample.r):
        s.error = sample.e - lag - law.settings[0].static_lag * sample.r
    return advance(law.learning_filter, state.filter, s.error, state.spare)


@inner
def remember(law: Law, state: State, sample: Sample, f: float, suspended: bool) -> int:
    """Track the motion and keep this sample. Return the slot of the oldest one that is kept."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    slot = int(s.slot)
    valid = keep_factors(law.factors, c, s, state.spans, sample.inputs, state.factors, slot)
    valid = valid and math.isfinite(sample.e + sample.p + sample.r)
    if not (valid or sample.disable):
        s.skipped += 1
    smooth = False
    if math.isfinite(sample.p) and not sample.disable:
        smooth = track(c, law.wraps, s, sample.p)
    else:
        coast(s, suspended)
    skip(c, s, valid and smooth and sample.learn)

    now: Past = state.history[slot]
    now.position, now.applied, now.speed = s.position, f, abs(s.speed)
    weight = weigh(c, s)
    if not c.start <= s.position <= c.stop:
        weight = 0.0
    now.distance = weight * now.speed
    now.weight = weight * crawl_weight(c, s)
    s.blend = max(s.blend - s.blend_rate * now.speed, 0.0)
    s.clock += 1
    s.slot = slot + 1 if slot < c.preview else 0
    return int(s.slot)


@inner
def skip(c: Settings, s: Head, trusted: bool) -> None:
    """Count the samples until the learning filter has forgotten those that were not `trusted`."""
    s.blind = max(s.blind - 1, 0.0) if trusted else min(max(s.blind + 1, c.holdoff), c.max_holdoff)


@inlined
def add_observation(law: Law, state: State, slot: int, observation: float) -> None:
    """Add the `observation` of the sample in `slot` to the memory."""
    c: Settings = law.settings[0]
    then: Past = state.history[slot]
    features = state.features[min(slot, c.slots - 1)]
    describe(c, law.series, then.position, features)
    recall_factors(law.factors, c, state.factors, slot, features)
    residual = observation - evaluate(c, law.frequency, then.speed, features, state.weights)
    residual = high_pass(c, state.head[0], then, residual)
    add_sample(law.rows, features, then.weight, residual, state.gram_sums, state.projection)
    visit(law, state, then, residual)
    correct(law, state, state.root, then, features, observation)


@inlined
def describe(c: Settings, series: Records, p: float, features: Floats) -> None:
    """Write the plain map's features at `p`, unless the row's last entry says that it has them."""
    if features[-1] != p or features[0] == 0:
        features[-1] = p
        fill(series, min(max(p, c.start), c.stop), features)


@inner
def high_pass(c: Settings, s: Head, then: Past, residual: float) -> float:
    """Return `residual` without slow loads, by a filter over distance: equation (3)."""
    distance = s.corner * then.speed * c.stride
    fast = (residual - s.slow) / (1 + distance / 2)
    s.slow += distance * fast
    s.slow_sum += then.weight * (residual - fast)
    return fast


@inner
def add_effect(law: Law, state: State, oldest: int) -> None:
    """Filter the feedforward to its effect d on the error, and sum the products: equation (4)."""
    c: Settings = law.settings[0]
    s: Head = state.head[0]
    slot = oldest + c.preview - c.effect_delay
    x = state.effect_filter
    f = state.history[slot if slot <= c.preview else slot - c.preview - 1].applied
    effect, increment = c.effect_direct * f, f
    for i in range(len(x)):
        effect += law.effect_filter[0, i] * x[i]
        increment -= law.effect_filter[1, i] * x[i]
        x[i] += x[i + 1] if i + 1 < len(x) else increment
    s.error_power += s.error * s.error
    s.cross_power += s.error * effect
    s.effect_power += effect * effect


@inner
def evaluate(
    c: Settings, frequency: Floats, speed: float, features: Floats, weights: Floats
) -> float:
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
    """Note where the axis has been, and the residual there, for the gaps and the diagnostics."""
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
    sign = 1.0 if (index * index * HASH_FACTOR) & HASH_BIT else -1.0
    state.echo[index % ECHO_BUCKETS] += sign * then.weight * s.smoothest


@inner
def bin_of(turns: float, bins: int) -> int:
    """Return which of `bins` over one cycle contains `turns`."""
    index = int((turns - np.floor(turns)) * bins + BIN_OFFSET)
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
    innovation = observation - evaluate(c, law.frequency, then.speed, features, state.applied)
    # Noise far above what the user declared would be extrapolated into the output.
    change = innovation - s.innovation
    s.innovation = innovation
    s.scatter += (change * change / 2 - s.scatter) / SCATTER_SAMPLES
    variance = max(c.variance, s.scatter - SCATTER_ALLOWANCE * c.variance) / then.weight

    n = len(law.columns)
    spread = state.spare[:n]
    for i in range(n):
        spread[i] = 0.0
    for i in range(n):
        if law.frequency[law.columns[i]] * then.speed <= c.band:
            add_scaled(spread, features[law.columns[i]], root[i * n :])
    precision = 1 / (dot(spread, spread) + variance)
    shrink = 1 / (1 + math.sqrt(precision * variance))
    for i in range(n):
        row, column = root[i * n : (i + 1) * n], law.columns[i]
        gain = precision * dot(row, spread)
        if law.frequency[column] * then.speed <= c.band:
            state.applied[column] += gain * innovation
        add_scaled(row, -shrink * gain, spread)


@compiled
def peek(law: Law, state: State, p: float, disable: bool, inputs: Floats) -> float:
    """Return `output`, for Python."""
    return output(law, state, Sample(0.0, p, 0.0, True, disable, inputs))


@compiled
def step(
    law: Law, state: State, e: float, p: float, r: float, learn: bool, disable: bool, inputs: Floats
) -> tuple[float, bool]:
    """Return `output`, and the result of `update` with it, for Python."""
    sample = Sample(e, p, r, learn, disable, inputs)
    f = output(law, state, sample)
    return f, update(law, state, sample, f)
