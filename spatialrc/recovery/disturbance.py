"""Learn offline: the map from one recorded closed-loop run."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks as check
from .._checks import Floats
from ..fitting.fit import FittedMap, fit_map
from ..fitting.fitted import Estimate
from ..fitting.terms import joint_posterior
from ..gp.kernels import PERIOD_HINT, HarmonicKernel
from ..gp.position_map import PositionMap
from ..lti.integrators import at_one, integrates
from ..lti.inverse import learning_filter
from ..lti.reference import nominal_error
from ..lti.sensitivity import process_sensitivity
from ..lti.systems import System, has_two_inputs, response, sampled_controller, sampled_loop
from . import loop_signals
from .terms import Terms

_DEFAULT_MAX_ORDER = 512
_BAND = 0.25
"""Highest frequency used by default, in cycles per sample."""

_LEAST_GAIN = 0.25
"""An order that L weakens to less than this is not restored in full."""

_SETTLING = 20
"""Samples to skip at the start of the filtered log, in addition to one per state of L."""

_DECAYED = 1e-12
"""A mode of L that has decayed to this after the skipped samples needs no fitting."""

_FIRST_NOISE = 1e-3
"""Noise assumed in the first fit, relative to the signal: so little that the prior has no pull."""

_LEAST_NOISE = 1e-6
"""Relative to the signal. It keeps rounding errors in a simulated log out of the map."""

_END_LEAKAGE = 4.0
"""The ends of a log of N samples leak this many Nths of the noise power into every order."""


class RecoveredMap(FittedMap):
    """A `FittedMap` from `recover_map`.

    Attributes
    ----------
    terms : dict of str to Estimate
        ``value`` and ``std`` of the coefficient of each term. They are not part of the map.
    """

    def __init__(self, fit: FittedMap, terms: dict[str, Estimate]) -> None:
        vars(self).update(vars(fit))
        self.terms = terms


def recover_map(
    plant: System,
    controller: System,
    *,
    error: ArrayLike,
    position: ArrayLike,
    period: float,
    reference: ArrayLike | None = None,
    feedforward: ArrayLike | None = None,
    max_order: int | None = None,
    friction: bool = False,
    terms: Iterable[str] = (),
    output: str = "position",
    dt: float | None = None,
) -> RecoveredMap:
    """Recover the compensation map from a log of the closed loop, through the learning filter.

    The log may start at any time: the filter's unknown initial state is fitted along with the
    map. Orders that do not stand out from the sensor noise are left out. An integrator in the
    controller hides a constant disturbance, so the map then has no constant.

    Parameters
    ----------
    plant, controller : TransferFunction or StateSpace
        A model of the plant, and the controller that ran: with the input e, or with r and y.
    error, position : array_like
        One value per sample of the loop, with none missing. `position` may be wrapped, and
        must go all around the period. In a speed loop, `error` is that of the speed.
    period : float
        In position units.
    reference : array_like, optional
        Give it if the loop tracked one without feedforward, so that its tracking error is not
        taken for a disturbance. A controller with two inputs needs it.
    feedforward : array_like, optional
        What was added to the command, in command units. Without `reference`, leave out the
        part that served to track the reference.
    max_order : int, optional
        By default up to 512, and up to a quarter of the sample rate at the top speed.
    friction : bool
        Keep a term that changes sign with the direction of motion out of the map.
    terms : sequence of {"friction", "velocity", "acceleration", "jerk", "snap"}
        Feedforward to fit beside the map. All but friction need `reference`, and multiply a
        derivative of position half a sample ahead, as the command is held. With one input, they
        are the whole feedforward, such as the mass. With two, they are what `plant` lacks.
    output : {"position", "speed"}
        What the plant puts out, and so what `error` and `reference` are.
    dt : float, optional
        Sample time in s, if no system has one.

    Returns
    -------
    RecoveredMap
        What to add to the command: the negative of the disturbance. Its ``terms`` holds the
        ``value`` and ``std`` of each term, by name.

    Notes
    -----
    If the measured speed of a speed loop is a difference of positions, multiply the sampled plant
    by ``ct.tf([1, 1], [2, 0], dt)``. Otherwise the map comes out half a sample late.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> loop = setup.plant, setup.controller
    >>> log = src.simulate(*loop, position=setup.position, disturbance=setup.disturbance)
    >>> found = src.recover_map(*loop, error=log.error, position=log.position, period=2 * np.pi)
    >>> found.dominant.amplitude[:5].round(2)
    array([1.5, 0.8, 0.6, 0.4, 0.2])
    """
    log = loop_signals.checked_log(error, position, reference=reference, feedforward=feedforward)
    period = check.positive("period", period, PERIOD_HINT)
    loop = _Loop(plant, controller, dt, len(log["error"]))
    chosen = Terms(terms, output, loop.dt, loop.used)
    friction = friction or chosen.friction
    at = log["position"][loop.used]
    velocity = loop_signals.smooth_steps(at, period)
    fastest = max(abs(velocity).max() / period, _BAND / _DEFAULT_MAX_ORDER)
    max_order = loop_signals.highest_order(at, period, max_order, _BAND / fastest)

    # 1. Filter the error into a force, without what the reference and the feedforward explain.
    observed = _observe(loop, log, chosen)
    scale = float(np.sqrt(np.mean(observed.force**2))) or 1.0

    # 2. Fit every order, together with the terms, the transients and friction.
    orders = np.arange(1 if loop.integrates else 0, max_order + 1)
    kernel = HarmonicKernel(period, orders, std=scale)
    direction = [np.sign(velocity)] if friction else []
    first = _first_fit(kernel, at, observed, direction, chosen, _FIRST_NOISE * scale)

    # 3. Keep the orders that stand out from the noise at their own frequency.
    gain, noise_power = _per_order(loop, orders / period, velocity)
    noise = first.residual_std * np.sqrt(noise_power + _END_LEAKAGE / len(at))
    noise = np.maximum(noise, _LEAST_NOISE * scale)
    pairs = np.array(kernel.basis.pairs)[:, orders]
    amplitude = np.hypot(*first.weights[pairs])
    kept = _significant(amplitude / (noise * np.sqrt(2 / len(at))), max_order)

    # 4. Restore what L, an inexact inverse, took from those orders, and fit them alone.
    lost = first.weights.copy()
    lost[pairs] *= np.where(kept, 1 / gain - 1, 0.0)
    fit = fit_map(
        at,
        first.force + PositionMap(kernel.basis, lost).mean(at),
        kernel=HarmonicKernel(period, orders[kept], std=np.maximum(amplitude[kept], 1e-9 * scale)),
        noise_std=float(np.median((noise / gain)[kept])),
        friction=friction,
        velocity=velocity if friction else None,
    )

    # 5. Report the terms. Only the first fit knows how friction and the others correlate.
    if chosen.names and fit.friction:
        fit.friction = Estimate(fit.friction.value, float(first.stds[-1]))
    estimates = {} if fit.friction is None else {"friction": fit.friction}
    for k, name in enumerate(chosen.names):
        value = observed.modelled_terms[k] + first.coefficients[k]
        estimates[name] = Estimate(float(value), float(first.stds[k]))
    return RecoveredMap(fit, estimates)


class _Loop:
    """The sampled loop and its learning filter L, for a log of `samples`.

    Attributes
    ----------
    used : slice
        The samples for which L has settled and has its preview.
    transients : ndarray
        Orthonormal columns that span the free responses of L over those samples.
    integrates : bool
        Whether L integrates, so that a constant force cannot be told from its initial state.
    """

    def __init__(self, plant: System, controller: System, dt: float | None, samples: int) -> None:
        self.inverse = learning_filter(plant, controller, dt=dt)
        self.dt = self.inverse.dt
        self.controller = controller
        self.plant, self.feedback = sampled_loop(plant, controller, self.dt)
        skip = self.inverse.causal.nstates + _SETTLING
        self._lost = skip + self.inverse.preview
        check.integer("the length of error", samples, 2 * self._lost, hint="record a longer run")
        self.used = slice(skip, samples - self.inverse.preview)
        poles = np.linalg.eigvals(self.inverse.causal.A)
        self.transients = _transients(poles, samples - self._lost, skip)
        self.integrates = integrates(poles)

    def as_force(self, error: Floats) -> Floats:
        """Return `error` through L, at the `used` samples."""
        return loop_signals.filtered(self.inverse.causal, error)[self._lost :]


class _Observed(NamedTuple):
    """The force that a log shows, and the signals other than the map that may explain it."""

    force: Floats
    deviation: Floats  # The error that the reference does not explain, at every sample.
    term_columns: list[Floats]  # What each term multiplies, on the nominal motion.
    modelled_terms: Floats  # The part of each coefficient that the model already accounts for.
    transients: Floats


def _observe(loop: _Loop, log: dict[str, Floats], terms: Terms) -> _Observed:
    """Return ``L (e - G r + PS f)``, where G is the nominal loop from the reference r to e."""
    two_inputs = has_two_inputs(loop.controller)
    deviation = log["error"]
    term_columns = []
    modelled = np.zeros(len(terms.names))
    transients = loop.transients
    if "reference" in log:
        reference = log["reference"]
        tracking = nominal_error(loop.plant, sampled_controller(loop.controller, loop.dt))
        designed = loop_signals.designed_error(tracking, reference)
        deviation = deviation - designed
        term_columns = terms.columns(reference - designed)
        if two_inputs:  # L does not cancel the modes of the reference's own path.
            modes = loop_signals.free_responses(tracking, len(transients))
            transients = loop_signals.spanning(np.hstack([transients, modes]))
        elif terms.names:
            modelled = terms.within(loop.as_force(designed), reference, transients)
        terms.check_excited(reference, transients)
    elif terms.names or two_inputs:
        cause = f"terms={terms.names}" if terms.names else "a controller with two inputs"
        raise ValueError(f"reference is needed for {cause}, got None; pass the logged reference")

    uncompensated = deviation
    if "feedforward" in log:
        load = process_sensitivity(loop.plant, loop.feedback)
        uncompensated = deviation + loop_signals.filtered(load, log["feedforward"])
    return _Observed(loop.as_force(uncompensated), deviation, term_columns, modelled, transients)


class _FirstFit(NamedTuple):
    """The fit of all orders. The coefficients are of the terms, the transients and friction."""

    weights: Floats
    coefficients: Floats
    stds: Floats
    residual_std: float
    force: Floats  # The observed force minus the terms and the transients. Friction is still in it.


def _first_fit(
    kernel: HarmonicKernel,
    position: Floats,
    observed: _Observed,
    direction: list[Floats],
    terms: Terms,
    noise_std: float,
) -> _FirstFit:
    columns = np.column_stack([*observed.term_columns, observed.transients, *direction])
    weights, _, coefficients, stds = joint_posterior(
        kernel.basis, kernel.column_variances, noise_std, position, observed.force, columns
    )
    residual = observed.force - PositionMap(kernel.basis, weights).mean(position)
    if terms.names:
        columns, coefficients = terms.on_measured(columns, -observed.deviation, residual)
    residual_std = float(np.std(residual - columns @ coefficients))
    removed = slice(columns.shape[1] - len(direction))
    force = observed.force - columns[:, removed] @ coefficients[removed]
    return _FirstFit(weights, coefficients, stds * residual_std / noise_std, residual_std, force)


def _significant(score: Floats, tried: int) -> NDArray[np.bool_]:
    """Mark the amplitudes, in standard deviations, that noise cannot explain; at least one."""
    threshold = np.sqrt(2 * np.log(tried / loop_signals.FALSE_ALARM))  # Rayleigh's distribution.
    return score >= min(threshold, score.max())


def _transients(poles: NDArray[Any], samples: int, skip: int) -> Floats:
    """Return a basis of the free responses of `poles`, from sample `skip` on."""
    k = np.arange(samples)
    integrators = at_one(poles)
    modes: list[Any] = [(k / samples) ** power for power in range(integrators.sum())]
    for pole in poles[~integrators & (poles.imag >= 0) & (abs(poles) ** skip > _DECAYED)]:
        mode = complex(pole) ** k
        modes += [mode.real, mode.imag]
    return loop_signals.spanning(np.reshape(modes, (-1, samples)).T)


def _per_order(loop: _Loop, frequency: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """Return, per spatial `frequency`, the gain of L·PS and the noise power relative to its mean.

    Sensor noise reaches the observations through L·S, which rises steeply with frequency. Taking
    the residual as white would hide weak low orders and invent high ones.
    """
    angle = np.geomspace(1e-5, np.pi, 2000)
    z = np.exp(1j * angle)
    plant = response(loop.plant, z)
    from_sensor = loop.inverse(z) / (1 + plant * response(loop.feedback, z))
    power = abs(from_sensor) ** 2 / np.average(abs(from_sensor) ** 2, weights=angle)
    speeds = np.quantile(abs(velocity), np.linspace(0.005, 0.995, 100))
    visited = 2 * np.pi * np.outer(frequency, speeds)
    gain = np.interp(visited, angle, (from_sensor * plant).real).mean(axis=1)
    return np.maximum(gain, _LEAST_GAIN), np.interp(visited, angle, power).mean(axis=1)
