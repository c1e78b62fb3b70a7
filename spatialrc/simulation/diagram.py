"""The closed loop as a python-control diagram."""

from collections.abc import Callable

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from ..controllers.spatial.block import SpatialRC
from ..controllers.temporal.block import TimeRC
from ..controllers.wiring import loop_with
from ..lti.systems import System


def closed_loop(
    plant: System,
    controller: System,
    rc: SpatialRC | TimeRC | None = None,
    *,
    disturbance: Callable[..., ArrayLike] | None = None,
    own_position: bool = False,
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
        A function of position, in command units.
    own_position : bool
        Let position be the plant's output, instead of the input ``p``.
    dt : float, optional
        Sample time in s, if no system has one.

    Returns
    -------
    InterconnectedSystem
        Inputs: ``r``, ``p`` (unless `own_position`), the load ``w``, the sensor noise ``n``,
        then ``v``, ``a`` and ``learn`` if `rc` has them. Outputs: the true error ``e``, the
        output ``y``, the command ``u`` and the repetitive controller's output ``f``.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> loop = src.closed_loop(setup.plant, setup.controller, setup.spatial_rc)
    >>> loop.input_labels, loop.output_labels
    (['r', 'p', 'w', 'n'], ['e', 'y', 'u', 'f'])
    """
    plant, controller = loop_with(plant, controller, rc, dt)
    if disturbance is not None and not callable(disturbance):
        raise TypeError(f"disturbance must be a function of position, got {disturbance!r}")
    if plant.D.item():
        raise ValueError(
            f"plant has a direct feedthrough of {plant.D.item():g}, and python-control cannot "
            "solve the algebraic loop; add a delay or a lag, or use simulate"
        )
    spatial = isinstance(rc, SpatialRC)
    extra = rc._callbacks.signals[2:] if isinstance(rc, SpatialRC) else []
    inputs = ["r", *["p"] * (not own_position), "w", "n", *extra]

    def route(t: float, x: object, u: Floats, params: object) -> list[float]:
        at = dict(zip([*inputs, "y", "feedback", "f"], u, strict=True))
        y, f, sensed = at["y"], at["f"], at["y"] + at["n"]
        d = 0.0 if disturbance is None else np.squeeze(disturbance(at.get("p", y)))
        e, command = at["r"] - sensed, at["feedback"] + f * spatial
        to_rc = [e, at.get("p", sensed), *(at[name] for name in extra)]
        return [at["r"] - y, y, command, f, command + d + at["w"], e + f * (not spatial), *to_rc]

    outputs = ["e", "y", "u", "f"]
    to_rc = [f"rc_{name}" for name in ["e", "p", *extra]]
    wiring = ct.nlsys(
        None,
        route,
        inputs=[*inputs, "from_plant", "from_controller", "from_rc"],
        outputs=[*outputs, "to_plant", "to_controller", *to_rc],
        dt=plant.dt,
        name="wiring",
    )
    # python-control allows one pass per block to settle the signals, and this loop needs four.
    learner = ct.ss([], [], [], [[0.0]], plant.dt) if rc is None else rc
    blocks = [wiring, plant.copy(name="plant"), controller.copy(name="controller"), learner]
    first = len(inputs)
    connections = [[(1, 0), (0, 4)], [(2, 0), (0, 5)]]
    connections += [[(3, i), (0, 6 + i)] for i in range(learner.ninputs)]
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
