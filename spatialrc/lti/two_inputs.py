"""Controllers with the inputs r and y, ``u = C_r r - C_y y``, as discrete matrices."""

import control as ct
import numpy as np
from scipy.linalg import block_diag

from .discretisation import Model, checked, discretised, tustin
from .evaluation import Evaluator, eigenvalues
from .hidden_states import LASTING, observable, without_hidden
from .realisation import Matrices, balancing

SIGN_HINT = (
    "a controller with two inputs takes r and then y, and holds the minus sign on y itself: "
    "u = C_r r - C_y y is the system [C_r, -C_y]"
)


def channels(controller: object) -> list[Model]:
    """Return the checked response to e, or those to r and to y."""
    if not isinstance(controller, Model) or controller.issiso():
        return [checked("controller", controller)]
    if (controller.ninputs, controller.noutputs) != (2, 1):
        raise ValueError(
            f"controller must be SISO or have the two inputs r and y, got {controller.ninputs} "
            f"inputs and {controller.noutputs} outputs; select them, as in controller[0, :2]"
        )
    first, second = controller.input_labels
    if first == "y" or second == "r":
        raise ValueError(
            f"controller must have the inputs r and y in that order, got {[first, second]}; "
            + SIGN_HINT
        )
    return [checked("controller", controller[0, k]) for k in (0, 1)]


def _part(model: Model, dt: float) -> Matrices:
    return discretised("controller", without_hidden(model, dt), dt, "tustin")


def feedback_part(models: list[Model], dt: float) -> Matrices:
    """Return C_y, given the `channels` of a controller."""
    if len(models) == 1:
        return _part(models[0], dt)
    on_r, on_y = (_part(model, dt) for model in models)
    r, y = (Evaluator(part)(np.exp([1e-7j]))[0] for part in (on_r, on_y))
    if abs(r - y) < 0.01 * abs(y):
        raise ValueError(
            f"controller has the wrong sign on y: at low frequencies it acts on r + y; {SIGN_HINT}"
        )
    return on_y.times(-1)


def _scaled(inputs: list[Matrices]) -> list[Matrices]:
    """Scale the shared states by powers of two, as `balanced` does for one input."""
    a, _, c, _ = inputs[0]
    n = len(c)
    b = sum(abs(own.b) for own in inputs)
    if not (np.any(b) and c.any()):
        return inputs
    whole = np.zeros((n + 1, n + 1))
    whole[:n, :n] = a
    whole[:n, n] = b / np.max(b)
    whole[n, :n] = c / abs(c).max()
    scale = balancing(whole)
    scale = scale[:n] / scale[n]
    return [Matrices(a * scale / scale[:, None], own.b / scale, c * scale, own.d) for own in inputs]


def _lasting(system: Matrices, radius: float) -> int:
    return int((abs(eigenvalues(system.a)) > radius).sum())


def joined(controller: Model, law: Matrices, dt: float) -> list[Matrices]:
    """Return the responses to r and to y on the same states. `law` is C_y."""
    inputs = []
    if isinstance(controller, ct.StateSpace):
        inputs = [Matrices.of(controller[0, k]) for k in (0, 1)]
        if controller.dt == 0:
            inputs = [own._replace(a=own.a * dt, b=own.b * dt) for own in inputs]
            inputs = [tustin(own) for own in _scaled(inputs)]
    if not inputs or _lasting(inputs[0], LASTING) > _lasting(law, LASTING):
        on_r = _part(controller[0, 0], dt)
        a, c = block_diag(on_r.a, law.a), np.concatenate([on_r.c, law.c])
        inputs = [
            Matrices(a, np.concatenate([on_r.b, 0 * law.b]), c, on_r.d),
            Matrices(a, np.concatenate([0 * on_r.b, -law.b]), c, -law.d),
        ]
        for radius in (LASTING, 0.0):
            inputs = observable(_scaled(inputs), radius)
    if _lasting(inputs[0], 1 - 1e-12) > _lasting(law, 1 - 1e-7):
        raise ValueError(
            "controller has an integrator or an unstable pole that acts on r alone, so feedback "
            "cannot hold it; give the paths from r and from y the same such poles"
        )
    return inputs
