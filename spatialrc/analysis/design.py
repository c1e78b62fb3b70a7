"""Automatic design of a spatial repetitive controller."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import control as ct
import numpy as np

from .. import _checks as check
from ..controllers.spatial.block import SpatialRC
from ..gp.basis import MAX_HARMONICS
from ..gp.kernels import PERIOD_HINT
from ..lti.fir import fir_learning_filter
from ..lti.inverse import learning_filter
from ..lti.preview import PreviewFilter
from ..lti.systems import System, sample_time
from ._prior import choose_memory
from .criterion import Criterion
from .mismatch import Mismatch, Plant, Plants, listed, mismatches

_WORST_FACTOR = 0.9
"""A frequency is unsafe where ``|1 - gain L PS|`` is above this."""

_MARGIN = 0.85
"""The cutoff lies at this share of the first unsafe frequency."""

_WORTHWHILE = 1.15
"""A slower or longer alternative must widen the band by this factor to be chosen."""


def design_rc(
    plant: Plant | None,
    controller: System,
    *,
    period: float,
    max_order: int,
    max_speed: float,
    frf: Plants | None = None,
    disturbance_size: float | None = None,
    sensor_noise: float | None = None,
    terms: Iterable[str] = (),
    dt: float | None = None,
) -> SpatialRC:
    """Design a `SpatialRC` that converges at every speed up to `max_speed`.

    ``print(rc.explain())`` shows each choice and its reason, and ``rc.replace(...)`` changes one.

    Parameters
    ----------
    plant : TransferFunction, StateSpace, FrequencyResponseData or None
        The model to invert. Given a measured response, or None and `frf`, an FIR filter is fitted.
    controller : TransferFunction or StateSpace
        The feedback controller.
    period : float
        Of the disturbance, in position units.
    max_order : int
        Highest order to learn, in cycles per period.
    max_speed : float
        In position units per s.
    frf : FrequencyResponseData, a model, or a list of them, optional
        The true plant, as in `convergence`. Without it the model is trusted, and only the
        divergence guard protects against a mode that it lacks.
    disturbance_size : float, optional
        Expected RMS of the disturbance, in command units.
    sensor_noise : float, optional
        RMS noise of the measured output, in output units; one encoder count over √12.
    terms : sequence of str
        Feedforward terms, as in `GPMemory`.
    dt : float, optional
        Sample time in s, if no system has one.

    Returns
    -------
    SpatialRC
        With the divergence guard on.

    Warns
    -----
    UserWarning
        If some orders cannot be learned at some speeds. It says which.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> rc = src.design_rc(
    ...     setup.plant, setup.controller, period=2 * np.pi, max_order=30, max_speed=20,
    ...     frf=ct.frd(setup.flexible_plant, np.geomspace(1, 3000, 1000)),
    ... )
    >>> src.convergence(rc, setup.flexible_plant, setup.controller, speeds=[1, 100]).safe_ranges
    [(1.0, 100.0)]
    """
    period = check.positive("period", period, PERIOD_HINT)
    max_order = check.integer("max_order", max_order, 1, MAX_HARMONICS, "count cycles per period")
    max_speed = check.positive("max_speed", max_speed, "give it in position units per s")
    if disturbance_size is not None:
        disturbance_size = check.positive("disturbance_size", disturbance_size, "or omit it")
    if sensor_noise is not None:
        sensor_noise = check.positive("sensor_noise", sensor_noise, "or omit it")
    truths = [] if frf is None else listed(frf)
    if plant is None and not (truths and isinstance(truths[0], ct.FrequencyResponseData)):
        raise ValueError(f"plant is None, so frf must be a measured response, got {frf!r}")
    model = truths[0] if plant is None else plant
    dt = sample_time(dt, plant=model, controller=controller, frf=(truths or [None])[0])

    needed = max_order * max_speed / period
    candidates = _candidates(model, controller, dt, period / (max_speed * dt))
    inverse, loops, gain, edge, why = _choose(candidates, truths or [model], controller, needed)
    if not truths and not isinstance(model, ct.FrequencyResponseData):
        why["cutoff"] += " (on the model alone: pass frf= to check the real plant)"
    cutoff = min(_MARGIN * edge, 1.2 * needed)
    if cutoff < _MARGIN * edge:
        why["cutoff"] = f"20% above the {needed:.4g} Hz needed, and below " + why["cutoff"]

    memory = choose_memory(inverse, period, max_order, cutoff, disturbance_size, sensor_noise, why)
    rc = SpatialRC(inverse, replace(memory, terms=terms), gain=gain, guard=True)
    rc, cutoff = _verified(rc, cutoff, loops, max_speed, why)

    why["guard"] = "stops learning if the machine turns out to differ"
    values = {"inverse": inverse, "gain": gain, "cutoff": f"{cutoff:.4g} Hz", "guard": "on"}
    values["kernel"] = f"orders 0 to {max_order}"
    values |= {"noise_std": f"{memory.noise_std:.3g}", "retention": memory.retention}
    values["terms"] = ", ".join(rc.memory.terms) or "none"
    why["terms"] = "as asked; an axis that reverses or accelerates needs them, or its map is off"
    lines = [f"{name:10}{value}\n{'':10}{why[name]}" for name, value in values.items()]
    if cutoff < needed:
        top = int(cutoff * period / max_speed)
        shortfall = (
            f"orders {top + 1} to {max_order} are out of reach at speed {max_speed:g}: order m "
            f"learns only up to speed {cutoff * period:.4g} / m, so all learn up to "
            f"{cutoff * period / max_order:.4g}. Above that an order keeps what it learned when "
            "slower; to learn it there, improve the model or sample faster"
        )
        lines.append(f"{'limit':10}{shortfall}")
        warnings.warn(shortfall, stacklevel=2)
    return rc.explained("\n".join(lines))


def _candidates(
    model: Plant, controller: System, dt: float, samples: float
) -> Iterable[tuple[PreviewFilter, str]]:
    """Yield learning filters, the simplest first, for periods as short as `samples`."""
    if isinstance(model, ct.FrequencyResponseData):
        fitted = fir_learning_filter(model, controller, dt=dt)
        if fitted.preview > samples / 2:
            fitted = fir_learning_filter(model, controller, dt=dt, preview=int(samples / 2))
        yield fitted, "an FIR filter fitted to the measured response"
        return
    simple = learning_filter(model, controller, dt=dt)
    yield simple, "ZPETC of the model"
    preview = int(min(samples / 4, 200))
    if preview > simple.preview:
        try:
            longer = learning_filter(model, controller, dt=dt, method="stable", preview=preview)
        except ValueError:  # that preview is too short for this plant's zeros
            return
        yield longer, "stable inversion of the model, which is accurate over more than ZPETC"


def _first_unsafe(loop: Mismatch, gain: float) -> float:
    """Return the last angle before `loop` turns unsafe, or its data end."""
    unsafe = np.flatnonzero(abs(1 - gain * loop.values) > _WORST_FACTOR)
    return loop.angle[max(unsafe[0] - 1, 0)] * (unsafe[0] > 0) if unsafe.size else loop.angle[-1]


def _choose(
    candidates: Iterable[tuple[PreviewFilter, str]],
    truths: list[Plant],
    controller: System,
    needed: float,
) -> tuple[PreviewFilter, list[Mismatch], float, float, dict[str, str]]:
    """Return the filter and gain that reach `needed` Hz or come closest, with the band's edge."""
    best, widest = None, 0.0
    for inverse, reason in candidates:
        loops = mismatches(inverse, truths, controller)
        for gain in 1.0, 0.7, 0.5, 0.25:
            edge = min(_first_unsafe(loop, gain) for loop in loops) / (2 * np.pi * inverse.dt)
            if edge > _WORTHWHILE * widest and _MARGIN * widest < needed:
                why = {
                    "inverse": reason,
                    "gain": "the fastest" if gain == 1 else "lowered, which widens the safe band",
                    "cutoff": f"{_MARGIN:g} of {edge:.4g} Hz, up to which |1 - gain L PS| is known "
                    f"to stay under {_WORST_FACTOR:g}",
                }
                best, widest = (inverse, loops, gain, edge, why), edge
        if _MARGIN * widest >= needed:
            break
    if best is None:
        raise ValueError(
            "every order is out of reach at every speed: the inverse does not match frf even at "
            "the lowest frequency; check the sign and the units of plant and frf"
        )
    return best


def _verified(
    rc: SpatialRC, cutoff: float, loops: list[Mismatch], max_speed: float, why: dict[str, str]
) -> tuple[SpatialRC, float]:
    """Lower the `cutoff` of `rc` until no speed leaves a doubt that the cutoff can remove."""
    edges = np.geomspace(1e-3, 1, 200) * max_speed * rc.dt
    for attempt in range(30):
        criteria = [Criterion(rc, loop) for loop in loops]
        if not any(c.doubts(*pair) - {"below"} for pair in pairwise(edges) for c in criteria):
            why["cutoff"] += "; then lowered, as periods are short at max_speed" * (attempt > 0)
            return rc, cutoff
        cutoff *= 0.9
        rc = rc.replace(cutoff=cutoff)
    raise ValueError(
        f"every order is out of reach at max_speed={max_speed:g}: a period then lasts "
        f"{rc.model.period / (max_speed * rc.dt):.3g} samples, less than the loop's transient; "
        "lower max_speed, or use a multiple of period and of max_order"
    )
