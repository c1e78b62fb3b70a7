"""Learn offline: the map from one recorded closed-loop run."""

from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from ..fitting.fit import FittedMap, fit_map
from ..fitting.fitted import Estimate
from ..fitting.terms import joint_posterior
from ..gp.kernels import PERIOD_HINT, HarmonicKernel
from ..gp.position_map import PositionMap
from ..lti.inverse import learning_filter
from ..lti.preview import PreviewFilter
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

    def __repr__(self) -> str:
        lines = [
            f"  {name:<11} {term.value:.4g} ± {term.std:.2g}, not in the map"
            for name, term in self.terms.items()
            if name != "friction"
        ]
        return "\n".join([super().__repr__(), *lines])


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
    FittedMap
        What to add to the command: the negative of the disturbance. Its ``terms`` holds the
        ``value`` and ``std`` of each term, by name.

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
    period, samples = check.positive("period", period, PERIOD_HINT), len(log["error"])
    inverse = learning_filter(plant, controller, dt=dt)
    plant, feedback = sampled_loop(plant, controller, inverse.dt)
    load = process_sensitivity(plant, feedback)
    skip, preview = inverse.causal.nstates + 20, inverse.preview
    hint = "record a longer run"
    check.integer("the length of error", samples, 2 * (skip + preview), hint=hint)
    used = slice(skip, samples - preview)
    chosen = Terms(terms, output, inverse.dt, used)
    friction, count = chosen.friction or friction, len(chosen.names)
    at = log["position"][used]
    velocity = loop_signals.smooth_steps(at, period)
    fastest = max(abs(velocity).max() / period, _BAND / _DEFAULT_MAX_ORDER)
    max_order = loop_signals.highest_order(at, period, max_order, _BAND / fastest)

    def as_force(signal: Floats) -> Floats:
        return loop_signals.filtered(inverse.causal, signal)[skip + preview :]

    transients, integrates = _transients(inverse, len(at), skip)
    left, motion, modelled = log["error"], [], np.zeros(count)
    if reference is not None:
        lag = nominal_error(plant, sampled_controller(controller, inverse.dt))
        designed = loop_signals.designed_error(lag, log["reference"])
        left, motion = left - designed, chosen.columns(log["reference"] - designed)
        if has_two_inputs(controller):  # L does not cancel the modes of the reference's own path.
            own = loop_signals.free_responses(lag, len(at))
            transients = loop_signals.spanning(np.hstack([transients, own]))
        elif count:
            modelled = chosen.within(as_force(designed), log["reference"], transients)
        chosen.check_excited(log["reference"], transients)
    elif count or has_two_inputs(controller):
        cause = f"terms={chosen.names}" if count else "a controller with two inputs"
        raise ValueError(f"reference is needed for {cause}, got None; pass the logged reference")
    removed = 0 if feedforward is None else loop_signals.filtered(load, log["feedforward"])
    values = as_force(left + removed)

    columns = np.column_stack([*motion, transients, *([np.sign(velocity)] if friction else [])])
    scale = float(np.sqrt(np.mean(values**2))) or 1.0
    full = HarmonicKernel(period, np.arange(int(integrates), max_order + 1), std=scale)
    weights, _, found, doubt = joint_posterior(
        full.basis, full.column_variances, 1e-3 * scale, at, values, columns
    )
    residual = values - PositionMap(full.basis, weights).mean(at)
    if count:
        columns, found = chosen.on_measured(columns, -left, residual)
    residual -= columns @ found
    apart = slice(count + transients.shape[1])
    values -= columns[:, apart] @ found[apart]

    gain, share = _per_order(plant, feedback, inverse, full.orders / period, velocity)
    noise = np.std(residual) * np.sqrt(share + 4 / len(at))  # the log's ends leak a little
    noise = np.maximum(noise, 1e-6 * scale)
    pairs = np.array(full.basis.pairs)[:, int(integrates) :]
    sizes = np.hypot(*weights[pairs])
    score = sizes / (noise * np.sqrt(2 / len(at)))
    kept = score >= min(np.sqrt(2 * np.log(max_order / loop_signals.FALSE_ALARM)), score.max())
    weights[pairs] *= kept * (1 / gain - 1)  # what L, an inexact inverse, took from each order
    fit = fit_map(
        at,
        values + PositionMap(full.basis, weights).mean(at),
        kernel=HarmonicKernel(period, full.orders[kept], std=np.maximum(sizes[kept], 1e-9 * scale)),
        noise_std=float(np.median((noise / gain)[kept])),
        friction=friction,
        velocity=velocity if friction else None,
    )
    stds = doubt * np.std(residual) / (1e-3 * scale)
    if count and fit.friction:  # It shares its doubt with the velocity term.
        fit.friction = Estimate(fit.friction.value, float(stds[-1]))
    estimates = {} if fit.friction is None else {"friction": fit.friction}
    for k, name in enumerate(chosen.names):
        estimates[name] = Estimate(float(modelled[k] + found[k]), float(stds[k]))
    return RecoveredMap(fit, estimates)


def _transients(inverse: PreviewFilter, samples: int, skip: int) -> tuple[Floats, bool]:
    """Return a basis of the filter's free responses, and whether it holds a constant."""
    poles, k = np.linalg.eigvals(inverse.causal.A), np.arange(samples)
    at_one = abs(poles - 1) < 1e-7
    modes: list[Any] = [(k / samples) ** power for power in range(at_one.sum())]
    for pole in poles[~at_one & (poles.imag >= 0) & (abs(poles) ** skip > 1e-12)]:
        mode = complex(pole) ** k
        modes += [mode.real, mode.imag]
    return loop_signals.spanning(np.reshape(modes, (-1, samples)).T), bool(at_one.any())


def _per_order(
    plant: ct.StateSpace,
    controller: ct.StateSpace,
    inverse: PreviewFilter,
    frequency: Floats,
    velocity: Floats,
) -> tuple[Floats, Floats]:
    """Return, per spatial `frequency`, the gain of L·PS and the noise power relative to its mean.

    Sensor noise reaches the observations through L·S, which rises steeply with frequency. Taking
    the residual as white would hide weak low orders and invent high ones.
    """
    angle = np.geomspace(1e-5, np.pi, 2000)
    z = np.exp(1j * angle)
    forward = response(plant, z)
    through = inverse(z) / (1 + forward * response(controller, z))
    power = abs(through) ** 2 / np.average(abs(through) ** 2, weights=angle)
    speeds = np.quantile(abs(velocity), np.linspace(0.005, 0.995, 100))
    met = 2 * np.pi * np.outer(frequency, speeds)
    gain, share = (np.interp(met, angle, x).mean(axis=1) for x in ((through * forward).real, power))
    return np.maximum(gain, _LEAST_GAIN), share
