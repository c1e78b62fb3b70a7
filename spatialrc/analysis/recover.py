"""Learn offline: the map from one recorded closed-loop run."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.ndimage import uniform_filter1d

from .. import _checks as check
from .._checks import Floats
from ..controllers import linear
from ..fitting.fit import FittedMap, fit_map
from ..fitting.terms import joint_posterior
from ..gp.basis import MAX_HARMONICS
from ..gp.kernels import PERIOD_HINT, HarmonicKernel
from ..gp.position_map import PositionMap
from ..lti.inverse import learning_filter
from ..lti.preview import PreviewFilter
from ..lti.systems import System, response, sampled_loop
from ..simulation.response import steps_of
from ..simulation.simulate import integrating, simulate
from .spectra import resolvable_order

_DEFAULT_MAX_ORDER = 512
_FALSE_ALARM = 1e-3
"""Chance that noise alone puts an order into the map."""

_BAND = 0.25
"""Highest frequency used by default, in cycles per sample."""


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
    dt: float | None = None,
) -> FittedMap:
    """Recover the compensation map from a log of the closed loop, through the learning filter.

    The log may start at any time: the filter's unknown initial state is fitted along with the
    map. Orders that do not stand out from the sensor noise are left out. An integrator in the
    controller hides a constant disturbance, so the map then has no constant.

    Parameters
    ----------
    plant, controller : TransferFunction or StateSpace
        A model of the plant, and the feedback controller that ran.
    error, position : array_like
        One value per sample of the loop, with none missing. `position` may be wrapped, and
        must go all around the period.
    period : float
        In position units.
    reference : array_like, optional
        Give it if the loop tracked one without feedforward, so that its tracking error is not
        taken for a disturbance.
    feedforward : array_like, optional
        What was added to the command, in command units. Without `reference`, leave out the
        part that served to track the reference.
    max_order : int, optional
        By default up to 512, and up to a quarter of the sample rate at the top speed.
    friction : bool
        Keep a term that changes sign with the direction of motion out of the map.
    dt : float, optional
        Sample time in s, if no system has one.

    Returns
    -------
    FittedMap
        What to add to the command: the negative of the disturbance.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> loop = setup.plant, setup.controller
    >>> log = src.simulate(*loop, position=setup.position, disturbance=setup.disturbance)
    >>> found = src.recover_map(*loop, error=log.error, position=log.position, period=2 * np.pi)
    >>> found.dominant.amplitude[:5].round(2)
    array([1.5, 0.8, 0.6, 0.4, 0.2])
    """
    log = {"error": check.vector("error", error), "position": check.vector("position", position)}
    optional = {"reference": reference, "feedforward": feedforward}
    log |= {name: check.vector(name, x) for name, x in optional.items() if x is not None}
    period, samples = check.positive("period", period, PERIOD_HINT), check.same_length(**log)
    inverse = learning_filter(plant, controller, dt=dt)
    plant, controller = sampled_loop(plant, controller, inverse.dt)
    skip, preview = inverse.causal.nstates + 20, inverse.preview
    hint = "record a longer run"
    check.integer("the length of error", samples, 2 * (skip + preview), hint=hint)

    signal = log["error"].copy()
    if reference is not None:
        start = log["reference"][0] * integrating(plant)
        signal -= simulate(plant, controller, reference=log["reference"], start=start).error
    order = inverse.causal.nstates
    linear.filter_signal(
        linear.entries(inverse.causal), np.zeros(order), signal, np.empty(order + 1)
    )
    used = slice(skip, samples - preview)
    at, values = log["position"][used], signal[skip + preview :]
    if feedforward is not None:
        values += log["feedforward"][used]

    velocity = uniform_filter1d(np.pad(steps_of(at, period), (0, 1), "edge"), 15)
    top = min(resolvable_order(at, period), MAX_HARMONICS)
    check.integer("the highest order that position resolves", top, 4, hint="log a whole period")
    if max_order is None:
        max_order = max(min(top, _DEFAULT_MAX_ORDER, int(_BAND * period / abs(velocity).max())), 1)
    max_order = check.integer("max_order", max_order, 1, top, "position resolves no more")

    transients, integrates = _transients(inverse, len(at), skip)
    terms = np.column_stack([transients, np.sign(velocity)]) if friction else transients
    scale = float(np.sqrt(np.mean(values**2))) or 1.0
    full = HarmonicKernel(period, np.arange(int(integrates), max_order + 1), std=scale)
    weights, _, found, _ = joint_posterior(
        full.basis, full.column_variances, 1e-3 * scale, at, values, terms
    )
    first = PositionMap(full.basis, weights)
    residual = values - first.mean(at) - terms @ found
    values -= transients @ found[: transients.shape[1]]

    noise = _noise_per_order(plant, controller, inverse, residual, full.orders / period, velocity)
    noise = np.maximum(noise, 1e-6 * scale)
    cos, sin = (weights[side[int(integrates) :]] for side in full.basis.pairs)
    score = np.hypot(cos, sin) / (noise * np.sqrt(2 / len(at)))
    kept = score >= min(np.sqrt(2 * np.log(max_order / _FALSE_ALARM)), score.max())
    sizes = np.maximum(np.hypot(cos, sin)[kept], 1e-9 * scale)
    return fit_map(
        at,
        values,
        kernel=HarmonicKernel(period, full.orders[kept], std=sizes),
        noise_std=float(np.median(noise[kept])),
        friction=friction,
        velocity=velocity if friction else None,
    )


def _transients(inverse: PreviewFilter, samples: int, skip: int) -> tuple[Floats, bool]:
    """Return a basis of the filter's free responses, and whether it holds a constant."""
    poles, k = np.linalg.eigvals(inverse.causal.A), np.arange(samples)
    at_one = abs(poles - 1) < 1e-7
    modes: list[Any] = [(k / samples) ** power for power in range(at_one.sum())]
    for pole in poles[~at_one & (poles.imag >= 0) & (abs(poles) ** skip > 1e-12)]:
        mode = complex(pole) ** k
        modes += [mode.real, mode.imag]
    if not modes:
        return np.empty((samples, 0)), False
    return orth(np.column_stack(modes), 1e-9), bool(at_one.any())


def _noise_per_order(
    plant: ct.StateSpace,
    controller: ct.StateSpace,
    inverse: PreviewFilter,
    residual: Floats,
    frequency: Floats,
    velocity: Floats,
) -> Floats:
    """Return, per spatial `frequency`, the white noise that would blur it as much as the real one.

    Sensor noise reaches the observations through L·S, which rises steeply with frequency. Taking
    the residual as white would hide weak low orders and invent high ones.
    """
    angle = np.geomspace(1e-5, np.pi, 2000)
    z = np.exp(1j * angle)
    power = abs(inverse(z) / (1 + response(plant, z) * response(controller, z))) ** 2
    power /= np.average(power, weights=angle)
    speeds = np.quantile(abs(velocity), np.linspace(0.025, 0.975, 20))
    share = np.interp(2 * np.pi * np.outer(frequency, speeds), angle, power).mean(axis=1)
    return np.std(residual) * np.sqrt(share + 4 / len(residual))  # the log's ends leak a little
