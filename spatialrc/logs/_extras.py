"""Logs in HDF5, MATLAB 7.3, TDMS and xlsx, through the libraries of the ``formats`` extra."""

import importlib
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ._arrays import MATLAB_OBJECT
from ._delimited import read_delimited
from ._table import Column, LimitError, Options, Table, limit
from ._trees import Budget, distinct, flatten

_PLAIN_CLASSES = ("", "double", "single", "logical", "struct", "cell", "char")


class MissingLibraryError(ImportError, ValueError):
    """The file's format needs a library that is not installed."""


def _library(name: str, form: str, other_way: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingLibraryError(
            f"{form} needs {name}; run pip install 'spatialrc[formats]', or {other_way}"
        ) from None


def _attribute(node: Any, *names: str) -> str:
    value = next((node.attrs[name] for name in names if name in node.attrs), "")
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _node(node: Any, h5py: Any, budget: Budget, above: tuple[Any, ...]) -> Any:
    """Return a group as a dict and a dataset as an array, or as what MATLAB means by them."""
    limit("levels of nesting", len(above))
    budget.spend((1000,), np.dtype(float))  # so that links cannot multiply without end
    own = _attribute(node, "MATLAB_class")
    if node in above:
        return Column("", problem="it links to itself")
    if (own not in _PLAIN_CLASSES and "int" not in own[:4]) or "MATLAB_sparse" in node.attrs:
        return Column("", problem=MATLAB_OBJECT)
    if isinstance(node, h5py.Group):
        links = {name: node.get(name, getlink=True) for name in node if not name.startswith("#")}
        names = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
        fields = {name: _node(node[name], h5py, budget, (*above, node)) for name in names}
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
        return [_node(node.file[ref], h5py, budget, (*above, node)) for ref in array.ravel()]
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
    h5py = _library("h5py", "HDF5 or MATLAB 7.3", "in MATLAB save it with '-v7'")
    with h5py.File(path, "r") as file:
        return Table(flatten(_node(file, h5py, Budget(), ())))


def read_tdms(path: Path) -> Table:
    """Return the scaled channels of a TDMS file, and the time of each group of waveforms."""
    nptdms, budget = _library("nptdms", "TDMS", "save the log as CSV"), Budget()
    groups: dict[str, dict[str, Any]] = {}
    with nptdms.TdmsFile.open(path) as file:
        for group in file.groups():
            own, clocks = groups.setdefault(group.name, {}), set()
            for channel in group.channels():
                budget.spend((len(channel),), np.dtype(float))
                own[channel.name] = values = channel[:]
                if len(values) and values.dtype.kind in "iuf":
                    get = channel.properties.get
                    own[channel.name] = Column(
                        "", values.astype(float), unit=get("unit_string", "")
                    )
                    clocks.add((get("wf_start_offset", 0.0), get("wf_increment"), len(values)))
            start, step, count = clocks.pop() if len(clocks) == 1 else (0, None, 0)
            if step and "time" not in map(str.lower, own):
                own["time"] = Column("", start + step * np.arange(float(count)), unit="s")
        cut = file.file_status.incomplete_final_segment
    return Table(flatten(groups), doubts=["its last segment is cut short"] * cut)


def _lines(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # some writers declare a wrong size, which would drop cells
    lines, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        texts = ("" if c is None else str(int(c) if isinstance(c, bool) else c) for c in row)
        lines.append("\t".join(" ".join(t.replace('"', "'").split()) for t in texts).rstrip("\t"))
        limit("lines", len(lines))
        limit("numbers", cells := cells + len(row))
    width = max((line.count("\t") for line in lines), default=0)
    limit("numbers", width * len(lines))
    return [line and line + "\t" * (width - line.count("\t")) for line in lines]


def read_xlsx(path: Path, options: Options) -> Table:
    """Return the table on each sheet, which is found as in text."""
    openpyxl = _library("openpyxl", "xlsx", "save the sheet as CSV")
    with zipfile.ZipFile(path) as archive:
        limit("bytes of text", sum(member.file_size for member in archive.infolist()))
    tables, failures = {}, []
    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            lines = _lines(sheet)
            delimiter = "\t" if any("\t" in line for line in lines) else options.delimiter
            try:
                tables[sheet.title] = read_delimited(lines, replace(options, delimiter=delimiter))
            except ValueError as error:
                if isinstance(error, LimitError):
                    raise
                failures.append(f"sheet {sheet.title!r} was not read: {error}")
    if not tables:
        return Table([Column("0", problem="; ".join(failures))])
    (_, table), *others = tables.items()
    for title, own in tables.items():
        own.columns = [replace(c, aliases=(f"{title}.{c.name}", *c.aliases)) for c in own.columns]
    for title, own in others:
        table.columns += own.columns
        table.doubts += [f"sheet {title!r}: {doubt}" for doubt in own.doubts]
        table.notes += [f"sheet {title!r}: skipped {len(own.skipped)} lines"] * bool(own.skipped)
    return replace(table, columns=distinct(table.columns), notes=table.notes + failures)
