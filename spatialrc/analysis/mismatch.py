"""How well a learning filter inverts the true loop: L times the true sensitivity."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from ..frf.measured import Measured, measured
from ..frf.nyquist import Stability, stability
from ..lti.mimo import checked_channel, is_mimo
from ..lti.preview import PreviewFilter
from ..lti.systems import System, response, sample_time, sampled_feedback, sampled_loop
from .channel import Channel, channel_of

Plant: TypeAlias = System | ct.FrequencyResponseData
Plants: TypeAlias = Plant | Sequence[Plant]
Coherences: TypeAlias = ArrayLike | Sequence[ArrayLike | None] | None
TruePlant: TypeAlias = System | Measured | Channel

LOWEST = 1e-7
"""Angle per sample that stands for zero frequency, where an integrator makes L infinite."""

_HIGH_LOOP_GAIN = 3.0
"""Where the loop gain is higher, PS is about 1/C whatever the plant does."""

_CONTINUATION_ERROR = 0.5
"""Below the measured points, ``|1 - L PS|`` must stay under this to be relied on."""


def siso(plant: TruePlant, controller: System) -> tuple[System | Measured, System]:
    """Return the SISO loop that a learner sees. A `Channel` brings its own controller."""
    if isinstance(plant, Channel):
        return plant.plant, plant.controller
    return plant, controller


class Mismatch:
    """``L·PS``, or ``L·T`` if `complementary`, for one true plant, over the angle ``ω dt``.

    Attributes
    ----------
    angle, values : ndarray
        Samples that resolve every resonance of a model, or the trusted points of an FRF.
    measured : bool
        If so, values are interpolated, continued by a rigid body below `angle`, and held above.
    gaps : list of (float, float)
        Angles between which a measurement says nothing.
    channel : Channel or None
        Of a MIMO plant.
    """

    def __init__(
        self,
        learning_filter: PreviewFilter,
        plant: TruePlant,
        controller: System,
        *,
        complementary: bool = False,
    ) -> None:
        self.channel = plant if isinstance(plant, Channel) else None
        plant, controller = siso(plant, controller)
        dt = sample_time(None, plant=plant, controller=controller, rc=learning_filter)
        self._filter = learning_filter
        self._complementary = complementary
        self.measured = isinstance(plant, Measured)
        self.gaps: list[tuple[float, float]] = []
        if isinstance(plant, Measured):
            self._frf = plant
            self._controller = sampled_feedback(controller, dt)
            self.gaps = plant.gaps
            self.angle, values = plant.resolved()
            self.values = self._product(self.angle, values)
        else:
            self._plant, self._controller = sampled_loop(plant, controller, dt)
            loop = ct.feedback(self._plant, self._controller)
            poles = np.r_[np.linalg.eigvals(loop.A), np.linalg.eigvals(learning_filter.causal.A)]
            if self.channel:  # Other inputs excite modes that this one does not.
                poles = np.r_[poles, self.channel.whole.poles()]
            self.angle = _grid(poles, learning_filter.preview)
            self.values = self(self.angle)

    def opened(self) -> tuple[Any, Any]:
        """Return the plant and the loop gain at `angle`. Other loops of a MIMO plant are closed."""
        if self.channel:
            return self.channel.opened(self.angle)
        z = np.exp(1j * self.angle)
        plant = self._frf(self.angle) if self.measured else response(self._plant, z)
        with np.errstate(all="ignore"):
            return plant, plant * response(self._controller, z)

    @property
    def margin(self) -> float:
        """The least ``|1 + P C|`` over `angle`."""
        return float(np.nanmin(abs(1 + self.opened()[1])))

    def through(self, other: "Mismatch", angle: Floats) -> Any:
        """Return ``L·PS`` at each `angle`, from the input that `other` drives on this plant."""
        if not self.channel or not other.channel or other.channel.input == self.channel.input:
            return self(angle)
        angle = np.maximum(angle, LOWEST)
        loop = self.channel.sensitivity(self.channel.output, other.channel.input, angle)
        return self._filter(np.exp(1j * angle)) * loop

    def process_sensitivity(self, angle: Floats, other: "Mismatch | None" = None) -> Any:
        """Return PS at any real `angle`, from its own input or from the one that `other` drives."""

        def positive(angle: Floats) -> Any:
            channel, source = self.channel, other.channel if other else None
            if channel and source and source.input != channel.input:
                return channel.sensitivity(channel.output, source.input, angle)
            z = np.exp(1j * angle)
            plant = self._frf(angle) if self.measured else response(self._plant, z)
            with np.errstate(all="ignore"):
                return np.nan_to_num(1 / (1 / plant + response(self._controller, z)))

        return self._continued(positive, angle)

    def complementary_sensitivity(self, angle: Floats) -> Any:
        """Return T from each sensor to the learner's output: sensors by any real `angle`."""
        if self.channel:
            return self._continued(self.channel.complementary, angle)
        gain = response(self._controller, np.exp(1j * np.where(angle == 0, LOWEST, angle)))
        return (self.process_sensitivity(angle) * gain)[None]

    def _continued(self, function: Callable[[Floats], Any], angle: Floats) -> Any:
        """Return a response that `function` gives from 0 to π, at any real `angle`.

        Above its last point, a measured response is taken to fall like that of a mass.
        """
        angle = np.angle(np.exp(1j * angle))
        size = np.maximum(abs(angle), LOWEST)
        known = np.minimum(size, self.angle[-1])
        values = function(known) * (known / size) ** 2
        return np.where(angle < 0, values.conj(), values)

    @cached_property
    def valid_from(self) -> float:
        """The lowest angle at which an FRF can be relied on.

        Discarded points at its low end count too if the controller there outweighs the plant's
        inverse at the lowest trusted point, so that an error in the continuation hardly matters.
        """
        below = np.geomspace(LOWEST, self.angle[0], 100)
        controller = abs(response(self._controller, np.exp(1j * below))).min()
        plant = abs(self._frf(self.angle[:1])[0])
        if (
            controller * plant > _HIGH_LOOP_GAIN
            and abs(1 - self(below)).max() < _CONTINUATION_ERROR
        ):
            return self._frf.start
        return float(self.angle[0])

    def _product(self, angle: Floats, plant: Any) -> Any:
        z = np.exp(1j * angle)
        controller = response(self._controller, z)
        with np.errstate(all="ignore"):
            loop = 1 / (1 / plant + controller)
            if self._complementary and self.channel:
                loop = loop * response(self.channel.error_feedback(), z)
            elif self._complementary:
                loop = 1 - 1 / (1 + plant * controller)
            # On a pole or a zero the quotients are 0/0, and the loop passes nothing.
            return np.nan_to_num(self._filter(z) * loop, posinf=0.0, neginf=0.0)

    def __call__(self, angle: Floats) -> Any:
        """Return the product at each `angle`, from 0 to π."""
        angle = np.maximum(angle, LOWEST)
        if not self.measured:
            return self._product(angle, response(self._plant, np.exp(1j * angle)))
        result = np.interp(angle, self.angle, self.values)
        below = angle < self.angle[0]
        if below.any():
            result[below] = self._product(angle[below], self._frf(angle[below]))
        return result


