"""From nested structs, lists and arrays to named columns."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import chain
from types import NoneType
from typing import Any

import numpy as np

from ._cells import kind
from ._names import unit_in
from ._table import NO_NUMBERS, Column, limit

# The names of a matrix's columns, beside the matrix: from pandas, and MATLAB's importdata.
_NAMED_MATRICES = [("columns", "data"), ("colheaders", "data"), ("columns", "values")]
_NAMED_MATRICES += [(f"block{k}_items", f"block{k}_values") for k in range(8)]
_MOST_SIGNALS = 1000  # in one matrix or list; more are an image, a spectrum or records


class Budget:
    """Counts the numbers that a file declares, so that it is refused before they are read."""

    def __init__(self) -> None:
        self.numbers = 0

    def spend(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        """Count an array. Each 8 bytes of anything but numbers count as one."""
        for field in dtype.names or ():
            self.spend(shape + dtype[field].shape, dtype[field].base)
        if not dtype.names:
            self.numbers += math.prod(shape) * max(1, dtype.itemsize // 8)
        limit("numbers", self.numbers)


def _text(record: dict[str, Any], *keys: str) -> str:
    return next(
        (record[k].strip() for k in keys if isinstance(record.get(k), str) and record[k]), ""
    )


def _signal(value: Any) -> str | None:
    """Return the key of the samples, if `value` is a signal of Simulink, dSPACE or the like."""
    if not isinstance(value, dict):
        return None
    named = value.keys() & {"label", "Name", "name"} or value.keys() <= {"Data", "Unit"}
    keys = [key for key in ("values", "Data", "data") if named and key in value]
    return next((k for k in keys if isinstance(value[k], np.ndarray) or _flat(value[k])), None)


def _flat(value: Any) -> bool:
    """Return whether `value` is a list that holds no lists and no dicts."""
    return isinstance(value, list) and {dict, list}.isdisjoint(map(type, value))


def _vector(items: list[Any]) -> Any:
    """Return numbers, which may be written as text, as an array; or else a column of text."""
    with suppress(ValueError, TypeError):
        return np.array(items, float)
    values = np.full(len(items), np.nan)
    kind_of = cache(kind)
    for i, item in enumerate(items):
        try:
            values[i] = np.nan if item is None else float(item)
        except (ValueError, TypeError):
            if not isinstance(item, str) or kind_of(item) != "missing":
                problem = f"entry {i + 1} is {item!r:.40}, not a plain number"
                return Column("", problem=problem, texts=list(map(str, items)))
    return values


def _from_list(items: list[Any]) -> Any:
    """Return a list as an array of numbers, or as a dict of its columns or its items."""
    types = set(map(type, items))
    if not any(issubclass(own, dict | list | np.ndarray | Column) for own in types):
        return _vector(items)
    if types == {list} and {dict, list}.isdisjoint(map(type, chain.from_iterable(items))):
        header = all(isinstance(cell, str) and kind(cell) == "word" for cell in items[0])
        names, rows = (items[0], items[1:]) if header else (range(len(items[0])), items)
        if header or len(names) <= 2 * len(rows):  # rows, and not one list for each signal
            return _transposed(names, rows)
    elif types <= {dict, NoneType}:
        records = [item or {} for item in items]
        longest = max((len(v) for v in records[0].values() if isinstance(v, list)), default=0)
        arrays = any(isinstance(v, np.ndarray) and v.size > 1 for v in records[0].values())
        signals = len(records) <= _MOST_SIGNALS and any(map(_signal, records))
        if longest <= 2 * len(items) and not arrays and not signals:  # not several recordings
            return _fields(records)
    elif len(items) > _MOST_SIGNALS and not types.isdisjoint({float, str, NoneType}):
        return Column("", problem="it mixes single values with lists or objects")
    return dict(enumerate(items))


def _fields(records: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the values of each key. One that a record lacks costs no step in Python."""
    rows: defaultdict[str, list[int]] = defaultdict(list)
    for i, record in enumerate(records):
        for key in record:
            rows[key].append(i)
    limit("columns", len(rows))
    limit("numbers", len(rows) * len(records))
    fields = {}
    for key, own in rows.items():
        values = [records[i][key] for i in own]
        field = np.full(len(records), np.nan if set(map(type, values)) == {float} else None)
        field[own] = np.fromiter(values, field.dtype)
        fields[key] = field
    return fields


def _transposed(names: Any, rows: list[list[Any]]) -> Any:
    if (i := next((i for i, row in enumerate(rows) if len(row) != len(names)), None)) is not None:
        problem = f"row {i + 1} has {len(rows[i])} entries, not {len(names)}; correct that row"
        return Column("", problem=problem)
    if len(set(names)) < len(names):
        names = [f"{j}.{name}" for j, name in enumerate(names)]
    return {name: [row[j] for row in rows] for j, name in enumerate(names)}


