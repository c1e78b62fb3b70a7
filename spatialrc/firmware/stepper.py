"""The exported C code, run from Python."""

import ctypes
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import _checks as check
from ..controllers.spatial.stepper import checked_inputs, checked_reference
from ..gp.feedforward import Feedforward
from ..gp.position_map import PositionMap
from ._design import Design
from ._library import Library
from .saved_block import load_c_block, with_weights

_REFUSALS = {
    1: "it is no saved block; pass what save() returned",
    2: "it has another version; read it with load_c_block, and export with it as initial_map",
    3: "it is truncated or damaged; save or read it again",
    4: "it is from another design; read it with load_c_block, and export with it as initial_map",
}


class CStatus(NamedTuple):
    """What firmware reads from ``<name>_status``. The header explains each field."""

    periods: int
    rejected: int
    skipped: int
    failed: int
    held: int
    lowest_held: float
    tripped: bool
    converged: bool
    jumps: int
    benefit: float
    worth_saving: bool


def _struct(fields: list[tuple[str, Any]]) -> Any:
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


class CStepper:
    """The compiled export, advanced one sample at a time. Make one with `CExport.stepper`."""

    def __init__(self, library: Library, design: Design, service_every: int | None) -> None:
        self._design, self._every = design, service_every
        self._reference: float | None = None
        real = ctypes.c_double if design.double else ctypes.c_float
        count, flag, size, pointer = (
            ctypes.c_uint32,
            ctypes.c_uint8,
            ctypes.c_size_t,
            ctypes.c_void_p,
        )
        fields = [("e", real), ("count", count), *((name, real) for name in design.fields)]
        self._input = _struct([*fields, *((name, flag) for name in design.flags)])()
        kinds = {int: count, float: real, bool: flag}
        status = _struct([(name, kinds[kind]) for name, kind in CStatus.__annotations__.items()])
        self._state = (ctypes.c_uint64 * (library.function("state_bytes", size)() // 8 + 1))()
        self._weight_array = real * design.sizes["COLUMNS"]
        self._addresses = ctypes.addressof(self._state), ctypes.addressof(self._input)
        self._init = library.function("init", None, pointer)
        self._step = library.function("step", real, pointer, pointer)
        self._set_limit = library.function("set_limit", None, pointer, real)
        self._service = library.function("service", ctypes.c_int, pointer)
        self._status = library.function("status", status, pointer)
        self._save = library.function("save", size, pointer, pointer, size)
        self._mark_saved = library.function("mark_saved", None, pointer)
        self._weights = library.function("weights", pointer, pointer)
        self._restore = library.function("restore", ctypes.c_int, pointer, ctypes.c_char_p, size)
        self.reset()

    def step(
        self,
        e: float,
        p: float,
        *,
        r: float | None = None,
        learn: bool = True,
        disable: float | None = None,
        **signals: float,
    ) -> float:
        """Take one sample and return what to add to the command, as `Stepper.step` does.

        Parameters
        ----------
        e : float
            Measured error, reference minus output.
        p : float
            Position, which is rounded to a count. It may wrap only where the count does. If it
            is not finite, the sample is flagged as invalid.
        r : float, optional
            The reference, if the design has that input. It is passed in increments if it can be.
        learn : bool
            False pauses learning.
        disable : bool, optional
            True fades the output to zero and learns nothing. Afterwards the count is read afresh.
        **signals : float
            ``v``, ``a``, ``jerk`` and ``snap`` for the terms, and the signals that scale maps.
        """
        design, sample = self._design, self._input
        if "disable" in design.fields:
            self._read(r, {"disable": disable, **signals})
            disable = False
        else:
            sample.disable = bool(disable)
            if signals or design.fields:
                self._read(r, signals)
        counts = float(p) / design.unit
        sample.e = e
        sample.pause = not learn
        sample.invalid = not math.isfinite(counts)
        if disable:
            self._reference = None
        if not sample.invalid:
            sample.count = round(counts) % design.wrap
        f = self._step(*self._addresses)
        self._samples += 1
        if self._every and self._samples % self._every == 0:
            self._service(self._state)
        return f

    def _read(self, r: float | None, signals: Mapping[str, float | None]) -> None:
        """Fill in the inputs that only some designs have."""
        model = self._design.model
        for name, value in zip(model.inputs, checked_inputs(model, signals), strict=True):
            setattr(self._input, name, value)
        r = checked_reference(model, r)
        if "dr" in self._design.fields and math.isfinite(r):
            self._input.r = 0.0
            self._input.dr = 0.0 if self._reference is None else r - self._reference
            self._reference = r
        elif "r" in self._design.fields:
            self._input.r = r

    def set_limit(self, limit: float) -> None:
        """Bound the output by `limit`, in command units, or by the design's limit if that is lower.

        `reset` and `restore` return to the design's limit.
        """
        if limit != math.inf:
            limit = check.between("limit", limit, 0, hint="give it in command units")
        self._set_limit(self._state, limit)

    def service(self) -> bool:
        """Run the background task once, and return whether a refit was due."""
        return bool(self._service(self._state))

    def reset(self) -> None:
        """Forget everything since the start."""
        self._samples = 0
        self._reference = None
        self._init(self._state)

    def save(self) -> bytes:
        """Return the block that firmware would save, and mark it as saved.

        `load_c_block` reads it.
        """
        block = self._block()
        self._mark_saved(self._state)
        return block

    def _block(self) -> bytes:
        block = ctypes.create_string_buffer(self._design.sizes["BLOCK_BYTES"])
        self._save(self._state, block, len(block))
        return block.raw

    def restore(self, block: bytes) -> None:
        """Start anew from a saved `block`, as firmware would after power-up."""
        check.instance("block", block, bytes, "pass what save() returned")
        self.reset()
        if refusal := self._restore(self._state, block, len(block)):
            raise ValueError(f"block was refused, as {_REFUSALS[refusal]}")

    @property
    def status(self) -> CStatus:
        """The status that firmware can read."""
        found = self._status(self._state)
        kinds = CStatus.__annotations__
        return CStatus(*(kind(getattr(found, name)) for name, kind in kinds.items()))

    @property
    def feedforward(self) -> Feedforward:
        """All maps and terms as `save` would write them, like `Learned.feedforward`."""
        return load_c_block(self._block())

    @property
    def map(self) -> PositionMap:
        """The present map, also of the orders that `save` would not yet write."""
        weights = self._weight_array.from_address(self._weights(self._state))
        return load_c_block(with_weights(self._block(), weights[:])).maps["plain"]
