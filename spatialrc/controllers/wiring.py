"""A repetitive controller in its feedback loop."""

import control as ct

from ..lti.systems import System, has_two_inputs, sample_time, sampled_controller, sampled_loop
from .spatial.block import SpatialRC
from .temporal.block import TimeRC


def check_rc(rc: object) -> None:
    """Raise unless `rc` is a repetitive controller."""
    if not isinstance(rc, SpatialRC | TimeRC):
        raise TypeError(
            f"rc must be a SpatialRC or a TimeRC, got a {type(rc).__name__}; check the order of "
            "the arguments"
        )


def loop_with(
    plant: System, controller: System, rc: SpatialRC | TimeRC | None, dt: float | None = None
) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Return the checked, stable loop at the sample time that it shares with `rc`."""
    if rc is not None:
        check_rc(rc)
        dt = sample_time(dt, plant=plant, controller=controller, rc=rc)
    return sampled_loop(plant, controller, dt)


def prefilter(controller: System, dt: float) -> ct.StateSpace | None:
    """Return ``C_r - C_y``: what a controller with the inputs r and y adds to ``C_y (r - y)``."""
    if not has_two_inputs(controller):
        return None
    both = sampled_controller(controller, dt)
    return ct.ss(both.A, both.B.sum(axis=1, keepdims=True), both.C, both.D.sum(), dt)
