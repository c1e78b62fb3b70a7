"""Automatic design of a spatial repetitive controller."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from ..analysis.mismatch import (
    Coherences,
    Mismatch,
    Plant,
    Plants,
    Truth,
    findings,
    listed,
    mismatches,
    read_plants,
)
from ..controllers.spatial.block import SpatialRC
from ..frf.fir import fit_filter
from ..frf.measured import Measured
from ..gp.kernels import PERIOD_HINT
from ..lti.inverse import learning_filter
from ..lti.preview import PreviewFilter
from ..lti.systems import System, sample_time, sampled_feedback
from .band import MARGIN, WORST_FACTOR, Band, limits, safe_band, verified
from .prior import choose_memory, describe_ripple
from .reference_filter import reference_filter
from .rolloff import FEW_ORDERS, LOW_CUTOFF, lags, rolled_off

_WORTHWHILE = 1.15
"""A slower or longer alternative must widen the band by this factor to be chosen."""


class _Inverse(NamedTuple):
    """A learning filter, why it was made, and what to warn of if it is used."""

    filter: PreviewFilter
    reason: str
    caveats: tuple[str, ...] = ()


class _Choice(NamedTuple):
    """A learning filter and a gain, with how they meet each true plant, and their safe band."""

    inverse: _Inverse
    loops: list[Mismatch]
    gain: float
    band: Band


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
        divergence guard protects against a mode that it lacks. A measured response may be raw.
    coherence : array_like, optional
        From 0 to 1, for each line of the measured response; lines under 0.6 are set aside. For
        several responses, one array for all or a list with an entry for each, `plant` first.
    sampled : bool
        True says that a response is the sampled plant although its `dt` is 0, so no hold is added.
    disturbance_size : float, optional
        Expected RMS of the disturbance, in command units. A hint, as is `sensor_noise`: together
        they only make the first steps more cautious.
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
        If some orders cannot be learned at some speeds. It says which. Also if lines of a
        response are implausible, or if the feedback loop is not known to be stable on it.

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
    max_speed = check.positive("max_speed", max_speed, "give it in position units per s")
    terms = [terms] if isinstance(terms, str) else list(terms)
    hints = disturbance_size, sensor_noise
    ripple = describe_ripple(period, max_order, orders, scaled_by, travel, *hints)
    top = float(ripple.orders[-1]) + 0.5 * bool(travel)
    truths = [] if frf is None else listed(frf)
    if plant is None and not (truths and isinstance(truths[0], ct.FrequencyResponseData)):
        raise ValueError(f"plant is None, so frf must be a measured response, got {frf!r}")
    model = truths[0] if plant is None else plant
    dt = sample_time(dt, plant=model, controller=controller, frf=(truths or [None])[0])

    # A response that is both the model and the truth is read once.
    plants = truths if truths and model is truths[0] else [model, *truths]
    name = "frf" if truths else "plant"
    read = read_plants(name, plants, controller, dt, coherence, sampled)
    handling, verdicts = findings(read, controller)
    doubts = [verdict.note for verdict in verdicts if not verdict.stable]

    needed, rate = top * max_speed / period, max_speed / period
    candidates = _candidates(read[0], controller, dt, 1 / (rate * dt))
    choice = _choose(candidates, read[-len(truths) :], controller, needed, rate)
    if not choice.band.cutoff:
        raise ValueError(". ".join([_refusal(choice.loops, choice.inverse.filter), *doubts]))
    narrow = choice.band.cutoff * dt < LOW_CUTOFF and len(ripple.orders) > FEW_ORDERS
    if terms or narrow or lags(read[0], controller, dt):
        choice = _quieter(choice, read[-len(truths) :], controller, needed, rate)
    chosen, loops, gain, band = choice
    inverse = chosen.filter
    why = {
        "inverse": chosen.reason,
        "gain": "the fastest" if gain == 1 else "lowered, which widens the safe band",
        "cutoff": f"{MARGIN:g} of {band.edge:.4g} Hz, up to which |1 - gain L PS| is known to stay "
        f"under {WORST_FACTOR:g}" + " outside the notches" * bool(band.notches),
    }
    if not truths and not isinstance(model, ct.FrequencyResponseData):
        why["cutoff"] += " (on the model alone: pass frf= to check the real plant)"
    cutoff = band.cutoff
    if cutoff < MARGIN * band.edge:
        why["cutoff"] = f"20% above the {needed:.4g} Hz needed, and below " + why["cutoff"]

    constant = not any(abs(sampled_feedback(controller, dt).poles() - 1) < 1e-6)
    memory, settings = choose_memory(ripple, inverse, cutoff, constant, terms)
    lag = reference_filter(read[0], controller, dt)
    rc = SpatialRC(inverse, memory, gain=gain, guard=True, reference_filter=lag)
    band = verified(rc, band, loops, max_speed)
    why["cutoff"] += "; then lowered, as periods are short at max_speed" * (band.cutoff < cutoff)
    rc = rc.replace(cutoff=band.cutoff, notches=band.notches)

    why["guard"] = "holds the orders that learning makes worse, and bounds the output"
    values = {"inverse": inverse, "gain": gain, "cutoff": f"{band.cutoff:.4g} Hz"}
    if band.notches:
        values["notches"] = ", ".join(f"{low:.4g} to {high:.4g} Hz" for low, high in band.notches)
        why["notches"] = "learning is not known to be safe there, but it is above them"
    values["guard"] = "on"
    if lag is not None:
        settings["input r"] = (
            "the reference",
            "the lag that the controller has by design is not learned",
        )
    for setting, (value, reason) in settings.items():
        values[setting], why[setting] = value, reason
    lines = [f"{name:10}{value}\n{'':10}{why[name]}" for name, value in values.items()]
    shortfalls = limits(band, period, int(np.ceil(ripple.orders[-1])), max_speed)
    lines += [f"{'feedback':10}{verdict.note}" for verdict in verdicts]
    lines += [f"{'response':10}{note}" for note in handling]
    lines += [f"{'limit':10}{text}" for text in (*chosen.caveats, *shortfalls)]
    odd = [f"{name}: {p.set_aside}" for p in read if isinstance(p, Measured) and p.implausible]
    for message in filter(None, [*doubts, *odd, *chosen.caveats, ". Also, ".join(shortfalls)]):
        warnings.warn(message, stacklevel=2)
    return rc.explained("\n".join(lines))


def _candidates(model: Truth, controller: System, dt: float, samples: float) -> Iterable[_Inverse]:
    """Yield learning filters, the simplest first, for periods as short as `samples`."""
    if isinstance(model, Measured):
        law = sampled_feedback(controller, dt)
        fitted, _ = fit_filter(model, law)
        if fitted.preview > samples / 2:
            fitted, _ = fit_filter(model, law, preview=int(samples / 2))
        yield _Inverse(fitted, "an FIR filter fitted to the measured response")
        return

    def invert(reason: str, method: str, preview: int | None = None) -> _Inverse:
        with warnings.catch_warnings(record=True, action="always") as seen:
            result = learning_filter(model, controller, dt=dt, method=method, preview=preview)
        # The band shows what a short preview costs, and the remedies are not the caller's.
        facts = [str(item.message).partition(";")[0] for item in seen]
        caveats = [f"{fact}; sample more slowly" for fact in facts if "this inverse" in fact]
        return _Inverse(result, reason, tuple(caveats))

    simple = invert("ZPETC of the model", "zpetc")
    yield simple
    preview = int(min(samples / 4, 200))
    if preview > simple.filter.preview:
        reason = "stable inversion of the model, which is accurate over more than ZPETC"
        with suppress(ValueError):  # that preview is too short for this plant's zeros
            yield invert(reason, "stable", preview)


def _choose(
    candidates: Iterable[_Inverse],
    truths: list[Truth],
    controller: System,
    needed: float,
    rate: float,
) -> _Choice:
    """Return the filter and gain whose band reaches `needed` Hz unbroken, or is the widest."""
    best: _Choice | None = None
    for inverse in candidates:
        loops = mismatches(inverse.filter, truths, controller)
        for gain in 1.0, 0.7, 0.5, 0.25:
            band = safe_band(loops, gain, inverse.filter.dt, needed, rate)
            whole = band.cutoff >= needed and not band.notches
            if (
                best is None
                or band.width > _WORTHWHILE * best.band.width
                or (whole and best.band.notches)
            ):
                best = _Choice(inverse, loops, gain, band)
                if whole:
                    return best
    assert best is not None
    return best


def _quieter(
    choice: _Choice, truths: list[Truth], controller: System, needed: float, rate: float
) -> _Choice:
    """Return `choice` with its filter rolled off above the cutoff, unless that narrows the band."""
    (loud, reason, caveats), _, gain, band = choice
    if (quiet := rolled_off(loud, band.cutoff, 1 / (rate * loud.dt))) is None:
        return choice
    loops = mismatches(quiet, truths, controller)
    left = safe_band(loops, gain, loud.dt, needed, rate)
    if left.width < 0.98 * band.width:
        return choice
    reason += ", rolled off above the cutoff, where it would only amplify noise"
    return _Choice(_Inverse(quiet, reason, caveats), loops, gain, left.up_to(band.cutoff))


def _refusal(loops: list[Mismatch], inverse: PreviewFilter) -> str:
    """Say where, and by how much, the inverse fails at the lowest frequencies."""
    loop = max(loops, key=lambda loop: abs(1 - loop.values[0]))
    unsafe = abs(1 - loop.values) > WORST_FACTOR
    angle, product = loop.angle[np.argmax(unsafe)], loop.values[np.argmax(unsafe)]
    hertz, expected = angle / (2 * np.pi * inverse.dt), 1 / complex(inverse(np.exp(1j * angle)))

    def polar(value: complex) -> str:
        return f"{abs(value):.3g} at {np.angle(value, deg=True):.0f}°"

    return (
        f"every order is out of reach at every speed: at {hertz:.4g} Hz frf gives P / (1 + P C) = "
        f"{polar(product * expected)} but the model gives {polar(expected)}, and {unsafe.sum()} of "
        f"{len(unsafe)} frequencies disagree that much; check the sign and the units of plant and "
        "frf, or pass coherence= if those lines are poor"
    )
