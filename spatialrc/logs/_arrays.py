"""Logs in NumPy and MATLAB files. Nothing is unpickled."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from ._table import Column, Table

_MOST_COLUMNS = 1000


def _columns(name: str, value: Any) -> Iterator[Column]:
    """Yield the columns of a vector, a matrix, a record array or a struct."""
    prefix = f"{name}." if name else ""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for field, part in value.items():
            yield from _columns(prefix + field, part)
        return
    if (
        not isinstance(value, np.ndarray | float | int)
        or np.asarray(value).dtype.kind not in "biuf"
    ):
        kind = getattr(value, "dtype", type(value).__name__)
        yield Column(name or "0", problem=f"it holds {kind}, not an array of real numbers")
        return
    array = np.atleast_1d(np.squeeze(value)).astype(float)
    if array.ndim == 2 and array.shape[1] > 2 * array.shape[0]:
        array = array.T
    if array.ndim == 1:
        yield Column(name or "0", array)
    elif array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS:
        yield from (Column(f"{prefix}{i}", column.copy()) for i, column in enumerate(array.T))
    else:
        yield Column(name or "0", problem=f"its shape is {array.shape}; save one vector per signal")


def _npz(path: Path) -> Iterator[Column]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                yield from _columns(name, archive[name])
            except ValueError as error:
                yield Column(name, problem=f"{error}; save plain numeric arrays")


def _mat(path: Path) -> Iterator[Column]:
    with path.open("rb") as file:
        variables = loadmat(file, simplify_cells=True)
    return _columns("", {name: v for name, v in variables.items() if not name.startswith("__")})


def read_arrays(path: Path, start: bytes) -> Table | None:
    """Return the table in a file whose first bytes are `start`, or None if it may be text."""
    if start.startswith(b"MATLAB 7.3 MAT"):
        raise ValueError("it is a MATLAB 7.3 file; save it again with save(..., '-v7')")
    suffix = path.suffix.lower()
    try:
        if start.startswith(b"PK\x03\x04") or suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                if not any(name.endswith(".npy") for name in archive.namelist()):
                    raise ValueError("it is a spreadsheet or an archive; save the log as CSV")
            return Table(list(_npz(path)))
        if start.startswith(b"\x93NUMPY") or suffix == ".npy":
            with path.open("rb") as file:
                return Table(list(_columns("", np.lib.format.read_array(file, allow_pickle=False))))
        if start.startswith(b"MATLAB 5.0 MAT") or suffix == ".mat":
            return Table(list(_mat(path)))
    except Exception as error:  # these readers raise many kinds for a damaged file
        raise ValueError(
            f"it is damaged, or holds more than plain numeric arrays ({error}); save it again"
        ) from None
    return None
