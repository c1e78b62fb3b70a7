"""Find the delimiter, the header and the numeric columns of a text log, from a sample of lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice

from ._cells import COMMENT, DELIMITERS, UNIT, kind, split, spread, tidy
from ._table import limit

UNIT_IN_NAME = re.compile(r"(?<!\s)\s*[\[(]([^\[\]()]*)[\])]\s*$")
SIGNAL = re.compile(r"(?i)time|pos|angle|theta|(?<![a-z])enc|vel|speed|iq|curr|torque|force|err")
_UNIT = re.compile(rf"[\[(].*[\])]|{UNIT}|[-=]+|1|sequence", re.IGNORECASE)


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
    first : int
        The first line that may hold a sample.
    heading : list of int
        The lines of names and units.
    aliases : list of tuple
        For each column, its other names in a header of two lines.
    """

    delimiter: str
    rows: dict[int, list[str]]
    numeric: list[int]
    width: int
    first: int = 0
    heading: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    aliases: list[tuple[str, ...]] = field(default_factory=list)
    doubt: str = ""

    @property
    def needed(self) -> int:
        """Fewest cells of a complete row: text at the end may be left out."""
        return min(self.width, self.numeric[-1] + 1)

    def is_data(self, kinds: list[str], words: float = 0.49) -> bool:
        """Return whether cells of these `kinds` make a sample, with up to a share of `words`."""
        own = [kinds[j] for j in self.numeric] if len(kinds) >= self.needed else []
        return "number" in own and own.count("word") <= words * len(own)

    def labels(self, line: str) -> list[str]:
        """Return the cells of a line of names or units."""
        marker = COMMENT.match(line)
        if marker and '"' not in marker[0] and not re.match(r"\s*[#%] *[,;|]", line):
            bare = line[marker.end() :]
            if len(split(bare, self.delimiter)) >= self.needed or self.delimiter == " ":
                line = bare
        cells = split(line, self.delimiter)
        if self.delimiter == " " and len(cells) != self.width:
            ways = (r"(?<!\s)\s+(?![\s\[(])", r"\s{2,}|\t", "[,;]")
            options = (re.split(way, line.strip()) for way in ways)
            cells = next((option for option in options if len(option) == self.width), cells)
        return [" ".join(cell.split()).strip("'\"") for cell in cells]


