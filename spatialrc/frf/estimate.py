"""The plant's frequency response, from an experiment in closed loop."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from .. import _checks
from .._checks import Floats
from .._warnings import DataWarning
from ..lti.systems import System, response, sampled
from ..plots.analysis import plot_frf
from .screening import LEAST_COHERENCE, LEAST_POINTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORTEST = 64  # Samples in a segment.
_AVERAGES = 16  # Segments that fit side by side in the log, by default.
_FEWEST = 4  # With fewer, even noise looks coherent.


class FRFEstimate(NamedTuple):
    """The result of `estimate_frf`.

    Attributes
    ----------
    frf : FrequencyResponseData
        The sampled plant, from command to output. It has the log's `dt`, so no hold is added.
    coherence : ndarray
        From 0 to 1, for each point: the fraction of the command's or the output's power that the
        excitation explains, whichever is less.
    """

    frf: ct.FrequencyResponseData
    coherence: Floats

    def plot(
        self, *, model: System | None = None, unit: str = "", ax: "Sequence[Axes] | None" = None
    ) -> "list[Axes]":
        """Draw gain, phase and coherence against frequency.

        Points with a coherence under 0.6, which `design_rc` discards, are grey.

        Parameters
        ----------
        model : TransferFunction or StateSpace, optional
            A plant to compare with. A continuous one is sampled with a hold, as the measurement is.
        unit : str
            Of the gain, output per command, such as "rad/A".
        ax : three matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        omega, dt = self.frf.omega, self.frf.dt
        modelled = None
        if model is not None:
            modelled = response(sampled("model", model, dt), np.exp(1j * omega * dt))
        hertz, values = omega / (2 * np.pi), self.frf.frdata[0, 0]
        return plot_frf(hertz, values, self.coherence, LEAST_COHERENCE, modelled, unit, ax)


def estimate_frf(
    *,
    excitation: ArrayLike,
    command: ArrayLike,
    output: ArrayLike,
    dt: float,
    resolution: float | None = None,
) -> FRFEstimate:
    """Estimate the plant's response and its coherence from a log of the closed loop.

    Feedback carries noise and ripple into the command, so the ratio of output to command leans
    towards ``-1/C``. The excitation is independent of both, and the ratio of its cross spectra
    with the output and with the command, by Welch's method, has no such bias.

    Parameters
    ----------
    excitation : array_like
        The signal that was added to the controller's output, or to the reference: noise, a
        multisine or a repeated chirp. Keep the axis moving one way, so that friction is constant.
    command : array_like
        The plant's whole input, with the excitation in it and after any limit.
    output : array_like
        The measured output, as the controller read it in the same sample. Unwrap a position.
    dt : float
        Sample time in s. The log must hold every sample of the loop.
    resolution : float, optional
        Spacing of the points in Hz. By default 16 over the log's duration, but no finer than
        8,192 points. A finer one resolves sharper modes and averages less noise.

    Returns
    -------
    FRFEstimate
        The pair ``frf, coherence``, as `design_rc` and `convergence` take them. The points start
        at twice `resolution`, since drift spoils those below.

    Warns
    -----
    DataWarning
        If hardly any point is coherent.

    Examples
    --------
    >>> import control as ct
    >>> plant = ct.tf(0.1, [1, -0.9], 0.001)
    >>> excitation = np.random.default_rng(0).normal(size=20_000)
    >>> output = ct.forced_response(ct.feedback(plant, 2), inputs=excitation).outputs
    >>> frf, coherence = src.estimate_frf(
    ...     excitation=excitation, command=excitation - 2 * output, output=output, dt=0.001
    ... )
    >>> bool(abs(frf.frdata / ct.frd(plant, frf.omega).frdata - 1).max() < 0.02)
    True
    """
    dt = _checks.positive("dt", dt, "give the sample time in s")
    given = {"excitation": excitation, "command": command, "output": output}
    logs = {name: _checks.vector(name, values) for name, values in given.items()}
    count = _checks.same_length(**logs)
    for name, values in logs.items():
        if not np.ptp(values):
            raise ValueError(f"{name} must vary, got {values[0]:g} throughout; check the column")
    if count < _FEWEST * _SHORTEST:
        raise ValueError(
            f"excitation must have at least {_FEWEST * _SHORTEST} samples, got {count}; log longer"
        )
    length = min(max(count // _AVERAGES, _SHORTEST), 2**14)
    if resolution is not None:
        hint = "give it in Hz, and log longer for a finer one"
        limits = _FEWEST / (count * dt), 1 / (_SHORTEST * dt)
        length = round(1 / (dt * _checks.between("resolution", resolution, *limits, hint)))

    source, *results = logs.values()
    options = {"fs": 1 / dt, "nperseg": length, "noverlap": 3 * length // 4, "detrend": "linear"}
    hertz, power = signal.welch(source, **options)
    cross = np.array([signal.csd(source, result, **options)[1] for result in results])
    powers = np.array([signal.welch(result, **options)[1] for result in results])
    with np.errstate(all="ignore"):
        values = np.nan_to_num(cross[1] / cross[0], posinf=0.0, neginf=0.0)[2:]
        coherence = np.nan_to_num(abs(cross) ** 2 / (power * powers)).min(axis=0).clip(max=1)[2:]
    if np.count_nonzero(coherence >= LEAST_COHERENCE) < LEAST_POINTS:
        warnings.warn(
            f"the excitation explains little of the log: the median coherence is "
            f"{np.median(coherence):.2g}; excite more strongly, and check that the three signals "
            "are from the same samples",
            DataWarning,
            stacklevel=2,
        )
    return FRFEstimate(ct.frd(values, 2 * np.pi * hertz[2:], dt=dt), coherence)