def _name_matrices(struct: dict[Any, Any]) -> dict[Any, Any]:
    """Return `struct` with each matrix that has names beside it split into its columns."""
    for labels, data in _NAMED_MATRICES:
        names, rows = struct.get(labels), struct.get(data)
        if isinstance(names, list | np.ndarray) and isinstance(rows, list | np.ndarray):
            names = [f"{n:g}" if isinstance(n, float) else str(n).strip() for n in names]
            if isinstance(rows, list) and all(map(_flat, rows)):
                named = _transposed(names, rows)
            elif getattr(rows, "shape", ())[1:] == (len(set(names)),):
                named = dict(zip(names, np.transpose(rows), strict=False))
            else:
                continue
            rest = {key: value for key, value in struct.items() if key not in (labels, data)}
            struct = rest | (named if isinstance(named, dict) else {data: named})
    return struct


def _array(path: str, value: Any, budget: Budget) -> Iterator[Column]:
    if not isinstance(value, np.ndarray | np.number | float | int) or (
        np.asarray(value).dtype.kind not in "biuf"
    ):
        own = getattr(value, "dtype", type(value).__name__)
        yield Column(path or "0", problem=f"it holds {own}, not an array of real numbers")
        return
    array = np.atleast_1d(np.squeeze(value))
    budget.spend(array.shape, array.dtype)
    if array.ndim == 2 and array.shape[1] > 2 * array.shape[0]:
        array = array.T
    if array.ndim > 2 or not array.size or array.shape[1:] > (_MOST_SIGNALS,):
        yield Column(path or "0", problem=f"its shape is {array.shape}; save one vector per signal")
    elif array.ndim == 1:
        yield Column(path or "0", array.astype(float, copy=False))
    else:
        for i, column in enumerate(array.astype(float, copy=False).T):
            yield Column(f"{path}.{i}".lstrip("."), column)


def _walk(path: str, value: Any, budget: Budget, depth: int) -> Iterator[Column]:
    limit("levels of nesting", depth)
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if isinstance(value, list):
        value = _from_list(value)
    if isinstance(value, Column):  # a problem, or a vector with its unit
        yield replace(value, name=path or "0")
    elif isinstance(value, dict):
        yield from _struct(path, _name_matrices(value), budget, depth)
    else:
        yield from _array(path, value, budget)


def _struct(path: str, struct: dict[Any, Any], budget: Budget, depth: int) -> Iterator[Column]:
    """Yield the columns of each field. Signals go by their own names, and their clock by time."""
    data = _signal(struct)
    unit = _text(struct, "Unit", "unit", "units")
    label = _text(struct, "label", "Name", "name", "title")
    for key, value in struct.items():
        own = f"{path}.{key}" if path else str(key)
        name = label if key == data else ""
        if (key == "time" and "signals" in struct) or (
            key == "X" and "Y" in struct and _axis(value)
        ):
            name = "time"
        elif data and key in ("dimensions", "XIndex", "Type"):
            continue
        for column in _walk(own, value, budget, depth + 1):
            if name:
                short = name + column.name.removeprefix(own).removesuffix(".Data")
                aliases = (f"{_text(struct, 'Path') or path}.{short}", column.name)
                column = replace(column, name=short, aliases=aliases)
            if key == data:
                yield replace(column, unit=column.unit or unit)
            elif not (data and column.problem):  # a signal's other fields are mostly its settings
                yield column


def _axis(value: Any) -> bool:
    """Return whether `value` is the time axis of a dSPACE recording, or a list of them."""
    axes = value if isinstance(value, list) else [value]
    return all(_signal(axis) == "Data" and not _text(axis, "Name") for axis in axes)


def flatten(tree: Any) -> list[Column]:
    """Return the columns of nested dicts, lists and arrays, named by their paths."""
    columns = []
    for column in _walk("", tree, Budget(), 0):
        column.unit = column.unit or unit_in(column.name)
        if (
            column.values is not None
            and np.isnan(column.values[0])
            and np.isnan(column.values).all()
        ):
            column.values, column.problem = None, NO_NUMBERS
        columns.append(column)
        limit("columns", len(columns))
    return distinct(columns)


def distinct(columns: list[Column]) -> list[Column]:
    """Return `columns`, in which those that share a name go by their longer one."""
    counts = Counter(column.name for column in columns)
    return [
        replace(c, name=c.aliases[0], aliases=(*c.aliases[1:], c.name))
        if counts[c.name] > 1 and c.aliases
        else c
        for c in columns
    ]
