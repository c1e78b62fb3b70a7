"""Closed-loop simulation."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import _checks as check
from .._checks import Floats
from ..controllers.spatial.block import SpatialRC
from ..controllers.spatial.learned import Learned
from ..controllers.spatial.stepper import close_period
from ..controllers.temporal.block import TimeRC
from ..controllers.wiring import loop_with
from ..gp.kernels import PERIOD_HINT
from ..gp.position_map import PositionMap, sample_function
from ..lti.systems import System
from . import loop
from .machine import EMPTY, Inputs, Machine
from .response import DivergenceError, Response

Disturbance = PositionMap | Callable[..., ArrayLike]

_SUSPICIOUS = 1e3
"""A run warns if its error is this many times what its inputs can explain."""


def simulate(
    plant: System,
    controller: System,
    rc: SpatialRC | TimeRC | None = None,
    *,
    position: ArrayLike | None = None,
    disturbance: Disturbance | None = None,
    reference: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    load: ArrayLike | None = None,
    learn: ArrayLike | None = None,
    index: str = "measured",
    resolution: float | None = None,
    saturation: float | None = None,
    friction: float = 0.0,
    start: float | None = None,
    period: float | None = None,
    dt: float | None = None,
    progress: bool | None = None,
) -> Response:
    """Simulate the loop ``y = P (C e + f + d + load)``, ``e = reference - (y + noise)``.

    Signals have one value per sample and set the length of the run.

    Parameters
    ----------
    plant, controller : TransferFunction or StateSpace
        The true plant and its feedback controller. A continuous plant is sampled with a hold.
    rc : SpatialRC, TimeRC or None
        The repetitive controller. The run does not change it.
    position : array_like, optional
        What the disturbance and the memory follow. By default they follow the plant's output.
    disturbance : callable or PositionMap, optional
        d as a function of position, in command units. On the plant's own output, a function
        is called once per sample, while a map runs at compiled speed.
    reference, noise : array_like, optional
        In output units.
    load : array_like, optional
        Added to the plant's input, in command units.
    learn : array_like of bool, optional
        False where a `SpatialRC` is to pause learning.
    index : {"measured", "reference"}
        Which position the memory follows when `position` is not given.
    resolution : float, optional
        One count of the encoder that measures the output, in output units.
    saturation : float, optional
        Bound on ``C e + f``, in command units. A `SpatialRC` does not learn while it is reached.
    friction : float
        Coulomb friction on the true velocity, with sticking, in command units.
    start : float, optional
        Output at which the plant rests before the run. By default 0, or ``reference[0]`` for a
        plant with an integrator whose own position drives a disturbance or a memory.
    period : float, optional
        For the response's per-period figures, in position units. By default that of `rc` or
        `disturbance`, if they have one.
    dt : float, optional
        Sample time in s, if no system has one.
    progress : bool, optional
        Show a progress bar on a long run. By default, in a terminal or a notebook.

    Returns
    -------
    Response

    Raises
    ------
    DivergenceError
        If the error passes 1e12 times what the inputs can explain; its ``response`` is the run
        so far. Passing 1e3 times gives a `RuntimeWarning`.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> response = src.simulate(
    ...     setup.plant, setup.controller, setup.spatial_rc,
    ...     position=setup.position, disturbance=setup.disturbance,
    ... )
    >>> rms = response.period_rms()
    >>> bool(rms[0] / rms[-1] > 1e8)
    True
    """
    plant, controller = loop_with(plant, controller, rc, dt)
    if disturbance is not None and (not callable(disturbance) or isinstance(disturbance, ct.LTI)):
        raise TypeError(
            f"disturbance must be a function of position, got a {type(disturbance).__name__}; "
            "pass a signal in time as load, or a table through PositionMap.from_table"
        )
    signals = {"position": position, "reference": reference, "noise": noise, "load": load}
    inputs, samples = _inputs(rc, plant.dt, **signals, learn=learn)
    follows = position is None and (disturbance is not None or isinstance(rc, SpatialRC))
    if check.choice("index", index, ("measured", "reference")) == "reference" and (
        position is not None or reference is None
    ):
        raise ValueError("index='reference' needs a reference and no position; omit index")
    if start is None:
        on_reference = follows and reference is not None and integrating(plant)
        start = inputs.reference[0] if on_reference else 0.0
    settings = {
        "own_position": position is None,
        "by_reference": index == "reference",
        "start": check.number("start", start),
        "resolution": 0.0 if resolution is None else check.positive("resolution", resolution),
        "saturation": np.inf if saturation is None else check.positive("saturation", saturation),
        "friction": check.between("friction", friction, 0, hint="give its magnitude"),
    }
    if plant.D.item() and (follows or resolution or saturation or friction):
        raise ValueError(
            f"plant has a direct feedthrough of {plant.D.item():g}, which makes an algebraic loop "
            "with its own position, an encoder, saturation or friction; add a delay or a lag"
        )
    if period is not None:
        period = check.positive("period", period, PERIOD_HINT)
    elif isinstance(rc, SpatialRC):
        period = rc.memory.kernel.period
    elif isinstance(disturbance, PositionMap):
        period = disturbance.period

    source = disturbance if follows and isinstance(disturbance, PositionMap) else None
    machine = Machine(plant, controller, rc, source, inputs, samples, **settings)
    function = disturbance if source is None else None
    done, history = _run(machine, rc, function, inputs.position, progress)

    def given(signal: Floats) -> Floats | None:
        return signal[:done].copy() if len(signal) else None

    result = Response(
        dt=plant.dt,
        period=period,
        error=machine.error[:done],
        feedforward=machine.feedforward[:done],
        command=machine.command[:done],
        disturbance=machine.disturbance[:done],
        rc=rc,
        history=tuple(history),
        _learned=Learned(rc.model, machine.x) if isinstance(rc, SpatialRC) else None,
        _position=given(inputs.position),
        _reference=given(inputs.reference),
    )
    advice = "check the design at this speed with convergence(), or use design_rc()"
    if done < samples:
        when = f"t = {done * plant.dt:.6g} s (sample {done} of {samples})"
        message = f"the run diverged at {when}; {advice}. This error's .response is the run so far"
        raise DivergenceError(message, result)
    if (peak := max(result.error.max(), -result.error.min())) > _SUSPICIOUS * machine.loop["scale"]:
        message = f"the error grew to {peak:.3g}, so the run is diverging; {advice}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def integrating(plant: ct.StateSpace) -> bool:
    """Return whether the discrete `plant` can rest at any output without an input."""
    return bool(np.any(abs(np.linalg.eigvals(plant.A) - 1) < 1e-7))


def _inputs(rc: object, dt: float, **signals: ArrayLike | None) -> tuple[Inputs, int]:
    """Check the signals, and return them with the number of samples."""
    given = {name: check.vector(name, v) for name, v in signals.items() if v is not None}
    if not given:
        raise ValueError("nothing sets the length of the run; pass position, reference or load")
    samples = check.same_length(**given)
    if "learn" in given and not isinstance(rc, SpatialRC):
        raise ValueError(f"learn needs a SpatialRC, got rc of type {type(rc).__name__}; omit it")
    velocity = acceleration = EMPTY
    if isinstance(rc, SpatialRC) and rc.memory.terms:
        if "reference" not in given or samples < 3:
            raise ValueError(
                f"terms={rc.memory.terms} follow the reference; pass one of 3 samples or more"
            )
        velocity = np.gradient(given["reference"], dt)
        acceleration = np.pad(np.diff(given["reference"], 2) / dt**2, 1, mode="edge")
    arrays: dict[str, Any] = {name: given.get(name, EMPTY) for name in signals}
    arrays["learn"] = arrays["learn"] > 0.5
    return Inputs(velocity=velocity, acceleration=acceleration, **arrays), samples


def _run(
    machine: Machine, rc: object, function: Any, position: Floats, progress: bool | None
) -> tuple[int, list[Learned]]:
    """Advance in short stretches, between which Python refits, draws and takes interrupts."""
    samples, history = len(machine.error), list[Learned]()
    stretch = 2**15
    if isinstance(rc, SpatialRC):
        stretch = min(stretch, 1 + 2**27 // rc.nstates)
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    stepwise = function is not None and not len(position)

    k = 0
    with tqdm(
        total=samples, unit=" samples", unit_scale=True, delay=2, disable=not progress
    ) as bar:
        while k < samples:
            first, last = k, min(k + stretch, samples)
            if function is not None and not stepwise:
                machine.disturbance[k:last] = sample_function(
                    "disturbance", function, position[k:last]
                )
            while k < last:
                if stepwise:
                    machine.disturbance[k] = _once(function, float(machine.loop["output"]))
                k, reason = machine.advance(k, k + 1 if stepwise else last)
                if reason == loop.DIVERGED:
                    return k, history
                if reason == loop.REFIT:
                    assert isinstance(rc, SpatialRC)
                    close_period(rc.model, machine.x)
                    history.append(Learned(rc.model, machine.x))
            bar.update(last - first)
    return k, history


def _once(function: Any, position: float) -> float:
    value = function(np.float64(position))
    if isinstance(value, float) and abs(value) < np.inf:
        return value
    return check.number(f"disturbance({position:g})", np.squeeze(value))
