"""Signals that follow from a log of the closed loop."""

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth
from scipy.ndimage import uniform_filter1d

from .. import _checks as check
from .._checks import Floats
from ..comparison.spectra import resolvable_order
from ..controllers import linear
from ..fitting._sampling import unwrapped
from ..gp.basis import MAX_HARMONICS
from ..lti.reference import increment_form

OUTPUTS = ("position", "speed")
"""What a plant's output can be. The index is the number of derivatives of position."""

FALSE_ALARM = 1e-3
"""Chance that noise alone puts an order into a map."""

_SMOOTHING = 15  # Samples over which the steps of a quantised position are averaged.
_BLOCK = 1024  # Samples that are filtered between two flushes of tiny states to zero.


def checked_log(
    error: ArrayLike, position: ArrayLike, **optional: ArrayLike | None
) -> dict[str, Floats]:
    """Return the signals that were given, as vectors of one length."""
    log = {"error": check.vector("error", error), "position": check.vector("position", position)}
    log |= {name: check.vector(name, x) for name, x in optional.items() if x is not None}
    check.same_length(**log)
    return log


def smooth_steps(position: Floats, period: float) -> Floats:
    """Return the distance to the next sample, averaged enough to show the direction."""
    steps = np.diff(unwrapped(position, period))
    return uniform_filter1d(np.pad(steps, (0, 1), "edge"), _SMOOTHING)


def highest_order(position: Floats, period: float, max_order: int | None, default: float) -> int:
    """Return `max_order` or `default`, within what `position` resolves."""
    top = min(resolvable_order(position, period), MAX_HARMONICS)
    check.integer("the highest order that position resolves", top, 4, hint="log a whole period")
    if max_order is None:
        return max(int(min(top, default)), 1)
    return check.integer("max_order", max_order, 1, top, "position resolves no more")


def filtered(system: ct.StateSpace, signal: Floats, state: Floats | None = None) -> Floats:
    """Return the response of a discrete system, by default from rest."""
    result = np.array(signal, float)
    start = np.zeros(system.nstates) if state is None else state.copy()
    entries = linear.entries(system)
    scratch = np.empty(len(start) + 1)
    for first in range(0, len(result), _BLOCK):
        linear.filter_signal(entries, start, result[first : first + _BLOCK], scratch)
        start[abs(start) < 1e-100] = 0  # A decay would end in subnormal numbers, which are slow.
    return result


def designed_error(lag: ct.StateSpace, reference: Floats) -> Floats:
    """Return the response of `lag`, a `nominal_error`, from rest at the first reference."""
    gain, increments = increment_form(lag)
    return gain * reference + filtered(increments, np.diff(reference, prepend=reference[0]))


def free_responses(system: ct.StateSpace, samples: int) -> Floats:
    """Return what each state of `system` puts out by itself, as columns."""
    columns = [filtered(system, np.zeros(samples), state) for state in np.eye(system.nstates)]
    return np.reshape(columns, (-1, samples)).T


def spanning(columns: Floats) -> Floats:
    """Return orthonormal columns with the span of `columns`, whatever their sizes."""
    norms = np.linalg.norm(columns, axis=0)
    used = norms > 1e-100
    return orth(columns[:, used] / norms[used], 1e-9) if used.any() else columns[:, :0]


def held_derivative(signal: Floats, order: int, dt: float) -> Floats:
    """Return a derivative half a sample ahead, at the middle of the time that a command is held."""
    values = np.diff(signal, order) / dt**order
    if order % 2 == 0:
        values = (values[1:] + values[:-1]) / 2
    return np.pad(values, (order // 2, order // 2 + 1), "edge")
