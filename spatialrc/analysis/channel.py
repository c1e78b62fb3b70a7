"""One channel of a MIMO loop, as the SISO loop that a learner sees with all feedback closed."""

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from ..frf.local_fits import log_interpolated
from ..frf.measured import Measured, hold, measured
from ..frf.mimo_nyquist import mimo_stability
from ..frf.nyquist import Stability, stability
from ..frf.screening import LEAST_POINTS, continuation
from ..lti.integrators import integrates
from ..lti.mimo import (
    checked_channel,
    closed_mimo_loop,
    entry,
    is_zero,
    sampled_matrix,
    sampled_mimo_controller,
)
from ..lti.roots import Complexes
from ..lti.systems import System, response, sample_time

_ROUNDING = 1e-6  # A sensitivity smaller than this cannot be computed as 1 minus the rest.


@dataclass(frozen=True, eq=False)
class Channel:
    """The path from one input of a MIMO plant to one of its outputs.

    Attributes
    ----------
    output, input : int
        Which path it is.
    plant, controller : StateSpace or Measured, and StateSpace
        A SISO loop with the path's process sensitivity. For a model, that is the process
        sensitivity itself with no controller. For a frequency response it is the controller's
        entry from `output` to `input`, around the plant with all other entries closed. If that
        entry is zero, as for a sensor on the load, a multiple of the one that drives `input`.
    feedback : StateSpace
        The whole discrete controller.
    whole : StateSpace or FrequencyResponseData
        The process sensitivity from all inputs to all outputs.
    stability : Stability or None
        Of the whole loop on a frequency response. A model has passed the test.
    """

    output: int
    input: int
    plant: Any
    controller: ct.StateSpace
    feedback: ct.StateSpace
    whole: Any
    stability: Stability | None = None

    @property
    def has_integrator(self) -> bool:
        """Whether feedback cancels a constant at the input, or holds the output against one."""
        feedback = self.feedback
        paths = [entry(feedback, self.input, k) for k in range(feedback.ninputs)]
        paths += [entry(feedback, k, self.output) for k in range(feedback.noutputs)]
        return any(integrates(path.poles()) for path in paths)

    def sensitivity(self, output: int, source: int, angle: Floats) -> Complexes:
        """Return the process sensitivity from any input, `source`, to any `output`."""
        if isinstance(self.whole, ct.StateSpace):
            return response(entry(self.whole, output, source), np.exp(1j * angle))
        known = self.whole.omega * self.whole.dt
        return np.interp(angle, known, self.whole.frdata[output, source])

    def complementary(self, angle: Floats) -> Complexes:
        """Return ``PS C`` from the noise of each sensor to `output`: sensors by angles."""
        is_model = isinstance(self.whole, ct.StateSpace)
        known = angle if is_model else self.whole.omega * self.whole.dt
        row = np.zeros((self.feedback.ninputs, len(known)), complex)
        for source, sensor in np.ndindex(self.feedback.noutputs, self.feedback.ninputs):
            if not is_zero(path := entry(self.feedback, source, sensor)):
                gain = response(path, np.exp(1j * known))
                row[sensor] += self.sensitivity(self.output, source, known) * gain
        return row if is_model else np.array([np.interp(angle, known, values) for values in row])

    def opened(self, angle: Floats) -> tuple[Complexes, Complexes]:
        """Return the plant and the loop gain, with the loop open at `input` and at no other."""
        if isinstance(self.whole, ct.StateSpace):
            plant, remaining = self._opened(angle)
        else:  # Opening the loop would magnify an error of interpolation by the loop gain.
            known = self.whole.omega * self.whole.dt
            plant, remaining = (
                np.exp(log_interpolated(angle, known, values)) for values in self._opened(known)
            )
        return plant, 1 / remaining - 1

    def _opened(self, angle: Floats) -> tuple[Complexes, Complexes]:
        """Return that plant, and the entry of ``(I + C P)⁻¹ = I - C PS`` at `input`."""
        remaining = np.ones(len(angle), complex)
        for k in range(self.feedback.ninputs):
            if not is_zero(path := entry(self.feedback, self.input, k)):
                gain = response(path, np.exp(1j * angle))
                remaining -= gain * self.sensitivity(k, self.input, angle)
        remaining[abs(remaining) < _ROUNDING] = _ROUNDING
        return self.sensitivity(self.output, self.input, angle) / remaining, remaining

    def error_feedback(self) -> ct.StateSpace:
        """Return the controller's entry through which a `TimeRC` on `output` reaches `input`."""
        paths = [entry(self.feedback, k, self.output) for k in range(self.feedback.noutputs)]
        driven = [k for k, path in enumerate(paths) if not is_zero(path)]
        if driven != [self.input]:
            raise ValueError(
                f"a TimeRC adds to the error of output {self.output}, so that error must drive "
                f"only input {self.input} of channel, got the inputs {driven}; use a SpatialRC"
            )
        return paths[self.input]


