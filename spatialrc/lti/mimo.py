"""A feedback loop with several inputs or outputs: ``y = P (f + C e)``, with all errors in e."""

import numbers
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag

from .discretisation import Model, checked, discretised
from .evaluation import eigenvalues
from .hidden_states import LASTING, without_hidden
from .realisation import Matrices, balanced, balancing
from .systems import MARGINAL

CHANNEL_HINT = (
    "give the output whose error is learned from, then the input that the feedforward is added to"
)


def is_mimo(system: object) -> bool:
    """Return whether `system` is a model or a frequency response that is not SISO."""
    return isinstance(system, ct.LTI) and not system.issiso()


def checked_channel(channel: Any, plant: object = None) -> tuple[int, int]:
    """Return `channel` as two indices. With a `plant`, they must fit it, and may be its labels."""
    if not isinstance(channel, tuple | list | np.ndarray) or np.shape(channel) != (2,):
        raise TypeError(f"channel must be a pair (output, input), got {channel!r}; {CHANNEL_HINT}")
    indices = []
    for kind, entry in zip(("output", "input"), channel, strict=True):
        labels = getattr(plant, f"{kind}_labels", [])
        index = labels.index(entry) if entry in labels else entry
        is_index = isinstance(index, numbers.Integral) and not isinstance(index, bool)
        if not is_index or not 0 <= index < (len(labels) or np.inf):
            allowed = f"from 0 to {len(labels) - 1}, or one of {labels}" if labels else "from 0"
            raise ValueError(
                f"the {kind} of channel must be an index {allowed}, got {entry!r}; {CHANNEL_HINT}"
            )
        indices.append(int(index))
    return indices[0], indices[1]


def entry(system: ct.StateSpace, row: int, column: int) -> ct.StateSpace:
    """Return one entry of a discrete system, without the hidden modes that do not decay."""
    whole = Matrices(system.A, system.B[:, column], system.C[row], system.D[row, column])
    return without_hidden(balanced(whole).system(system.dt), system.dt)


def is_zero(system: ct.StateSpace) -> bool:
    """Return whether an `entry` passes nothing."""
    return not system.nstates and not system.D.any()


def sampled_matrix(name: str, system: Model, dt: float, method: str) -> ct.StateSpace:
    """Return a model of any shape as a discrete realisation, by "zoh" or "tustin"."""
    places = list(np.ndindex(system.noutputs, system.ninputs))
    # Each entry passes the checks of a SISO system, whichever realisation is used.
    parts = [discretised(name, checked(name, system[place]), dt, method) for place in places]
    if isinstance(system, ct.StateSpace) and system.nstates:
        scale = balancing(system.A)
        matrices = system.A * scale / scale[:, None], system.B / scale[:, None], system.C * scale
        if system.dt == 0:
            return ct.c2d(ct.ss(*matrices, system.D), dt, method)
        return ct.ss(*matrices, system.D, dt)

    # Each entry of a transfer matrix gets its own states. The copies of a shared pole are hidden.
    a = block_diag(*(part.a for part in parts))
    b = np.zeros((len(a), system.ninputs))
    c = np.zeros((system.noutputs, len(a)))
    d = np.zeros((system.noutputs, system.ninputs))
    start = 0
    for (row, column), part in zip(places, parts, strict=True):
        own = slice(start, start + len(part.b))
        b[own, column] = part.b
        c[row, own] = part.c
        d[row, column] = part.d
        start = own.stop
    return ct.ss(a, b, c, d, dt)


def sampled_mimo_controller(controller: Any, plant: ct.LTI, dt: float) -> ct.StateSpace:
    """Return the discrete controller from all errors of `plant` to all its inputs."""
    shape = plant.ninputs, plant.noutputs
    if isinstance(controller, np.ndarray) and controller.ndim == 2:
        controller = ct.ss([], [], [], controller)
    if not isinstance(controller, Model):
        controller = checked("controller", controller)
    if (controller.noutputs, controller.ninputs) != shape:
        raise ValueError(
            f"controller must have {shape[1]} inputs, the errors of all outputs of the plant, and "
            f"{shape[0]} outputs, got {controller.ninputs} inputs and {controller.noutputs} "
            "outputs; join the loops with control.append, and give an unused sensor a gain of zero"
        )
    return sampled_matrix("controller", controller, dt, "tustin")


def closed_mimo_loop(
    plant: ct.StateSpace, controller: ct.StateSpace, learned_output: int
) -> ct.StateSpace:
    """Return the stable process sensitivity ``(I + P C)⁻¹ P`` of two discrete systems.

    An output that neither the controller nor the learner reads may drift, as the position does in
    a speed loop.
    """
    loop = ct.feedback(plant, controller)
    if abs(eigenvalues(loop.A)).max(initial=0.0) < LASTING:
        return loop
    to_command = ct.feedback(controller, plant)
    shown = []
    for row, column in np.ndindex(plant.noutputs, plant.ninputs):
        if row == learned_output or controller.B[:, row].any() or controller.D[:, row].any():
            shown += [entry(loop, row, column), entry(to_command, column, row)]
    poles = np.concatenate([np.zeros(1), *(eigenvalues(part.A) for part in shown)])
    worst = complex(poles[np.argmax(np.abs(poles))])
    if abs(worst) > 1 - MARGINAL:
        raise ValueError(
            f"the feedback loop of plant and controller is unstable at dt={plant.dt:g}: it has a "
            f"pole of magnitude {abs(worst):.9g} at "
            f"{abs(np.angle(worst)) / (2 * np.pi * plant.dt):.4g} Hz; check the controller's gains "
            "and signs (u = C (r - y)), and give systems whose entries share a pole in state space"
        )
    return loop
