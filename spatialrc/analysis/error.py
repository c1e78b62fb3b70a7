"""The settled error at a constant speed: the ripple that is left, the noise, and the periods.

At each frequency of the ripple d, learners with the matrix ``M = gain L PS`` settle at

    f = Q (f - M (d + f)),        and leave the error PS (d + f).

For an adaptive memory, Q is the fraction that stands out from the noise, and M is divided by the
loop gain that the memory measures. The noise follows from the linear model in `lifted`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Floats
from ..controllers.spatial._order import prior_variance, significance
from ..gp.position_map import PositionMap
from ..lti.roots import Complexes
from .criterion import Criterion
from .lifted import Lifted, by_offset

MOST_PERIODS = 1000
"""Learning that takes longer is reported as taking this long."""

_SETTLED, _GONE = 2.0, 0.01
"""The error is there once it is within the first factor of its settled value, or under the second
fraction of the error without learning."""

_SETTLED_VARIANCE = 0.1
"""The V with which a settled adaptive memory tests an order, as a fraction of one period's noise.
It is from simulation."""

_LATER_FACTOR = 0.3
"""By simulation, what a period leaves of the residual after an adaptive memory's first step."""

_STALLED = 0.01
"""An adaptive memory whose fit passes less of an order does not learn it in hundreds of periods."""

SAME_ORDER = 1e-6  # Two frequencies that are closer than this, in orders, coincide.
_STANDSTILL = 1e-12  # Periods per sample that stand for speed 0.
_MEAN_OFFSET = 0.25  # At this distance from the orders, leakage has its mean power.
_NARROWEST, _OFFSETS = 1e-4, 14  # Noise is integrated from this distance on, at so many points.


class Errors(NamedTuple):
    """RMS values of the true error in output units, and the periods that learning takes."""

    error_without: float
    ripple: float
    noise: float
    periods: float


class Inputs(NamedTuple):
    """The ripple at the input of each learner, and the noise of one sample of each output."""

    disturbances: Sequence[PositionMap | None]
    sensor_noise: Floats


def errors(criteria: list[Criterion], own: int, speed: float, inputs: Inputs) -> Errors:
    """Return the errors of learner number `own` of those that run together, at `speed`."""
    model, loop = criteria[own].model, criteria[own].mismatch
    step = abs(speed) * model.dt
    learners = [Lifted(item, step or _STANDSTILL * model.period) for item in criteria]
    starts = [item.model.options.start.maps.get("plain") for item in criteria]
    cycles, amplitudes = _spectrum([*inputs.disturbances, *starts], model.period)
    if speed < 0:
        amplitudes = amplitudes.conj()
    ripple, start = np.split(amplitudes, 2, axis=1)
    to_learn = ripple + start

    # Arrays are frequencies by learners, and M has a further axis for the learner that drives.
    angle = 2 * np.pi * cycles * step
    q = np.zeros(ripple.shape)
    paths, gains = [], []
    for i, item in enumerate(learners):
        orders = cycles * item.model.period
        line, order = np.nonzero(abs(orders[:, None] - item.orders) < SAME_ORDER)
        path = np.array([item.loop.process_sensitivity(angle, other.loop) for other in learners]).T
        gain = path * (item.learning_filter(orders) / item.assumed_gain(orders))[:, None]
        if item.model.adaptive:
            power = np.zeros(len(item.orders))
            power[order] = abs(np.sum(gain * to_learn, axis=1)[line]) ** 2 / 2
            variance = _SETTLED_VARIANCE * _noise_per_period(item, inputs)
            item.q = np.array(list(map(significance, power, variance)))
            item.q[item.undamped() < _STALLED] = 0.0
        if not step:
            item.q = np.zeros(len(item.orders))
        q[line, i] = item.q[order]
        paths.append(path)
        gains.append(gain)
    matrix = np.stack(gains, axis=1)
    pulled = np.eye(len(learners)) * (1 - q[:, :, None])
    settled = np.linalg.solve(pulled + q[:, :, None] * matrix, pulled @ to_learn[:, :, None])

    def powers(force: Any) -> Floats:
        return abs(np.sum(paths[own] * force, axis=1)) ** 2 * np.where(cycles > 0, 0.5, 1.0)

    between = np.ones(len(cycles))
    if step:
        unlearned = q[:, own] == 0
        between[unlearned] = _power_gain(learners[own], cycles[unlearned] * model.period)
    left = float(between @ powers(settled[:, :, 0]))
    feedback_noise = np.trapezoid(_noise_spectra(loop, loop.angle, inputs)[0], loop.angle) / np.pi
    noise = max(float(feedback_noise) + _learned_noise(learners[own], inputs), 0.0)
    without = np.sqrt(powers(ripple).sum() + feedback_noise)

    error = np.sqrt(left + noise)
    target = max(min(_SETTLED * error, (error + without) / 2), _GONE * without)
    periods = 0
    if target > error:
        for force in _course(learners, cycles, q, matrix, to_learn):
            if between @ powers(force) + noise <= target**2:
                break
            periods += 1
    return Errors(without, np.sqrt(left), np.sqrt(noise), periods)


