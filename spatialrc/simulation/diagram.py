"""The closed loop as a python-control diagram."""

from collections.abc import Callable

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from ..controllers.spatial.block import SpatialRC
from ..controllers.temporal.block import TimeRC
from ..controllers.wiring import loop_with
from ..gp.kernels import signal_name
from ..lti.systems import System, sampled_controller
from ._inputs import taken_by


def closed_loop(
    plant: System,
    controller: System,
    rc: SpatialRC | TimeRC | None = None,
    *,
    disturbance: Callable[..., ArrayLike] | None = None,
    own_position: bool = False,
    output: str = "position",
    dt: float | None = None,
) -> ct.InputOutputSystem:
    """Connect the loop of `simulate` as a python-control system, to extend or embed.

    python-control keeps the whole state at every step and runs hundreds of times slower than
    `simulate`, so keep its runs short. Read the map with `SpatialRC.learned`.

    Parameters
    ----------
    plant, controller : TransferFunction or StateSpace
        As in `simulate`.
    rc : SpatialRC, TimeRC or None
        The repetitive controller.
    disturbance : callable or PositionMap, optional
        A function of position, in command units. Its further parameters, such as ``current``, are
        inputs of the loop.
    own_position : bool
        Let position be the plant's output, instead of the input ``p``.
    output : {"position", "speed"}
        What the plant's output is. With "speed", position is its integral, and no input.
    dt : float, optional
        Sample time in s, if no system has one.

    Returns
    -------
    InterconnectedSystem
        Inputs: ``r``, ``p`` (unless `own_position`), the load ``w``, the sensor noise ``n``,
        then the further inputs of `rc`, such as ``v``, ``a`` and ``learn``, and those of
        `disturbance`. Outputs: the true error ``e``, the output ``y``, the command ``u`` and the
        repetitive controller's ``f``.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> loop = src.closed_loop(setup.plant, setup.controller, setup.spatial_rc)
    >>> loop.input_labels, loop.output_labels
    (['r', 'p', 'w', 'n'], ['e', 'y', 'u', 'f'])
    """
    plant = loop_with(plant, controller, rc, dt)[0]
    controller = sampled_controller(controller, plant.dt)
    speed = check.choice("output", output, ("position", "speed")) == "speed"
    if disturbance is not None and not callable(disturbance):
        raise TypeError(f"disturbance must be a function of position, got {disturbance!r}")
    if plant.D.item():
        raise ValueError(
            f"plant has a direct feedthrough of {plant.D.item():g}, and python-control cannot "
            "solve the algebraic loop; add a delay or a lag, or use simulate"
        )
    spatial = isinstance(rc, SpatialRC)
    wanted = rc.signals if isinstance(rc, SpatialRC) else ("e",)
    extra = [name for name in wanted[2:] if name != "r"]
    taken = taken_by(disturbance, extra)
    extra += [signal_name(name) for name in taken if name not in extra]
    position_input = [] if own_position or speed else ["p"]
    inputs = ["r", *position_input, "w", "n", *extra]

    def integrate(t: float, x: Floats, u: Floats, params: object) -> list[float]:
        """The state is the position at the next sample, minus half a step of the speed then."""
        y = u[len(inputs)]
        return [x[0] + plant.dt * y * (1 + x[1]) / 2, 1.0]

    def route(t: float, x: Floats, u: Floats, params: object) -> list[float]:
        at = dict(zip([*inputs, "y", "feedback", "f"], u, strict=True))
        y = at["y"]
        f = at["f"]
        sensed = at["y"] + at["n"]
        if speed:
            at["p"] = x[0] + plant.dt * y * x[1] / 2
        d = 0.0
        if disturbance is not None:
            d = np.asarray(disturbance(at.get("p", y), **{k: at[k] for k in taken})).item()
        if spatial:  # A SpatialRC adds to the command, and a TimeRC to the controller's error.
            command, lead = at["feedback"] + f, 0.0
        else:
            command, lead = at["feedback"], f
        at |= {"e": at["r"] - sensed, "p": at.get("p", sensed)}
        to_loop = [command + d + at["w"], at["r"], sensed - lead]
        return [at["r"] - y, y, command, f, *to_loop, *(at[name] for name in wanted)]

    outputs = ["e", "y", "u", "f"]
    wiring = ct.nlsys(
        integrate if speed else None,
        route,
        inputs=[*inputs, "from_plant", "from_controller", "from_rc"],
        outputs=[*outputs, "to_plant", "to_r", "to_y", *(f"rc_{name}" for name in wanted)],
        states=["position", "started"] if speed else None,
        dt=plant.dt,
        name="wiring",
    )
    # python-control allows one pass per block to settle the signals, and this loop needs four.
    learner = ct.ss([], [], [], [[0.0]], plant.dt) if rc is None else rc
    blocks = [wiring, plant.copy(name="plant"), controller.copy(name="controller"), learner]
    first = len(inputs)
    connections = [[(1, 0), (0, 4)], [(2, 0), (0, 5)], [(2, 1), (0, 6)]]
    connections += [[(3, i), (0, 7 + i)] for i in range(learner.ninputs)]
    connections += [[(0, first + i), (1 + i, 0)] for i in range(3)]
    return ct.interconnect(
        blocks,
        connections=connections,
        inplist=[(0, i) for i in range(first)],
        outlist=[(0, i) for i in range(len(outputs))],
        inputs=inputs,
        outputs=outputs,
        check_unused=False,
    )
