"""Checked, well-scaled discrete realisations of a user's systems."""

import math
import numbers
import warnings
from typing import TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .. import _checks
from .._checks import Floats
from ._evaluation import Evaluator
from ._realisation import (
    Matrices,
    balanced,
    continuous_cascade,
    discrete_cascade,
    shift_register,
)
from ._roots import Complexes, discrete_roots

System: TypeAlias = ct.StateSpace | ct.TransferFunction | float

_MARGINAL = 1e-12  # A pole this close to the unit circle is on it, as far as rounding can tell.


def _model(name: str, system: object) -> ct.StateSpace | ct.TransferFunction:
    """Return `system` as a finite, proper SISO model."""
    if isinstance(system, numbers.Real) or (isinstance(system, np.ndarray) and not system.ndim):
        return shift_register([_checks.number(name, system)]).system(None)
    if isinstance(system, ct.FrequencyResponseData):
        raise TypeError(
            f"{name} must be a model, got a FrequencyResponseData; pass a transfer function or "
            "a state-space system, or design from a measured plant with fir_learning_filter"
        )
    if not isinstance(system, ct.StateSpace | ct.TransferFunction):
        nonlinear = isinstance(system, ct.NonlinearIOSystem)
        raise TypeError(
            f"{name} must be a linear python-control system, got a {type(system).__name__}; "
            + ("linearise it with control.linearize" if nonlinear else "use control.tf or .ss")
        )
    if not system.issiso():
        raise ValueError(
            f"{name} must be SISO, got {system.ninputs} inputs and {system.noutputs} outputs; "
            f"select one channel, as in {name}[0, 0]"
        )
    if isinstance(system, ct.StateSpace):
        parts = [system.A, system.B, system.C, system.D]
    else:
        parts = [system.num_array[0, 0], system.den_array[0, 0]]
    for part in parts:
        if not np.isfinite(part).all():
            raise ValueError(
                f"{name} must have finite coefficients, got {part[~np.isfinite(part)][0]}; "
                "check how it was computed"
            )
    if isinstance(system, ct.TransferFunction):
        above, below = (len(part) - 1 for part in _polynomials(system))
        if above > below:
            raise ValueError(
                f"{name} must be proper, got an improper system with {above} zeros and {below} "
                "poles; add a low-pass filter, for example to a derivative term"
            )
    return system


def _polynomials(system: ct.TransferFunction) -> tuple[Floats, Floats]:
    num, den = (np.asarray(part[0, 0], float) for part in (system.num_array, system.den_array))
    return num[np.argmax(num != 0) :], den[np.argmax(den != 0) :]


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


def _discrete(name: str, system: ct.StateSpace | ct.TransferFunction) -> Matrices:
    if isinstance(system, ct.StateSpace):
        return Matrices.of(system)
    num, den = _polynomials(system)
    if not den[1:].any() or not num.any():
        return shift_register(np.concatenate([np.zeros(len(den) - len(num)), num / den[0]]))
    (zeros, zero_error), (poles, pole_error) = discrete_roots(num), discrete_roots(den)
    if max(zero_error, pole_error) > 0.01:
        warnings.warn(
            f"{name} is a discrete transfer function whose coefficients are too coarse for its "
            "low frequencies; convert with control.ss before discretising or connecting systems",
            stacklevel=4,
        )
    return discrete_cascade(zeros, poles)[0].times(num[0] / den[0])


def _per_sample(system: ct.StateSpace | ct.TransferFunction, dt: float) -> Matrices:
    """Return a continuous system with time counted in samples."""
    if isinstance(system, ct.StateSpace):
        a, b, c, d = Matrices.of(system)
        return balanced(Matrices(a * dt, b * dt, c, d))
    num, den = _polynomials(system)
    cascade = continuous_cascade(*(np.asarray(np.roots(p) * dt, complex) for p in (num, den)))
    return cascade.times(num[0] / den[0] * dt ** (len(den) - len(num)))


def _hold(system: Matrices) -> Matrices:
    n = len(system.b)
    size = abs(system.b).max(initial=0.0) or 1.0
    whole = np.zeros((n + 1, n + 1))
    whole[:n, :n], whole[:n, n] = system.a, system.b / size
    with np.errstate(all="ignore"):
        whole = expm(whole)
    return Matrices(whole[:n, :n], whole[:n, n] * size, system.c, system.d)


def _tustin(system: Matrices) -> Matrices:
    a, b, c, d = system
    identity = np.eye(len(b))
    try:
        inverse = np.linalg.inv(identity - a / 2)
    except np.linalg.LinAlgError:
        inverse = np.full_like(a, np.nan)
    b = inverse @ b
    return Matrices(identity + inverse @ a, b, c @ inverse, d + float(c @ b) / 2)


def _sampled(
    name: str, system: ct.StateSpace | ct.TransferFunction, dt: float, method: str
) -> Matrices:
    if system.dt is None:
        states = system.nstates if isinstance(system, ct.StateSpace) else None
        if states or (states is None and len(_polynomials(system)[1]) > 1):
            raise ValueError(
                f"{name} has dynamics but dt=None, so it could be continuous or discrete; "
                "build it with dt=0 or with its sample time"
            )
    if system.dt != 0:
        return _discrete(name, system)
    result = (_hold if method == "zoh" else _tustin)(_per_sample(system, dt))
    if not all(np.isfinite(part).all() for part in result):
        raise ValueError(
            f"{name} has an unstable pole that is too fast to sample at dt={dt:g}; "
            "check the signs of its poles, or use a smaller dt"
        )
    return balanced(result)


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
    model = _model(name, system)
    dt = sample_time(dt, **{name: model})
    return _sampled(name, model, dt, method).system(dt)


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


def sampled_loop(
    plant: System, controller: System, dt: float | None = None
) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Return the discrete plant and controller of a stable negative feedback loop.

    Parameters
    ----------
    plant : StateSpace or TransferFunction
        A continuous plant is discretised with a zero-order hold.
    controller : StateSpace, TransferFunction or float
        A continuous controller is discretised with Tustin's rule, without prewarping.
    dt : float, optional
        Sample time in s. Needed if neither system has one.

    Returns
    -------
    plant, controller : StateSpace
        New systems with the same float `dt`.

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
    plant, controller = _model("plant", plant), _model("controller", controller)
    dt = sample_time(dt, plant=plant, controller=controller)
    held = _sampled("plant", plant, dt, "zoh")
    law = _sampled("controller", controller, dt, "tustin")
    a = closed_loop(held, law)[0].a
    poles = 1 + np.linalg.eigvals(a - np.eye(len(a))).astype(complex)
    if abs(poles).max(initial=0.0) > 1 - _MARGINAL:
        worst = poles[np.argmax(abs(poles))]
        state = "unstable" if abs(worst) > 1 + _MARGINAL else "marginally stable (unstable)"
        raise ValueError(
            f"the feedback loop of plant and controller is {state} at dt={dt:g}: it has a pole of "
            f"magnitude {abs(worst):.9g} at {abs(np.angle(worst)) / (2 * np.pi * dt):.4g} Hz; "
            "check the controller's gain and sign (u = C (r - y)), and remove any unstable or "
            "integrating pole that a zero cancels"
        )
    return held.system(dt), law.system(dt)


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
    model, z = _model("system", system), points(z)
    if model.dt == 0:
        raise ValueError("system must be discrete, got dt=0; discretise it first")
    return Evaluator(_discrete("system", model))(z.ravel()).reshape(z.shape)
