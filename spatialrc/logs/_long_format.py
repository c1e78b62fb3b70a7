"""Logs in long format, with one row per signal and sample, such as ``time,name,value``.

A column of words may as well be a state, such as the direction of a sweep. So the words count as
names only if they take turns from row to row, or the header says so with "name" and "value".
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._cells import TIME_OF_DAY, kind, spread, tidy
from ._names import UNIT_IN_NAME, count_signals, is_time
from ._table import NO_NUMBERS, Column, Table, limit

_VALUE = re.compile(r"(?i)(.*[._ ]|var|mess)?(values?|val|wert|reading)")
_NAME = re.compile(
    r"(?i).*(name|signal|channel|kanal|tag|variable|sensor|parameter|field|metric|\bp(v|id)|\bkey)"
    r"([ _]?id)?"
)
_CHANNEL = re.compile(r"(?i)channel|kanal|(channel|signal|sensor|tag)[ _]?id")
_UNIT = re.compile(r"(?i)(.*[._ ])?(units?|einheit)")
_STATE = re.compile(r"(?i).*(state|status|quality|level|severity|comment)")
_TAKING_TURNS = 0.6  # of rows have another name than the row before; two states at random give 0.5
_SAME_PLACE = "have the same place in their signals"
_Codes = NDArray[np.intp]


def _called(pattern: re.Pattern[str], column: Column) -> bool:
    return bool(pattern.fullmatch(UNIT_IN_NAME.sub("", column.name)))


def _is_stamp(column: Column) -> bool:
    """Return whether most cells of a column of text are dates or times of day."""
    cells = [column.texts[i] for i in spread(0, len(column.texts))]
    stamps = sum(kind(cell) == "malformed" or bool(TIME_OF_DAY.search(cell)) for cell in cells)
    return is_time(column.name) or 2 * stamps > len(cells)


def _may_hold_names(column: Column) -> bool:
    if column.values is not None:  # channel numbers
        return _called(_CHANNEL, column)
    return bool(column.texts) and not (
        _is_stamp(column) or _called(_UNIT, column) or _called(_STATE, column)
    )


def may_be_long(columns: list[Column]) -> bool:
    """Return whether `columns` may be names, values and their stamps, from some of their texts."""
    numeric = [column for column in columns if column.values is not None]
    one_value = len(numeric) <= 2 or any(_called(_VALUE, column) for column in numeric)
    return one_value and any(map(_may_hold_names, columns))


def _name_cells(column: Column) -> list[str]:
    """Return the cells of `column` if they may be names: there are several, and they repeat."""
    if not _may_hold_names(column):
        return []
    cells = column.texts if column.values is None else [f"{n:.15g}" for n in column.values]
    return cells if 1 < len(set(cells)) <= len(cells) / 2 else []


def _codes(items: list[Any]) -> _Codes:
    """Return a number for each item, which counts the distinct ones as they first occur."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(item, len(numbers)) for item in items], np.intp)


def _occurrences(codes: _Codes) -> _Codes:
    """Return how often each code has occurred before."""
    order = np.argsort(codes, kind="stable")
    counts = np.empty_like(codes)
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return counts


def _shared_stamps(options: list[NDArray[Any]], signals: _Codes) -> NDArray[Any] | None:
    """Return the finest of `options` in which the two longest signals mostly have equal stamps."""
    first, second = (signals == code for code, _ in Counter(signals.tolist()).most_common(2))
    best, finest = None, 1
    for stamps in options:
        own = set(stamps[first].tolist())
        shared = sum(stamp in own for stamp in stamps[second].tolist())
        if 2 * shared > second.sum() and len(own) > finest:
            best, finest = stamps, len(own)
    return best


def _take_turns(signals: _Codes, stamps: NDArray[Any] | None) -> bool:
    """Return whether the name changes on most rows, or a slow signal follows a fast one's stamp."""
    changes = signals[1:] != signals[:-1]
    if stamps is not None:
        simultaneous = np.sum(changes & (stamps[1:] == stamps[:-1]))
        if simultaneous > 2 and 2 * simultaneous > np.sort(np.bincount(signals))[-2]:
            return True
    return bool(changes.mean() > _TAKING_TURNS)


def _rows_by_stamp(signals: _Codes, stamps: NDArray[Any]) -> _Codes:
    """Return the row of each sample: one row per stamp, or more if a signal repeats the stamp."""
    instants = np.unique(stamps, return_inverse=True)[1]
    repeats = _occurrences(instants * (signals.max() + 1) + signals)
    rows = instants * (repeats.max() + 1) + repeats
    by_signal = np.argsort(signals, kind="stable")
    falls = (np.diff(rows[by_signal]) < 0) & (np.diff(signals[by_signal]) == 0)
    if falls.any():  # sorting by the stamps would change the order of a signal's samples
        return _codes(rows.tolist())
    return np.unique(rows, return_inverse=True)[1]


