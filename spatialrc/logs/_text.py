"""Logs in delimited text."""

import math
import re
from array import array
from collections import Counter
from itertools import pairwise

import numpy as np

from . import _cells
from ._decoding import decode
from ._layout import UNIT_IN_NAME, Layout, find_layout
from ._table import Column, Table

INCOMPLETE = "incomplete row"
_SUMMARY = re.compile(r'[\s",;|]*(total|sum|summe|mean|average|avg|min|max|std)\b', re.IGNORECASE)


class _Reader:
    """Reads the cells of one column, and notes the first one that it cannot be sure of."""

    def __init__(self, index: int, layout: Layout, decimal: str | None, common: set[str]) -> None:
        self.index, self.problem = index, ""
        cells = {i: row[index] for i, row in layout.rows.items() if index < len(row)}
        numbers = {i: cell for i, cell in cells.items() if _cells.kind(cell) == "number"}
        own = Counter(_cells.decimal_marks(numbers.values()))
        marked = {i: cell for i, cell in numbers.items() if re.search("[.,]", cell)}
        used = {mark for cell in marked.values() for mark in ".," if mark in cell}
        if decimal is None and own:
            decimal = own.most_common(1)[0][0]
        elif decimal is None:
            # Each marked cell is like 1.234: a fraction, or a whole number of thousands.
            usual = common or (set() if layout.delimiter == ";" else {"."})
            thousands = len(usual) == 1 and bool(common) and len(marked) < len(numbers)
            decimal = min(usual, default=".", key=lambda mark: mark != ".")
            if used and not (used == usual or thousands or (used == {"."} and "." in usual)):
                i, cell = next(iter(marked.items()))
                self.problem = (
                    f"line {i + 1} has {cell!r}, whose mark may separate decimals or thousands; "
                    "pass decimal='.' or decimal=','"
                )
        self.decimal = decimal
        self.grouped = not own or any(len(re.findall("[.,]", c)) > 1 for c in marked.values())
        self.quick = _cells.quick_reader(decimal)

    def read(self, cells: list[str], line: int) -> float:
        """Return this column's value among the `cells` of `line`, or NaN."""
        cell = cells[self.index] if self.index < len(cells) else ""
        try:
            return _cells.read_number(cell, self.decimal, self.grouped)
        except ValueError:
            if not self.problem and _cells.kind(cell) != "word":
                self.problem = (
                    f"line {line + 1} has {cell.strip()[:40]!r}, which is no number with the "
                    f"decimal mark {self.decimal!r}; correct that cell, or pass decimal"
                )
            return math.nan