def listed(plant: Plants) -> list[Plant]:
    """Return one plant, or several, as a list."""
    return list(plant) if isinstance(plant, list | tuple) else [plant]


def read_plants(
    name: str,
    plant: Plants,
    controller: System,
    dt: float,
    coherence: Coherences = None,
    sampled: bool = False,
    channel: Any = None,
) -> list[TruePlant]:
    """Return one plant or several as a list, with each frequency response screened.

    `coherence` is one array for all the frequency responses, or a list with an entry for each.
    Of a MIMO plant, the `channel` is returned.
    """
    plants: list[Any] = listed(plant)
    if not plants:
        raise ValueError(f"{name} must hold at least one model or frequency response, got none")
    places = [i for i, item in enumerate(plants) if isinstance(item, ct.FrequencyResponseData)]
    if coherence is not None and not places:
        raise ValueError(f"coherence needs a frequency response, but {name} has none; omit it")
    each: Any = [coherence] * len(places)
    if isinstance(coherence, list | tuple) and not any(map(np.isscalar, coherence)):
        each = coherence
    if len(each) != len(places):
        raise ValueError(
            f"coherence must have an entry for each of the {len(places)} frequency responses, "
            f"got {len(each)}; give None for one that has no coherence"
        )
    coherences = dict(zip(places, each, strict=True))
    for i, item in enumerate(plants):
        if is_mimo(item):
            plants[i] = channel_of(name, item, controller, channel, dt, coherences.get(i), sampled)
            continue
        if channel is not None and isinstance(item, ct.LTI):
            checked_channel(channel, item)
        if i in coherences:
            plants[i] = measured(
                name, item, sampled_feedback(controller, dt), coherences[i], sampled
            )
    return plants


def channel_for(rc: object, plant: Plants, channel: Any) -> Any:
    """Return `channel` if it is given, and otherwise for a MIMO plant the one that `rc` has."""
    if channel is None and any(map(is_mimo, listed(plant))):
        return getattr(rc, "channel", None)
    return channel


def mismatches(
    learning_filter: PreviewFilter, plants: list[TruePlant], controller: System, **options: bool
) -> list[Mismatch]:
    """Return the `Mismatch` of each of `plants`."""
    return [Mismatch(learning_filter, item, controller, **options) for item in plants]


class FRFReport(NamedTuple):
    """What reading the frequency responses among some plants has shown."""

    notes: list[str]  # What was done to each.
    implausible: list[str]  # The points discarded from those that had implausible ones.
    stabilities: list[Stability]  # Of the feedback loop on each.

    @property
    def stability_problems(self) -> list[str]:
        """A note for each response on which the feedback loop is not known to be stable."""
        return [item.note for item in self.stabilities if not item.stable]


def frf_report(name: str, plants: list[TruePlant], controller: System) -> FRFReport:
    """Return the report on `plants`, which messages call `name`."""
    report = FRFReport([], [], [])
    loops = [siso(plant, controller) for plant in plants]
    several = sum(isinstance(plant, Measured) for plant, _ in loops) > 1
    for i, (whole, (plant, feedback)) in enumerate(zip(plants, loops, strict=True), start=1):
        if isinstance(plant, Measured):
            label = f"plant {i}: " if several else ""
            if isinstance(whole, Channel):
                found = whole.stability
            else:
                found = stability(plant, sampled_feedback(feedback, plant.dt))
            if found is not None:
                report.stabilities.append(found._replace(note=label + found.note))
            report.notes.extend(label + note for note in plant.notes)
            if plant.implausible:
                report.implausible.append(f"{name}: {plant.discarded}")
    return report


def _grid(poles: Any, preview: int) -> Floats:
    """Return angles that resolve the discrete `poles`, and the ripple of a filter's `preview`."""
    poles = poles[poles.imag > 0]
    # Even steps of phase across each resonance, however narrow it is.
    across = np.tan(np.linspace(-1.54, 1.54, 61))
    near = np.angle(poles)[:, None] + np.outer(1 - abs(poles), across)
    even = np.linspace(0, np.pi, 2000 + 8 * preview)
    angle = np.r_[np.geomspace(LOWEST, np.pi, 1500), even, near.ravel()]
    return np.unique(np.clip(angle, LOWEST, np.pi))