def _rows_by_turn(signals: _Codes) -> _Codes:
    """Return the row of each sample: the next row starts where a signal returns."""
    rows = [0]
    present = {signals[0]}
    for _, signal in pairwise(signals.tolist()):
        returns = signal in present
        rows.append(rows[-1] + 1 if returns else rows[-1])
        present = {signal} if returns else present | {signal}
    return np.array(rows, np.intp)


def _spread_out(column: Column, rows: _Codes, taken: NDArray[np.bool_]) -> Column:
    """Return `column` with the `taken` values in their `rows`, and NaN in the others."""
    assert column.values is not None
    values = np.full(rows.max() + 1, np.nan)
    values[rows[taken][::-1]] = column.values[taken][::-1]  # the first in a row is kept
    return replace(column, values=values)


def _value_column(columns: list[Column]) -> int | None:
    """Return the place of the column called "value", or else of the last that has numbers."""
    called = [j for j, column in enumerate(columns) if _called(_VALUE, column)]
    if len(called) == 1:
        return called[0]
    # A column with faulty numbers counts, so that the time is never taken in its place.
    with_digits = [
        j
        for j, column in enumerate(columns)
        if (_is_stamp(column) if column.texts else column.problem != NO_NUMBERS)
    ]
    return max(with_digits, default=None)


def _align(signals: _Codes, stamps: NDArray[Any] | None) -> tuple[_Codes, str]:
    """Return the row of each sample, and what the samples in a row have in common."""
    if stamps is not None:
        return _rows_by_stamp(signals, stamps), "have the same time stamp"
    if np.count_nonzero(np.diff(signals)) == signals.max():  # one signal after the other
        return _occurrences(signals), _SAME_PLACE
    return _rows_by_turn(signals), "follow one another in the file"


def one_column_per_signal(table: Table) -> Table | None:
    """Return `table` with a column for each signal, or None if it is not in long format."""
    place = _value_column(table.columns) if may_be_long(table.columns) else None
    if place is None or (value := table.columns[place]).values is None:
        return None
    count = len(value.values)
    others = {
        j: column
        for j, column in enumerate(table.columns)
        if j != place and len(column.texts if column.values is None else column.values) == count
    }
    keys = {j: _name_cells(c) for j, c in others.items() if j < place or _called(_NAME, c)}
    keys = {j: cells for j, cells in keys.items() if cells}
    names = [".".join(map(tidy, parts)) for parts in zip(*keys.values(), strict=True)]
    signals = _codes(names)
    if not signals.any():
        return None

    indexes = [c for j, c in others.items() if c.values is not None and j not in keys]
    dates = {j: c.texts for j, c in others.items() if c.texts and _is_stamp(c)}
    options: list[NDArray[Any]] = [c.values for c in indexes if c.values is not None]
    if dates:
        options.append(np.array([" ".join(parts) for parts in zip(*dates.values(), strict=True)]))
    stamps = _shared_stamps(options, signals)
    take_turns = _take_turns(signals, stamps)
    if any(others[j].values is not None for j in keys):  # numbers may as well be measurements
        is_long = _called(_VALUE, value) and stamps is not None
    elif not value.name.isdecimal():
        named = any(_called(_NAME, others[j]) for j in keys)
        is_long = named and _called(_VALUE, value)
        is_long |= take_turns and (named or not count_signals([value.name]))
    elif indexes:  # the other column of numbers must be a time, and not a second value
        is_long = take_turns and (stamps is not None or bool(np.all(np.diff(options[0]) >= 0)))
    else:  # a monitor starts each line with the name and the date
        is_long = take_turns or (0 in keys and 1 in dates)
    if not is_long:
        return None

    rows, rule = _align(signals, stamps)
    limit("columns", signals.max() + 1)
    limit("numbers", (rows.max() + 1) * (signals.max() + 1))
    columns = [_spread_out(column, rows, np.full(count, True)) for column in indexes]
    for column in columns:
        column.name = "stamp" if column.name.isdecimal() else column.name
    units = next((c.texts for c in others.values() if c.texts and _called(_UNIT, c)), None)
    for code, first in enumerate(np.unique(signals, return_index=True)[1]):
        column = _spread_out(value, rows, signals == code)
        column.name = names[first]
        column.aliases = (re.sub("[:/]", ".", column.name),)  # so that its last part finds it
        column.unit = units[first] if units else value.unit
        if rule == _SAME_PLACE and options:
            column.time_base = f"the stamps from row {first + 1}"
        columns.append(column)
    note = f"it has one line per signal and sample; samples share a row if they {rule}"
    return replace(table, columns=columns, notes=[*table.notes, note], breaks={})
