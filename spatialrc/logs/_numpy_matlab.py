"""Logs in NumPy and MATLAB files. Nothing is unpickled, and sizes are checked before reading."""

import math
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from scipy.io import loadmat, matlab, whosmat

from ._flatten import Budget, flatten
from ._table import Column, Table, limit

MATLAB_OBJECT = (
    "it is a MATLAB object, such as a timeseries, a table or a Dataset; save its numbers as "
    "plain vectors, or log as Structure With Time"
)
_COMPRESSED = 15  # the type of a zlib element in a MAT-file


def _declare(file: IO[bytes], budget: Budget) -> None:
    version = npy.read_magic(file)
    header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    budget.spend(shape, dtype)
    file.seek(0)


def read_npy(path: Path) -> Table:
    """Return the columns of a .npy file."""
    with path.open("rb") as file:
        _declare(file, Budget())
        return Table(flatten(npy.read_array(file, allow_pickle=False)))


def read_npz(path: Path) -> Table:
    """Return the columns of a .npz file."""
    budget = Budget()
    arrays: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise ValueError("it is an archive or another kind of spreadsheet; save the log as CSV")
        limit("columns", len(names))
        for name in names:
            with archive.open(name) as file:
                _declare(file, budget)
        for name in names:
            with archive.open(name) as file:
                try:
                    arrays[name[:-4]] = npy.read_array(file, allow_pickle=False)
                except ValueError as error:
                    arrays[name[:-4]] = Column("", problem=f"{error}; save plain numeric arrays")
    return Table(flatten(arrays))


def _unpacked_size(file: IO[bytes]) -> int:
    """Return the bytes that the variables of a version 5 MAT-file declare."""
    form = "<II" if file.read(128).endswith(b"IM") else ">II"
    total = 0
    while len(tag := file.read(8)) == 8:
        (kind, size), start = struct.unpack(form, tag), file.tell()
        compressed = kind == _COMPRESSED
        tag = zlib.decompressobj().decompress(file.read(4096), 8) if compressed else tag
        total += struct.unpack(form, tag)[1]
        file.seek(start + size)
    return total


def _plain(value: Any) -> Any:
    """Return `value` with a problem in place of each object, whose numbers are only handles."""
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        return Column("", problem=MATLAB_OBJECT)
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items() if not key.startswith("__")}
    return [_plain(part) for part in value] if isinstance(value, list) else value


def read_mat(path: Path) -> Table:
    """Return the columns of a MAT-file up to version 7."""
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 1:
            limit("bytes when unpacked", _unpacked_size(file))
        try:
            shapes = [shape for _, shape, kind in whosmat(file) if kind != "sparse"]
        except TypeError:  # an object has no shape
            shapes = []
        limit("numbers", sum(map(math.prod, shapes)))
        file.seek(0)
        return Table(flatten(_plain(loadmat(file, simplify_cells=True))))
