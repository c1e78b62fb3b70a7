"""The constants of one spatial controller, and the layout of its state."""

from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ..._jit import Indices, record
from ...gp.feedforward import Feedforward
from ...lti.integrators import integrates
from ...lti.preview import PreviewFilter
from ...lti.reference import increment_form
from .. import linear
from . import _ledger, law, state
from ._columns import RESOLVED, Columns, columns_of
from ._error_filter import error_filter
from ._ledger import ORDER, WATCH, Ledger
from ._motion import COAST_TIME, CRAWL, LEAST_COAST
from .memory import GPMemory
from .state import Law, State
from .tuning import FORGETTING

MAX_STATE = 2**27

LEAST_SAMPLE_NOISE = 0.03
"""Floor on ``noise_std`` between refits, over the kernel's RMS. With less, a per-sample update
extrapolates so boldly from its last observations that the loop through it is unstable."""

BUILT_IN = {"speed_squared": state.SPEED_SQUARED, "direction": state.DIRECTION}
TERM_INPUTS = {
    "friction": "v",
    "velocity": "v",
    "acceleration": "a",
    "jerk": "jerk",
    "snap": "snap",
}

_RECORDS = {
    "head": state.HEAD,
    "spans": state.SPAN,
    "history": state.PAST,
    "book": _ledger.BOOK,
    "orders": ORDER,
    "watches": WATCH,
    "phasors": np.dtype(complex),
    "rotation": _ledger.ROTATION,
}
_SAME_AS_WEIGHTS = ("applied", "previous", "estimate")
"""Parts that are the weights themselves, in a controller that needs no copy of its own."""


class Options(NamedTuple):
    """The checked arguments of a `SpatialRC`, beside its filter and its memory."""

    gain: float
    limit: float
    guard: bool
    start: Feedforward
    fade_time: float
    fade_in: bool  # whether the output starts from zero, as it does with an initial map
    reference_filter: PreviewFilter | None


