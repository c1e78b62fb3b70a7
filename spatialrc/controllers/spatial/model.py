"""The constants of one spatial controller, in the form that the law and the refit need."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Floats
from ...gp import sums
from ...gp.position_map import PositionMap
from ...lti.preview import PreviewFilter
from .. import linear
from . import law, state
from .memory import GPMemory

MAX_STATE = 2**27

LEAST_SAMPLE_NOISE = 0.03
"""Floor on ``noise_std`` between refits, over the kernel's RMS. With less, a per-sample update
extrapolates so boldly from its last observations that the loop through it is unstable."""


class Model:
    """A learning filter and a memory, laid out as columns and as parts of a flat state.

    Attributes
    ----------
    basis : Basis
        Harmonics of the kernel and of the initial map. The terms' columns follow them.
    columns : ndarray
        The columns that learn, rising; `is_term` marks those that are terms.
    frequency, precision : ndarray
        Per learned column: cycles per position unit, and noise variance over prior variance.
    prior_mean : ndarray
        Per column: the initial map.
    """

    def __init__(
        self,
        learning_filter: PreviewFilter,
        memory: GPMemory,
        *,
        gain: float,
        limit: float,
        guard: bool,
        initial_map: PositionMap | None,
        fade_time: float,
    ) -> None:
        kernel, terms = memory.kernel, tuple(memory.terms)
        self.memory, self.terms, self.guard, self.gain = memory, terms, guard, gain
        self.dt, self.period = learning_filter.dt, kernel.period
        self.basis = basis = kernel.basis | (initial_map or kernel).basis
        self.size = basis.size + len(terms)
        self.count = int(basis.table["count"][0])

        variances = np.r_[basis.embed(kernel.basis, kernel.column_variances), [np.inf] * len(terms)]
        self.columns = np.flatnonzero(variances)
        self.rest = self.columns[self.columns >= 2 * self.count]
        self.is_term = self.columns >= basis.size
        self.frequency = np.r_[basis.orders / basis.period, [0.0] * len(terms)][self.columns]
        self.precision = memory.noise_std**2 / variances[self.columns]
        self.prior_mean = np.zeros(self.size)
        if initial_map is not None:
            self.prior_mean[: basis.size] = basis.embed(initial_map.basis, initial_map.weights)
        self.prior_rms = float(np.sqrt(kernel.variances.sum()))
        self.term_scales = _term_scales(learning_filter)
        self.filter = linear.entries(learning_filter.causal)
        # Features are kept until their observation arrives, unless they would crowd the cache.
        slots = learning_filter.preview + 1 if learning_filter.preview * self.size < 2**13 else 1
        self.work_size = law.work_size(self.size, slots, learning_filter.causal.nstates)
        self.parts = self._lay_out(learning_filter)
        self.states = self.parts[state.PARTS[-1]].stop
        if self.states > MAX_STATE:
            raise ValueError(
                f"memory needs a state of {self.states:.3g} numbers, over the limit of "
                f"{MAX_STATE:.3g}; use longer length scales, fewer periods or update='period'"
            )

        sample_noise = max(memory.noise_std, LEAST_SAMPLE_NOISE * self.prior_rms)
        holdoff = 2 * learning_filter.preview + 3
        values: dict[str, Any] = {
            **{name: part.start for name, part in self.parts.items()},
            **{term: basis.size + i for i, term in enumerate(terms)},
            "filter_end": self.parts["filter"].stop,
            "size": self.size,
            "first_rest": len(self.columns) - len(self.rest),
            "preview": learning_filter.preview,
            "slots": slots,
            "stride": memory.stride,
            "holdoff": holdoff,
            "max_holdoff": holdoff + _settling(learning_filter),
            "period": self.period,
            "highest": basis.orders.max() / basis.period,
            "wraps": self._wraps(),
            "gain": gain,
            "limit": limit,
            "fade": fade_time / self.dt,
            "band": min(law.NYQUIST / memory.stride, (memory.cutoff or np.inf) * self.dt),
            "variance": sample_noise**2 if memory.update == "sample" else 0.0,
        }
        self.settings_array = np.zeros(1, state.SETTINGS)
        for name, value in values.items():
            self.settings_array[name] = value

    @property
    def settings(self) -> Any:
        """The `SETTINGS` record."""
        return self.settings_array[0]

    @cached_property
    def learning_series(self) -> list[tuple[float, int, int, slice]]:
        """The period, first column, orders and words of bins of each series that learns."""
        found, first = [], 0
        for period, start, count in self.basis.table.tolist():
            part = slice(first, first + state.words(count))
            first = part.stop
            if np.any((self.columns > start) & (self.columns < start + 2 * count)):
                found.append((period, start, count, part))
        return found

    def root(self, x: Floats) -> Floats | None:
        """Return the part of the state `x` that only per-sample updates have."""
        return x[self.parts["root"]] if self.memory.update == "sample" else None

    def free(self, frequency: Floats, speed: float) -> Any:
        """Return which `frequency` (per position unit) may learn at a top `speed` (per sample)."""
        # N observations settle at most N unknowns, which is half an order short of Nyquist.
        solvable = law.NYQUIST / self.memory.stride - 0.5 * speed / self.period
        free = frequency * speed <= max(min(self.settings["band"], solvable), 0.0)
        for low, high in self.memory.notches:
            free &= (frequency * speed < low * self.dt) | (frequency * speed > high * self.dt)
        return free

    def _lay_out(self, learning_filter: PreviewFilter) -> dict[str, slice]:
        gram_sums = sums.gram_sums_size(len(self.rest), self.size)
        bits = sum(state.words(top + 1) for _, top in self.basis.series)
        per_sample = self.memory.update == "sample"
        sizes = {
            "evidence": gram_sums,
            "fresh": gram_sums,
            "seen": bits,
            "visited": bits,
            "settled": self.size * per_sample,
            "best": self.size * self.guard,
            "suspect": self.size * self.guard,
            "filter": learning_filter.causal.nstates,
            "history": state.HISTORY_WIDTH * (learning_filter.preview + 1),
            "root": len(self.columns) ** 2 * per_sample,
        }
        parts, start = {}, state.HEAD_SIZE
        for name in state.PARTS:
            start += start % 2  # aligned for vector stores
            parts[name] = slice(start, start + sizes.get(name, self.size))
            start = parts[name].stop
        return parts

    def _wraps(self) -> Floats:
        """Return the kernels' periods at which a wrap would put some series out of phase."""
        periods = sorted({part.period for part in self.memory.kernel.parts}, reverse=True)
        cycles = np.divide.outer(periods, self.basis.table["period"])
        harmful = np.array(periods)[(abs(cycles - np.rint(cycles)) > 1e-12).any(axis=1)]
        return np.r_[harmful, np.zeros(state.MAX_WRAPS)][: state.MAX_WRAPS]


def _term_scales(learning_filter: PreviewFilter) -> dict[str, float]:
    """Guess the size of the damping and the inertia from the inverse model near crossover."""
    omega = np.geomspace(1e-4, 0.5, 60) * np.pi / learning_filter.dt
    impedance = abs(learning_filter(np.exp(1j * omega * learning_filter.dt))) / omega
    crossover = np.argmin(np.where(impedance > 0, impedance, np.inf))
    damping = float(impedance[crossover]) or 1.0
    return {"velocity": 0.1 * damping, "acceleration": damping / omega[crossover]}


def _settling(learning_filter: PreviewFilter) -> float:
    """Return the samples in which the filter forgets an outage: three time constants, capped."""
    radii = abs(np.linalg.eigvals(learning_filter.causal.A))
    slowest = radii[radii < 1 - 1e-6].max(initial=0.0)
    return float(np.ceil(min(3 / (1 - slowest), 500.0)))
