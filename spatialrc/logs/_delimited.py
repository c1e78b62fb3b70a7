"""Logs in delimited text. NumPy parses the rows; lines that it refuses are judged one by one."""

import re
import sys
from collections import Counter
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ._cells import COMMENT, SWAPPED, NumberReader, decimal_marks, kind, split
from ._header import find_layout
from ._layout import Layout, key_of
from ._long_format import may_be_long, one_column_per_signal
from ._names import are_units, count_signals, unit_in
from ._table import INCOMPLETE, NO_NUMBERS, Column, Options, Table, limit

_SUMMARY = re.compile(r'[\s",;|]*(total|sum|summe|mean|average|avg|min|max|std)\b', re.IGNORECASE)
_SUMMARY_WITHIN = 8  # lines from the end of the file
_BLOCK = 512  # lines that NumPy parses in one call
_SMALLEST_BLOCK = 16  # fewer lines are read faster one by one than by halving
_LINES_IN_QUOTES = 8  # more are taken for rows between two stray quotes
_ROW_WITHIN = 3  # lines below a header
_TABLE_ROWS = 8  # so many rows of numbers above the header are a table, not a title
_TITLE_LINES_SEARCHED = 1000


def join_quoted(lines: list[str]) -> None:
    """Join cells that are quoted across lines, in place. The absorbed lines become empty."""
    odd = [i for i, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    for start, end in pairwise(odd):
        opens = re.search(r'(^|[,;\t|])"([^"]|"")*+$', lines[start])
        closes = re.match(r'([^"]|"")*+"($|[,;\t|])', lines[end])
        inside = lines[start + 1 : end]
        numbers = (re.search(r"\d[\s,;|]+[-+]?\d", line) for line in inside)
        if opens and closes and len(inside) <= _LINES_IN_QUOTES and not any(numbers):
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)


