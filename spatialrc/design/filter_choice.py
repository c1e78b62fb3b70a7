"""The learning filter and the gain that `design_rc` chooses."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ..analysis.mismatch import Mismatch, TruePlant, mismatches, siso
from ..frf.fir import fit_filter
from ..frf.measured import Measured
from ..lti.inverse import learning_filter
from ..lti.preview import PreviewFilter
from ..lti.systems import System, sampled_feedback
from .band import Band, Demand, safe_band
from .rolloff import lags, rolled_off

_GAINS = (1.0, 0.7, 0.5, 0.25)
"""Learning gains to try. A lower one converges more slowly, but tolerates more model error."""

_WORTHWHILE = 1.15
"""A slower or longer alternative must widen the band by this factor to be chosen."""

_FIR_PREVIEW = 1 / 2
_STABLE_PREVIEW = 1 / 4
"""Longest preview of an FIR filter and of a stable inverse, as fractions of the shortest period.
Observations lag by the preview, so for that long a period still shows the older map."""

_MOST_STABLE_PREVIEW = 200
"""Each sample of preview is a state that the drive has to update."""

_LOW_CUTOFF = 0.125
"""Under this cutoff, in cycles per sample, the noise above the band outweighs that within it."""

_FEW_ORDERS = 8
"""Up to so many orders gather too little of that noise to pay for a longer filter."""

_BAND_KEPT = 0.98
"""A roll-off is used only if it leaves this fraction of the band."""


class Inverse(NamedTuple):
    """A learning filter, and how it was made: by the method "fir", "zpetc" or "stable".

    `ill_conditioned` says that its gain spans so many decades that it amplifies rounding errors.
    """

    filter: PreviewFilter
    method: str
    ill_conditioned: bool = False
    rolled_off: bool = False


class Choice(NamedTuple):
    """A learning filter and a gain, with ``L·PS`` on each true plant, and their safe band."""

    inverse: Inverse
    loops: list[Mismatch]
    gain: float
    band: Band


def choose_filter(
    model: TruePlant, plants: list[TruePlant], controller: System, demand: Demand
) -> Choice:
    """Return the first filter and gain that meet `demand` on all `plants`, or else the widest."""
    best: Choice | None = None
    for inverse in _candidates(model, controller, demand):
        loops = mismatches(inverse.filter, plants, controller)
        for gain in _GAINS:
            choice = Choice(inverse, loops, gain, safe_band(loops, gain, demand))
            complete = choice.band.cutoff >= demand.frequency and not choice.band.excluded
            wider = best is None or choice.band.width > _WORTHWHILE * best.band.width
            fills_gaps = complete and best is not None and best.band.excluded
            if wider or fills_gaps:
                if complete:
                    return choice
                best = choice
    assert best is not None
    return best


def _candidates(model: TruePlant, controller: System, demand: Demand) -> Iterator[Inverse]:
    """Yield learning filters, the simplest first."""
    model, controller = siso(model, controller)
    if isinstance(model, Measured):
        feedback = sampled_feedback(controller, demand.dt)
        longest = int(_FIR_PREVIEW * demand.shortest_period)
        fitted, _ = fit_filter(model, feedback)
        if fitted.preview > longest:
            fitted, _ = fit_filter(model, feedback, preview=longest)
        yield Inverse(fitted, "fir")
        return

    def invert(method: str, preview: int | None = None) -> Inverse:
        # The remedies in these warnings name arguments that design_rc does not have, and the
        # band already shows what a short preview costs.
        with warnings.catch_warnings(record=True, action="always") as seen:
            result = learning_filter(
                model, controller, dt=demand.dt, method=method, preview=preview
            )
        return Inverse(result, method, any("this inverse" in str(item.message) for item in seen))

    simple = invert("zpetc")
    yield simple
    preview = int(min(_STABLE_PREVIEW * demand.shortest_period, _MOST_STABLE_PREVIEW))
    if preview > simple.filter.preview:
        with suppress(ValueError):  # That preview is too short for this plant's zeros.
            yield invert("stable", preview)


def needs_rolloff(
    model: TruePlant, controller: System, dt: float, cutoff: float, orders: int, slow_parts: bool
) -> bool:
    """Return whether noise above `cutoff` Hz would leak into what is learned; see `rolloff`.

    `slow_parts` says that there are terms or orders below 1, which a period shows only weakly.
    """
    narrow = cutoff * dt < _LOW_CUTOFF and orders > _FEW_ORDERS
    return slow_parts or narrow or lags(model, controller, dt)


def with_rolloff(
    choice: Choice, plants: list[TruePlant], controller: System, demand: Demand
) -> Choice:
    """Return `choice` with its filter rolled off above the cutoff, unless that narrows the band."""
    filtered = rolled_off(choice.inverse.filter, choice.band.cutoff, demand.shortest_period)
    if filtered is None:
        return choice
    loops = mismatches(filtered, plants, controller)
    band = safe_band(loops, choice.gain, demand)
    if band.width < _BAND_KEPT * choice.band.width:
        return choice
    inverse = choice.inverse._replace(filter=filtered, rolled_off=True)
    return Choice(inverse, loops, choice.gain, band.up_to(choice.band.cutoff))
