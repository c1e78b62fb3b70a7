"""From one of a user's SISO systems to checked, well-scaled discrete matrices."""

import numbers
import warnings
from typing import TypeAlias

import control as ct
import numpy as np
from scipy.linalg import expm

from .. import _checks
from .._checks import Floats
from .._warnings import DesignWarning
from .realisation import Matrices, balanced, continuous_cascade, discrete_cascade, shift_register
from .roots import discrete_roots

Model: TypeAlias = ct.StateSpace | ct.TransferFunction


def checked(name: str, system: object) -> Model:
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
            "design_rc and convergence take a whole MIMO loop with channel=(output, input), and "
            "control.interconnect simulates it"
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


def realised(name: str, system: Model) -> Matrices:
    """Return the matrices of a discrete system."""
    if isinstance(system, ct.StateSpace):
        return Matrices.of(system)
    num, den = _polynomials(system)
    if not den[1:].any() or not num.any():
        return shift_register(np.concatenate([np.zeros(len(den) - len(num)), num / den[0]]))
    zeros, zero_error = discrete_roots(num)
    poles, pole_error = discrete_roots(den)
    if max(zero_error, pole_error) > 0.01:
        warnings.warn(
            f"{name} is a discrete transfer function whose coefficients are too coarse for its "
            "low frequencies; convert with control.ss before discretising or connecting systems",
            DesignWarning,
            stacklevel=4,
        )
    return discrete_cascade(zeros, poles)[0].times(num[0] / den[0])


def _per_sample(system: Model, dt: float) -> Matrices:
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


def tustin(system: Matrices) -> Matrices:
    """Discretise a system whose time is counted in samples."""
    a, b, c, d = system
    identity = np.eye(len(b))
    try:
        inverse = np.linalg.inv(identity - a / 2)
    except np.linalg.LinAlgError:
        inverse = np.full_like(a, np.nan)
    b = inverse @ b
    return Matrices(identity + inverse @ a, b, c @ inverse, d + float(c @ b) / 2)


def discretised(name: str, system: Model, dt: float, method: str) -> Matrices:
    """Return the matrices of `system` at `dt`, by "zoh" or "tustin" if it is continuous."""
    if system.dt is None:
        states = system.nstates if isinstance(system, ct.StateSpace) else None
        if states or (states is None and len(_polynomials(system)[1]) > 1):
            raise ValueError(
                f"{name} has dynamics but dt=None, so it could be continuous or discrete; "
                "build it with dt=0 or with its sample time"
            )
    if system.dt != 0:
        return realised(name, system)
    result = (_hold if method == "zoh" else tustin)(_per_sample(system, dt))
    if not all(np.isfinite(part).all() for part in result):
        raise ValueError(
            f"{name} has an unstable pole that is too fast to sample at dt={dt:g}; "
            "check the signs of its poles, or use a smaller dt"
        )
    return balanced(result)
