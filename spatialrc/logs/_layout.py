"""Find the delimiter and the numeric columns of a text log, from a sample of its lines."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ._cells import COMMENT, DELIMITERS, SAMPLE_SIZE, kind, split, spread, tidy

# A sample of long lines has fewer of them, so that finding the layout takes a fixed time.
_SAMPLE_CHARACTERS = 200_000
_FEWEST_SAMPLE_LINES = 8
_ROWS_OF_FIRST_TABLE = 5  # these alone set the width if the user names the header
_LEAST_UNKEYED = 0.1  # fraction of rows; a segment may have four rows of settings to one sample
_SEVERAL_COLUMNS_WEIGHT = 1.1  # 1,5 is two numbers unless another delimiter shows otherwise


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
        For each column, the other names that it answers to.
    setting_keys : set of str
        The words that start the lines of settings, such as "Offset".
    time_columns : list of int
        The columns that each hold the time of the channels to their right.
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
    setting_keys: set[str] = field(default_factory=set)
    time_columns: list[int] = field(default_factory=list)
    warning: str = ""

    @property
    def needed(self) -> int:
        """Fewest cells of a complete row: text at the end may be left out."""
        return min(self.width, self.numeric[-1] + 1)

    @property
    def text_first(self) -> bool:
        """Whether the samples start with a word, as the last of them does."""
        return bool(key_of(self.rows[max(self.rows)]))

    def numeric_kinds(self, kinds: list[str]) -> list[str]:
        """Return the `kinds` of a row's cells in the numeric columns, or none if it is short."""
        return [kinds[j] for j in self.numeric] if len(kinds) >= self.needed else []

    def is_data(self, kinds: list[str]) -> bool:
        """Return whether the numeric columns of a row hold a number, and under half are words."""
        own = self.numeric_kinds(kinds)
        return "number" in own and 2 * own.count("word") < len(own)

    def in_settings(self, lines: list[str], i: int) -> bool:
        """Return whether line `i` starts with a word, and it or a neighbour has a setting's key."""
        if not self.setting_keys or not key_of(split(lines[i], self.delimiter)):
            return False
        near = lines[max(0, i - 1) : i + 2]
        return any(key_of(split(line, self.delimiter)) in self.setting_keys for line in near)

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


def key_of(cells: list[str]) -> str:
    """Return the word that starts a row of several cells, or an empty string."""
    return tidy(cells[0]) if len(cells) > 1 and kind(cells[0]) == "word" else ""


def sample_of(lines: list[str], start: int = 0) -> dict[int, str]:
    """Return some of the lines that are no comments: fewer if they are long."""
    longest = max((len(lines[i]) for i in spread(start, len(lines))), default=0)
    count = max(_FEWEST_SAMPLE_LINES, min(SAMPLE_SIZE, _SAMPLE_CHARACTERS // (longest + 1)))
    return {i: lines[i] for i in spread(start, len(lines), count) if not COMMENT.match(lines[i])}


def _without_settings(rows: dict[int, list[str]]) -> list[int]:
    """Return the lines of `rows` that may be samples.

    A setting starts with a word that its neighbours lack. Such rows are samples only if nearly
    all rows start with a word, or the last one does.
    """
    keys = [key_of(row) for row in rows.values()]
    if not keys or keys[-1] or keys.count("") < _LEAST_UNKEYED * len(keys):
        return list(rows)
    neighbours = zip(["", *keys], [*keys[1:], ""], strict=False)
    return [i for i, key, pair in zip(rows, keys, neighbours, strict=True) if key in ("", *pair)]


def _numeric_columns(rows: list[list[str]], width: int) -> list[int]:
    """Return the columns in which numbers outweigh text, given the kinds of the cells."""
    votes = [0] * width
    for weight, row in enumerate((row for row in rows if len(row) == width), 1):
        for j, cell in enumerate(row):
            if cell != "missing":
                votes[j] += weight if cell == "number" else -weight
    return [j for j, vote in enumerate(votes) if vote > 0]


def _layout(sample: dict[int, str], delimiter: str, first_table: bool) -> Layout | None:
    """Return the layout of the data under `delimiter`, or None if it shows no numbers."""
    rows = {i: [tidy(cell) for cell in split(line, delimiter)] for i, line in sample.items()}
    kinds = {i: [kind(cell) for cell in row] for i, row in rows.items()}
    rows = {i: row for i, row in rows.items() if "number" in kinds[i]}
    voters = [kinds[i] for i in _without_settings(rows)]
    # Later rows weigh more, so that a long preamble cannot outvote a short table.
    widths: Counter[int] = Counter()
    for weight, row in enumerate(voters[:_ROWS_OF_FIRST_TABLE] if first_table else voters, 1):
        widths[len(row)] += weight * row.count("number")
    width = max(widths, key=widths.__getitem__, default=0)
    layout = Layout(delimiter, {}, _numeric_columns(voters, width), width)
    if layout.numeric:
        layout.rows = {i: row for i, row in rows.items() if layout.is_data(kinds[i])}
    return layout if layout.rows else None


def scored_layouts(
    lines: list[str], delimiter: str | None, header_line: int | None
) -> list[tuple[float, Layout]]:
    """Return the layout under each possible delimiter, scored by the digits in its numbers."""
    sample = sample_of(lines, header_line or 0)
    text = "\n".join(sample.values())
    options = [option for option in DELIMITERS if option in text or option == "\t"]
    found = []
    for option in [delimiter] if delimiter else options:
        if layout := _layout(sample, option, first_table=bool(header_line)):
            cells = (row[j] for row in layout.rows.values() for j in layout.numeric)
            digits = len(re.sub(r"\D", "", "".join(c for c in cells if kind(c) == "number")))
            found.append((digits * (_SEVERAL_COLUMNS_WEIGHT if layout.width > 1 else 1), layout))
    if not found:
        shown = next((f" (line {i + 1} is {sample[i][:60]!r})" for i in reversed(sample)), "")
        raise ValueError(
            f"it has no rows of numbers{shown}; it needs columns of plain numbers, separated by "
            "commas, semicolons, tabs or spaces"
        )
    return found
