"""The numbers of one export: all that the runtime's generated headers hold."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from ..controllers.spatial import constants
from ..controllers.spatial.model import Model
from . import saved_block
from ._filters import Filter, realise, with_delays
from ._harmonics import choose_harmonics

_FEW_COLUMNS, _KEPT_FEATURES = 40, 1024
"""A design within the first, which has RAM to spare, keeps up to the second number of features
until their observation arrives. Others compute them twice."""

_UNROLLED = 96
"""A filter of up to this many entries becomes straight code."""

_MAX_SAMPLES = 2**31 - 1
"""The most that a counter of samples in C is compared with."""

_ALIGNMENT = 8
"""Bytes to which a struct is padded at the most."""

_POWERS = 14
"""Numbers that a refit measures of each order: see rc_fit.h."""

_FIXED_OPERATIONS, _WAVE_OPERATIONS = 50, 15
"""Multiplications per step that every design has, and those for one sine and cosine."""

_WORTHWHILE = 1.1
"""A map is worth saving from this benefit on. A smaller one may be an error of the estimate."""

Table = tuple[str, list[Any]]
"""The C type of an array's items, and their values. A tuple stands for a struct or a row."""


class Word(int):
    """An integer of 64 bits without a sign."""


class Design:
    """A `model` on a counter that has `counts` per period and wraps at `wrap`.

    Attributes
    ----------
    sizes, settings : dict
        Values of the public macros, without their prefix, and of the private ones.
    tables : dict of Table
    fields : list of str
        The real inputs beside the error.
    flags : list of str
        The inputs of one byte. A signal named ``disable`` takes the place of that flag.
    """

    def __init__(self, model: Model, counts: Fraction, wrap: int, double: bool) -> None:
        self.model, self.counts, self.wrap, self.double = model, counts, wrap, double
        self._real = 8 if double else 4  # bytes
        self.unit = model.period / float(counts)
        self.harmonics = choose_harmonics(model, compact=not double)
        self.filter = realise(model.learning_filter.causal)
        lag = model.lag_filter.causal
        self.lag = Filter(np.block([[lag.A, lag.B], [lag.C, lag.D]]))
        self._law = model.law.settings[0]
        self._derived = constants.derived(model)
        self._tuning = constants.tuning()
        self._referenced = model.options.reference_filter is not None
        self.fields = list(model.inputs)
        if self._referenced:  # without a static lag, only the reference's increments matter
            self.fields[:0] = ["r"] if self._law["static_lag"] else ["r", "dr"]
        self.flags = [name for name in ("pause", "invalid", "disable") if name not in self.fields]

        columns = model.columns
        self.description = {
            "period": model.period,
            "counts_per_period": float(counts),
            "travel": model.travel,
            "series": self.harmonics.series,
            "scaled": columns.maps[1:],
            "terms": columns.terms,
        }
        numbers = len(self.harmonics.columns) + 2 * len(columns.maps[1:])
        self._head, self._block_bytes = saved_block.head(self.description, numbers, self._real)
        self.tables = self._tables()
        self.sizes = self._sizes()
        self.settings = self._tuning | self._settings() | self._counter() | self._precision()

    def _sizes(self) -> dict[str, Any]:
        model, columns = self.model, len(self.harmonics.columns)
        orders = len(model.columns.orders) + len(model.columns.terms)
        depth = model.learning_filter.preview + 1
        return {
            "SAMPLE_TIME": float(model.dt),
            "BLOCK_BYTES": self._block_bytes,
            "DOUBLE": self.double,
            "ADAPTIVE": model.adaptive,
            "GUARD": model.guard,
            "WIDTH": self.harmonics.width,
            "SCALED": len(model.columns.maps) - 1,
            "FACTORS": len(model.law.factors),
            "COLUMNS": columns,
            "LEARNING": len(self.tables["LEARNING"][1]),
            "ORDERS": orders,
            "SUMS": self.harmonics.rows.length,
            "WORDS": int(model.law.rings["words"].sum()),
            "NOISE_PERIODS": self._tuning["NOISE_PERIODS"],
            "POWERS": _POWERS,
            "DEPTH": depth,
            "SLOTS": depth if columns <= _FEW_COLUMNS and depth * columns <= _KEPT_FEATURES else 1,
            "FILTER_STATES": self.filter.states,
            "REFERENCE_STATES": self.lag.states,
            "EFFECT_STATES": len(model.error_filter.numerator),
        }

    def _settings(self) -> dict[str, Any]:
        model, law, memory, tables = self.model, self._law, self.model.memory, self.tables
        passes = (model.travel[1] - model.travel[0]) / model.period if model.travel else 1.0
        entries = max(len(tables[name][1]) for name in ("FILTER", "REFERENCE_FILTER"))
        return {
            **{name.upper(): float(law[name]) for name in ("period", "gain", "highest", "band")},
            **{name.upper(): int(law[name]) for name in ("stride", "holdoff", "max_holdoff")},
            **{name.upper(): int(law[name]) for name in ("lead_in", "effect_delay")},
            **{name.upper(): float(law[name]) for name in ("corner", "effect_direct")},
            "LIMIT": min(float(law["limit"]), self._precision()["LARGEST"]),
            "FADE": float(law["fade"]) or 1.0,
            "FADE_SAMPLES": min(math.ceil(law["fade"]), _MAX_SAMPLES),
            "FIRST_RAMP": min(int(law["first_ramp"]), _MAX_SAMPLES),
            "COAST_SAMPLES": min(int(law["coast"]), _MAX_SAMPLES),
            "REFERENCE": self._referenced,
            "STATIC_LAG": float(law["static_lag"]),
            "INTEGRAL_GAIN": self.filter.integral,
            "TRAVEL": bool(model.travel),
            "PASSES": passes,
            "CARRIED": bool(model.columns.carried),
            "ANY_ENTANGLED": model.columns.any_entangled,
            "ANY_OWN_GAIN": bool(model.columns.roles["own_gain"].any()),
            "SLOW_ORDERS": bool(model.slow_orders),
            "CRAWLS": bool(law["crawl"]),
            "VERIFIED": memory.verified,
            "WORTHWHILE": _WORTHWHILE,
            "RETENTION": memory.retention ** (1 / passes),
            "LEAST_WEIGHT": float(law["least_weight"]),
            "NOISE_HINT": min((memory.noise_std / model.prior_rms) ** 2, 1e30),
            "HARMONICS": len(model.columns.orders),
            "TOP": self.harmonics.series[0][2],
            "SERIES_COUNT": len(tables["SERIES"][1]),
            "ROW_COUNT": len(tables["ROWS"][1]),
            "RING_COUNT": len(tables["RINGS"][1]),
            "NOTCH_COUNT": len(tables["NOTCHES"][1]),
            "FILTER_ENTRIES": len(tables["FILTER"][1]),
            "DELAY_COUNT": len(tables["DELAYS"][1]),
            "REFERENCE_ENTRIES": len(tables["REFERENCE_FILTER"][1]),
            "ENTRIES_AT_ONCE": _UNROLLED if entries <= _UNROLLED else 2,
            "COLUMNS_AT_ONCE": 16 if self.sizes["COLUMNS"] <= 16 else 6,
        }

    def _counter(self) -> dict[str, Any]:
        """Return how counts become position, and where the travel ends."""
        # The first count is read as signed, unless it is an angle within one period.
        home = self.wrap // 2 if self.wrap == self.counts else 0
        ends: dict[str, Any] = {}
        if self.model.travel:
            home = round(sum(self.model.travel) / 2 / self.unit)
            for name, end in zip(("START", "STOP"), self.model.travel, strict=True):
                count = round(end / self.unit)
                if count * self.unit > end:
                    count -= 1
                ends |= {
                    f"{name}_COUNT": Word(count % 2**64),
                    f"{name}_PART": (end - count * self.unit) / self.unit,
                }
        return ends | {
            "UNIT": self.unit,
            "WRAP": Word(self.wrap),
            "HOME": Word(home % 2**64),
            "HOME_COUNT": Word(home % self.wrap),
        }

    def _precision(self) -> dict[str, float]:
        """Return the limits of the number type: see rc_private.h."""
        if self.double:
            return {"LARGEST": 1e29, "LEAST_PIVOT": 0.0, "RESOLUTION": 0.0}
        return {"LARGEST": 1e15, "TINY": 1e-30, "LEAST_PIVOT": 1e-5, "RESOLUTION": 2.0**-16}

    def _rate(self, length: float, step: int = 1) -> tuple[Word, Word, float]:
        """Return `step` cycles per `length`, as a fraction of 96 bits per count, and per unit."""
        ratio = Fraction(self.model.period) / Fraction(length)
        simple = ratio.limit_denominator(10**6)
        ratio = simple if abs(simple - ratio) < 4e-16 * ratio else ratio
        high, low = divmod(round(step * ratio / self.counts * 2**96) % 2**96, 2**32)
        return Word(high), Word(low), step / length

    def _tables(self) -> dict[str, Table]:
        model, harmonics, derived, law = self.model, self.harmonics, self._derived, self.model.law
        cosines, roles = 2 * harmonics.source, model.columns.roles
        starts = np.cumsum([1] + [count for *_, count in harmonics.series])
        series = [
            (self._rate(period, step), int(start), count)
            for (period, step, count), start in zip(harmonics.series, starts, strict=False)
        ]
        rings = [
            (
                self._rate(length),
                Word(round(Fraction(origin) / Fraction(length) * 2**32) % 2**32),
                length,
                first,
                words,
            )
            for origin, length, first, words in law.rings.tolist()
        ]
        ring_of = np.full(model.columns.size // 2, -1)
        for i, (*_, own) in enumerate(model.ring_series):
            ring_of[own] = i
        row_starts = np.r_[harmonics.rows.table["start"], 0][harmonics.rows.row_of]
        has_sine = model.columns.frequency[cosines[harmonics.learns]] > 0
        waves = harmonics.learns[has_sine]
        learning = np.union1d(2 * harmonics.learns, 2 * waves + 1)
        matrix, delays = with_delays(self.filter)
        per_harmonic = {
            "FREQUENCY": model.columns.frequency[cosines],
            "STIFFNESS": np.minimum(derived.stiffness[cosines], 1e24),
            "PRECISION": np.minimum(derived.precision[cosines], 1e30),
        }
        return {
            "SERIES": ("series_t", series),
            "RINGS": ("ring_t", rings),
            "ROWS": ("row_t", harmonics.rows.table.tolist()),
            "FACTORS": ("factor_t", law.factors.tolist()),
            "FILTER": ("entry_t", _entries(matrix)),
            "DELAYS": ("pair_t", _pairs(delays)),
            "REFERENCE_FILTER": ("entry_t", _entries(self.lag.matrix)),
            **{name: ("real", values.tolist()) for name, values in per_harmonic.items()},
            "ORDER_OF": _indices(model.columns.order_of[cosines]),
            "RING_OF": _indices(ring_of[harmonics.source]),
            "ROW_START": _indices(row_starts),
            "LEARNING": _indices(learning),
            "CYCLES": ("real", [*model.columns.orders.tolist(), *[0.0] * len(model.columns.terms)]),
            "ENTANGLED": ("uint8_t", roles["entangled"].tolist()),
            "OWN_GAIN": ("uint8_t", roles["own_gain"].tolist()),
            "FILTER_OF": _indices(roles["filter"]),
            "LINE_OF": _indices(np.searchsorted(harmonics.source, roles["line"])),
            "EFFECT": ("pair_t", _pairs(law.effect_filter.T)),
            "DERIVATIVE": ("uint8_t", derived.derivatives),
            "TERM_SCALE": ("real", derived.term_scales),
            "NOTCHES": ("pair_t", _pairs(np.array(model.memory.notches) * model.dt)),
            "RANGES": ("pair_t", _pairs(derived.ranges)),
            "START": ("real", np.trim_zeros(model.columns.start[harmonics.columns], "b").tolist()),
            "BLOCK_HEAD": ("uint8_t", list(self._head)),
        }

    @property
    def ram(self) -> int:
        """Bytes of the state, struct by struct as in rc_state.h. Padding is counted at its most."""
        n = self.sizes
        plan = self._struct(reals=n["COLUMNS"] + 3 + 2 * _some(n["SCALED"]))
        place = self._struct(reals=1, words=2)
        reals = 8 + _some(n["SCALED"]) + n["SUMS"] + n["COLUMNS"]
        sums = place + self._struct(reals=reals, words=_some(n["WORDS"]))
        # The flag, the status, the high-pass, the features, and the weights that were last saved.
        reals = 2 + (n["SLOTS"] + 1) * n["COLUMNS"]
        own = self._struct(words=1, octets=4) + self._struct(reals=reals, words=3)
        return (
            own + self._head_bytes() + 2 * plan + sums + self._ledger_bytes() + self._work_bytes()
        )

    def _struct(self, *, reals: int = 0, words: int = 0, octets: int = 0) -> int:
        """Return the bytes of so many real numbers, 32-bit words and bytes, padded."""
        return _ALIGNMENT * math.ceil((reals * self._real + 4 * words + octets) / _ALIGNMENT)

    def _head_bytes(self) -> int:
        n = self.sizes
        place = self._struct(reals=1, words=2)
        scalars = self._struct(words=13, octets=13) + self._struct(reals=23)
        filters = sum(_some(n[f"{name}_STATES"]) for name in ("FILTER", "REFERENCE", "EFFECT"))
        factors = _some(n["FACTORS"]) + _some(n["DEPTH"] * n["FACTORS"])
        history = n["DEPTH"] * self._struct(reals=5, words=2)
        return place + scalars + self._struct(reals=filters + factors) + history

    def _ledger_bytes(self) -> int:
        n = self.sizes
        scalars = self._struct(reals=16, words=3) + self._struct(words=_some(n["WORDS"]))
        reals = 5 * _some(n["SCALED"]) + 2 * n["COLUMNS"]  # spans, start and estimate
        words = 0
        if n["ADAPTIVE"] or n["GUARD"]:  # the fit's; an order's integers fill one real number
            orders = n["ORDERS"] if n["ADAPTIVE"] else 1
            reals += n["SUMS"] + 2 * n["COLUMNS"] + orders * (15 + n["NOISE_PERIODS"])
        if not n["ADAPTIVE"]:  # the exact posterior's evidence
            reals += n["COLUMNS"] + n["SUMS"]
        if n["GUARD"]:
            reals += 4 * n["ORDERS"]
            words = 2 * n["ORDERS"]
        return scalars + self._struct(reals=reals, words=words)

    def _work_bytes(self) -> int:
        n = self.sizes
        scalars = self._struct(reals=6, words=2)
        octets = 2 * (n["LEARNING"] + 1)
        matrix = n["LEARNING"] * (n["LEARNING"] + 1) // 2
        reals = n["LEARNING"] + max(matrix, _POWERS * n["ORDERS"])
        if n["ADAPTIVE"] or n["GUARD"]:
            reals += n["COLUMNS"] + n["ORDERS"]
            scalars += self._struct(octets=2 * n["ORDERS"])
        if not n["ADAPTIVE"]:
            reals += n["WIDTH"] + n["LEARNING"]
        return scalars + self._struct(reals=reals, octets=octets)

    @property
    def operations(self) -> int:
        """Multiplications in the worst step, most of them with an addition."""
        n, tables = self.sizes, self.tables
        features = _WAVE_OPERATIONS * len(self.harmonics.series) + 2 * n["WIDTH"]
        if n["SLOTS"] < n["DEPTH"]:  # they are computed again for the observation
            features *= 2
        scaling = 2 * n["SCALED"] * n["WIDTH"]
        maps = (3 if n["ADAPTIVE"] else 2) * n["COLUMNS"]  # output, previous map and residual
        sums = n["COLUMNS"] + sum(4 * harmonic + 4 for harmonic, _ in tables["ROWS"][1])
        filters = len(tables["FILTER"][1]) + len(tables["REFERENCE_FILTER"][1])
        filters += 2 * len(tables["DELAYS"][1]) + 2 * n["EFFECT_STATES"]
        return _FIXED_OPERATIONS + features + scaling + maps + sums + filters


def _some(count: int) -> int:
    """Return the length of an array for `count` items, as C has no empty arrays."""
    return max(count, 1)


def _indices(values: NDArray[Any]) -> Table:
    """Return a table of the narrowest type that holds `values`. Only -1 may be negative."""
    highest = values.max(initial=0)
    if highest < 2**8 and values.min(initial=0) == 0:
        return "uint8_t", values.tolist()
    bits = next(bits for bits in (8, 16, 32) if highest < 2 ** (bits - 1))
    return f"int{bits}_t", values.tolist()


def _entries(matrix: Floats) -> list[tuple[int, int, float]]:
    return [(int(i), int(j), float(matrix[i, j])) for i, j in np.argwhere(matrix)]


def _pairs(values: Floats) -> list[tuple[float, float]]:
    return [(low, high) for low, high in values.reshape(-1, 2).tolist()]
