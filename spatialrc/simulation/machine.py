"""A checked loop with its state, packed for the compiled code."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._checks import Floats
from ..controllers import linear
from ..controllers.spatial import refit, state
from ..controllers.spatial.block import SpatialRC
from ..controllers.temporal import law as time_law
from ..controllers.temporal.block import TimeRC
from ..gp.position_map import PositionMap
from ..gp.sums import SERIES
from ..lti.systems import response
from . import loop

EMPTY = np.zeros(0)


@dataclass
class Inputs:
    """Checked input signals of one length, in the order of the compiled loop; empty if absent."""

    position: Floats
    reference: Floats
    noise: Floats
    load: Floats
    velocity: Floats
    acceleration: Floats
    learn: Any


class Machine:
    """Plant, controller and repetitive controller, ready to be advanced over `inputs`.

    `source` is a disturbance for the loop to evaluate at its own output. Any other disturbance
    is written into `disturbance` by the caller. `settings` are fields of the `LOOP` record.
    """

    def __init__(
        self,
        plant: ct.StateSpace,
        controller: ct.StateSpace,
        rc: SpatialRC | TimeRC | None,
        source: PositionMap | None,
        inputs: Inputs,
        samples: int,
        **settings: Any,
    ) -> None:
        self.loop = record = np.zeros(1, loop.LOOP)[0]
        for name, value in settings.items():
            record[name] = value
        record["plant_through"], record["controller_through"] = plant.D.item(), controller.D.item()
        record["output"], record["compliance"] = record["start"], _compliance(plant, controller)
        record["scale"] = _peak(inputs.reference, record["start"]) + _peak(inputs.noise)
        record["scale"] += record["resolution"] + record["compliance"] * record["friction"]

        timed = (np.zeros(1, time_law.SETTINGS)[0], EMPTY)
        spatial: Any = (np.zeros(1, state.SETTINGS)[0], np.zeros(0, SERIES), np.zeros(0, np.int64))
        spatial += (np.zeros(1, state.HEAD)[0], None)
        learning_filter, self.x = np.zeros(0, linear.ENTRY), EMPTY
        work = 0
        if isinstance(rc, SpatialRC):
            model, record["kind"] = rc.model, loop.SPATIAL_RC
            learning_filter, self.x = model.filter, refit.initial_state(model)
            spatial = (model.settings, model.basis.table, model.columns)
            spatial += (refit.head(self.x), model.root(self.x))
            work = model.work_size
            record["scale"] += record["compliance"] * abs(model.prior_mean).sum()
        elif isinstance(rc, TimeRC):
            record["kind"], timed = loop.TIME_RC, (rc.model.settings[0], rc.model.taps)
            learning_filter, self.x = rc.model.filter, np.zeros(rc.nstates)
            work = rc.model.ring

        evaluated = (np.zeros(0, SERIES), EMPTY)
        if source is not None:
            evaluated = (source.basis.table, source.weights)
        feedback = (
            linear.entries(plant),
            np.array(plant.C[0], float),
            _slip_row(plant) if record["friction"] else EMPTY,
            np.zeros(plant.nstates),
            linear.entries(controller),
            np.array(controller.C[0], float),
            np.zeros(controller.nstates),
        )
        scratch = np.zeros(1 + max(plant.nstates, controller.nstates, len(evaluated[1])))
        shared = (learning_filter, self.x, np.zeros(work), scratch)
        results = tuple(np.zeros(samples) for _ in range(4))
        self.error, self.feedforward, self.command, self.disturbance = results
        signals = tuple(vars(inputs).values())
        self._arguments = (record, feedback, evaluated, timed, spatial, shared, signals, results)

    def advance(self, first: int, last: int) -> tuple[int, int]:
        """Simulate from sample `first` up to `last`. Return the next sample and why it stopped."""
        return loop.run(first, last, *self._arguments)  # type: ignore[arg-type]


def _peak(signal: Floats, centre: float = 0.0) -> float:
    return float(max(signal.max(initial=centre) - centre, centre - signal.min(initial=centre)))


def _compliance(plant: ct.StateSpace, controller: ct.StateSpace) -> float:
    """Return roughly the largest output per unit of load."""
    z = np.exp(1j * np.geomspace(1e-6, 3.1, 40))
    p, c = response(plant, z), response(controller, z)
    return float(np.nanmax(abs(p / (1 + p * c))))


def _slip_row(plant: ct.StateSpace) -> Floats:
    """Return w such that an input of ``-w @ x``, held, brings the plant's output to rest.

    Rest is judged one sample after the input first shows in the output. Judging it at once
    would invert the hold's zero near -1 and make friction ring at the Nyquist frequency.
    """
    row, reach = plant.C[0], plant.B[:, 0]
    for _ in range(plant.nstates):
        shows = abs(row @ reach) > 1e-12 * (abs(row) @ abs(reach))
        row = row @ plant.A
        if shows and row @ reach:
            return (row @ plant.A - row) / (row @ reach)
    raise ValueError("friction needs a plant whose output is a position with inertia; use load")
