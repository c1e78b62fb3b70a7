"""Checked, well-scaled discrete realisations of a user's systems."""

import math
from typing import TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .discretisation import Model, checked, discretised, realised
from .evaluation import Evaluator
from .hidden_states import without_hidden
from .realisation import Matrices
from .roots import Complexes
from .two_inputs import SIGN_HINT, channels, feedback_part, joined

System: TypeAlias = ct.StateSpace | ct.TransferFunction | float

MARGINAL = 1e-12  # A pole this close to the unit circle is on it, as far as rounding can tell.
_NEGLIGIBLE = 1e-3  # A direct term that changes the closed loop by a smaller fraction is dropped.


def sample_time(dt: float | None, **systems: object) -> float:
    """Return the sample time that `dt` and the discrete ones among `systems` agree on.

    Parameters
    ----------
    dt : float or None
        Sample time in s, if the caller was given one.
    **systems
        Systems by the name to use in messages. Anything without a sample time is skipped.

    Returns
    -------
    float
        Sample time in s. Values within one part in a million count as equal.
    """
    times = {} if dt is None else {"dt": _checks.positive("dt", dt, "give the sample time in s")}
    for name, system in systems.items():
        own = getattr(system, "dt", None)
        if own and own is not True:
            times[f"{name}.dt"] = _checks.positive(f"{name}.dt", own)
    if not times:
        found = ", ".join(f"{name}.dt={getattr(s, 'dt', None)}" for name, s in systems.items())
        raise ValueError(
            f"no sample time is known, got {found}; pass dt in s, or a discrete system "
            "whose dt is a number"
        )
    first = next(iter(times.values()))
    if not all(math.isclose(time, first, rel_tol=1e-6) for time in times.values()):
        found = " and ".join(f"{name}={time:.9g}" for name, time in times.items())
        raise ValueError(
            f"sample times must match, got {found}; discretise everything at the same dt"
        )
    return first


def sampled(name: str, system: System, dt: float | None, *, method: str = "zoh") -> ct.StateSpace:
    """Return one system as a checked discrete realisation.

    Parameters
    ----------
    name : str
        What to call `system` in messages.
    system : StateSpace, TransferFunction or float
        A proper SISO system or a static gain. Discrete state space keeps its states.
    dt : float or None
        Sample time in s. None takes that of `system`.
    method : {"zoh", "tustin"}
        How to discretise a continuous system.

    Returns
    -------
    StateSpace
        A new system whose `dt` is a float.
    """
    _checks.choice("method", method, ("zoh", "tustin"))
    model = checked(name, system)
    dt = sample_time(dt, **{name: model})
    return discretised(name, model, dt, method).system(dt)


def has_two_inputs(controller: object) -> bool:
    """Return whether `controller` takes r and y, in place of their difference."""
    return isinstance(controller, Model) and (controller.ninputs, controller.noutputs) == (2, 1)


def sampled_feedback(controller: System, dt: float | None) -> ct.StateSpace:
    """Return the part of a controller that closes the loop: C_y in ``u = C_r r - C_y y``.

    Parameters
    ----------
    controller : StateSpace, TransferFunction or float
        With the input e, or the inputs r and y. A continuous one is sampled by Tustin's rule.
    dt : float or None
        Sample time in s. None takes that of `controller`.

    Returns
    -------
    StateSpace
        A new SISO system whose `dt` is a float. For one input it is the whole controller.
    """
    models = channels(controller)
    dt = sample_time(dt, controller=controller)
    return feedback_part(models, dt).system(dt)


def sampled_controller(controller: System, dt: float | None) -> ct.StateSpace:
    """Return any controller as a discrete system from r and y to u.

    Parameters
    ----------
    controller : StateSpace, TransferFunction or float
        With the input e, or the inputs r and y. A continuous one is sampled by Tustin's rule.
    dt : float or None
        Sample time in s. None takes that of `controller`.

    Returns
    -------
    StateSpace
        ``[C_r, -C_y]``. Both inputs share the states of an integrator, so none is hidden.

    Examples
    --------
    >>> import control as ct
    >>> pi = ct.tf([[[1, 8], [-2, -8]]], [[[1, 0], [1, 0]]])
    >>> law = sampled_controller(pi, 0.001)
    >>> law.input_labels, law.nstates
    (['r', 'y'], 1)
    """
    models = channels(controller)
    dt = sample_time(dt, controller=controller)
    law = feedback_part(models, dt)
    if has_two_inputs(controller):
        r, y = joined(controller, law, dt)
    else:
        r, y = law, law._replace(b=-law.b, d=-law.d)
    matrices = r.a, np.column_stack([r.b, y.b]), r.c[None, :], [[r.d, y.d]]
    return ct.StateSpace(*matrices, dt, inputs=["r", "y"], outputs="u", remove_useless_states=False)


