"""Loading or compiling all compiled code ahead of its first use."""

import control as ct
import numpy as np

from .controllers.spatial.block import SpatialRC
from .controllers.spatial.memory import GPMemory
from .controllers.temporal.block import TimeRC
from .gp.kernels import HarmonicKernel
from .gp.position_map import PositionMap
from .lti.preview import PreviewFilter
from .simulation.simulate import simulate


def warm_up() -> None:
    """Compile all that `simulate`, the blocks and the steppers need, or load it from the cache.

    Without this call, each part is compiled on its first use. Call it after installing, as when
    building a container, or before timing a run. With an empty cache it takes about half a minute,
    and otherwise about a second.

    Examples
    --------
    >>> src.warm_up()  # doctest: +SKIP
    """
    plant, controller = ct.tf(1, [1, 0], 1e-3), ct.tf(0.5, 1, 1e-3)
    learning_filter = PreviewFilter(ct.tf(1, 1, 1e-3), 1)
    position = np.linspace(0, 1, 8)

    # A kernel with a scaled map needs the same code as terms and per-sample updates.
    plain = HarmonicKernel(1.0, [1])
    for kernel in plain, plain + plain.scaled_by("direction"):
        rc = SpatialRC(learning_filter, GPMemory(kernel, adaptive=True), guard=True)
        rc.stepper()
        rc.output(0, np.zeros(rc.nstates), np.zeros(rc.ninputs))
        simulate(plant, controller, rc, position=position)

    time_rc = TimeRC(learning_filter, 8)
    time_rc.dynamics(0, np.zeros(time_rc.nstates), [0.0])
    simulate(plant, controller, time_rc, position=position)

    ripple = PositionMap.from_harmonics(1, period=1.0, cos=1.0)
    layout = ripple.basis.layout(ripple.weights)
    layout.features(position)
    layout.sum_up(position, ripple(position))
