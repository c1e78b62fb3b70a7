"""A checked loop with its state, packed for the compiled code."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._bundles import bundle
from .._checks import Floats
from .._jit import entry_point, record
from ..controllers import linear
from ..controllers.spatial.block import SpatialRC
from ..controllers.spatial.memory import GPMemory
from ..controllers.spatial.refit import attach
from ..controllers.temporal.block import TimeRC
from ..gp.kernels import HarmonicKernel
from ..gp.position_map import PositionMap
from ..gp.sums import SERIES
from ..lti.preview import PreviewFilter
from ..lti.systems import response
from . import _loop
from ._loop import Feedback, Function, Inputs, Linear, Results

EMPTY = np.zeros(0)
Source = Callable[..., Any] | None


class Options(NamedTuple):
    """The checked arguments of `simulate` that are fields of the `Loop` record."""

    own_position: bool
    by_reference: bool
    speed_output: bool
    start: float
    resolution: float
    saturation: float
    friction: float


class Machine:
    """Plant, controller and repetitive controller, ready to be advanced over `inputs`.

    The loop evaluates a disturbance that is a map of its own position. The caller writes each
    other function, listed in `pending`, into its array of `results` beforehand.
    """

    def __init__(
        self,
        plant: ct.StateSpace,
        controller: ct.StateSpace,
        rc: SpatialRC | TimeRC | None,
        inputs: Inputs,
        samples: int,
        options: Options,
        *,
        disturbance: Source,
        encoder_error: Source,
    ) -> None:
        spatial = rc if isinstance(rc, SpatialRC) else _idle()
        self.run = attach(spatial.model)
        loop = record(_loop.LOOP, **options._asdict(), dt=plant.dt, counted=np.nan)
        loop["plant_through"], loop["controller_through"] = plant.D.item(), controller.D.item()
        loop["output"] = options.start
        loop["position"] = 0.0 if options.speed_output else options.start
        loop["two_inputs"] = "r" in spatial.signals
        loop["compliance"] = _compliance(plant, controller)
        forces = options.friction + abs(spatial.model.columns.start).sum()
        loop["scale"] = _peak(
            inputs.reference if len(inputs.reference) else np.zeros(1), options.start
        )
        loop["scale"] += _peak(inputs.noise)
        loop["scale"] += options.resolution / (plant.dt if options.speed_output else 1)
        loop["scale"] += loop["compliance"] * forces
        loop["with_rc"] = rc is not None
        memory = np.zeros(rc.nstates) if isinstance(rc, TimeRC) else EMPTY
        slip_row = EMPTY
        if options.friction:
            slip_row, per_output = _slip(plant, options.speed_output)
            loop["slip_offset"] = per_output * options.start
        self.loop = loop[0]

        def kept(wanted: object) -> Floats:
            return np.zeros(samples if wanted else 0)

        sensor = encoder_error is not None or options.resolution or len(inputs.noise)
        self.results = Results(
            **{name: np.zeros(samples) for name in Results._fields[:4]},
            position=kept(options.speed_output and options.own_position),
            measured_error=kept(sensor),
            measured_position=kept(sensor),
        )
        compiled = _function(disturbance, options.own_position)
        sources = [("encoder_error", encoder_error, self.results.measured_position)]
        if not len(compiled.weights):
            sources.append(("disturbance", disturbance, self.results.disturbance))
        self.pending = [source for source in sources if source[1] is not None]
        spare = np.zeros(
            1 + max(plant.nstates, controller.nstates, len(memory), len(compiled.weights))
        )
        feedback = Feedback(loop, _linear(plant), slip_row, _linear(controller), compiled, spare)
        laws: tuple[Any, ...]
        if isinstance(rc, TimeRC):
            laws = bundle(rc.model.law), memory, None, None
        else:
            laws = None, memory, bundle(spatial.model.running), bundle(self.run.state)
        self._arguments = bundle(feedback), bundle(inputs), bundle(self.results), *laws
        variant = isinstance(rc, TimeRC), spatial.model.lean
        self._run = entry_point(_loop.run, variant, 0, 0, *self._arguments)

    def advance(self, first: int, last: int) -> tuple[int, int]:
        """Simulate from sample `first` up to `last`. Return the next sample and why it stopped."""
        return self._run(first, last, *self._arguments)


@cache
def _idle() -> SpatialRC:
    """Return a stand-in that is never run, so that a loop without RC needs no code of its own."""
    return SpatialRC(PreviewFilter(ct.tf(1, 1, 1.0), 0), GPMemory(HarmonicKernel(1.0, [1])))


def _linear(system: ct.StateSpace) -> Linear:
    return Linear(linear.entries(system), np.array(system.C[0], float), np.zeros(system.nstates))


def _function(source: Source, own_position: bool) -> Function:
    if not (own_position and isinstance(source, PositionMap) and source.travel is None):
        return Function(np.zeros(0, SERIES), EMPTY)
    layout = source.basis.layout(source.weights)
    return Function(layout.series, layout.gather(source.weights))


def _peak(signal: Floats, centre: float = 0.0) -> float:
    return float(max(signal.max(initial=centre) - centre, centre - signal.min(initial=centre)))


def _compliance(plant: ct.StateSpace, controller: ct.StateSpace) -> float:
    """Return roughly the largest output per unit of load."""
    z = np.exp(1j * np.geomspace(1e-6, 3.1, 40))
    p, c = response(plant, z), response(controller, z)
    return float(np.nanmax(abs(p / (1 + p * c))))


def _slip(plant: ct.StateSpace, speed_output: bool) -> tuple[Floats, float]:
    """Return w and c such that an input of ``-w @ x - c * start``, held, brings the axis to rest.

    Rest is judged one sample after the input first shows in the output. Judging it at once
    would invert the hold's zero near -1 and make friction ring at the Nyquist frequency.
    """
    row, reach = plant.C[0], plant.B[:, 0]
    for _ in range(plant.nstates):
        first = row @ reach
        shows = abs(first) > 1e-12 * (abs(row) @ abs(reach))
        row = row @ plant.A
        if shows and speed_output:
            return row @ plant.A / (row @ reach + first), 1 / (row @ reach + first)
        if shows and row @ reach:
            return (row @ plant.A - row) / (row @ reach), 0.0
    raise ValueError("friction needs a plant whose output is a position with inertia; use load")
