"""One compiled step of a linear system, held as its non-zero entries."""

import control as ct
import numpy as np

from .._checks import Floats
from .._jit import Records, compiled, inner

ENTRY = np.dtype((np.record, [("row", "u4"), ("column", "u4"), ("value", "f8")]))


def entries(system: ct.StateSpace) -> Records:
    """Return the non-zero entries of [[A, B], [C, D]], so that delays and FIR taps are cheap."""
    matrix = np.block([[system.A, system.B], [system.C, system.D]])
    columns, rows = np.nonzero(matrix.T)  # by column: neighbours then add to different rows
    table = np.zeros(len(rows), ENTRY)
    table["row"], table["column"], table["value"] = rows, columns, matrix[rows, columns]
    return table


@inner
def advance(system: Records, state: Floats, value: float, scratch: Floats) -> float:
    """Step `state` with the input `value` and return the output. `scratch` is one longer."""
    order = len(state)
    for i in range(order + 1):
        scratch[i] = 0.0
    for entry in system:
        source = state[entry.column] if entry.column < order else value
        scratch[entry.row] += entry.value * source
    for i in range(order):
        state[i] = scratch[i]
    return scratch[order]


@compiled
def filter_signal(system: Records, state: Floats, signal: Floats, scratch: Floats) -> None:
    """Replace `signal` with the system's response to it."""
    for k in range(len(signal)):
        signal[k] = advance(system, state, signal[k], scratch)