def sample_of(lines: list[str], start: int = 0) -> dict[int, str]:
    """Return some of the lines that are no comments: fewer if they are long."""
    longest = max((len(lines[i]) for i in spread(start, len(lines))), default=0)
    picks = spread(start, len(lines), max(8, min(120, 200_000 // (longest + 1))))
    return {i: lines[i] for i in picks if not COMMENT.match(lines[i])}


def _body(sample: dict[int, str], delimiter: str, first_table: bool) -> Layout | None:
    """Return the layout of the data under `delimiter`, or None if it shows no numbers."""
    rows = {i: [tidy(cell) for cell in split(line, delimiter)] for i, line in sample.items()}
    kinds = {i: [kind(cell) for cell in row] for i, row in rows.items()}
    kinds = {i: row for i, row in kinds.items() if "number" in row}
    # Later rows weigh more, so that a long preamble cannot outvote a short table.
    widths: Counter[int] = Counter()
    for rank, row in enumerate(islice(kinds.values(), 5 if first_table else None), 1):
        widths[len(row)] += rank * row.count("number")
    width = max(widths, key=widths.__getitem__, default=0)
    votes = [0] * width
    for rank, row in enumerate((row for row in kinds.values() if len(row) == width), 1):
        for j, cell in enumerate(row):
            votes[j] += rank if cell == "number" else 0 if cell == "missing" else -rank
    layout = Layout(delimiter, {}, [j for j, vote in enumerate(votes) if vote > 0], width)
    if layout.numeric:
        layout.rows = {i: rows[i] for i, row in kinds.items() if layout.is_data(row)}
    return layout if layout.rows else None


def unit_share(cells: list[str]) -> float:
    """Return the share of the filled `cells` that are units, leaving out numbers."""
    filled = [cell for cell in cells if cell == "1" or (cell and kind(cell) != "number")]
    units = [cell for cell in filled if _UNIT.fullmatch(cell)]
    return len(units) / len(filled) if set(units) - {"1"} else 0.0


def _fits(cells: list[str], layout: Layout) -> bool:
    return len(cells) >= layout.needed and (
        layout.delimiter != " " or len(cells) <= layout.width + 1
    )


def _worded_header(lines: list[str], layout: Layout, data: list[int]) -> int | None:
    """Return the likeliest line of names. One may also follow a stray line of numbers."""
    above = {i: layout.labels(lines[i]) for i in range(max(0, data[0] - 200), data[-1])[:400]}
    signals = {}
    for i, cells in above.items():
        if i not in data and _fits(cells, layout):
            own = [cells[j] for j in layout.numeric if j or cells[0]]
            named = sum(bool(cell) and kind(cell) != "number" for cell in own)
            worded = i < data[0] or all(kind(cell) == "word" for cell in own)
            if 2 * named > len(own) and worded:
                signals[i] = sum(bool(SIGNAL.search(cell)) for cell in cells)
    before = [count for i, count in signals.items() if i < data[0]]
    bar = max([1, *before]) if before or layout.delimiter == " " or layout.width == 1 else -1

    def merit(i: int) -> tuple[bool, bool, int, bool, int]:
        named = signals[i] > 0 or unit_share(above[i]) < 0.6
        return named, len(above[i]) == layout.width, signals[i], not COMMENT.match(lines[i]), i

    best = max((i for i in signals if i < data[0] or signals[i] > bar), key=merit, default=None)
    if best and not merit(best)[0]:  # units, so the names above them may be channel numbers
        i = max((i for i in above if i < best and any(above[i])), default=best)
        channels = [kind(cell) == "word" or len(cell) < 3 for cell in above[i][1:] if cell]
        if len(above[i]) == len(above[best]) and channels and all(channels):
            return i
    return best


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(k) for k in range(a, a + len(cells))] for a in (0, 1))


def _numbered_header(lines: list[str], layout: Layout, header: int | None) -> int | None:
    """Return a line of numbers that names the columns, or else the worded `header`."""
    first = layout.first
    above = "" if not first or COMMENT.match(lines[first - 1]) else lines[first - 1]
    word, *others = layout.labels(above) or [""]
    channels = len(others) == layout.width - 1 > 0 and all(kind(c) == "number" for c in others)
    if channels and re.fullmatch(r"[^\W\d]\D*", word) and 0 in layout.numeric:  # such as x-axis,1,2
        sure = len(others) > 1 and _counts(others)
        if sure or (header is None and (len(others) > 1 or len(others[0]) < 3)):
            return first - 1
    if header is not None:
        return header
    cells = layout.labels(lines[first])
    below = [row for i, row in layout.rows.items() if i > first and lines[i] != lines[first]]
    marked = [all(re.search("[.,eE]", row[j]) for row in below) for j in layout.numeric]
    indexed = not cells[0] and len(below) > 1 and all(row[0] for row in below)  # as pandas writes
    if indexed and (_counts(cells[1:]) or _counts([row[0] for row in below[:3]])):
        return first
    own = [cells[j] for j in layout.numeric if j < len(cells)]
    whole = len(below) > 1 and all(map(str.isdecimal, own)) and len(set(own)) == len(own)
    if whole and _counts(own) and len(own) > 2 and any(marked):
        return first
    if indexed or (whole and (all(marked) or (_counts(cells) and cells[:2] == ["0", "1"]))):
        layout.doubt = (
            f"line {first + 1} ({lines[first][:40]!r}) was read as a sample, but may be a header; "
            f"pass header_line={first + 1} if it is, or header_line=0 if it is not"
        )
    return None


def _take_header(lines: list[str], layout: Layout, header: int) -> None:
    """Fill in the names from `header`, and the units from a line below it."""
    layout.heading, layout.names = [header], layout.labels(lines[header])
    layout.rows = {i: row for i, row in layout.rows.items() if i > header}
    layout.first = header + 1
    for i in range(header + 1, min(header + 4, len(lines))):
        cells = layout.labels(lines[i])
        fits = layout.needed <= len(cells) <= max(len(layout.names), layout.width)
        if fits and not layout.is_data(list(map(kind, cells))) and unit_share(cells) >= 0.5:
            layout.units = [cell.strip("[]() ") if kind(cell) != "number" else "" for cell in cells]
            layout.heading.append(i)
            break


def _second_level(lines: list[str], layout: Layout, start: int) -> None:
    """Take aliases from a line beside the names. Names that repeat are joined with it."""
    header, names = layout.heading[0], layout.names
    for i in header + 1, header - 1:
        cells = layout.labels(lines[i]) if 0 <= i < start and i not in layout.heading else []
        if len(cells) == len(names) > 1 and cells[1] and not COMMENT.match(lines[i]):
            upper, lower = (cells, names) if i < header else (names, cells)
            group = ""  # an empty cell is merged with the one before it
            pairs = [(group := a or group, b) for a, b in zip(upper, lower, strict=True)]
            layout.aliases = [(f"{a}.{b}".strip("."), f"{a} {b}", a, b) for a, b in pairs]
            if len(set(names)) < len(names) and "number" not in map(kind, cells):
                layout.names = [own[0] for own in layout.aliases]
                layout.heading.append(i)
            return


def _find_header(lines: list[str], layout: Layout, header_line: int | None) -> None:
    if header_line:
        _take_header(lines, layout, header_line - 1)
    elif header_line is None:
        kinds = (list(map(kind, split(line, layout.delimiter))) for line in lines)
        found = (i for i, row in enumerate(kinds) if layout.is_data(row, words=0))
        data = list(islice((i for i in found if not COMMENT.match(lines[i])), 3)) or [*layout.rows]
        layout.first = data[0]
        header = _numbered_header(lines, layout, _worded_header(lines, layout, data[:3]))
        if header is not None:
            _take_header(lines, layout, header)
            _second_level(lines, layout, data[0])


def find_layout(lines: list[str], delimiter: str | None, header_line: int | None) -> Layout:
    """Return the layout under which most digits belong to numbers, and a header fits."""
    sample = sample_of(lines, header_line or 0)
    text, bodies = "\n".join(sample.values()), []
    options = [option for option in DELIMITERS if option in text or option == "\t"]
    for option in [delimiter] if delimiter else options:
        if layout := _body(sample, option, first_table=bool(header_line)):
            cells = (row[j] for row in layout.rows.values() for j in layout.numeric)
            digits = len(re.sub(r"\D", "", "".join(c for c in cells if kind(c) == "number")))
            bodies.append((digits * (1.1 if layout.width > 1 else 1), layout))
    if not bodies:
        shown = next((f" (line {i + 1} is {sample[i][:60]!r})" for i in reversed(sample)), "")
        raise ValueError(
            f"it has no rows of numbers{shown}; it needs columns of plain numbers, separated by "
            "commas, semicolons, tabs or spaces"
        )
    top, scored = max(score for score, _ in bodies), []
    for score, layout in bodies:
        if 1.5 * score >= top:
            limit("columns", layout.width)
            _find_header(lines, layout, header_line)
            scored.append((score * (1.5 if len(layout.names) >= layout.needed else 1), layout))
    return max(scored, key=lambda item: item[0])[1]
