"""The error that a loop with two inputs has by design, which learning must leave alone."""

import control as ct
import numpy as np
from slycot import ab09ad

from ._low_order import low_order_plant
from ._realisation import Matrices, balanced
from .frf import Measured, measured
from .systems import (
    System,
    closed_loop,
    has_two_inputs,
    sample_time,
    sampled_controller,
    sampled_feedback,
    sampled_loop,
)

_ZERO_GAIN = 1e-6  # A smaller error per unit of a constant reference is rounding.
_HIDDEN = 1e-9  # Hankel singular value, in samples of lag, below which a state is dropped.


def nominal_error(plant: ct.StateSpace, controller: ct.StateSpace) -> ct.StateSpace:
    """Return the system from r to ``r - y``, given a sampled plant and a `sampled_controller`."""
    held, on_r, on_y = map(Matrices.of, (plant, controller[0, 0], controller[0, 1]))
    a, load, c, direct = closed_loop(held, on_y._replace(b=-on_y.b, d=-on_y.d))[0]
    b = load * on_r.d + np.concatenate([np.zeros(len(held.b)), on_r.b])
    gain, (a, rest, c, _) = _split(Matrices(a, b, -c, 1 - direct * on_r.d))
    if rest.any() and c.any():
        a, rest, c, _ = balanced(Matrices(a, rest, c, 0.0))
        _, a, rest, c, _ = ab09ad(
            "D", "B", "N", len(c), 1, 1, a, rest[:, None], c[None], tol=_HIDDEN
        )
        rest, c = rest.ravel(), c.ravel()
    return Matrices(a, rest - a @ rest, c, gain - float(c @ rest)).system(plant.dt)


def reference_filter(
    plant: System | ct.FrequencyResponseData | Measured, controller: System, dt: float | None = None
) -> ct.StateSpace | None:
    """Return ``G = 1 - P C_r / (1 + P C_y)``, from the reference to the error of the nominal loop.

    Parameters
    ----------
    plant : StateSpace, TransferFunction or FrequencyResponseData
        For a measured response, a model of low order is fitted around the loop's crossover.
    controller : StateSpace, TransferFunction or float
        With the input e, or the inputs r and y.
    dt : float, optional
        Sample time in s. Needed if neither system has one.

    Returns
    -------
    StateSpace or None
        Discrete, stable, minimal and balanced. None if `controller` has one input.

    Examples
    --------
    >>> import control as ct
    >>> pi = ct.tf([[[1, 8], [-2, -8]]], [[[1, 0], [1, 0]]])
    >>> gain, H = increment_form(reference_filter(ct.tf(1, [0.1, 0]), pi, 0.001))
    >>> gain, round(float(H.dcgain()))  # a ramp lags by (2 - 1) / 8 s
    (0.0, 125)
    """
    if not has_two_inputs(controller):
        return None
    if isinstance(plant, ct.FrequencyResponseData | Measured):
        dt = sample_time(dt, plant=plant, controller=controller)
        law = sampled_feedback(controller, dt)
        lines = plant if isinstance(plant, Measured) else measured("plant", plant, law)
        held = low_order_plant(lines.angle, lines.values, Matrices.of(law)).system(dt)
    else:
        held = sampled_loop(plant, controller, dt)[0]
    return nominal_error(held, sampled_controller(controller, held.dt))


def _split(system: Matrices) -> tuple[float, Matrices]:
    """Return the gain at DC, and `system` with its state at rest under a unit input as `b`."""
    a, b, c, d = balanced(system)
    rest = np.asarray(np.linalg.solve(np.eye(len(b)) - a, b), float)
    gain = d + float(c @ rest)
    return gain if abs(gain) > _ZERO_GAIN else 0.0, Matrices(a, rest, c, 0.0)


def increment_form(system: ct.StateSpace) -> tuple[float, ct.StateSpace]:
    """Split a stable filter as ``G(z) = gain + H(z) (1 - 1/z)``.

    The states of H stay bounded while a position reference grows, and a zero state is rest at
    any reference.

    Parameters
    ----------
    system : StateSpace
        G, from `reference_filter`.

    Returns
    -------
    gain : float
        ``G(1)``, which is exactly 0 if the loop has no error at rest.
    H : StateSpace
        To be applied to ``r[k] - r[k - 1]``.
    """
    gain, (a, rest, c, _) = _split(Matrices.of(system))
    return gain, Matrices(a, -a @ rest, c, -float(c @ rest)).system(system.dt)