class Model:
    """A learning filter and a memory, as the `law` that runs them and as parts of a flat state.

    Attributes
    ----------
    inputs : tuple of str
        Names of the inputs that the terms and the scaled maps need.
    parts : dict of slice
        Where each part of `State` and of `Ledger` lies in the flat array of length `states`.
    """

    def __init__(self, learning_filter: PreviewFilter, memory: GPMemory, options: Options) -> None:
        self.learning_filter, self.memory, self.options = learning_filter, memory, options
        self.dt, self.period, self.gain = learning_filter.dt, memory.kernel.period, options.gain
        self.travel, self.per_sample = memory.kernel.travel, memory.update == "sample"
        self.adaptive, self.guard = memory.adaptive and not self.per_sample, options.guard
        poles = np.linalg.eigvals(learning_filter.causal.A)
        carried = integrates(poles) or not memory.kernel.map_variances["plain"][0]
        self.columns = columns = Columns(memory, options.start, carried=self.adaptive and carried)
        self.prior_rms = float(np.sqrt(memory.kernel.variances.sum()))

        higher = [term for term in ("jerk", "snap") if term in columns.terms]
        motion = ["v", "a", *higher] if columns.terms else []
        self.inputs = (*motion, *(name for name in columns.maps[1:] if name not in BUILT_IN))
        self.ring_series = self._ring_series()
        self.band = min(law.NYQUIST / memory.stride, (memory.cutoff or np.inf) * self.dt)
        static_lag, lag = 0.0, ct.ss([], [], [], [[0.0]], self.dt)
        if options.reference_filter is not None:
            static_lag, lag = increment_form(options.reference_filter.causal)
        self.lag_filter = PreviewFilter(lag, 0)
        self.error_filter = error_filter(learning_filter, self.band)
        self.law = Law(
            settings=self._settings(static_lag, _settling(poles)),
            series=columns.layout.series,
            frequency=columns.frequency,
            columns=columns.learning,
            rows=columns.rows.table,
            factors=self._factors(),
            rings=self._rings(),
            wraps=self._wraps(),
            learning_filter=linear.entries(learning_filter.causal),
            reference_filter=linear.entries(self.lag_filter.causal),
            effect_filter=np.array(self.error_filter[:2], float),
        )
        # Without factors and per-sample updates, their code need not be compiled.
        self.lean = not (self.per_sample or len(self.law.factors))
        self.running = self.law._replace(factors=None) if self.lean else self.law  # type: ignore[arg-type]
        self.parts = self._lay_out()
        self.states = self.parts["root"].stop
        if self.states > MAX_STATE:
            raise ValueError(
                f"memory needs a state of {self.states:.3g} numbers, over the limit of "
                f"{MAX_STATE:.3g}; use longer length scales, fewer periods or update='period'"
            )

    def view(self, x: Floats, name: str) -> NDArray[Any]:
        """Return the part `name` of the flat state `x`, sharing its memory."""
        part = x[self.parts[name]]
        return part.view(_RECORDS[name]) if name in _RECORDS else part

    def state(self, x: Floats) -> State:
        """Return the part of the flat state `x` that each sample works on, with new scratch."""
        views: dict[str, Any] = {name: self.view(x, name) for name in State._fields[:-3]}
        size, slots = self.columns.size, self.law.settings["slots"][0]
        spare = max(size, len(views["filter"]) + 1, len(views["reference_filter"]) + 1)
        root = None if self.lean else self.view(x, "root")
        return State(
            **views, root=root, features=np.zeros((slots, size + 2)), spare=np.zeros(spare)
        )

    def ledger(self, x: Floats) -> Ledger:
        """Return the part of the flat state `x` that changes only at a refit."""
        views = {name: self.view(x, name) for name in Ledger._fields}
        for name, rows in _ledger.ROWS.items():
            views[name] = views[name].reshape(rows, -1)
        return Ledger(**views)

    @cached_property
    def high_pass(self) -> dict[float | None, NDArray[np.complex128]]:
        """H per harmonic: for the directions +1 and -1, its magnitude for 0, and 1 for None.

        The constant is fitted as it was before the filter, so its H is 1.
        """
        angle = 2 * np.pi * self.columns.frequency[::2]
        forward = np.ones(len(angle), complex)
        np.divide(angle, angle + 1j * self.corner, forward, where=angle > 0)
        return {1: forward, -1: forward.conj(), 0: abs(forward) + 0j, None: np.ones_like(forward)}

    @cached_property
    def low_pass(self) -> dict[float, NDArray[np.complex128]]:
        """From each harmonic to the state of the high-pass, for the directions +1 and -1."""
        constant = self.columns.frequency[::2] == 0
        return {way: np.where(constant, 1, 1 - self.high_pass[way]) for way in (1, -1)}

    @cached_property
    def corner(self) -> float:
        """Corner of the high-pass in rad per position unit: order 1, or the lowest if that is less.

        It is 0 with terms or a travel, whose slow parts the filter would remove.
        """
        orders = self.columns.orders
        if not self.adaptive or self.travel or self.columns.terms or not orders[-1]:
            return 0.0
        return 2 * np.pi * min(orders[orders > 0][0], 1.0) / self.period

    @cached_property
    def slow_orders(self) -> bool:
        """Whether the high-pass has its corner at an order below 1."""
        return 0 < self.corner * self.period < 2 * np.pi * RESOLVED

    @cached_property
    def moments(self) -> Floats:
        """Rows that sum the plain map's columns: as they are, and times their frequency squared."""
        plain = np.arange(self.columns.size) < self.columns.width
        return np.array([plain, plain * self.columns.frequency**2])

    @cached_property
    def stiffness(self) -> Floats:
        """Per column, the prior variance of its map's strongest order divided by its own."""
        columns = self.columns
        stiffness = np.ones(columns.size)
        for name in columns.maps if self.adaptive or self.travel else ():
            part = columns.part(name)
            variance = columns.variance[part]
            strongest = np.bincount(columns.order_of[part][::2], variance[::2]).max()
            np.divide(strongest, variance, stiffness[part], where=variance > 0)
        return stiffness

    def free(self, frequency: Floats, fast: float, slow: float | None = None) -> NDArray[np.bool_]:
        """Return which `frequency` (per position unit) may learn at these speeds (per sample)."""
        # N observations settle at most N unknowns, which is half an order short of Nyquist.
        solvable = law.NYQUIST / self.memory.stride - 0.5 * fast / self.period
        free = frequency * fast <= max(min(self.band, solvable), 0.0)
        for low, high in self.memory.notches:
            lowest = frequency * (fast if slow is None else slow)
            free &= (frequency * fast < low * self.dt) | (lowest > high * self.dt)
        return free

    def free_lines(self, fast: float, slow: float) -> tuple[Indices, Indices]:
        """Return the lines that may learn at these speeds, and their columns."""
        lines = self.columns.lines
        if not self.memory.notches and self.free(self._top_frequency, fast):
            return lines, self.columns.learning
        free = self.free(self.columns.frequency[2 * lines], fast, slow)
        return lines[free], columns_of(lines[free])

    @cached_property
    def _top_frequency(self) -> Any:
        return float(self.columns.frequency[self.columns.learning].max())

    def _settings(self, static_lag: float, settling: float) -> NDArray[Any]:
        memory, columns, preview = self.memory, self.columns, self.learning_filter.preview
        start, stop = self.travel or (-np.inf, np.inf)
        noise = max(memory.noise_std, LEAST_SAMPLE_NOISE * self.prior_rms)
        fade = self.options.fade_time / self.dt
        return record(
            state.SETTINGS,
            period=self.period,
            start=start,
            stop=stop,
            gain=self.gain,
            limit=self.options.limit,
            fade=fade,
            first_ramp=0.0 if self.options.fade_in else np.ceil(fade),
            coast=max(round(COAST_TIME / self.dt), LEAST_COAST),
            preview=preview,
            stride=memory.stride,
            holdoff=2 * preview + 3,
            lead_in=2 * preview + 3 if self.adaptive else 0,
            max_holdoff=2 * preview + 3 + settling,
            width=columns.width,
            scaled=len(columns.maps) - 1,
            # Features are kept until their observation arrives, unless they would crowd the cache.
            slots=preview + 1 if preview * columns.size < 2**13 else 1,
            highest=columns.frequency.max(),
            band=self.band,
            variance=noise**2 * self.per_sample,
            rate=1 / self.dt,
            static_lag=static_lag,
            corner=self.corner,
            crawl=CRAWL if self.adaptive and "friction" not in columns.terms else 0.0,
            effect_direct=self.error_filter.direct,
            effect_delay=self.error_filter.delay,
            adaptive=self.adaptive,
            carried=columns.carried,
            verified=memory.verified,
            harmonics=len(columns.orders),
            least_weight=1 / max(1 - memory.retention, FORGETTING) - 1,
            echo_bins=2 ** int(np.ceil(np.log2(np.clip(8 * columns.orders[-1], 512, 2**15)))),
            echo_smoothing=min(1.0, 10 * self.band),
        )

    def _factors(self) -> NDArray[Any]:
        index = {name: i for i, name in enumerate(self.inputs)}
        scales = [(BUILT_IN.get(n, state.SIGNAL), index.get(n, -1)) for n in self.columns.maps[1:]]
        terms = [
            (state.SIGN if term == "friction" else state.LEAD, index[TERM_INPUTS[term]])
            for term in self.columns.terms
        ]
        return np.array(scales + terms, state.FACTOR)

    def _ring_series(self) -> list[tuple[float, int, Indices]]:
        """Return the period, highest order and learning lines of each series that has any."""
        columns, found = self.columns, []
        lines = columns.lines[columns.lines < columns.split // 2]
        source = columns.layout.source[2 * lines % columns.width]
        for period, first, count in columns.basis.table.tolist():
            own = (source >= first) & (source < first + count)
            if np.any(own & (source > first)):
                found.append((period, count - 1, lines[own]))
        return found

    def _rings(self) -> NDArray[Any]:
        """Return 8 bins per order or more, over each period that learns or else the travel."""
        spans = [(0.0, period, top) for period, top, _ in self.ring_series]
        if self.travel:
            length = self.travel[1] - self.travel[0]
            spans = [(self.travel[0], length, int(length * self.columns.frequency.max()))]
        words = [(top + 1) // 4 + 8 for *_, top in spans]
        firsts = np.cumsum([0, *words])
        rings = [(*span[:2], *at) for span, *at in zip(spans, firsts, words, strict=False)]
        return np.array(rings, state.RING)

    def _wraps(self) -> Floats:
        """Return the kernels' periods at which a wrap would put some series out of phase."""
        periods = np.array([] if self.travel else self.memory.kernel.periods, float)
        cycles = np.divide.outer(periods, self.columns.basis.table["period"])
        return periods[(abs(cycles - np.rint(cycles)) > 1e-12).any(axis=1)]

    def _lay_out(self) -> dict[str, slice]:
        columns, factors = self.columns, len(self.law.factors)
        depth = self.learning_filter.preview + 1
        size, sums, bits = columns.size, columns.rows.length, int(self.law.rings["words"].sum())
        orders = len(columns.cycles)
        ledger = dict.fromkeys(Ledger._fields, 0) | {
            "book": 1,
            "seen": bits,
            "errors": _ledger.ERRORS,
            "residue": columns.width + law.ECHO_BUCKETS,
            "unrest": columns.width + law.ECHO_BUCKETS,
            "rotation": columns.width // 2,
        }
        if self.adaptive or self.guard:
            ledger |= {"geometry": sums, "excitation": size}
        if self.adaptive:
            ledger |= {
                "phasors": _ledger.ROWS["phasors"] * size // 2,
                "orders": orders,
                "operating_points": _ledger.ROWS["operating_points"] * (columns.width + 2),
            }
        else:
            ledger |= {"estimate": size if self.guard else 0, "learned": size, "evidence": sums}
        if self.guard:
            ledger["watches"] = orders
        counts = {
            "head": 1,
            "weights": size,
            "applied": size * self.per_sample,
            "previous": size * self.adaptive,
            "spans": factors,
            **ledger,
            "gram_sums": sums,  # a refit clears from here to the echo
            "projection": size,
            "visited": bits,  # a `Learned` copies up to here
            "echo": law.ECHO_BUCKETS,
            "filter": self.learning_filter.causal.nstates,
            "reference_filter": self.lag_filter.causal.nstates,
            "effect_filter": len(self.error_filter.numerator),
            "history": depth,
            "factors": depth * factors,
            "root": len(columns.learning) ** 2 * self.per_sample,
        }
        parts, start = {}, 0
        for name, count in counts.items():
            start += start % 2  # aligned for vector stores
            floats = _RECORDS[name].itemsize // 8 if name in _RECORDS else 1
            parts[name] = slice(start, start + count * floats)
            start = parts[name].stop
        return parts | {name: parts["weights"] for name in _SAME_AS_WEIGHTS if not counts[name]}


def _settling(poles: NDArray[Any]) -> float:
    """Return the samples in which the filter forgets an outage: three time constants, capped."""
    radii = abs(poles)
    slowest = radii[radii < 1 - 1e-6].max(initial=0.0)
    return float(np.ceil(min(3 / (1 - slowest), 500.0)))