def closed_loop(plant: Matrices, controller: Matrices) -> tuple[Matrices, Matrices]:
    """Return the loop from the plant's input, and from the reference, to the plant's output."""
    through = 1 + plant.d * controller.d
    if abs(through) < 1e-12:
        raise ValueError(
            f"the feedback loop is ill-posed: the direct terms of plant ({plant.d:g}) and "
            f"controller ({controller.d:g}) multiply to -1; change the gain or add a delay"
        )
    n = len(plant.b)
    y = np.concatenate([plant.c, plant.d * controller.c]) / through
    u = np.concatenate([-controller.d * plant.c, controller.c]) / through
    a = np.concatenate([plant.b[:, None] * u, -controller.b[:, None] * y])
    a[:n, :n] += plant.a
    a[n:, n:] += controller.a
    load = np.concatenate([plant.b, -plant.d * controller.b]) / through
    reference = np.concatenate([controller.d * plant.b, controller.b]) / through
    direct = plant.d / through
    return Matrices(a, load, y, direct), Matrices(a, reference, y, direct * controller.d)


def slowest_pole(plant: Matrices, controller: Matrices) -> complex:
    """Return the closed loop's pole of the largest magnitude, or 0 if it has none."""
    a = closed_loop(plant, controller)[0].a
    poles = np.append(1 + np.linalg.eigvals(a - np.eye(len(a))), 0)
    return complex(poles[np.argmax(abs(poles))])


def _without_negligible_term(plant: Matrices, controller: Matrices) -> Matrices:
    """Drop a direct term that the loop does not feel, such as identification leaves behind."""
    if not plant.d:
        return plant
    z = np.exp(1j * np.geomspace(1e-5, 3.14, 300))
    p, c = Evaluator(plant)(z), Evaluator(controller)(z)
    with np.errstate(all="ignore"):
        scale = min(np.nanmax(abs(p / (1 + p * c))), np.nanmin(abs(p + 1 / c)))
    proper = plant._replace(d=0.0)
    if abs(plant.d) < _NEGLIGIBLE * scale and abs(slowest_pole(proper, controller)) < 1 - MARGINAL:
        return proper
    return plant


def sampled_loop(
    plant: System, controller: System, dt: float | None = None
) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Return the discrete plant and controller of a stable negative feedback loop.

    Parameters
    ----------
    plant : StateSpace or TransferFunction
        A continuous plant is discretised with a zero-order hold. Hidden states, as in one
        channel of a MIMO system, are dropped. So is a direct term that changes the closed loop
        by less than 0.1%.
    controller : StateSpace, TransferFunction or float
        With the input e, or the inputs r and y: ``u = C_r r - C_y y``. A continuous controller
        is discretised with Tustin's rule, without prewarping.
    dt : float, optional
        Sample time in s. Needed if neither system has one.

    Returns
    -------
    plant, controller : StateSpace
        New SISO systems with the same float `dt`. Of two inputs, the controller is C_y.

    Raises
    ------
    TypeError
        If a system is nonlinear or is measured data.
    ValueError
        If a system is MIMO, improper or not finite, the sample times differ or are unknown,
        or the sampled loop is ill-posed, unstable or marginally stable.

    Examples
    --------
    >>> import control as ct
    >>> plant, controller = sampled_loop(ct.tf(1, [1, 1]), 5.0, dt=0.01)
    >>> plant.dt, controller.nstates
    (0.01, 0)
    """
    plant = checked("plant", plant)
    models = channels(controller)
    dt = sample_time(dt, plant=plant, controller=controller)
    discrete = discretised("plant", without_hidden(plant, dt), dt, "zoh")
    law = feedback_part(models, dt)
    worst = slowest_pole(discrete, law)
    if abs(worst) > 1 - MARGINAL:
        state = "unstable" if abs(worst) > 1 + MARGINAL else "marginally stable (unstable)"
        hint = (
            "check the controller's gain and sign (u = C (r - y)), and remove any unstable or "
            "integrating pole that a zero cancels"
        )
        if has_two_inputs(controller):
            flipped = (
                discrete.d * law.d != 1
                and abs(slowest_pole(discrete, law.times(-1))) < 1 - MARGINAL
            )
            cause = "it would be stable with the other sign on y" if flipped else "check the gains"
            hint = f"{cause}; {SIGN_HINT}"
        raise ValueError(
            f"the feedback loop of plant and controller is {state} at dt={dt:g}: it has a pole of "
            f"magnitude {abs(worst):.9g} at {abs(np.angle(worst)) / (2 * np.pi * dt):.4g} Hz; "
            + hint
        )
    return _without_negligible_term(discrete, law).system(dt), law.system(dt)


def points(z: ArrayLike) -> Complexes:
    """Return `z` as a finite complex array."""
    try:
        result = np.asarray(z, complex)
    except (TypeError, ValueError):
        raise TypeError(f"z must be complex numbers, got {z!r}; pass exp(1j*omega*dt)") from None
    if not np.isfinite(result).all():
        raise ValueError(
            f"z must be finite, got {result[~np.isfinite(result)][0]}; pass exp(1j*omega*dt)"
        )
    return result


def response(system: System, z: ArrayLike) -> Complexes:
    """Evaluate a discrete system at points of the complex plane.

    The cost per point is O(n**2) for n coupled states, and O(n) for a shift register.

    Parameters
    ----------
    system : StateSpace, TransferFunction or float
        A discrete SISO system.
    z : array_like of complex
        Points, usually ``exp(1j * omega * dt)``.

    Returns
    -------
    ndarray of complex
        The response, in the shape of `z`. It is infinite at a pole.
    """
    model = checked("system", system)
    z = points(z)
    if model.dt == 0:
        raise ValueError("system must be discrete, got dt=0; discretise it first")
    return Evaluator(realised("system", model))(z.ravel()).reshape(z.shape)