def _spectrum(maps: list[PositionMap | None], period: float) -> tuple[Floats, Complexes]:
    """Return all frequencies of `maps` in cycles per position unit, and their amplitudes by map."""
    found: dict[int, tuple[float, Complexes]] = {}
    for i, item in enumerate(maps):
        if item is None:
            continue
        harmonics = item.harmonics
        for order, cos, sin in zip(harmonics.order, harmonics.cos, harmonics.sin, strict=True):
            if cos or sin:
                cycles = order / item.period
                new = cycles, np.zeros(len(maps), complex)
                found.setdefault(round(cycles * period / SAME_ORDER), new)[1][i] += cos - 1j * sin
    amplitudes = np.array([row for _, row in found.values()], complex).reshape(-1, len(maps))
    return np.array([cycles for cycles, _ in found.values()]), amplitudes


def _first_step(learner: Lifted) -> int:
    """Return the period after which an adaptive memory first steps. Lone orders wait for one."""
    role = learner.model.columns.roles[-1]
    alone = role["last_neighbour"] - role["first_neighbour"] < 2
    return int(alone and not learner.model.memory.verified)


def _course(
    learners: list[Lifted], cycles: Floats, q: Floats, matrix: Complexes, start: Complexes
) -> Any:
    """Yield d + f in each period, from `start` on. The arguments are as in `errors`."""
    force = start.copy()
    evidence = np.zeros(len(learners))
    firsts = [_first_step(item) for item in learners]
    for period in range(MOST_PERIODS):
        yield force
        residual = -np.einsum("fij,fj->fi", matrix, force)
        wanted = q * residual - (1 - q) * (force - start)
        for i, item in enumerate(learners):
            memory, orders = item.model.memory, cycles * item.model.period
            first = firsts[i]
            if not item.model.adaptive:
                evidence[i] = item.retention * evidence[i] + 1
                step = 1 / (q[:, i] * evidence[i] + (1 - q[:, i]) / (1 - item.retention))
            elif period == first:  # The first step is cautious, and relies on the model.
                step = item.assumed_gain(orders)
                if not memory.verified:
                    step /= [1 + prior_variance(order / item.samples, False) for order in orders]
            else:
                step = 1 - _LATER_FACTOR if period > first else 0.0
            force[:, i] += step * wanted[:, i]


def _power_gain(learner: Lifted, orders: Floats) -> Floats:
    """Return the factor by which learning multiplies the power of the error at other `orders`."""
    gain = np.ones(len(orders))
    for offset, members in by_offset(orders).items():
        chosen = members[orders[members] < learner.samples / 2]
        if offset and len(chosen):  # The mean over a period does not see a whole order.
            lines = learner.at(offset, orders[chosen])
            index = abs(lines.orders - orders[chosen, None]).argmin(axis=1)
            gain[chosen] += (lines.power() - 2 * lines.removed().real)[index]
    return gain


def _noise_spectra(loop: Any, angle: Floats, inputs: Inputs) -> tuple[Floats, Floats, Complexes]:
    """Return the noise spectra of the true and the measured error, and their cross spectrum."""
    true = loop.complementary_sensitivity(angle)
    measured = true.copy()
    measured[loop.channel.output if loop.channel else 0] -= 1
    variances = np.broadcast_to(inputs.sensor_noise**2, len(true))
    return (
        variances @ abs(true) ** 2,
        variances @ abs(measured) ** 2,
        variances @ (true.conj() * measured),
    )


def _noise_per_period(learner: Lifted, inputs: Inputs) -> Floats:
    """Return the mean square of the noise in what one period measures of each order."""
    lines, counts = learner.grid(_MEAN_OFFSET)
    spectrum = _noise_spectra(learner.loop, learner.angle(lines), inputs)[1]
    observed = learner.observation(learner.orders, lines)[1]
    return 2 * abs(observed) ** 2 @ (counts * spectrum) / learner.samples


def _learned_noise(learner: Lifted, inputs: Inputs) -> float:
    """Return what learning adds to the mean square of the true error, through the noise."""
    if not (inputs.sensor_noise.any() and learner.q.any()):
        return 0.0
    # Gauss's rule over the logarithm of the offset resolves the narrow notches of slow learning.
    nodes, weights = np.polynomial.legendre.leggauss(_OFFSETS)
    half_width = np.log(0.5 / _NARROWEST) / 2
    total = 0.0
    for offset, weight in zip(0.5 * np.exp(half_width * (nodes - 1)), weights, strict=True):
        lines = learner.at(offset)
        _, measured, cross = _noise_spectra(learner.loop, learner.angle(lines.orders), inputs)
        added = measured * lines.power() - 2 * (cross * lines.removed()).real
        total += weight * half_width * offset * (lines.counts @ added)
    return 2 * total / learner.samples  # Negative offsets add as much.