class _Rows:
    """Collects the samples of `lines` in `matrix`, and all else in `table`."""

    def __init__(self, lines: list[str], layout: Layout, decimal: str | None) -> None:
        self.lines, self.layout = lines, layout
        self.table = Table([])
        self.width = max(layout.width, len(layout.names))
        limit("columns", self.width)
        rows = layout.rows.items()
        numeric = set(layout.numeric)
        cells = (row[j] for _, row in rows for j in numeric)
        common = set(decimal_marks(cell for cell in cells if kind(cell) == "number"))
        self.readers: dict[int, NumberReader] = {}  # also for columns that the sample shows empty
        self.texts: dict[int, str] = {}
        for j in range(self.width):
            own = {i: row[j] for i, row in rows if j < len(row)}
            words = (i for i in own if j not in numeric and kind(own[i]) in ("word", "malformed"))
            if (i := next(words, None)) is None:
                self.readers[j] = NumberReader(own, decimal, common, layout.delimiter)
            else:
                example = f"{own[i][:40]!r} on line {i + 1}"
                self.texts[j] = f"it holds text, such as {example}; pick another column"
        limit("numbers", len(self.readers) * len(lines))
        self.matrix = np.empty((len(self.readers), len(lines)))
        self.count = 0
        self.marks = {self.readers[j].decimal for j in numeric}
        kinds = ("f8" if j in numeric else "U2" for j in range(layout.width))
        self.dtype = np.dtype([(str(j), own) for j, own in enumerate(kinds)])
        self.headings = [layout.labels(lines[i]) for i in layout.heading]
        self.in_other_table = False

    def read(self, start: int, stop: int) -> None:
        """Take a range of lines: at once if NumPy can, or else half by half."""
        with suppress(ValueError):
            return self._parse(start, stop)
        if stop - start > _SMALLEST_BLOCK:
            self.read(start, middle := (start + stop) // 2)
            return self.read(middle, stop)
        for i in range(start, stop):
            self.read_line(i)

    def _parse(self, start: int, stop: int) -> None:
        block, delimiter = self.lines[start:stop], self.layout.delimiter
        empty = [i for i, line in enumerate(block) if not line] if "" in block else []
        if self.in_other_table or len(self.marks) > 1 or not any(map(str.strip, block)):
            raise ValueError
        if self.marks == {","}:
            block = "\n".join(block).translate(SWAPPED).split("\n")
            delimiter = delimiter.translate(SWAPPED)
        between = None if delimiter == " " else delimiter
        rows = np.loadtxt(block, self.dtype, None, between, quotechar='"', ndmin=1)
        if len(rows) + len(empty) != len(block):  # an open quote has swallowed lines
            raise ValueError
        if 0 in self.texts and any(re.match(r"\s*[#%/]", cell) for cell in set(rows["0"].tolist())):
            raise ValueError
        for k, j in enumerate(self.readers):
            cells = rows[str(j)] if j < self.layout.width else np.array("")
            text = cells.dtype.kind == "U"
            if text and np.any((cells != "") & (cells != " ")):  # in a column that seemed empty
                raise ValueError
            self.matrix[k, self.count : self.count + len(rows)] = np.nan if text else cells
        for gone, i in enumerate(empty):
            self.table.skipped[start + i + 1] = "empty"
            self.table.breaks.setdefault(self.count + i - gone, False)
        self.count += len(rows)

    def read_line(self, i: int) -> None:
        """Take line `i` as a sample, or note why it is none."""
        cells = split(self.lines[i], self.layout.delimiter)
        reason = self._reason_to_skip(i, cells)
        if reason in ("text", "comment") and (names := self.layout.labels(self.lines[i])):
            reason = self._new_header(i, names) or reason
        if reason:
            self.skip(i, reason)
            return
        cells += [""] * (self.width - len(cells))
        self.matrix[:, self.count] = [own.read(cells[j], i) for j, own in self.readers.items()]
        self.count += 1

    def skip(self, i: int, reason: str) -> None:
        """Note that line `i` holds no sample."""
        self.in_other_table = reason == "other table" or (
            self.in_other_table and reason != "header"
        )
        self.table.skipped[i + 1] = "other table" if self.in_other_table else reason
        self.table.breaks[self.count] = self.table.breaks.get(self.count) or reason == "header"

    def _reason_to_skip(self, i: int, cells: list[str]) -> str:
        layout, text = self.layout, self.lines[i]
        if not text.strip() or (self.width > 1 and not any(map(str.strip, cells))):
            return "empty"
        if COMMENT.match(text):
            return "comment"
        if self.in_other_table:
            return "text"
        kinds = [kind(cells[j]) for j in layout.numeric if j < len(cells)]
        if {"number", "malformed"}.intersection(kinds) and layout.in_settings(self.lines, i):
            return "setting"
        words, numbers = kinds.count("word"), kinds.count("number")
        # Channels that have run out of samples are left off, along with their time column.
        short = len(cells) < layout.needed and len(cells) not in layout.time_columns
        extra = [cell for cell in cells[self.width :] if cell.strip()]
        if words and (words >= numbers or short or extra or layout.delimiter == " "):
            sentence = kinds[0] == "word" and " " in cells[layout.numeric[0]].strip()
            return INCOMPLETE if words < numbers and not sentence else "text"
        if not numbers and (short or "malformed" not in kinds) and self.width > 1:
            return "text" if "malformed" in kinds else "empty"
        if short:
            return INCOMPLETE
        if self.width - 1 in layout.numeric and "number" in map(kind, extra):
            raise ValueError(
                f"line {i + 1} has {len(cells)} cells where {self.width} are expected, so its "
                f"columns are unclear ({text[:60]!r}); correct or remove that line, or pass "
                "header_line"
            )
        return ""

    def _new_header(self, i: int, names: list[str]) -> str:
        """Return "header" or "other table" if `names` head the rows below them."""
        layout = self.layout
        if names in self.headings:
            return "header" if names == self.headings[0] else ""
        if sorted(names) == sorted(layout.names):
            raise ValueError(f"line {i + 1} lists the columns in a new order; split the file")
        message = any(kind(name) == "number" or re.search(r"[:!](\s|$)", name) for name in names)
        if self.in_other_table or not self.count or message:
            return ""
        below = range(i + 1, min(i + 1 + _ROW_WITHIN, len(self.lines)))
        rows = ((k, list(map(kind, split(self.lines[k], layout.delimiter)))) for k in below)
        k, row = next(((k, row) for k, row in rows if "number" in row), (i, []))
        if len(row) != len(names) or layout.in_settings(self.lines, k):
            return ""
        if not all(names[1:-1]) or len(list(filter(None, names))) < 2:
            return ""
        if len(row) != layout.width:
            return "other table" if row.count("number") >= row.count("word") else ""
        known = {name for heading in self.headings for name in heading if name}
        familiar = sum(name in known or count_signals([name]) for name in names)
        # Between spaces, any short message has the shape of a header.
        spaced = layout.delimiter == " "
        if spaced:
            alike = 2 * familiar > len(names)
        else:
            alike = 2 * familiar >= len(names) or not known.isdisjoint(names)
        if known and (alike or (layout.units and are_units(names))):
            return "other table"
        return "" if (spaced and not familiar) or COMMENT.match(self.lines[i]) else "header"

    def columns(self) -> dict[int, Column]:
        """Return the columns that have a name or cells, by their place in a row."""
        layout = self.layout
        columns = {}
        found = dict(zip(self.readers, self.matrix[:, : self.count], strict=True))
        for j in range(self.width):
            name = layout.names[j] if j < len(layout.names) else ""
            problem = self.texts.get(j) or self.readers[j].problem
            if not problem and np.isnan(found[j]).all():
                problem = NO_NUMBERS
            unit = layout.units[j] if j < len(layout.units) else ""
            unit = next((own for own in (unit, unit_in(name)) if own.strip("-")), "")
            if name or j in layout.numeric or j in self.texts:
                values = None if problem else found[j]
                name = name or ("index" if str(j) in layout.names else str(j))
                aliases = layout.aliases[j] if j < len(layout.aliases) else ()
                columns[j] = Column(name, values, problem, unit, aliases)
            if j in self.texts:
                columns[j].texts = [row[j] for row in layout.rows.values() if j < len(row)]
        return columns

    def read_texts(self, columns: dict[int, Column]) -> None:
        """Give the `columns` of text all their cells, in place of the sampled ones."""
        others = self.table.skipped.keys() | {i + 1 for i in self.layout.heading}
        for j in self.texts:
            columns[j].texts = []
        for number, line in enumerate(self.lines, 1):
            if number not in others:
                cells = split(line, self.layout.delimiter)
                for j in self.texts:
                    columns[j].texts.append(sys.intern(cells[j].strip()) if j < len(cells) else "")


def _assign_time_columns(columns: dict[int, Column], places: list[int]) -> None:
    """Name each time column after its first channel, and give the channels their time base."""
    instants = {j: np.asarray(columns[j].values, float).tobytes() for j in places}
    shared = len(set(instants.values())) == 1
    bases: dict[bytes, str] = {}
    for start, stop in pairwise([*places, max(columns) + 1]):
        time, *channels = (columns[j] for j in range(start, stop) if j in columns)
        own_name = f"{channels[0].name}.{time.name}" if channels else time.name
        if start == 0 and shared:  # the plain name means the time of all channels
            time.aliases = (own_name, *time.aliases)
        else:
            time.name = own_name
        for column in time, *channels:
            column.time_base = bases.setdefault(instants[start], f"column {time.name!r}")


def _lookalikes(lines: list[str], layout: Layout) -> dict[int, str]:
    """Return the lines that may parse as samples: repeats of a header of numbers, and totals."""
    found = {i: "summary" for i in range(len(lines))[-_SUMMARY_WITHIN:] if _SUMMARY.match(lines[i])}
    others = [i for i in layout.rows if i < min(found, default=0)]
    if not others or any(_SUMMARY.match(lines[i]) for i in others):
        found = {}
    if layout.heading and any(kind(name) == "number" for name in layout.names):
        header = lines[layout.heading[0]]
        found |= {i: "header" for i, line in enumerate(lines) if line == header}
    return found


def _header_notes(lines: list[str], layout: Layout, header_line: int | None) -> list[str]:
    """Refuse a header that does not fit the rows, and say so if there is none."""
    if len(layout.names) >= layout.needed or header_line == 0:
        return []
    filled = (i for i in reversed(range(layout.first)) if lines[i].strip())
    if (above := next(iter(layout.heading or filled), None)) is None:
        return ["the columns are numbered from 0 because there is no header"]
    count = len(split(lines[above], layout.delimiter))
    mismatch = f"line {above + 1} has {count} names, but the rows have {layout.width} cells"
    names = layout.delimiter != " " and 1 < count < layout.needed and lines[above][:4] != "sep="
    if header_line or (names and not COMMENT.match(lines[above])):
        raise ValueError(
            f"{mismatch}; name each column, and keep decimal commas out of comma-separated "
            "files, or pass header_line=0 to number the columns"
        )
    return [f"the columns are numbered from 0 because no header fits: {mismatch}"]


def _other_table(lines: list[str], layout: Layout, table: Table, options: Options) -> str:
    """Return a warning if rows of numbers under other names were left out."""
    below = [line for line, reason in table.skipped.items() if reason == "other table"]
    title = lines[: layout.first] if options.header_line is None else []
    keys: Counter[str] = Counter()
    for line in title[-_TITLE_LINES_SEARCHED:]:
        cells = split(line, layout.delimiter)
        kinds = Counter(map(kind, cells))
        if kinds["number"] > max(1, kinds["word"]):
            keys[key_of(cells)] += 1
    above = sum(count for count in keys.values() if count > 1)  # a setting's key comes only once
    if not below and above < _TABLE_ROWS:
        return ""
    where = f"from line {below[0]}" if below else f"above line {layout.first}"
    return f"a table with other columns, {where}, was left out; pass its header_line to read it"


def read_delimited(lines: list[str], options: Options) -> Table:
    """Return the table in `lines`."""
    layout = find_layout(lines, options.delimiter, options.header_line)
    notes = _header_notes(lines, layout, options.header_line)
    rows = _Rows(lines, layout, options.decimal)
    table = rows.table
    start = layout.first if layout.heading else 0
    table.skipped = {i + 1: "title" for i in range(start) if i not in layout.heading}
    apart = _lookalikes(lines, layout) | dict.fromkeys([*layout.heading, len(lines)], "")
    for stop in sorted(i for i in apart if i >= start):
        for i in range(start, stop, _BLOCK):
            rows.read(i, min(i + _BLOCK, stop))
        if apart[stop]:
            rows.skip(stop, apart[stop])
        start = stop + 1
    table.warnings = [*filter(None, [layout.warning, _other_table(lines, layout, table, options)])]

    columns = rows.columns()
    if layout.time_columns:
        _assign_time_columns(columns, layout.time_columns)
    table.columns = list(columns.values())
    if options.header_line != 0 and may_be_long(table.columns):
        rows.read_texts(columns)
        if long := one_column_per_signal(table):
            return long
    named = (j for j, name in enumerate(layout.names) if name)
    table.columns = [columns[j] for j in sorted({*layout.numeric, *named})]
    table.notes = notes
    return table
