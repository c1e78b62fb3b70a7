"""A measured frequency response, as seen by a sampled loop."""

import control as ct
import numpy as np

from .. import _checks
from .._checks import Floats
from ._roots import Complexes
from .systems import sample_time


def sampled_frf(
    name: str, frd: ct.FrequencyResponseData, dt: float | None
) -> tuple[Floats, Complexes]:
    """Return the response of the sampled plant, from a measurement, as plain arrays.

    Parameters
    ----------
    name : str
        What to call `frd` in messages.
    frd : FrequencyResponseData
        SISO, with frequencies in rad/s in any order. With ``frd.dt == 0`` it is the continuous
        plant, and the hold's half sample of delay and sinc gain are added. With any other
        `dt` it is already the sampled plant, and is used as it is.
    dt : float or None
        Sample time in s. None takes that of `frd`.

    Returns
    -------
    omega : ndarray
        Increasing frequencies in rad/s, above 0 and up to the Nyquist frequency.
    values : ndarray of complex
        The response there. Values at a repeated frequency are averaged.

    Examples
    --------
    >>> import control as ct
    >>> omega, values = sampled_frf("frf", ct.frd([1, 1, 1], [200, 100, 9000]), 0.001)
    >>> omega.tolist(), np.angle(values).round(3).tolist()
    ([100.0, 200.0], [-0.05, -0.1])
    """
    hint = "build it with control.frd(values, omega), with omega in rad/s"
    _checks.instance(name, frd, ct.FrequencyResponseData, hint)
    if not frd.issiso():
        raise ValueError(
            f"{name} must be SISO, got {frd.ninputs} inputs and {frd.noutputs} outputs; "
            f"select one channel, as in {name}[0, 0]"
        )
    dt = sample_time(dt, **{name: frd})
    given = _checks.array(f"{name}.omega", frd.omega)
    used = (given > 0) & (given * dt <= np.pi * (1 + 1e-9))
    if not used.any():
        raise ValueError(
            f"{name} must have frequencies above 0 and up to the Nyquist frequency of "
            f"{np.pi / dt:g} rad/s, got none; {hint}"
        )
    raw = np.asarray(frd.frdata[0, 0], complex)[used]
    if not np.isfinite(raw).all():
        first = np.argmin(np.isfinite(raw))
        raise ValueError(
            f"{name} must be finite, got {raw[first]} at {given[used][first]:g} rad/s; "
            "remove those frequencies"
        )
    omega, line = np.unique(np.minimum(given[used], np.pi / dt), return_inverse=True)
    values = np.zeros(len(omega), complex)
    np.add.at(values, line, raw)
    values /= np.bincount(line)
    if frd.dt == 0:
        values *= np.exp(-0.5j * omega * dt) * np.sinc(omega * dt / (2 * np.pi))
    return omega, values
