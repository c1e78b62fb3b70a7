"""Closed-loop simulation."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import _checks as check
from .._checks import Floats
from .._warnings import DesignWarning, LearningWarning
from ..controllers.spatial.block import SpatialRC
from ..controllers.spatial.learned import Learned
from ..controllers.spatial.refit import refit
from ..controllers.temporal.block import TimeRC
from ..controllers.wiring import loop_with, prefilter
from ..gp.kernels import PERIOD_HINT
from ..gp.position_map import PositionMap, sample_function
from ..lti.integrators import integrates
from ..lti.systems import System
from . import _inputs, _loop
from ._machine import EMPTY, Machine, Options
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
    signals: Mapping[str, ArrayLike] | None = None,
    output: str | None = None,
    index: str = "measured",
    encoder_error: Disturbance | None = None,
    resolution: float | None = None,
    saturation: float | None = None,
    friction: float = 0.0,
    start: float | None = None,
    period: float | None = None,
    dt: float | None = None,
    baseline: bool = False,
    progress: bool | None = None,
) -> Response:
    """Simulate the loop ``y = P (C e + f + d + load)``, ``e = reference - (y + noise)``.

    Signals have one value per sample and set the length of the run.

    Parameters
    ----------
    plant, controller : TransferFunction or StateSpace
        The true plant and its feedback controller. A continuous plant is sampled with a hold.
        The controller's input is e, or it has the two inputs r and y.
    rc : SpatialRC, TimeRC or None
        The repetitive controller. The run does not change it.
    position : array_like, optional
        What the disturbance and the memory follow. By default they follow the plant's output.
    disturbance : callable or PositionMap, optional
        d as a function of position, in command units. On the plant's own output, a function
        is called once per sample, while a map runs at compiled speed. A function also gets
        those of `signals` that it names: ``lambda p, current: current * np.sin(6 * p)``.
    reference, noise : array_like, optional
        In output units.
    load : array_like, optional
        Added to the plant's input, in command units.
    learn : array_like of bool, optional
        False where a `SpatialRC` is to pause learning.
    signals : dict of array_like, optional
        By name, the signals that scale the maps of `rc` or the `disturbance`. The inputs ``v``,
        ``a``, ``jerk`` and ``snap`` of the terms are differences of the reference, unless given.
    output : {"position", "speed"}, optional
        What the plant's output is. With "speed", position is its integral, from 0. By default
        it is position, with a warning if the run looks like that of a speed loop.
    index : {"measured", "reference"}
        Which position the memory follows when `position` is not given.
    encoder_error : callable or PositionMap, optional
        What the encoder reads too much, as a function of the true position, in position units.
    resolution : float, optional
        One count of the encoder, in position units. A speed is then the difference of counts.
    saturation : float, optional
        Bound on ``C e + f``, in command units. A `SpatialRC` does not learn while it is reached.
    friction : float
        Coulomb friction on the true velocity, with sticking, in command units.
    start : float, optional
        Output at which the plant rests before the run. By default 0; but ``reference[0]`` for a
        speed, and for an integrating plant whose own position drives a disturbance or a memory.
    period : float, optional
        For the response's per-period figures, in position units. By default that of `rc` or
        `disturbance`, if they have one.
    dt : float, optional
        Sample time in s, if no system has one.
    baseline : bool
        Also run without learning, with the same signals and from the same start. That run is
        ``response.baseline``, and the summary and the plots show both.
    progress : bool, optional
        Show a progress bar on a long run. By default, in a terminal or a notebook.

    Returns
    -------
    Response

    Raises
    ------
    DivergenceError
        If the error passes 1e12 times what the inputs can explain; its ``response`` is the run
        so far. Passing 1e3 times gives a `LearningWarning`.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> response = src.simulate(
    ...     setup.plant, setup.controller, setup.spatial_rc,
    ...     position=setup.position, disturbance=setup.disturbance, baseline=True,
    ... )
    >>> bool(response.baseline.period_rms()[-1] / response.period_rms()[-1] > 1e8)
    True
    """
    plant, feedback = loop_with(plant, controller, rc, dt)
    for name, function in ("disturbance", disturbance), ("encoder_error", encoder_error):
        if function is not None and (not callable(function) or isinstance(function, ct.LTI)):
            raise TypeError(
                f"{name} must be a function of position, got a {type(function).__name__}; "
                "pass a signal in time as load, or a table through PositionMap.from_table"
            )
    given = {"position": position, "reference": reference, "noise": noise, "load": load}
    arrays, named, samples = _inputs.checked(given | {"learn": learn}, signals)
    speed_output = check.choice("output", output, (None, "position", "speed")) == "speed"
    check.choice("baseline", baseline, (False, True))
    placed = disturbance is not None or encoder_error is not None or isinstance(rc, SpatialRC)
    follows, course = position is None and placed, arrays.get("reference", EMPTY)
    if check.choice("index", index, ("measured", "reference")) == "reference" and (
        position is not None or reference is None
    ):
        raise ValueError("index='reference' needs a reference and no position; omit index")
    if output is None and follows and len(course):
        _warn_of_speed(plant, feedback, course)
    if start is None:
        start = (
            course[0]
            if len(course) and (speed_output or (follows and integrates(plant.poles())))
            else 0
        )
    options = Options(
        own_position=position is None,
        by_reference=index == "reference",
        speed_output=speed_output,
        start=check.number("start", start),
        resolution=0.0 if resolution is None else check.positive("resolution", resolution),
        saturation=np.inf if saturation is None else check.positive("saturation", saturation),
        friction=check.between("friction", friction, 0, hint="give its magnitude"),
    )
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

    lead = EMPTY
    if (extra := prefilter(controller, plant.dt)) is not None:
        moves = (course if len(course) else np.zeros(samples)) - options.start
        lead = _inputs.reference_lead(extra, moves)
    inputs = _inputs.inputs_of(rc, arrays, named, lead, plant.dt, speed_output)
    sources = {"disturbance": disturbance, "encoder_error": encoder_error}
    machine = Machine(plant, feedback, rc, inputs, samples, options, **sources)
    history = []
    for done, reason in _run(machine, inputs.position, named, progress):  # noqa: B007
        if reason == _loop.REFIT:
            refit(machine.run)  # here, so that the guard's warning points at the caller
            history.append(Learned(machine.run.model, machine.run.x))

    def kept(signal: Floats, copy: bool = False) -> Floats | None:
        return np.array(signal[:done], copy=copy) if len(signal) else None

    without = None
    if baseline:
        without = simulate(
            plant,
            controller,
            position=position,
            disturbance=disturbance,
            reference=reference,
            noise=noise,
            load=np.zeros(samples) if load is None else load,  # `learn` may have set the length.
            signals=signals,
            output="speed" if speed_output else "position",
            encoder_error=encoder_error,
            resolution=resolution,
            saturation=saturation,
            friction=friction,
            start=options.start,
            period=period,
            progress=progress,
        )
    labelled = disturbance if isinstance(disturbance, PositionMap) else None
    position_unit = "" if labelled is None else labelled.position_unit
    output_unit = ""
    if position is None and position_unit:  # The position is the output, or its integral.
        output_unit = f"{position_unit}/s" if speed_output else position_unit

    results = machine.results
    result = Response(
        dt=plant.dt,
        period=period,
        error=results.error[:done],
        feedforward=results.feedforward[:done],
        command=results.command[:done],
        disturbance=results.disturbance[:done],
        rc=rc,
        history=tuple(history),
        baseline=without,
        position_unit=position_unit,
        output_unit=output_unit,
        command_unit="" if labelled is None else labelled.value_unit,
        _learned=Learned(rc.model, machine.run.x) if isinstance(rc, SpatialRC) else None,
        _position=kept(results.position) if position is None else kept(inputs.position, True),
        _reference=kept(course, True),
        _measured_error=kept(results.measured_error),
        _measured_position=kept(results.measured_position),
    )
    advice = "check the design at this speed with convergence(), or use design_rc()"
    if done < samples:
        when = f"t = {done * plant.dt:.6g} s (sample {done} of {samples})"
        message = f"the run diverged at {when}; {advice}. This error's .response is the run so far"
        raise DivergenceError(message, result)
    if (peak := max(result.error.max(), -result.error.min())) > _SUSPICIOUS * machine.loop["scale"]:
        message = f"the error grew to {peak:.3g}, so the run is diverging; {advice}"
        warnings.warn(message, LearningWarning, stacklevel=2)
    return result


def _warn_of_speed(plant: ct.StateSpace, controller: ct.StateSpace, reference: Floats) -> None:
    if _inputs.looks_like_speed(plant, controller, reference):
        warnings.warn(
            "this looks like a speed loop, but its output is taken for position; pass "
            "output='speed', or output='position' if it is that",
            DesignWarning,
            stacklevel=3,
        )


def _run(
    machine: Machine, position: Floats, signals: dict[str, Floats], progress: bool | None
) -> Iterator[tuple[int, int]]:
    """Advance in short stretches, between which Python draws and takes interrupts.

    Yield the next sample and the reason at each refit that is due, and at the end.
    """
    run, samples = machine.run, len(machine.results.error)
    stretch = min(2**15, 1 + 2**27 // run.model.states)
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    pending = [
        (name, function, out, _inputs.given_to(name, function, signals))
        for name, function, out in machine.pending
    ]
    ahead, stepwise = (pending, []) if len(position) else ([], pending)

    k = 0
    with tqdm(
        total=samples, unit=" samples", unit_scale=True, delay=2, disable=not progress
    ) as bar:
        while k < samples:
            first, last = k, min(k + stretch, samples)
            for name, function, out, taken in ahead:
                part = {key: values[k:last] for key, values in taken.items()}
                out[k:last] = _at_each(name, function, position[k:last], part)
            while k < last:
                for name, function, out, taken in stepwise:
                    now = {key: values[k] for key, values in taken.items()}
                    out[k] = _once(name, function, float(machine.loop["position"]), now)
                k, reason = machine.advance(k, k + 1 if stepwise else last)
                if reason != _loop.DONE:
                    yield k, reason
                if reason == _loop.DIVERGED:
                    return
            bar.update(last - first)
    yield k, _loop.DONE


def _at_each(name: str, function: Any, position: Floats, signals: dict[str, Floats]) -> Floats:
    """Return `function` at each position and its `signals`, whether or not it takes arrays."""
    if not signals:
        return sample_function(name, function, position)
    try:
        return sample_function(name, partial(function, **signals), position)
    except (TypeError, ValueError):
        each = ({key: values[k] for key, values in signals.items()} for k in range(len(position)))
        return np.array([_once(name, function, *at) for at in zip(position, each, strict=True)])


def _once(name: str, function: Any, position: float, signals: dict[str, Any]) -> float:
    value = function(np.float64(position), **signals)
    if isinstance(value, float) and abs(value) < np.inf:
        return value
    return check.number(f"{name}({position:g})", np.squeeze(value))
