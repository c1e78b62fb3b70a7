"""Checks of the arguments of a `SpatialRC` that are systems or maps."""

import control as ct
import numpy as np

from ... import _checks as check
from ...gp.feedforward import Feedforward
from ...gp.kernels import PLAIN, signal_name
from ...gp.position_map import PositionMap
from ...lti.preview import PreviewFilter
from .learned import Learned
from .memory import GPMemory


def checked_reference_filter(system: object, dt: float) -> PreviewFilter | None:
    """Return `system` as a stable filter at the sample time `dt`, if it is not None."""
    if system is None:
        return None
    found = system.causal if isinstance(system, PreviewFilter) and not system.preview else system
    valid = isinstance(found, ct.StateSpace | ct.TransferFunction) and found.issiso()
    if not (valid and ct.ss(found).dt == dt and np.all(abs(ct.poles(found)) < 1)):
        raise ValueError(
            f"reference_filter must be a stable system with one input and one output and "
            f"dt={dt:g}, got {system!r}; let design_rc make it"
        )
    return PreviewFilter(ct.ss(found), 0)  # which, unlike a StateSpace, can be pickled


def checked_start(initial: object, offset: float, memory: GPMemory) -> Feedforward:
    """Return the feedforward from which learning starts, read at ``p + offset``."""
    if initial is None:
        if offset:
            raise ValueError(f"map_offset={offset} shifts initial_map, which is None; pass one")
        return Feedforward({})
    if isinstance(initial, Learned):
        initial = initial.feedforward
    if not isinstance(initial, Feedforward):
        hint = "read a file with load_map or load_feedforward"
        initial = Feedforward({PLAIN: check.instance("initial_map", initial, PositionMap, hint)})
    if missing := [term for term in initial.terms if term not in memory.terms]:
        raise ValueError(
            f"initial_map has the terms {missing}, which the memory lacks; add them to terms=..., "
            "or pass one of its maps alone"
        )
    for name, part in initial.maps.items():
        if name != PLAIN:
            signal_name(name)
        if part.travel and not memory.kernel.travel:
            raise ValueError(
                f"initial_map covers the travel {part.travel}, but the kernel repeats; "
                f"design the controller with travel={part.travel}"
            )
    maps = {name: part.shifted(offset) for name, part in initial.maps.items()}
    return Feedforward(maps, initial.terms, initial.ranges)
