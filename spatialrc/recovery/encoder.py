"""Tell an encoder's periodic error from force ripple, in a log of the closed loop.

With the true position ``measured + c(measured)`` and a force d, the logged error is
``G r + S c - PS d``. S and PS differ by the plant, which changes with frequency. So c and d can be
told apart once each order has been seen at two speeds.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import f as f_distribution

from .. import _checks as check
from .._checks import Floats
from .._warnings import DataWarning
from ..gp.kernels import PERIOD_HINT, HarmonicKernel
from ..gp.position_map import PositionMap
from ..gp.regression import Spread
from ..lti.systems import System
from . import loop_signals
from .coloured_noise import DEGREES_OF_FREEDOM, ColouredRegression
from .error_sources import PRIOR_MEAN, PRIOR_STD, ErrorSources

_DEFAULT_MAX_ORDER = 64
_LEAST_RATIO = 1.2
"""Between the speeds of the third fastest and the third slowest period."""

_STEPS = 6
"""Rounds of fitting, weighing the noise, and adjusting the model."""

_BAND = 0.48  # Highest frequency used by default, in cycles per sample: just under Nyquist.
_LEAST_PERIODS = 6  # Three at each of two speeds.
_PLANNED = 0.01  # A position this much smoother than the error is the reference, not a measurement.
_SMOOTH_SUM = 0.2  # Error plus position must be this much smoother than the error alone.


def recover_encoder_error(
    plant: System,
    controller: System,
    *,
    error: ArrayLike,
    position: ArrayLike,
    period: float,
    reference: ArrayLike | None = None,
    feedforward: ArrayLike | None = None,
    max_order: int | None = None,
    output: str = "position",
    dt: float | None = None,
) -> PositionMap:
    """Recover the correction of a position sensor from a closed-loop log at two or more speeds.

    Force ripple, friction, the lag on ramps and the loop's initial state are fitted beside it.
    The plant's gain and delay are adjusted if orders that are force alone call for it.
    Stretches that fit badly, as at a load step, count less. An imbalance on a rigid axis cannot
    be told from an encoder error of order 1.

    Parameters
    ----------
    plant, controller : TransferFunction or StateSpace
        A model of the plant, and the controller that ran: with the input e, or with r and y.
    error, position : array_like
        The measured error and the measured position, one value per sample of the loop, with none
        missing. `position` may be wrapped. It needs three periods or more at each of two speeds
        that differ by 20% or more.
    period : float
        In position units.
    reference : array_like, optional
        By default, `error` plus the measured output.
    feedforward : array_like, optional
        What was added to the command, in command units. Give it if a learner was running.
    max_order : int, optional
        By default up to 64, and below half the sample rate at the top speed.
    output : {"position", "speed"}
        What the plant puts out, and so what `error` and `reference` are. The measured speed is
        taken to be the backward difference of `position`.
    dt : float, optional
        Sample time in s, if no system has one.

    Returns
    -------
    PositionMap
        What to add to the measured position, as a function of it. Orders that do not stand out
        from the noise are zero. Its ``std`` covers the orders at which force or sensor repeat,
        and allows for a plant that is off by about 10% in gain and half a sample in delay.

    Raises
    ------
    ValueError
        If the log is at one speed.

    Notes
    -----
    Well inside its bandwidth the loop follows the sensor, so little of a low order's error shows;
    log at a higher speed. If no order is force alone, the adjustment of the plant rests on the
    ramps. A ripple that changes there then biases the result by more than its ``std`` shows.

    Examples
    --------
    >>> import control as ct
    >>> loop = ct.tf(1, [0.02, 0.01, 0]), ct.tf([3.8, 240], [1 / 560, 1])
    >>> r = np.cumsum(np.interp(np.arange(3000), [1200, 1800], [0.04, 0.09]))
    >>> wobble = 3e-4 * np.sin(2 * r)
    >>> run = src.simulate(*loop, reference=r, noise=wobble, load=0.2 * np.cos(2 * r), dt=0.001)
    >>> log = {"error": run.error - wobble, "position": r}
    >>> correction = src.recover_encoder_error(*loop, **log, period=2 * np.pi, dt=0.001)
    >>> round(float(correction(np.pi / 4)), 4)
    -0.0003
    """
    log = loop_signals.checked_log(error, position, reference=reference, feedforward=feedforward)
    period = check.positive("period", period, PERIOD_HINT)
    speed_loop = check.choice("output", output, loop_signals.OUTPUTS) == "speed"
    check.integer("the length of error", len(log["error"]), 100, hint="record a longer run")
    sources = ErrorSources(plant, controller, dt, log["position"], period, speed_loop)
    fastest = _top_speed(sources.steps, period, sources.dt)
    default = min(_DEFAULT_MAX_ORDER, _BAND / fastest)
    top = loop_signals.highest_order(log["position"], period, max_order, default)
    if reference is None:
        stride = int(0.1 / fastest) + 1
        log["reference"] = _implied_reference(log["error"], sources.measured, stride)

    regression = ColouredRegression(len(log["error"]), band=2 * top * fastest, corner=fastest)
    orders = np.arange(1, top + 1)
    slopes = [np.zeros(len(log["error"]))] * len(PRIOR_MEAN)
    for step in range(_STEPS):
        target = log["error"]
        if feedforward is not None:
            target = target + sources.from_force(log["feedforward"])
        columns = [*sources.ripple(orders), *sources.beside_ripple(log["reference"]), *slopes]
        mean, covariance = regression.fit(
            target, columns, PRIOR_MEAN - sources.corrections, PRIOR_STD
        )
        mean[-len(PRIOR_MEAN) :] += sources.corrections
        groups = np.arange(4 * len(orders)).reshape(-1, 4)  # the sensor's pair, then the force's
        if step == 1:  # The noise is known now, so drop the orders that do not stand out.
            score = _scores(mean, covariance, groups)
            kept = score >= min(_threshold(4, top), score.max())
            orders, groups = orders[kept], groups[kept]
        if step:
            mean, absent = _simplest(mean, covariance, groups[:, :2])
            sources.adjust(mean[-len(PRIOR_MEAN) :])
        slopes = sources.slopes(orders, mean[groups])

    basis = HarmonicKernel(period, orders).basis
    where = np.column_stack([side[orders] for side in basis.pairs]).ravel()
    weights = np.zeros(basis.size)
    own = groups[:, :2].ravel()
    weights[where] = mean[own]
    variances, axes = np.linalg.eigh(_covariance_if_small(covariance, absent)[np.ix_(own, own)])
    return PositionMap(basis, weights, Spread(where, axes * np.sqrt(abs(variances))))


def _top_speed(steps: Floats, period: float, dt: float) -> float:
    """Return the speed of the fastest period, in periods per sample; refuse a log at one speed."""
    travelled = np.cumsum(abs(steps)) / period
    ends = np.interp(np.arange(int(travelled[-1]) + 1), travelled, np.arange(len(steps)))
    speeds = np.sort(1 / np.diff(ends))
    if len(speeds) < _LEAST_PERIODS:
        raise ValueError(
            f"position must cover {_LEAST_PERIODS} periods or more, at two speeds, got "
            f"{travelled[-1]:.3g}; record a longer run, and check the unit of period"
        )
    if speeds[-3] < _LEAST_RATIO * speeds[2]:
        raise ValueError(
            f"position must cover two speeds or more, got one speed of about "
            f"{np.median(speeds) * period / dt:.3g} per s, at which an encoder error looks like a "
            f"force; log 3 periods or more at each of two speeds, {_LEAST_RATIO:g} or better 2 "
            "times apart"
        )
    return float(speeds[-1])


def _implied_reference(error: Floats, measured: Floats, stride: int) -> Floats:
    """Return the reference, which holds none of the ripple and noise of its two parts."""

    def roughness(signal: Floats, stride: int = 1) -> float:
        return float(np.median(abs(np.diff(signal[::stride], 3))))

    if roughness(measured, stride) < _PLANNED * roughness(error, stride):
        return measured  # The planned position was logged.
    if roughness(error + measured) > _SMOOTH_SUM * roughness(error) + 1e-12 * abs(measured).max():
        warnings.warn(
            "error and position do not add up to a smooth reference; check output=, log both "
            "as measured, in the same sample and unit, or pass reference",
            DataWarning,
            stacklevel=3,
        )
    return error + measured


def _scores(mean: Floats, covariance: Floats, groups: np.ndarray) -> Floats:
    """Return the squared distance from zero of each group of weights, in standard deviations."""
    scores = []
    for group in groups:
        scores.append(mean[group] @ np.linalg.solve(covariance[np.ix_(group, group)], mean[group]))
    return np.array(scores)


def _threshold(size: int, tried: int) -> float:
    """Return the score that noise is unlikely to reach in any of `tried` groups of `size`."""
    return size * float(
        f_distribution.isf(loop_signals.FALSE_ALARM / tried, size, DEGREES_OF_FREEDOM)
    )


def _given_zero(
    mean: Floats, covariance: Floats, zero: list[int], slack: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Return a Gaussian, given that its entries `zero` are zero up to the covariance `slack`."""
    gain = np.linalg.solve(covariance[np.ix_(zero, zero)] + slack, covariance[zero]).T
    return mean - gain @ mean[zero], covariance - gain @ covariance[zero]


