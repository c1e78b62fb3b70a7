"""The choices of `design_rc` in words: its explanation, its warnings and its refusal."""

from typing import NamedTuple

import numpy as np

from ..analysis.mismatch import FRFReport
from ..controllers.spatial._reasons import Setting, in_words
from ..controllers.spatial.block import SpatialRC
from .band import HEADROOM, MARGIN, WORST_FACTOR, Band, Demand
from .filter_choice import Choice
from .prior import LENGTH_SCALE, Ripple

Names = tuple[str, ...]

_LOOP = ("learning_filter", "gain", "channel")
"""The arguments that decide at which frequencies learning is safe."""

_METHODS = {
    "fir": "an FIR filter fitted to the frequency response",
    "zpetc": "ZPETC of the model",
    "stable": "stable inversion of the model, which is accurate over a wider band than ZPETC",
}


class Design(NamedTuple):
    """A controller from `design_rc`, with the facts that led to it."""

    rc: SpatialRC
    ripple: Ripple
    max_speed: float
    demand: Demand
    choice: Choice
    band: Band  # That of `choice`, after the check over all speeds.
    has_constant: bool
    model_only: bool  # Whether nothing but the model was there to check against.
    report: FRFReport
    load_side: list[str]  # The warning of an antiresonance, if there is one.


def limit_warnings(design: Design) -> list[str]:
    """Return a message for each way in which the design falls short of the request."""
    messages = _filter_limits(design)
    if out_of_reach := _speed_limits(design):
        messages.append(". Also, ".join(out_of_reach))
    return messages + design.load_side


def settings(design: Design) -> list[Setting]:
    """Return each setting with the reason for it, and then the remarks on the whole design."""
    rc = design.rc
    found = []

    def add(name: str, value: str, reason: str, shows: str = "", depends_on: Names = ()) -> None:
        found.append(Setting(name, value, reason, (shows or name,), depends_on))

    if rc.channel is not None:
        add("channel", in_words("channel", rc.channel), "as asked; all feedback loops are closed")
    inverse = design.choice.inverse
    method = _METHODS[inverse.method]
    rests_on: Names = ("channel",)
    if inverse.rolled_off:
        method += ", rolled off above the cutoff, where it would only amplify noise"
        rests_on += ("cutoff",)
    add("inverse", repr(inverse.filter), method, "learning_filter", rests_on)
    reason = "the fastest" if rc.gain == 1 else "lowered, which widens the safe band"
    add("gain", str(rc.gain), reason, depends_on=("learning_filter",))
    cutoff = in_words("cutoff", design.band.cutoff)
    add("cutoff", cutoff, _cutoff_reason(design), depends_on=(*_LOOP, "notches", "kernel"))
    if design.band.excluded:
        reason = "excluded bands: learning is not known to be safe in them, but it is above them"
        add("notches", in_words("notches", design.band.excluded), reason, depends_on=_LOOP)
    add("guard", "on", "switches off the orders that learning makes worse, and bounds the output")
    add("kernel", *_kernel(design.ripple, design.has_constant))
    reason = "each order's noise sets its forgetting factor (retention), and its loop gain is "
    if rc.memory.verified:
        reason += "measured; the model is verified, so clear harmonics are applied after one period"
    else:
        reason += "measured by a cautious first step, once the order stands out from the noise"
    add("memory", "adaptive", reason, "adaptive", depends_on=("update", "verified"))
    reason = "as asked; an axis that reverses or accelerates needs them, or its map is biased"
    add("terms", in_words("terms", rc.memory.terms), reason)
    if "r" in rc.signals:
        reason = "the lag that the controller has by design is not learned"
        add("input r", "the reference", reason, "reference_filter")

    found += [Setting("feedback", stability.note) for stability in design.report.stabilities]
    found += [Setting("response", note) for note in design.report.notes]
    for text in _filter_limits(design):
        found.append(Setting("limit", text, depends_on=("learning_filter",)))
    for text in _speed_limits(design) + design.load_side:
        found.append(Setting("limit", text, depends_on=("cutoff", "notches", "kernel")))
    return found


