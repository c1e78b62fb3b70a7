"""Automatic design of a spatial repetitive controller."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._warnings import DataWarning, DesignWarning
from ..analysis.channel import Channel
from ..analysis.criterion import Criterion
from ..analysis.load_side import antiresonance_warnings
from ..analysis.mismatch import (
    Coherences,
    Plant,
    Plants,
    TruePlant,
    frf_report,
    listed,
    read_plants,
    siso,
)
from ..controllers.spatial.block import SpatialRC
from ..frf.measured import Measured
from ..gp.kernels import PERIOD_HINT
from ..lti.integrators import integrates
from ..lti.systems import System, sample_time, sampled_feedback
from .band import Demand, verified
from .explanation import Design, limit_warnings, refusal, settings
from .filter_choice import choose_filter, needs_rolloff, with_rolloff
from .prior import choose_memory, describe_ripple
from .reference_filter import reference_filter


def design_rc(
    plant: Plant | None,
    controller: System,
    *,
    period: float,
    max_speed: float,
    max_order: int | None = None,
    orders: ArrayLike | None = None,
    scaled_by: Iterable[str] = (),
    travel: tuple[float, float] | None = None,
    frf: Plants | None = None,
    coherence: Coherences = None,
    sampled: bool = False,
    disturbance_size: float | None = None,
    sensor_noise: float | None = None,
    terms: Iterable[str] = (),
    channel: tuple[int | str, int | str] | None = None,
    dt: float | None = None,
) -> SpatialRC:
    """Design a `SpatialRC` that converges at every speed up to `max_speed`.

    ``print(rc.explain())`` shows each choice and its reason, and ``rc.replace(...)`` changes one.

    Parameters
    ----------
    plant : TransferFunction, StateSpace, FrequencyResponseData or None
        The model to invert. For a frequency response, or None and `frf`, an FIR filter is fitted.
    controller : TransferFunction or StateSpace
        The feedback controller. For a MIMO plant, it takes the errors of all outputs and drives
        all inputs; a sensor that it does not use gets a gain of zero.
    period : float
        Of the disturbance, in position units.
    max_order : int
        Learn all orders up to this one, in cycles per period.
    orders : array_like
        In place of `max_order`: learn only these.
    scaled_by : sequence of str
        For each name, learn a further map that is multiplied by that signal, of any size and
        unit: "speed_squared" (imbalance), "direction" (friction), or an input such as "current".
    travel : (float, float), optional
        Start and stop of a finite axis, along which the ripple's size and phase may vary.
    max_speed : float
        In position units per s.
    frf : FrequencyResponseData, a model, or a list of them, optional
        The true plant, as in `convergence`. Without it the model is trusted, and only the
        divergence guard protects against a mode that it lacks. A frequency response may be raw.
    coherence : array_like, optional
        From 0 to 1, for each point of the frequency response; points under 0.6 are discarded.
        For several responses, one array for all or a list with an entry for each, `plant` first.
    sampled : bool
        True says that a response is the sampled plant although its `dt` is 0, so no hold is added.
    disturbance_size : float, optional
        Expected RMS of the disturbance, in command units. A hint, as is `sensor_noise`: together
        they only make the first steps more cautious.
    sensor_noise : float, optional
        RMS noise of the measured output, in output units; one encoder count over √12.
    terms : sequence of str
        Feedforward terms, as in `GPMemory`.
    channel : (output, input), optional
        For a MIMO plant: the output whose error is learned from, and the input that the feedforward
        is added to, as indices or as the plant's labels. All feedback loops are closed for the
        design. The output need not be one that feedback uses, so a joint can learn from a sensor
        on its load. Check learners that run together with `convergence`, as a list.
    dt : float, optional
        Sample time in s, if no system has one.

    Returns
    -------
    SpatialRC
        With the divergence guard on.

    Warns
    -----
    DesignWarning
        If some orders cannot be learned at some speeds. It says which. Also if the feedback loop
        is not known to be stable on a frequency response, and if the plant has a lightly damped
        antiresonance among the learned frequencies, where a still motor means a shaking load.
    DataWarning
        If points of a frequency response are implausible.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> rc = src.design_rc(
    ...     setup.plant, setup.controller, period=2 * np.pi, max_order=30, max_speed=20,
    ...     frf=ct.frd(setup.flexible_plant, np.geomspace(1, 3000, 1000)),
    ... )
    >>> src.convergence(rc, setup.flexible_plant, setup.controller, speeds=[1, 100]).safe_ranges
    [(1.0, 100.0)]

    A motor drives a load through a spring. Feedback uses the motor's angle, which is output 0, and
    the learner uses the load's, which is output 1:

    >>> A = [[0, 1, 0, 0], [-1e4, -12, 1e4, 10], [0, 0, 0, 1], [5e3, 5, -5e3, -5]]
    >>> joint = ct.ss(A, [[0], [6e3], [0], [0]], [[1, 0, 0, 0], [0, 0, 1, 0]], 0)
    >>> feedback = ct.ss(ct.tf([0.04, 1], [1e-3, 1])) * ct.ss([], [], [], [[1, 0]])
    >>> src.design_rc(
    ...     joint, feedback, channel=(1, 0), period=2 * np.pi, max_order=4, max_speed=35, dt=1e-3
    ... ).channel
    (1, 0)
    """
    period = check.positive("period", period, PERIOD_HINT)
    max_speed = check.positive("max_speed", max_speed, "give it in position units per s")
    terms = [terms] if isinstance(terms, str) else list(terms)
    ripple = describe_ripple(
        period, max_order, orders, scaled_by, travel, disturbance_size, sensor_noise
    )
    model, plants, dt = _model_and_plants(plant, frf, controller, dt, coherence, sampled, channel)
    distinct = plants if model is plants[0] else [model, *plants]
    report = frf_report("plant" if frf is None else "frf", distinct, controller)
    demand = Demand(ripple.highest_order * max_speed / period, max_speed / period, dt)

    # The learning filter, the gain, and the band in which they converge on every plant.
    choice = choose_filter(model, plants, controller, demand)
    if not choice.band.cutoff:
        raise ValueError(". ".join([refusal(choice), *report.stability_problems]))
    slow_parts = bool(terms) or bool(np.any((ripple.orders > 0) & (ripple.orders < 1)))
    if needs_rolloff(model, controller, dt, choice.band.cutoff, len(ripple.orders), slow_parts):
        choice = with_rolloff(choice, plants, controller, demand)

    # The memory. An integrator in the feedback supplies any constant force.
    place: tuple[int, int] | None
    if isinstance(model, Channel):
        has_constant = not model.has_integrator
        nominal_error = None
        place = model.output, model.input
    else:
        has_constant = not integrates(sampled_feedback(controller, dt).poles())
        nominal_error = reference_filter(model, controller, dt)
        place = None if channel is None else (0, 0)
    inverse = choice.inverse.filter
    is_measured = isinstance(siso(model, controller)[0], Measured)
    model_only = not is_measured and (frf is None or not listed(frf))
    memory = choose_memory(ripple, inverse, choice.band.cutoff, has_constant, terms)
    memory = replace(memory, verified=not model_only)
    rc = SpatialRC(
        inverse, memory, gain=choice.gain, guard=True, reference_filter=nominal_error, channel=place
    )

    # The check over all speeds, which may lower the cutoff.
    band = verified(rc, choice.band, choice.loops, max_speed)
    rc = rc.replace(cutoff=band.cutoff, notches=band.excluded)

    learns_within = partial(Criterion(rc, choice.loops[0]).learns_within, 0.0, max_speed * dt)
    load_side = antiresonance_warnings(choice.loops, learns_within, dt)

    design = Design(
        rc, ripple, max_speed, demand, choice, band, has_constant, model_only, report, load_side
    )
    for message in report.stability_problems:
        warnings.warn(message, DesignWarning, stacklevel=2)
    for message in report.implausible:
        warnings.warn(message, DataWarning, stacklevel=2)
    for message in limit_warnings(design):
        warnings.warn(message, DesignWarning, stacklevel=2)
    return rc.explained(tuple(settings(design)))


def _model_and_plants(
    plant: Plant | None,
    frf: Plants | None,
    controller: System,
    dt: float | None,
    coherence: Coherences,
    sampled: bool,
    channel: object,
) -> tuple[TruePlant, list[TruePlant], float]:
    """Return the model to invert, the plants to converge on, and the sample time in s."""
    given = [] if frf is None else listed(frf)
    first = given[0] if given else None
    if plant is None and not isinstance(first, ct.FrequencyResponseData):
        raise ValueError(f"plant is None, so frf must be a frequency response, got {frf!r}")
    model = first if plant is None else plant
    dt = sample_time(dt, plant=model, controller=controller, frf=first)
    read = partial(
        read_plants,
        controller=controller,
        dt=dt,
        coherence=coherence,
        sampled=sampled,
        channel=channel,
    )
    if not given:
        plants = read("plant", [model])
        return plants[0], plants, dt
    if model is first:  # It is read once, and so takes one entry of `coherence`.
        plants = read("frf", given)
        return plants[0], plants, dt
    model, *plants = read("frf", [model, *given])
    return model, plants, dt
