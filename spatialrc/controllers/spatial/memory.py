"""Settings of the Gaussian-process memory."""

import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ... import _checks as check
from ..._warnings import DesignWarning
from ...gp.kernels import Kernel

TERM_UNITS = {
    "friction": "command",
    "velocity": "command·s/position",
    "acceleration": "command·s²/position",
    "jerk": "command·s³/position",
    "snap": "command·s⁴/position",
}
"""Feedforward terms, on sign(v), v and its derivatives, and the units of their coefficients."""


@dataclass(frozen=True)
class GPMemory:
    """What a `SpatialRC` remembers and how. These are settings; the state lives in each run.

    The defaults are the paper's. Change one with `dataclasses.replace`.

    Parameters
    ----------
    kernel : Kernel
        Prior of the map. The memory is refitted each time the axis has travelled its period.
    adaptive : bool
        Estimate each order's noise and loop gain from the data, and apply only what repeats and
        reduces the error. `design_rc` switches this on. `noise_std` is then only a hint, and
        `retention` the least that is kept. It has no effect with ``update="sample"``.
    noise_std : float
        Noise of one observation, in command units. Raising it narrows the band of learned orders.
    retention : float
        Share of old evidence kept per period, from 0 to 1. Noise is averaged over about
        ``1 / (1 - retention)`` periods; at 1 a changing disturbance is no longer followed.
    stride : int
        Learn from every `stride`-th sample. Above 1 this aliases sensor noise into the map.
    update : {"period", "sample"}
        "sample" also updates the posterior at every sample, so it compensates during the first
        period. Its state grows with the square of the number of orders: 0.45 MB per step of a
        python-control run at ``length_scale=0.1``, so use `simulate` for long runs.
    terms : sequence of {"friction", "velocity", "acceleration", "jerk", "snap"}
        Feedforward on the reference's direction and its derivatives, learned jointly
        with the map so that friction and inertia stay out of it.
    cutoff : float, optional
        In Hz. Orders that pass it during a period keep what they had learned.
    notches : sequence of (float, float)
        Bands in Hz. Orders that enter one during a period keep what they had learned.
    verified : bool
        Whether the learning filter has been checked against a measured frequency response. An
        adaptive memory then applies clear harmonics after one period, in one step.

    Examples
    --------
    >>> memory = src.GPMemory(src.PeriodicKernel(), noise_std=0.1, retention=0.9, cutoff=150)
    """

    kernel: Kernel
    _: KW_ONLY
    adaptive: bool = False
    noise_std: float = 1e-6
    retention: float = 0.0
    stride: int = 1
    update: str = "period"
    terms: Iterable[str] = ()
    cutoff: float | None = None
    notches: Iterable[tuple[float, float]] = ()
    verified: bool = False

    def __post_init__(self) -> None:
        check.instance("kernel", self.kernel, Kernel, "use PeriodicKernel or HarmonicKernel")
        check.choice("update", self.update, ("period", "sample"))
        noise_std = check.positive("noise_std", self.noise_std, "give it in command units")
        terms = [self.terms] if isinstance(self.terms, str) else list(self.terms)
        for term in terms:
            check.choice("each of terms", term, tuple(TERM_UNITS))
        checked = {
            "adaptive": bool(check.choice("adaptive", self.adaptive, (False, True))),
            "verified": bool(check.choice("verified", self.verified, (False, True))),
            "noise_std": check.between("noise_std", noise_std, 1e-100, 1e100, "change the units"),
            "retention": check.between("retention", self.retention, 0, 1, "it is a share"),
            "stride": check.integer("stride", self.stride, 1, 2**31, "1 uses every sample"),
            "terms": tuple(term for term in TERM_UNITS if term in terms),
            "notches": _bands(self.notches),
        }
        if self.cutoff is not None:
            checked["cutoff"] = check.positive("cutoff", self.cutoff, "give it in Hz, or None")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.adaptive and self.update == "sample":
            warnings.warn(
                "adaptive=True has no effect with update='sample', so this memory is not adaptive; "
                "use update='period', or pass adaptive=False and set noise_std and retention",
                DesignWarning,
                stacklevel=3,
            )


def _bands(notches: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Return `notches` as checked pairs, the lowest first."""
    bands = check.array("notches", notches)  # type: ignore[arg-type]
    if bands.size and not (bands.shape[1:] == (2,) and np.all(np.diff(bands, prepend=0) > 0)):
        raise ValueError(f"notches must be pairs 0 < low < high, got {notches!r}; give them in Hz")
    return tuple(sorted((low, high) for low, high in bands.reshape(-1, 2).tolist()))
