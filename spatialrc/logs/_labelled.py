"""Serial output in which each value has a label, such as ``pos:1.25, iq=0.5 A``."""

import re
import sys
from collections import Counter
from contextlib import suppress

import numpy as np

from ._cells import COMMENT, UNIT, NumberReader, decimal_marks, kind, spread, tidy
from ._header import find_layout
from ._names import unit_in
from ._table import INCOMPLETE, Column, Table, limit

_NAME = r"[^\W\d][\w./]{0,60}+"
_IN_BRACKETS = r"(?: ?[\[(][^\[\]()]{0,20}[\])])?"
_VALUE = r"[-+−]?\.?\d[\d.]*+(?:,\d[\d.]*+)*+(?:e[-+]?\d+)?|[-+]?(?:nan|inf|ovf)\b"
# Both spellings give the label, the value, a known unit, and whatever else clings to the value.
_MARKED = re.compile(
    rf"(?<![\w./])(?!(?-i:INFO|DEBUG|TRACE|DATA) \w)"
    rf"({_NAME}(?: [\w./]{{1,60}}+){{0,3}}{_IN_BRACKETS})"
    rf"""['"]? *+(?:=>|->|[:=],?)\s*+['"]?({_VALUE})"""
    rf"""(?:[ §]?({UNIT})(?![\w/]|\s*+[:=])|§?([^\s,;|)\]}}'"]*+))""",
    re.IGNORECASE,
)
_BARE = re.compile(
    rf"(?<![^\s,;|>])({_NAME}{_IN_BRACKETS})[\s,;|]++({_VALUE})"
    rf"(?: ?({UNIT})(?![\w/]|[\s,;|]*+[-+.\d])|([^\s,;|]*+))",
    re.IGNORECASE,
)
_LOOSE = re.compile(r"(?<![^\s,;|])[-+]?\d[\d.]*+(?![^\s,;|])")
_STAMP = re.compile(r"\s*+\[?\s*+(\d[\d.]*+)\]?[\s,;|:]\s*+(?=\D)")
_TELEPLOT = re.compile(r"^>([^:]++):(\d[\d.]*+):")  # >label:time:value
_LINES_JUDGED = 20
_LEAST_LABELLED = 1 / 3  # labels per line, since messages may come between the samples
_MOST_LINES = 0.7  # fraction of lines
_SEVERAL_LINES = 1.5  # mean lines per sample
_Pair = tuple[str, str, str]  # label, value, unit
_Cell = tuple[int, str, str]  # line, value, unit


def _pairs(line: str, pattern: re.Pattern[str]) -> list[_Pair]:
    line = _TELEPLOT.sub(r"\2 \1:", line)
    pairs = []
    for label, value, unit, rest in pattern.findall(line):
        if rest.isalpha() and rest not in ("k", "K", "M", "e", "E"):  # a unit, but an unknown one
            unit, rest = rest, ""
        pairs.append((sys.intern(label), tidy(value + rest), unit))
    stamp = _STAMP.match(line)
    return [*pairs, ("stamp", stamp[1], "")] if pairs and stamp else pairs


def _spelling(sample: list[str]) -> re.Pattern[str] | None:
    """Return the pattern under which most numbers in the later half of `sample` have a label."""
    sample = sample[len(sample) // 2 :: 1 + len(sample) // (2 * _LINES_JUDGED)]
    for pattern in _MARKED, _BARE:
        found = [[pair[0] for pair in pattern.findall(line)] for line in sample]
        loose = sum(len(_LOOSE.findall(pattern.sub("", line))) for line in sample)
        counts = Counter(label for labels in found for label in labels)
        if counts.total() > loose and counts.total() >= _LEAST_LABELLED * len(sample):
            # Without a colon, a word is a label only if its like is found on most lines.
            usual = [count > _MOST_LINES * len(sample) for count in counts.values()]
            if pattern is _MARKED or (sum(usual) > 1 and len(sample) > 1):
                return pattern
    return None


def _order(rows: list[list[_Pair]]) -> dict[str, int]:
    """Return the rank of each label in a sample. A label that occurs once is left out."""
    counts = Counter(label for row in rows for label, _, _ in row)
    least = 2 if max(counts.values()) > 2 else 1
    labels = dict.fromkeys(label for row in rows for label, _, _ in row if counts[label] >= least)
    limit("columns", len(labels))
    return {label: rank for rank, label in enumerate(labels)}


def _columns(cells: dict[str, dict[int, _Cell]], count: int, decimal: str | None) -> list[Column]:
    """Return `count` rows of each label, from its cells by row."""
    samples, columns = {}, []
    for label, own in cells.items():
        entries = list(own.values())
        samples[label] = dict(entries[k][:2] for k in spread(0, len(entries)))
    texts = (text for own in samples.values() for text in own.values() if kind(text) == "number")
    common = set(decimal_marks(texts))
    for label, own in cells.items():
        reader = NumberReader(samples[label], decimal, common, ",")
        values = np.full(count, np.nan)
        values[list(own)] = [reader.read(text, i) for i, text, _ in own.values()]
        units = {unit: i for i, _, unit in reversed(own.values()) if unit}
        problem = reader.problem if own else "it occurs twice on a line; give each its own label"
        if len(units) > 1:
            (a, i), (b, k) = list(units.items())[:2]
            problem = f"line {i + 1} gives it in {a} and line {k + 1} in {b}; use one unit"
        unit = unit_in(label) or next(iter(units), "")
        columns.append(Column(label, None if problem else values, problem, unit))
    return columns


def read_labelled(lines: list[str], sample: list[str], decimal: str | None) -> Table | None:
    """Return the labelled values in `lines`, or None if the `sample` of them shows another form.

    A sample may take several lines. The next starts when a label returns, or comes out of turn.
    """
    if (pattern := _spelling(sample)) is None:
        return None
    with suppress(ValueError):  # under a header, words beside numbers are columns of text
        layout = find_layout(lines, None, None)
        if layout.names and layout.width > 1 and (pattern is _BARE or layout.delimiter != " "):
            return None
    limit("bytes of JSON, labelled or listed values", sum(map(len, lines)))
    rows = [[] if COMMENT.match(line) else _pairs(line, pattern) for line in lines]
    ranks = _order(rows)
    table = Table([])
    cells: dict[str, dict[int, _Cell]] = {label: {} for label in ranks}
    row = -1
    last = len(ranks)
    for i in range(len(rows)):
        pairs, rows[i] = rows[i], []  # frees the memory
        known = {label: (i, value, unit) for label, value, unit in pairs if label in ranks}
        labels = known.keys() - {"stamp"}
        if not labels or len(known) < sum(label in ranks for label, _, _ in pairs):
            reason = "comment" if COMMENT.match(lines[i]) else "text"
            table.skipped[i + 1] = INCOMPLETE if labels else reason if lines[i].strip() else "empty"
            continue
        rank = min(ranks[label] for label in labels)
        if rank <= last or any(row in cells[label] for label in labels):
            row += 1
        last = rank
        for label, cell in known.items():
            cells[label].setdefault(row, cell)
    limit("numbers", len(ranks) * (row + 1))
    table.columns = _columns(cells, row + 1, decimal)
    if len(lines) - len(table.skipped) > _SEVERAL_LINES * (row + 1):
        note = f"each sample takes several lines, of which {next(iter(ranks))!r} was taken as first"
        if all(row in own for own in cells.values() if len(own) > row / 2):
            table.notes.append(note)
        else:
            table.warnings.append(
                f"{note}; the last is incomplete, so the log may have begun within a sample: "
                "if so, remove its first lines"
            )
    return table