def channel_of(
    name: str,
    plant: Any,
    controller: System,
    channel: Any,
    dt: float,
    coherence: ArrayLike | None = None,
    sampled: bool = False,
) -> Channel:
    """Return `channel` of a MIMO model or frequency response, which messages call `name`."""
    if channel is None:
        raise ValueError(
            f"{name} is not SISO: it has {plant.ninputs} inputs and {plant.noutputs} outputs; pass "
            "channel=(output, input) with the whole controller, and the other loops are closed for "
            f"you. A slice such as {name}[0, 0] would leave them open"
        )
    place = checked_channel(channel, plant)
    dt = sample_time(dt, **{name: plant})
    feedback = sampled_mimo_controller(controller, plant, dt)
    if isinstance(plant, ct.FrequencyResponseData):
        return _measured_channel(name, plant, feedback, place, coherence, sampled)
    whole = closed_mimo_loop(sampled_matrix(name, plant, dt, "zoh"), feedback, place[0])
    path = entry(whole, *place)
    if is_zero(path):
        raise ValueError(
            f"channel must be a path through {name}, got {place}, but input {place[1]} does not "
            f"move output {place[0]}; give the output first, and then the input"
        )
    return Channel(*place, path, ct.ss([], [], [], [[0.0]], dt), feedback, whole)


def _measured_channel(
    name: str,
    frd: ct.FrequencyResponseData,
    feedback: ct.StateSpace,
    place: tuple[int, int],
    coherence: ArrayLike | None,
    sampled: bool,
) -> Channel:
    """Close `feedback` on the trusted points of `frd`, and judge the loop's stability."""
    dt = feedback.dt
    if np.shape(coherence) == frd.frdata.shape:  # type: ignore[arg-type]
        coherence = np.min(coherence, axis=(0, 1))  # type: ignore[arg-type]
    paths = {
        (output, source): path
        for output, source in np.ndindex(frd.noutputs, frd.ninputs)
        if not is_zero(path := entry(feedback, source, output))
    }

    # Each entry that a loop uses is screened as it was measured. A point counts if all keep it.
    entries = {
        at: measured(name, frd[at], entry(feedback, at[1], at[0]), coherence, sampled)
        for at in dict.fromkeys([place, *paths])
    }
    angle, plant = _trusted_points(name, frd, list(entries.values()))
    z = np.exp(1j * angle)
    discarded = dict.fromkeys(item.discarded for item in entries.values() if item.discarded)
    points = replace(
        entries[place],
        angle=angle,
        gaps=sorted({gap for item in entries.values() for gap in item.gaps}),
        discarded="; also ".join(discarded),
        implausible=any(item.implausible for item in entries.values()),
    )

    law = np.zeros((len(angle), frd.ninputs, frd.noutputs), complex)
    for (output, source), path in paths.items():
        law[:, source, output] = response(path, z)
    whole = np.moveaxis(plant @ np.linalg.inv(np.eye(frd.ninputs) + law @ plant), 0, -1)
    found = None
    if len(paths) == 1:
        ((at, path),) = paths.items()
        found = stability(entries[at], path)
    elif paths:
        found = mimo_stability(points, plant, law)

    own = entry(feedback, place[1], place[0])
    fed_back = [output for output, source in paths if source == place[1]]
    if is_zero(own) and fed_back:
        # Any controller can be split off the process sensitivity. This one leaves a plant that is
        # like a rigid body at low frequencies, where both sensors see the same motion.
        lowest = plant[:LEAST_POINTS, :, place[1]]
        ratio = lowest[:, fed_back[0]] / lowest[:, place[0]]
        own = paths[fed_back[0], place[1]] * float(np.median(ratio.real))
    values = 1 / (1 / whole[place] - response(own, z))
    body, misfit = continuation(angle, values)
    equivalent = replace(points, values=values, body=body, misfit=misfit)
    return Channel(*place, equivalent, own, feedback, ct.frd(whole, angle / dt, dt=dt), found)


def _trusted_points(
    name: str, frd: ct.FrequencyResponseData, entries: list[Measured]
) -> tuple[Floats, Complexes]:
    """Return the angles that all `entries` kept, and the sampled plant at each of them."""
    given = np.minimum(frd.omega * entries[0].dt, np.pi)
    trusted = np.isfinite(frd.frdata).all(axis=(0, 1))
    for item in entries:
        trusted &= np.isin(given, item.angle)
    angle, point, counts = np.unique(given[trusted], return_inverse=True, return_counts=True)
    if len(angle) < LEAST_POINTS:
        raise ValueError(
            f"{name} must have {LEAST_POINTS} or more points at which all its entries can be "
            f"trusted, got {len(angle)}; measure more points, or excite the plant more strongly"
        )
    sums = np.zeros((len(angle), frd.noutputs, frd.ninputs), complex)
    np.add.at(sums, point, np.moveaxis(frd.frdata, -1, 0)[trusted])
    plant = np.asarray(sums / counts[:, None, None], complex)
    if entries[0].hold_added:
        plant *= hold(angle)[:, None, None]
    return angle, plant
