"""The error that a loop with two inputs has by design, which learning must leave alone."""

import control as ct
import numpy as np
from slycot import ab09ad

from .realisation import Matrices, balanced
from .systems import (
    closed_loop,
)

_ZERO_GAIN = 1e-6  # A smaller error per unit of a constant reference is rounding.
_HIDDEN = 1e-9  # Hankel singular value, in samples of lag, below which a state is dropped.


def nominal_error(plant: ct.StateSpace, controller: ct.StateSpace) -> ct.StateSpace:
    """Return the system from r to ``r - y``, given a sampled plant and a `sampled_controller`."""
    discrete, on_r, on_y = map(Matrices.of, (plant, controller[0, 0], controller[0, 1]))
    a, load, c, direct = closed_loop(discrete, on_y._replace(b=-on_y.b, d=-on_y.d))[0]
    b = load * on_r.d + np.concatenate([np.zeros(len(discrete.b)), on_r.b])
    gain, (a, rest, c, _) = _split(Matrices(a, b, -c, 1 - direct * on_r.d))
    if rest.any() and c.any():
        a, rest, c, _ = balanced(Matrices(a, rest, c, 0.0))
        _, a, rest, c, _ = ab09ad(
            "D", "B", "N", len(c), 1, 1, a, rest[:, None], c[None], tol=_HIDDEN
        )
        rest, c = rest.ravel(), c.ravel()
    return Matrices(a, rest - a @ rest, c, gain - float(c @ rest)).system(plant.dt)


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
        G, from `nominal_error`.

    Returns
    -------
    gain : float
        ``G(1)``, which is exactly 0 if the loop has no error at rest.
    H : StateSpace
        To be applied to ``r[k] - r[k - 1]``.
    """
    gain, (a, rest, c, _) = _split(Matrices.of(system))
    return gain, Matrices(a, -a @ rest, c, -float(c @ rest)).system(system.dt)
