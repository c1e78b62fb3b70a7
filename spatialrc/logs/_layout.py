"""Find the delimiter, the header and the numeric columns of a text log, from a sample of lines."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ._cells import COMMENT, kind, split, tidy

DELIMITERS = ("\t", ";", ",", "|", " ")
UNIT_IN_NAME = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]\s*$")
_BASE_UNIT = (
    r"[mµμunk]?(s|m|a|v|n|w|hz|rad|n[·*. -]?m)|secs?|seconds?|min|h|deg(rees?|c)?|grad|°[cf]?|"
    r"radians?|rev|rpm|turns?|counts?|cnts?|cts|ticks?|inc|steps?|amp(ere)?s?|volts?|pu|%|-+|1"
)
_UNIT = re.compile(rf"[\[(].*[\])]|({_BASE_UNIT})(/({_BASE_UNIT})(\^?2|²)?)*|=+", re.IGNORECASE)
_SIGNAL = re.compile(r"time|pos|angle|theta|enc|vel|speed|iq|curr|torque|force|err", re.IGNORECASE)


@dataclass
class Layout:
    """Where the numbers are. Lines are counted from 0.

    Attributes
    ----------
    rows : dict
        Tidy cells of the sampled data rows, by line.
    numeric : list of int
        Columns in which most cells are numbers.
    width : int
        Usual number of cells in a data row.
    """

    delimiter: str
    rows: dict[int, list[str]]
    numeric: list[int]
    width: int
    first: int
    header: int | None = None
    units_line: int | None = None
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)

    @property
    def needed(self) -> int:
        """Fewest cells of a complete row: text at the end may be left out."""
        return min(self.width, self.numeric[-1] + 1)


def _body(sample: dict[int, str], delimiter: str) -> Layout | None:
    """Return the layout of the data under `delimiter`, or None if it shows no numbers."""
    rows = {i: [tidy(cell) for cell in split(line, delimiter)] for i, line in sample.items()}
    kinds = {i: [kind(cell) for cell in row] for i, row in rows.items()}
    kinds = {i: row for i, row in kinds.items() if "number" in row}
    if not kinds:
        return None
    # Later rows weigh more, so that a long preamble cannot outvote a short table.
    widths: Counter[int] = Counter()
    votes: Counter[int] = Counter()
    for rank, row in enumerate(kinds.values(), 1):
        widths[len(row)] += rank * row.count("number")
    width = widths.most_common(1)[0][0]
    for rank, row in enumerate((row for row in kinds.values() if len(row) >= width), 1):
        for j, cell in enumerate(row):
            votes[j] += rank * {"number": 1, "missing": 0}.get(cell, -1)
    numeric = sorted(j for j, vote in votes.items() if vote > 0 and j < width)
    if not numeric:
        return None
    data = {
        i: rows[i]
        for i, row in kinds.items()
        if len(row) > numeric[-1] and 2 * sum(row[j] == "word" for j in numeric) < len(numeric)
        if any(row[j] == "number" for j in numeric)
    }
    return Layout(delimiter, data, numeric, width, min(data)) if data else None


def _labels(line: str, layout: Layout) -> list[str]:
    """Return the cells of a line of names or units."""
    marker = COMMENT.match(line)
    if marker and '"' not in marker[0] and not re.match(r"\s*[#%] *[,;|]", line):
        bare = line[marker.end() :]
        if len(split(bare, layout.delimiter)) >= layout.needed or layout.delimiter == " ":
            line = bare
    cells = split(line, layout.delimiter)
    if layout.delimiter == " " and len(cells) != layout.width:
        ways = (r"\s+(?![\s\[(])", r"\s*\t\s*|\s{2,}", r"\s*[,;]\s*")
        options = (re.split(way, line.strip()) for way in ways)
        cells = next((option for option in options if len(option) == layout.width), cells)
    return [" ".join(cell.split()).strip("'\"") for cell in cells]


def _unit_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) / max(len(filled), 1)


def _can_name(cells: list[str], layout: Layout) -> bool:
    if len(cells) < layout.needed or (layout.delimiter == " " and len(cells) > layout.width + 1):
        return False
    named = [kind(cells[j]) != "number" and bool(cells[j]) for j in layout.numeric if j or cells[0]]
    return 2 * sum(named) > len(named)


def _find_header(lines: list[str], layout: Layout, header_line: int | None) -> None:
    """Fill in the names and units of `layout`."""
    if header_line == 0:
        return
    if header_line is not None:
        layout.header = header_line - 1
    else:
        # A stray line of numbers may stand in the title, so look a few rows into the data too.
        end = sorted(layout.rows)[:3][-1]
        above = {i: _labels(lines[i], layout) for i in range(max(0, end - 200), end)}
        above = {i: cells for i, cells in above.items() if i not in layout.rows}
        options = [i for i, cells in above.items() if _can_name(cells, layout)]
        signals = {i: sum(bool(_SIGNAL.search(cell)) for cell in above[i]) for i in options}
        bar = max([1] + [signals[i] for i in options if i < layout.first])
        options = [i for i in options if i < layout.first or signals[i] > bar]
        if not options:
            return

        def merit(i: int) -> tuple[bool, bool, int, bool, int]:
            exact = len(above[i]) == layout.width
            plain = not COMMENT.match(lines[i])
            return signals[i] > 0 or _unit_share(above[i]) < 0.6, exact, signals[i], plain, i

        layout.header = max(options, key=merit)
    layout.names = _labels(lines[layout.header], layout)
    layout.rows = {i: row for i, row in layout.rows.items() if i > layout.header}
    layout.first = layout.header + 1
    for i in range(layout.first, min(layout.first + 3, len(lines))):
        cells = _labels(lines[i], layout)
        lettered = any(kind(cell) == "word" for cell in cells)
        fits = layout.needed <= len(cells) <= max(len(layout.names), layout.width)
        if i not in layout.rows and lettered and fits and _unit_share(cells) >= 0.5:
            layout.units_line, layout.units = i, [cell.strip("[]() ") for cell in cells]
            break


def find_layout(lines: list[str], delimiter: str | None, header_line: int | None) -> Layout:
    """Return the layout under which most digits belong to numbers, and a header fits."""
    start = header_line or 0
    picks = [*range(start, len(lines))[:300], *range(start, len(lines), 1 + len(lines) // 500)]
    sample = {i: lines[i] for i in sorted(picks) if not COMMENT.match(lines[i])}
    scored = []
    for option in DELIMITERS if delimiter is None else (delimiter,):
        if (layout := _body(sample, option)) is None:
            continue
        cells = (row[j] for row in layout.rows.values() for j in layout.numeric)
        digits = sum(sum(map(str.isdigit, cell)) for cell in cells if kind(cell) == "number")
        _find_header(lines, layout, header_line)
        fits = len(layout.names) >= layout.needed
        scored.append((digits * (1.5 if fits else 1) * (1.1 if layout.width > 1 else 1), layout))
    if not scored:
        shown = next((f" (line {i + 1} is {sample[i][:60]!r})" for i in reversed(sample)), "")
        raise ValueError(
            f"it has no rows of numbers{shown}; it needs columns of plain numbers, separated by "
            "commas, semicolons, tabs or spaces"
        )
    return max(scored, key=lambda item: item[0])[1]