def _join_quoted(lines: list[str]) -> set[int]:
    """Join cells that are quoted across lines, in place. Return the lines that were absorbed."""
    odd = [i for i, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    absorbed: set[int] = set()
    for start, end in pairwise(odd):
        opens = re.search(r'(^|[,;\t|])"([^"]|"")*$', lines[start])
        closes = re.match(r'([^"]|"")*"($|[,;\t|])', lines[end])
        inside = lines[start + 1 : end]
        if start in absorbed or not (opens and closes) or len(inside) > 8:
            continue
        if not any(re.search(r"\d\s*[,;\t| ]\s*[-+]?\d", line) for line in inside):
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
            absorbed.update(range(start + 1, end + 1))
    return absorbed


def _reason_to_skip(line: int, text: str, cells: list[str], layout: Layout, width: int) -> str:
    """Return why a row that is not just plain numbers holds no sample, or "" if it does."""
    if not any(cell.strip() for cell in cells):
        return "empty"
    if _cells.COMMENT.match(text):
        return "comment"
    kinds = Counter(_cells.kind(cells[j]) for j in layout.numeric if j < len(cells))
    words, short = kinds["word"], len(cells) < layout.needed
    extra = [cell for cell in cells[width:] if cell.strip()]
    if words and (words >= kinds["number"] or short or extra or layout.delimiter == " "):
        names = [" ".join(cell.split()) for cell in cells]
        if names != layout.names and sorted(names) == sorted(layout.names):
            raise ValueError(f"line {line + 1} lists the columns in a new order; split the file")
        return INCOMPLETE if words < kinds["number"] else "text"
    if not kinds["number"] and (short or not kinds["malformed"]):
        return "text" if kinds["malformed"] else "empty"
    if short:
        return INCOMPLETE
    if width - 1 in layout.numeric and any(_cells.kind(cell) == "number" for cell in extra):
        raise ValueError(
            f"line {line + 1} has {len(cells)} cells where {width} are expected, so its columns "
            f"are unclear ({text[:60]!r}); correct or remove that line, or pass header_line"
        )
    return ""


def _summaries(lines: list[str], layout: Layout) -> set[int]:
    """Return the last lines that start like "Total", unless data rows do that too."""
    found = {i for i in range(len(lines))[-8:] if _SUMMARY.match(lines[i])}
    others = [i for i in layout.rows if i < min(found, default=0)]
    return found if others and not any(_SUMMARY.match(lines[i]) for i in others) else set()


def _header_notes(lines: list[str], layout: Layout, header_line: int | None) -> list[str]:
    """Refuse a header that does not fit the rows, and say so if there is none."""
    if len(layout.names) >= layout.needed or header_line == 0:
        return []
    above = layout.header
    if above is None:
        above = next((i for i in reversed(range(layout.first)) if lines[i].strip()), None)
    if above is not None:
        count = len(_cells.split(lines[above], layout.delimiter))
        mismatch = f"line {above + 1} has {count} names, but the rows have {layout.width} cells"
        names = layout.delimiter != " " and 1 < count < layout.needed
        if header_line or (names and not _cells.COMMENT.match(lines[above])):
            raise ValueError(
                f"{mismatch}; name each column, and keep decimal commas out of comma-separated "
                "files, or pass header_line=0 to number the columns"
            )
        return [f"the columns are numbered from 0 because no header fits: {mismatch}"]
    return ["the columns are numbered from 0 because there is no header"]


def _readers(layout: Layout, width: int, decimal: str | None) -> list[_Reader]:
    """Return a reader for each numeric column, then for each that the sample shows empty."""
    rows = layout.rows.values()
    cells = (row[j] for row in rows for j in layout.numeric)
    common = set(_cells.decimal_marks(cell for cell in cells if _cells.kind(cell) == "number"))
    others = [j for j in range(width) if j not in layout.numeric and _example(layout, j) is None]
    return [_Reader(j, layout, decimal, common) for j in layout.numeric + others]


def _example(layout: Layout, index: int) -> str | None:
    """Return a remark on the first text in column `index`, if the sample has any."""
    for i, row in layout.rows.items():
        if index < len(row) and _cells.kind(row[index]) in ("word", "malformed"):
            return (
                f"it holds text, such as {row[index][:40]!r} on line {i + 1}; pick another column"
            )
    return None


def read_text(
    content: bytes,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header_line: int | None,
) -> Table:
    """Return the table in `content`. What is None is found from the file."""
    lines, notes = decode(content, encoding)
    absorbed = _join_quoted(lines)
    layout = find_layout(lines, delimiter, header_line)
    notes += _header_notes(lines, layout, header_line)
    width = max(layout.width, len(layout.names))
    readers = _readers(layout, width, decimal)
    numeric, sparse = readers[: len(layout.numeric)], readers[len(layout.numeric) :]

    summaries = _summaries(lines, layout)
    values, skipped = array("d"), {}
    for i, text in enumerate(lines):
        if i in absorbed or i in (layout.header, layout.units_line):
            continue
        if i < layout.first and layout.header is not None:
            skipped[i + 1] = "title"
            continue
        if i in summaries:
            skipped[i + 1] = "summary"
            continue
        cells = _cells.split(text, layout.delimiter)
        try:
            if not layout.needed <= len(cells) <= width or _cells.COMMENT.match(text):
                raise ValueError
            row = [reader.quick(cells[reader.index]) for reader in numeric]
        except (ValueError, IndexError):
            if reason := _reason_to_skip(i, text, cells, layout, width):
                skipped[i + 1] = reason
                continue
            row = [reader.read(cells, i) for reader in numeric]
        values.extend(row + [reader.read(cells, i) for reader in sparse])

    matrix = np.array(values).reshape(-1, len(readers))
    found = {reader.index: (reader.problem, matrix[:, k]) for k, reader in enumerate(readers)}
    columns = []
    for j in range(width):
        name = layout.names[j] if j < len(layout.names) else ""
        problem, numbers = found.get(j) or (_example(layout, j) or "", np.empty(0))
        if not problem and np.isnan(numbers).all():
            problem = "it holds no numbers"
        unit = layout.units[j] if j < len(layout.units) else ""
        if match := UNIT_IN_NAME.search(name):
            unit = match[1].strip()
        if name or j in layout.numeric:
            own = None if problem else numbers.copy()
            columns.append(Column(name or str(j), own, problem, unit if unit.strip("-") else ""))
    return Table(columns, skipped, notes)