def _cutoff_reason(design: Design) -> str:
    band = design.choice.band
    reason = (
        f"{MARGIN:g} of {band.edge:.4g} Hz, up to which |1 - gain L PS| is known to stay "
        f"under {WORST_FACTOR:g}"
    )
    if band.excluded:
        reason += " outside the excluded bands"
    if design.model_only:
        reason += " (on the model alone: pass frf= to check the real plant)"
    if band.cutoff < MARGIN * band.edge:
        needed = design.demand.frequency
        reason = f"{HEADROOM - 1:.0%} above the {needed:.4g} Hz needed, and below {reason}"
    if design.band.cutoff < band.cutoff:
        reason += "; then lowered, as periods are short at max_speed"
    return reason


def _kernel(ripple: Ripple, has_constant: bool) -> tuple[str, str]:
    orders = ripple.orders
    if len(orders) > 3 and np.all(np.diff(orders) == 1):
        value = f"orders {orders[0]:g} to {orders[-1]:g}"
    else:
        value = "orders " + ", ".join(f"{order:g}" for order in orders)
    reason = "equal priors, and no other order that could diverge or add noise"
    if has_constant:
        value += " and a constant"
    else:
        reason += "; the feedback's integrator supplies the constant"
    for name in ripple.scaled_by:
        value += f", and again times {name}"
    if ripple.travel:
        value += ", from {:g} to {:g}".format(*ripple.travel)
        reason += (
            f"; amplitudes, phases and a slow force change over about {LENGTH_SCALE:g} periods "
            "or more"
        )
    return value, reason


def _filter_limits(design: Design) -> list[str]:
    if not design.choice.inverse.ill_conditioned:
        return []
    return [
        f"the gain of this inverse spans so many decades at dt={design.demand.dt:g} that it will "
        "amplify even rounding errors visibly; sample more slowly"
    ]


def _speed_limits(design: Design) -> list[str]:
    """Say which orders are frozen at which speeds."""
    band, period, max_speed = design.band, design.ripple.period, design.max_speed
    max_order = int(np.ceil(design.ripple.orders[-1]))
    found = []
    if band.cutoff < max_order * max_speed / period:
        reach = band.cutoff * period
        text = (
            f"orders {int(reach / max_speed) + 1} to {max_order} are out of reach at speed "
            f"{max_speed:g}: order m learns only up to speed {reach:.4g} / m"
        )
        if not band.excluded:
            text += f", so all learn up to {reach / max_order:.4g}"
        found.append(
            f"{text}. Above that an order keeps what it learned when slower; to learn it there, "
            "improve the model or sample faster"
        )
    for low, high in band.excluded:
        slow, fast = low * period, high * period
        first = int(slow / max_speed) + 1
        last = min(int(fast / max_speed), max_order)
        text = (
            f"an excluded band freezes the orders from {low:.4g} to {high:.4g} Hz, and those "
            "above it learn"
        )
        if first <= last:
            text += f": orders {first} to {last} are out of reach at speed {max_speed:g}"
        found.append(
            f"{text}. Order m keeps what it has learned from speed {slow:.4g} / m to {fast:.4g} / m"
        )
    return found


def refusal(choice: Choice) -> str:
    """Say where, and by how much, the inverse fails at the lowest frequencies."""
    inverse = choice.inverse.filter
    loop = max(choice.loops, key=lambda loop: abs(1 - loop.values[0]))
    unsafe = abs(1 - loop.values) > WORST_FACTOR
    first = np.argmax(unsafe)
    hertz = loop.angle[first] / (2 * np.pi * inverse.dt)
    modelled = 1 / complex(inverse(np.exp(1j * loop.angle[first])))

    def polar(value: complex) -> str:
        return f"{abs(value):.3g} at {np.angle(value, deg=True):.0f}°"

    return (
        f"every order is out of reach at every speed: at {hertz:.4g} Hz frf gives P / (1 + P C) = "
        f"{polar(loop.values[first] * modelled)} but the model gives {polar(modelled)}, and "
        f"{unsafe.sum()} of {len(unsafe)} frequencies disagree that much; check the sign and the "
        "units of plant and frf, or pass coherence= if those points are poor"
    )
