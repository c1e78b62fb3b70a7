"""The adaptive memory, period by period: equations (6) to (20) of docs/law.md.

`learn` follows the equations in their order. It works on vectors with one complex number per
harmonic, the cosine weight plus j times the sine weight, and leaves each order's scalars to
`_order`. On these numbers a loop gain acts as its conjugate while the axis moves forward.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from . import _benefit, _order
from . import tuning as t
from ._fit import Fit
from ._order import Evidence, Neighbours, Outcome
from ._period import Period, Phasors, Run


class Motion(NamedTuple):
    """How the axis moved in one period."""

    speed: float  # per sample
    direction: float  # +1 or -1, or 0 if it may have stopped or reversed
    steady: bool  # whether one loop gain applies to the whole period
    repeated: bool  # whether it was steady, and at the speed of the last steady period

    def acting(self, loop_gain: complex) -> complex:
        """Return what `loop_gain` multiplies the complex weights by: (6)."""
        if not self.steady:
            return abs(loop_gain)
        return loop_gain.conjugate() if self.direction > 0 else loop_gain


def motion_of(run: Run) -> Motion:
    """Return the motion of the period that has just ended."""
    top, low = run.head["top_speed"], run.head["low_speed"]
    speed = (top + low) / 2
    steady = low >= t.STEADY * top
    direction = math.copysign(1.0, run.head["speed"]) if low >= t.STOPPED * top else 0.0
    repeated = steady and abs(speed - run.book["steady_speed"]) < t.SAME_SPEED * speed
    if steady:
        run.book["steady_speed"] = speed
    return Motion(speed, direction, steady, repeated)


def learn(run: Run, period: Period, fit: Fit, motion: Motion) -> Phasors:
    """Update the estimates and the weights. Return the residual, as it was before the high-pass."""
    model, columns, lines = run.model, run.model.columns, period.lines
    of = columns.filter_of[fit.order_of[::2]]  # per harmonic, the index into `run.orders`
    memory = run.ledger.phasors.take(lines, axis=1)
    estimate, latest, trend, start = memory
    weights = run.state.weights.view(complex)[lines]

    # (6): what was applied, and the gain from that to the residual.
    applied = weights + run.book["lagging"] * (run.state.previous.view(complex)[lines] - weights)
    high_pass = model.high_pass[motion.direction if run.head["corner"] else None][lines]
    gain = high_pass * np.array([motion.acting(order.loop_gain) for order in run.orders])[of]

    # (7): the residual, the innovation, and the innovation that the last period would give now.
    expected = gain * (estimate - applied) + high_pass * (applied - weights)
    right = np.array([0 * expected, -expected, gain * (latest - estimate)]).view(float) @ fit.gram
    right[:2] += fit.projection
    residual, innovation, before = fit.solve(right, fit.hold_back).view(complex)
    change = innovation - before
    promised = gain * (estimate - start)
    signals = [innovation, before, change, gain * trend, promised, promised + innovation, residual]
    powers = columns.pooled(fit.power(np.array(signals).view(float))).T.tolist()

    # (8) to (16), order by order.
    excited = columns.pooled(fit.excited).tolist()
    phasors = np.zeros((len(run.orders), 3), complex)
    phasors[of] = np.array([innovation, applied, high_pass]).T
    outcomes = _update_orders(run, period, fit, motion, excited, powers, phasors.tolist())
    table = np.array([(o.past_weight, o.trend_weight, o.trend_kept, o.lead) for o in outcomes]).T
    past_weight, trend_weight, trend_kept, lead = table.take(of, axis=1)

    # (13): the Kalman step. (16): the same residuals, expressed with the new loop gain.
    if fit.hold_back is None:
        estimate += innovation / (gain * (1 + past_weight))
    else:
        estimate += fit.solve(right[1:2], table[0, columns.filter_of])[0].view(complex) / gain
    news = np.array([(motion.acting(order.loop_gain), order.centre) for order in run.orders])[of]
    new_gain, centre = high_pass * news[:, 0], news[:, 1]
    estimate[:] = centre + (estimate - centre) * gain / new_gain
    latest[:] = applied + (gain * (latest - applied) + change) / new_gain
    trend[:] = (trend_kept * gain * trend + trend_weight * innovation) / new_gain
    run.ledger.phasors[:, lines] = memory

    # (17) to (19): how much of the estimate to apply.
    weights /= run.book["overall"]
    learned = new_gain * (np.array([estimate, weights]) - start)
    sizes, in_use = columns.pooled(fit.usual_power(learned.view(float))).tolist()
    _benefit.choose_overall(run, in_use)
    fraction, kept, caution = _choose_steps(run, excited, outcomes, sizes, in_use).take(of, axis=1)
    new = start + kept * (weights - start)
    new += caution * (start + fraction * (estimate + lead * trend - start) - new)
    new *= run.book["overall"]
    if columns.carried:
        new[0] = start[0]
    run.state.weights.view(complex)[lines] = new

    if len(columns.maps) > 1:  # a signal's range is trusted once the estimate explains a period
        missed, observed = fit.power(np.array([latest - estimate, latest]).view(float)).sum(axis=1)
        noise = sum(order.noise for order in run.orders)
        if missed < t.EXPLAINED_PERIOD * observed + t.SIGNIFICANT * noise:
            run.trust_signals()
    return residual / high_pass


def _update_orders(
    run: Run,
    period: Period,
    fit: Fit,
    motion: Motion,
    excited: list[float],
    powers: list[list[float]],
    phasors: list[list[complex]],
) -> list[Outcome]:
    """Take each excited order through (8) to (16). `phasors` has its ν, u and H."""
    model, columns, orders = run.model, run.model.columns, run.orders
    per_order = run.head["top_speed"] / model.period  # cycles per sample
    evidence: dict[int, Evidence] = {}
    for i, order in enumerate(orders):
        if not excited[i]:
            continue
        innovation, applied, high_pass = phasors[i]
        step = 0j
        if columns.own_gain[i]:
            prior = _order.prior_variance(columns.cycles[i] * per_order, model.memory.verified)
            if order.periods == 0:
                order.gain_variance, order.gain_speed = prior, motion.speed
            elif motion.steady:
                _order.follow_speed(order, prior, motion.speed)
            if motion.repeated:
                step = high_pass * (applied - order.centre)
        if motion.direction > 0:
            innovation, step = innovation.conjugate(), step.conjugate()
        rms = columns.rms[i]
        evidence[i] = Evidence(*powers[i], innovation * rms, step * rms)  # type: ignore[call-arg]
        if order.periods > 0:
            _order.record_change(order, evidence[i])

    least_weight = 1 / max(1 - model.memory.retention, t.LEAST_GAIN) - 1
    hold_back = [0.0] * len(orders) if fit.hold_back is None else fit.hold_back.tolist()
    outcomes = [Outcome()] * len(orders)
    for i, seen in evidence.items():
        order, own = orders[i], columns.own_gain[i]
        near = [(j, tilt) for j, tilt in columns.neighbours[i] if j in evidence]
        if order.periods == 0:
            _start(run, period, i, [evidence[j].residual * tilt for j, tilt in near], evidence)
            outcome = Outcome(past_weight=hold_back[i])
        else:
            around = Neighbours(
                [evidence[j].innovation * tilt for j, tilt in near],
                [orders[j].changes[0] * tilt for j, tilt in near],
                [orders[j].own_noise for j, _ in near],
            )
            steady = motion.steady or not own
            outcome = _order.update(order, seen, around, max(least_weight, hold_back[i]), steady)
            if own:
                _order.measure_gain(order, seen, outcome.variance, motion.speed, motion.steady)
            if not (own and motion.steady):
                outcome.lead = 0.0
            order.variance /= 1 + fit.fraction * order.variance / outcome.variance  # (13)
            if own:
                order.variance += t.STILL_MOVING * outcome.moved
        order.centre += (phasors[i][1] - order.centre) / (1 + outcome.past_weight)
        order.periods += 1
        outcomes[i] = outcome
    return outcomes


def _start(
    run: Run, period: Period, i: int, around: list[float], evidence: dict[int, Evidence]
) -> None:
    """Give order `i` its variance after its first period, with these residuals `around` it: (12).

    An order waits for a second period, unless the model is verified. A term does not wait, as
    the motion may not excite it again for long.
    """
    order, columns = run.orders[i], run.model.columns
    order.variance = t.UNKNOWN
    if run.model.memory.verified or not columns.own_gain[i]:  # these need not earn their payoff
        order.achieved = order.promised = 1.0
    if i >= len(columns.orders) or (run.model.memory.verified and columns.own_gain[i]):
        if len(around) > 1:
            order.noise = _order.median(around) / t.MEDIAN_POWER
        else:  # all that the fit leaves is taken for white noise
            mean = float(run.state.projection[0] / period.samples)
            fitted = sum(
                seen.residual for j, seen in evidence.items() if j > 0 or columns.cycles[0]
            )
            left = run.head["power"] / period.samples - mean**2 - fitted
            order.noise = 2 * max(left, 0.0) / period.samples
        order.variance = order.noise * t.CLEAR_HARMONIC / t.SIGNIFICANT


def _choose_steps(
    run: Run, excited: list[float], outcomes: list[Outcome], sizes: list[float], in_use: list[float]
) -> Floats:
    """Return the three factors of (19) per order, and note how well the map is known."""
    book, maps = run.book, len(run.model.columns.orders)
    factors = []
    noise = variance = 0.0
    for i, order in enumerate(run.orders):
        if excited[i]:
            _order.choose_fraction(order, sizes[i])
            noise += order.noise
            variance += outcomes[i].variance
        kept = min(order.fraction * math.sqrt(sizes[i] / (in_use[i] + t.TINY)), 1.0)
        trusted = run.model.memory.verified and order.gain_variance <= 1 + t.BASE_PRIOR
        factors.append((order.fraction, kept, 1.0 if trusted else _order.caution(order)))
    book["remaining"] = sum(order.error for order in run.orders[:maps])
    book["remaining"] += (1 - book["overall"]) ** 2 * sum(sizes[:maps])
    book["doubted"] = 0 < noise < variance / t.REJECTED and variance > t.IMMATERIAL * sum(sizes)
    if book["doubted"]:
        book["rejected"] += 1
    return np.array(factors).T


def hand_over(run: Run, period: Period, before: Floats, residual: Phasors) -> None:
    """Start the bumpless transfer from the weights `before`, and carry the high-pass across it."""
    model, columns, state, s = run.model, run.model.columns, run.state, run.head
    change = state.weights - before
    power = change[: columns.width] ** 2
    typical = math.sqrt(power @ columns.frequency[: columns.width] ** 2 / (power.sum() or 1.0))
    state.previous[:] = before
    s["blend"] = 1.0
    rate = max(typical / t.BLEND_CYCLES, t.LEAST_BLEND_RATE / model.period)  # (20)
    s["blend_rate"] = rate
    distance = 0.5 / rate + model.learning_filter.preview * abs(s["speed"])
    run.book["lagging"] = min(distance / model.period, 1.0)

    if model.corner:  # (3): its state is set as if the new weights had always been applied
        motion = Motion(0.0, math.copysign(1.0, s["speed"]), steady=True, repeated=False)
        gains = np.array([motion.acting(order.loop_gain) for order in run.orders])
        shift = -(gains[columns.order_of[::2]] * change.view(complex))
        if not s["corner"]:  # the filter starts now, from the residual that was fitted
            shift[period.lines] += residual
        s["slow"] += (run.last_features() @ (model.low_pass[motion.direction] * shift)).real
        s["corner"] = model.corner
