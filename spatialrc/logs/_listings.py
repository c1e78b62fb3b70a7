"""Text that lists one signal after another: along a line, as source code, or as Octave saves it."""

import re

import numpy as np

from ._cells import COMMENT, DELIMITERS, NumberReader, decimal_marks, kind, split, spread, tidy
from ._flatten import flatten
from ._table import NO_NUMBERS, Column, Options, Table, limit, most

_OPENING = re.compile(r"(?<!\w)(\w++)\s*+(?:\[[^\[\]]{0,40}\]\s*+)?(?:[A-Z_]++\s*+)?=\s*+[{\[]")
_ARRAY = re.compile(_OPENING.pattern + r"([^{}\[\]=]*+)([}\]])?")
_LONE_ARRAY = re.compile(r"\s*+(?:array\()?[{\[]([^{}\[\]=]*+)[}\]](?:, dtype=\w+)?[\s);]*+")
_SIZE = "bytes of JSON, labelled or listed values"
_START = 5000  # characters that show the form of a text or a line
_MOST_SIGNALS = 2000  # a file with more lines has one sample on each
_FEWEST_ENTRIES = 16  # a line with fewer is a row of a table
_FEWEST_ON_ONLY_LINE = 4
_ENTRIES_JUDGED = 50


def _column(name: str, cells: list[str], delimiter: str, decimal: str | None) -> Column:
    while cells and not cells[-1].strip():
        cells.pop()
    sample = {i: tidy(cells[i]) for i in spread(0, len(cells))}
    common = set(decimal_marks(cell for cell in sample.values() if kind(cell) == "number"))
    reader = NumberReader(sample, decimal, common, delimiter, "entry")
    values = np.array([reader.read(cell, i) for i, cell in enumerate(cells)])
    problem = reader.problem or (NO_NUMBERS if np.isnan(values).all() else "")
    return Column(name, None if problem else values, problem)


def _digits(text: str) -> int:
    return sum(map(text.count, "0123456789"))


def read_source(text: str) -> Table | None:
    """Return the arrays of C, Python or MATLAB source, if they hold most of its digits."""
    lone = _LONE_ARRAY.fullmatch(text)
    if not lone and (not _OPENING.search(text[:_START]) or len(text) > most(_SIZE)):
        return None
    limit(_SIZE, len(text))
    code = lone[1] if lone else text
    code = re.sub(r"(?s)/\*.*?(\*/|$)|(//|#|%)[^\n]*|\.\.\.(?=\n)\s", " ", code)
    arrays = [("0", code, "]")] if lone else _ARRAY.findall(code)
    outside = _digits(code) - sum(_digits(body) for _, body, _ in arrays)
    names = [name for name, _, _ in arrays]
    if outside >= _digits(code) / 2 or len(set(names)) < len(names):
        return None
    limit("columns", len(arrays))
    columns = []
    for name, body, end in arrays:
        body = re.sub(r"(?<=[\d.])[fFuUlL]+\b", "", body).strip()
        rows = ";" in body or ("\n" in body and "," not in body and not lone)
        if not end or (rows and re.search(r"\d[ \t,]+[-+.\d]", body)):
            problem = "it is cut short, or a matrix; list one signal in each pair of brackets"
            columns.append(Column(name, problem=problem))
        else:
            columns.append(_column(name, re.split(r"\s*[,;]\s*|\s+", body), ",", "."))
    return Table(columns)


def read_octave(text: str) -> Table | None:
    """Return the variables of a file in Octave's text format, if it is one."""
    if not re.search(r"(?m)^# name: .*\n# type: ", text[:_START]):
        return None
    limit(_SIZE, len(text))
    variables: dict[str, object] = {}
    for part in re.split(r"(?m)^# name: ", text)[1:]:
        name, _, body = part.partition("\n")
        plain = re.match(r"# type: (scalar\n|matrix\n# rows: [1-9]\d*\n# columns: [1-9])", body)
        if name in variables:
            raise ValueError(f"it has two variables or fields named {name!r}; save it with -v7")
        variables[name] = np.loadtxt(body.replace("NA", "nan").splitlines()) if plain else body
    return Table(flatten(variables))


def read_rows(lines: list[str], options: Options) -> Table | None:
    """Return a column for each line, if the lines are few and long, and none is a header."""
    few = enumerate(lines if len(lines) <= _MOST_SIGNALS and not options.header_line else [])
    filled = {i: line for i, line in few if line.strip() and not COMMENT.match(line)}
    if not filled:
        return None
    start = max(filled.values(), key=len)[:_START]

    def digits(delimiter: str) -> int:
        numbers = [cell for cell in split(start, delimiter) if kind(cell) == "number"]
        return _digits("".join(numbers)) if len(numbers) > 2 else 0

    delimiter = options.delimiter or max(DELIMITERS, key=digits)
    if (
        max(line.count(delimiter) for line in filled.values()) < 2 * len(filled)
        and delimiter != " "
    ):
        return None
    limit(_SIZE, sum(map(len, filled.values())))
    rows = {i: split(line.strip(" []{}();"), delimiter) for i, line in filled.items()}
    width = max(map(len, rows.values()))
    long = {i: row for i, row in rows.items() if len(row) >= min(width // 2 + 1, _FEWEST_ENTRIES)}
    fewest = _FEWEST_ON_ONLY_LINE if len(rows) == 1 else _FEWEST_ENTRIES
    if width < fewest or width <= 2 * len(rows):
        return None
    starts = ([kind(cell) for cell in row[:_ENTRIES_JUDGED]] for row in long.values())
    if any(row.count("number") <= row.count("word") + row.count("malformed") for row in starts):
        return None
    table = Table([], {i + 1: "text" for i in rows if i not in long})
    table.notes.append("each line was read as one column")
    for k, row in enumerate(long.values()):
        label, *first = re.split("[:=]", row[0], maxsplit=1)
        if kind(label) == "word":
            row[:1] = [cell for cell in first if cell.strip()]
        name = tidy(label) if kind(label) == "word" else str(k)
        table.columns.append(_column(name, row, delimiter, options.decimal))
    return table
