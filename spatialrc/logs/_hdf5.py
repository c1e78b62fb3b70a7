"""Logs in HDF5 and MATLAB 7.3 files."""

from pathlib import Path
from typing import Any

import numpy as np

from ._flatten import Budget, flatten
from ._numpy_matlab import MATLAB_OBJECT
from ._table import Column, LimitError, Table, import_library, limit

_PLAIN_CLASSES = ("", "double", "single", "logical", "struct", "cell", "char")
_NUMBERS_PER_NODE = 1000  # counted against the limit, so that links cannot multiply without end


def _attribute(node: Any, *names: str) -> str:
    value = next((node.attrs[name] for name in names if name in node.attrs), "")
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _member(group: Any, key: Any, h5py: Any, budget: Budget, above: tuple[Any, ...]) -> Any:
    """Return what a name or a reference leads to, or the problem that keeps it from being read."""
    try:
        return _node(group[key], h5py, budget, above)
    except LimitError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        remedy = "if it is compressed with a plugin, import hdf5plugin first"
        return Column("", problem=f"h5py cannot read it ({error}); {remedy}")


def _node(node: Any, h5py: Any, budget: Budget, above: tuple[Any, ...]) -> Any:
    """Return a group as a dict and a dataset as an array, or as what MATLAB means by them."""
    limit("levels of nesting", len(above))
    budget.spend((_NUMBERS_PER_NODE,), np.dtype(float))
    own = _attribute(node, "MATLAB_class")
    if node in above:
        return Column("", problem="it links to itself")
    if (own not in _PLAIN_CLASSES and "int" not in own[:4]) or "MATLAB_sparse" in node.attrs:
        return Column("", problem=MATLAB_OBJECT)
    if isinstance(node, h5py.Group):
        links = {name: node.get(name, getlink=True) for name in node if not name.startswith("#")}
        names = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
        fields = {name: _member(node, name, h5py, budget, (*above, node)) for name in names}
        if own == "struct" and names and not any("MATLAB_class" in node[n].attrs for n in names):
            return [
                dict(zip(names, row, strict=True)) for row in zip(*fields.values(), strict=True)
            ]
        return fields
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.attrs.get("MATLAB_empty"):
        return ""
    if node.is_virtual or node.external:
        return Column("", problem="its numbers are in another file; read that one")
    budget.spend(node.shape, node.dtype)
    array = np.asarray(node[()])
    if h5py.check_ref_dtype(node.dtype):
        return [_member(node.file, ref, h5py, budget, (*above, node)) for ref in array.ravel()]
    if own == "char":
        return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
    if h5py.check_string_dtype(node.dtype):
        return np.char.decode(array.astype(bytes), "utf-8", "replace")[()]
    unit = _attribute(node, "unit", "units", "Unit", "Units")
    if unit and array.ndim == 1 and array.size and array.dtype.kind in "iuf":
        return Column("", array.astype(float, copy=False), unit=unit)
    return array.T if own else array  # MATLAB stores columns first


def read_hdf5(path: Path) -> Table:
    """Return the datasets of an HDF5 file, or the variables of a MATLAB 7.3 file."""
    h5py = import_library("h5py", "HDF5 or MATLAB 7.3", "in MATLAB save it with '-v7'")
    with h5py.File(path, "r") as file:
        return Table(flatten(_node(file, h5py, Budget(), ())))
