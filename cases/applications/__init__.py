"""Machines of several trades, simulated without the package, with plausible parameters.

Each has a `model`, a discrete `controller`, and in `request` the other arguments of `design_rc`.
``run(step, ripple=1.0)`` adds ``step(error, position)`` to the command, and returns the RMS of the
true error per turn or per move. With ``ripple=0`` it gives what a perfect map would leave.
"""

from functools import partial

import numpy as np

import spatialrc as src

from ._parts import no_learning
from .positioning import BallScrew, Gimbal, RobotJoint, Stage
from .processes import BeltDrive, Compressor, CurrentLoop, Mill, Winder

__all__ = ["APPLICATIONS", "BeltDrive", "Mill", "design", "no_learning", "reduction"]

APPLICATIONS = {  # how to make it, the least reduction, and the most that a turn or move may grow
    "stage, random moves": (partial(Stage, seed=1), 5.5, 1.1),
    "stage, other moves": (partial(Stage, seed=2), 5.5, 1.1),
    "ball screw": (BallScrew, 0.97, 1.3),
    "robot, random moves": (partial(RobotJoint, steady=False), 0.95, 1.3),
    "robot, rigid model": (partial(RobotJoint, steady=True), 20, 1.25),
    "winder": (Winder, 50, 1.1),
    "compressor": (Compressor, 280, 1.1),
    "gimbal, creeping": (Gimbal, 18, 1.1),
    "mill, slowing down": (Mill, 14, 1.25),
    "current loop, steps": (CurrentLoop, 6, 1.1),
}


def design(machine, **options):
    return src.design_rc(machine.model, machine.controller, **machine.request | options)


def reduction(off, on):
    """Return the error `off` without learning over that `on` with it, in the run's second half."""
    half = len(off) // 2
    return np.linalg.norm(off[half:]) / np.linalg.norm(on[half:])