def _simplest(mean: Floats, covariance: Floats, pairs: np.ndarray) -> tuple[Floats, list[int]]:
    """Return the explanation with the fewest weights, and which of `pairs` are zero in it.

    A wrong model makes every order of the force show in the sensor too. So the plant's gain or
    delay is changed if that clears the sensor of more weights than it costs.
    """
    price = _threshold(2, len(pairs)) / 2
    found = []
    for trusted in ([-2, -1], [-1], [-2], []):
        own, spread = _given_zero(mean, covariance, trusted)
        cost = _scores(mean, covariance, np.array([trusted], int))[0] - price * len(trusted)
        left = pairs
        absent: list[int] = []
        while len(left) and (scores := _scores(own, spread, left)).min() < 2 * price:
            weakest = left[np.argmin(scores)].tolist()
            own, spread = _given_zero(own, spread, weakest)
            cost += scores.min() - 2 * price
            absent += weakest
            left = np.delete(left, np.argmin(scores), axis=0)
        own[absent] = 0
        found.append((cost, own, absent))
    return min(found, key=lambda option: option[0])[1:]


def _covariance_if_small(covariance: Floats, absent: list[int]) -> Floats:
    """Return the covariance, if the `absent` weights are no larger than noise could hide."""
    zeros = np.zeros(len(covariance))
    hidden = _given_zero(zeros, covariance, list(range(-len(PRIOR_MEAN), 0)))[1][
        np.ix_(absent, absent)
    ]
    return _given_zero(zeros, covariance, absent, 2 * hidden)[1]
