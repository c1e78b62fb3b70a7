"""Find the names, the units and the settings above the samples of a text log.

A setting is a line that starts with a word, its key, where the samples have a number or nothing.
It may stand above the names, as LabVIEW writes it, or below them, as TwinCAT Scope does::

    Delta_X  0.01   0.01            Name    angle  Name    torque
    X_Value  angle  torque          Offset  0      Offset  0
    0.00     7.2    0.15            0       7.2    0       0.15
"""

import re
from collections.abc import Iterator
from itertools import islice

from ._cells import COMMENT, TIME_OF_DAY, kind, split
from ._layout import Layout, key_of, scored_layouts
from ._names import UNIT_IN_NAME, are_units, count_signals, is_time, unit_fraction
from ._table import limit

_LINES_SEARCHED = 200  # above the first sample, and below it
_FIRST_SAMPLES = 3  # the header may follow up to two lines of numbers, such as a date
_UNITS_WITHIN = 3  # lines below the names
_UNITS_ONLY = 0.6  # fraction of cells; over half, because a name such as A or n is a unit too
_HEADER_WEIGHT = 1.5  # of a delimiter under which a header fits the rows

_NAME_KEY = re.compile(r"(?i)((channel|signal|variable)[ _]?)?names?:?")
_UNIT_KEY = re.compile(r"(?i)(y.)?units?(.label)?:?")
_SETTING_KEY = re.compile(r"(?i)data.?type|symbol\w+")
_SETTING_VALUE = re.compile(r"(?i)(\w+:)?[-+]?\d[\d\We]*|0x\w+|true|false")
_STAMP = re.compile(rf"{TIME_OF_DAY.pattern}|<undefined>")  # the latter from EPICS
_CHANNEL_NUMBER = re.compile(r"\d\d?")
_Lines = dict[int, list[str]]  # cells by line


def find_layout(lines: list[str], delimiter: str | None, header_line: int | None) -> Layout:
    """Return the layout under which most digits belong to numbers, and a header fits."""
    layouts = scored_layouts(lines, delimiter, header_line)
    top = max(score for score, _ in layouts)
    scored = []
    for score, layout in layouts:
        if _HEADER_WEIGHT * score >= top:
            limit("columns", layout.width)
            _read_heading(lines, layout, header_line)
            named = len(layout.names) >= layout.needed
            scored.append((_HEADER_WEIGHT * score if named else score, layout))
    return max(scored, key=lambda item: item[0])[1]


def _read_heading(lines: list[str], layout: Layout, header_line: int | None) -> None:
    """Fill in all that the lines above the samples say."""
    samples = list(islice(_samples(lines, layout, header_line or 0), _FIRST_SAMPLES))
    samples = samples or list(layout.rows)[:_FIRST_SAMPLES]
    first = layout.first = samples[0]
    near = range(max(0, first - _LINES_SEARCHED), min(samples[-1], first + _LINES_SEARCHED))
    labels = {i: layout.labels(lines[i]) for i in near}
    fitting = {i: cells for i, cells in labels.items() if _fits(cells, layout)}
    settings = {i: cells for i, cells in fitting.items() if i < first and _is_setting(cells)}

    header = header_line - 1 if header_line else None
    if header_line is None:
        header = _worded_header(lines, fitting, settings, layout, samples)
        if header is None or not _ends_pairs(header, fitting):
            header = _numbered_header(lines, labels, layout, header)
    if header is not None:
        settings.pop(header, None)
        layout.heading = [header]
        layout.names = layout.labels(lines[header])
        layout.first = header + 1
        _name_time_columns(layout, over_settings=header < max(settings, default=0))
        _read_units(lines, layout, settings)
        if header_line is None and not layout.time_columns:
            block = settings if len(settings) > 1 else {}  # one alone may be like x-axis,1,2
            others = {i: cells for i, cells in labels.items() if i < first and i not in block}
            _read_second_level(lines, layout, others)
    _note_setting_keys(lines, layout, labels, first)


def _samples(lines: list[str], layout: Layout, start: int) -> Iterator[int]:
    """Yield the lines that are samples beyond doubt: no word is where a number should be."""
    for i in range(start, len(lines)):
        cells = split(lines[i], layout.delimiter)
        kinds = layout.numeric_kinds([kind(cell) for cell in cells])
        if "number" not in kinds or "word" in kinds or COMMENT.match(lines[i]):
            continue
        key = key_of(cells)
        following = split(lines[i + 1], layout.delimiter) if i + 1 < len(lines) else []
        if layout.text_first or not key or key == key_of(following):
            yield i


def _fits(cells: list[str], layout: Layout) -> bool:
    """Return whether there is a cell for each column. Between spaces, a sentence has too many."""
    too_many = layout.delimiter == " " and len(cells) > layout.width + 1
    return len(cells) >= layout.needed and not too_many


def _is_setting(cells: list[str]) -> bool:
    """Return whether a line is no header, by a known key or by values such as 851 or 0xff."""
    key = key_of(cells)
    values = [cell for cell in cells[1:] if cell and cell != key]
    if _UNIT_KEY.fullmatch(key):
        return not count_signals([UNIT_IN_NAME.sub("", cell) for cell in values])
    if _SETTING_KEY.fullmatch(key):
        return True
    if not key or not values or count_signals(values):
        return False
    return 2 * sum(bool(_SETTING_VALUE.fullmatch(cell)) for cell in values) >= len(values)


def _is_units(cells: list[str]) -> bool:
    return not count_signals(cells) and unit_fraction(cells) >= _UNITS_ONLY


def _spelled_out(cells: list[str]) -> bool:
    """Return whether units can serve as names, as Second,Volt can, and second,V cannot."""
    words = [cell for cell in cells if cell]
    return len(set(words)) == len(words) and all(
        re.fullmatch(r"[A-Z]\w{3,}", word) for word in words
    )


def _candidates(fitting: _Lines, layout: Layout, samples: list[int]) -> _Lines:
    """Return the lines that have names over most numeric columns.

    One below the first line of numbers must name more signals than any above it.
    """
    above, below = {}, {}
    for i, cells in fitting.items():
        kinds = [kind(cells[j]) if cells[j] else "" for j in layout.numeric if j or cells[0]]
        named = len(kinds) - kinds.count("number") - kinds.count("")
        if i in samples or 2 * named <= len(kinds) or any(map(_STAMP.match, cells)):
            continue
        if i < samples[0]:
            above[i] = cells
        elif set(kinds) == {"word"}:
            below[i] = cells
    if above or layout.delimiter == " " or layout.width == 1:  # where any message fits
        to_beat = max([1, *map(count_signals, above.values())])
        below = {i: cells for i, cells in below.items() if count_signals(cells) > to_beat}
    return above | below


def _ends_pairs(line: int, fitting: _Lines) -> bool:
    """Return whether `line` is a header of two names under lines of setting,value.

    Such lines have the shape of a header, so they must not win by a word such as "Position".
    """
    cells = fitting[line]
    above = [own for i, own in fitting.items() if i < line and any(own)]
    if not above or sum(map(bool, cells)) != 2:
        return False
    previous = above[-1]
    if count_signals(previous) > 1 or (is_time(previous[0]) and not _is_setting(previous)):
        return False  # the names, over units or a second level of names
    return not _is_units(cells) or (_spelled_out(cells) and len(above) > 1)


def _is_keyed(cells: list[str], layout: Layout) -> bool:
    """Return whether a line starts as names over settings do: with "Name", or with a time."""
    return bool(_NAME_KEY.fullmatch(cells[0])) or (is_time(cells[0]) and layout.delimiter != " ")


def _worded_header(
    lines: list[str], fitting: _Lines, settings: _Lines, layout: Layout, samples: list[int]
) -> int | None:
    """Return the likeliest line of names in words.

    In this order, it is the line that ends a list of setting,value; or a line keyed "Name" or
    "Time" that has settings below it; or the line of the highest merit.
    """
    candidates = _candidates(fitting, layout, samples)
    if len(settings) > 1:  # one alone may be a header that only looks like a setting
        candidates = {i: cells for i, cells in candidates.items() if i not in settings}
    last_setting = max(settings, default=-1)
    under_settings = [i for i in candidates if i > last_setting and layout.delimiter != " "]
    names = [i for i in under_settings if not _is_units(fitting[i]) or _spelled_out(fitting[i])]
    if names and _ends_pairs(names[-1], fitting):
        return names[-1]

    over_settings = [i for i in candidates if i < last_setting and _is_keyed(fitting[i], layout)]
    if names:  # these win if they start with a time, or the other is a title such as Name,run 4
        full = (i for i in over_settings if sum(map(bool, fitting[i])) >= max(3, layout.width))
        over_settings = [] if any(is_time(fitting[i][0]) for i in names) else list(full)
    if over_settings:
        return max(over_settings, key=lambda i: (not _is_units(candidates[i]), i))

    def merit(i: int) -> tuple[int, ...]:
        cells = candidates[i]
        return (
            bool(settings) and i in names,
            not _is_units(cells),
            len(cells) == layout.width,
            count_signals(cells),
            not COMMENT.match(lines[i]),
            i,
        )

    return max(candidates, key=merit, default=None)


def _counts_up(cells: list[str]) -> bool:
    """Return whether `cells` are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(k) for k in range(start, start + len(cells))] for start in (0, 1))


def _numbered_header(
    lines: list[str], labels: _Lines, layout: Layout, worded: int | None
) -> int | None:
    """Return a line of numbers that names the columns, or else the `worded` header."""
    if worded is not None and _is_units(labels[worded]):
        above = max((i for i in labels if i < worded and any(labels[i])), default=worded)
        if len(labels[above]) == len(labels[worded]) and _are_channels(labels[above][1:]):
            return above
    above = layout.first - 1
    if above in labels and not COMMENT.match(lines[above]):
        in_settings = worded is not None and _is_setting(labels.get(above - 1, []))
        if not in_settings and _is_axis_and_channels(labels[above], layout, worded is not None):
            return above
    if worded is None and _first_row_is_header(lines, layout):
        return layout.first
    return worded


def _are_channels(cells: list[str]) -> bool:
    """Return whether `cells`, which stand over units, are names or distinct channel numbers."""
    filled = [cell for cell in cells if cell]
    numbers = set(filter(_CHANNEL_NUMBER.fullmatch, filled))
    words = [cell for cell in filled if kind(cell) == "word" and not _SETTING_VALUE.fullmatch(cell)]
    return len(numbers) + len(words) == len(filled) > len(cells) / 2


def _is_axis_and_channels(cells: list[str], layout: Layout, rival: bool) -> bool:
    """Return whether `cells` are like x-axis,1,2. To beat a `rival` header, they must count up."""
    if len(cells) != layout.width or layout.width == 1 or 0 not in layout.numeric:
        return False
    axis, *channels = cells
    if not re.fullmatch(r"[^\W\d]\D*", axis) or set(map(kind, channels)) != {"number"}:
        return False
    if len(channels) == 1:
        return not rival and bool(_CHANNEL_NUMBER.fullmatch(channels[0]))
    return _counts_up(channels) if rival else len(set(channels)) == len(channels)


def _first_row_is_header(lines: list[str], layout: Layout) -> bool:
    """Return whether the first row of numbers is names, as pandas writes. Warn if it may be."""
    line = lines[layout.first]
    cells = layout.labels(line)
    below = [row for i, row in layout.rows.items() if i > layout.first and lines[i] != line]
    if len(below) < 2:
        return False
    over_index = not cells[0] and all(row[0] for row in below)
    index = [row[0] for row in below[:_FIRST_SAMPLES]]
    if over_index and (_counts_up(cells[1:]) or _counts_up(index)):
        return True
    numbers = [cells[j] for j in layout.numeric if j < len(cells)]
    distinct_integers = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
    over_decimals = [all(re.search("[.,eE]", row[j]) for row in below) for j in layout.numeric]
    if _counts_up(numbers) and len(numbers) > 2 and any(over_decimals):
        return True
    from_zero = _counts_up(cells) and cells[:2] == ["0", "1"]
    if over_index or (distinct_integers and (all(over_decimals) or from_zero)):
        layout.warning = (
            f"line {layout.first + 1} ({line[:40]!r}) was read as a sample, but may be a header; "
            f"pass header_line={layout.first + 1} if it is, or header_line=0 if it is not"
        )
    return False


def _name_time_columns(layout: Layout, over_settings: bool) -> None:
    """Find time columns that repeat, or that stand under the key "Name"."""
    key, *others = layout.names or [""]
    under_key = _NAME_KEY.fullmatch(key) and (over_settings or key in others)
    if under_key and not layout.text_first:
        name = "time"
    elif is_time(key) and key in others:
        name = key
    else:
        return
    layout.time_columns = [j for j, cell in enumerate(layout.names[:-1]) if cell == key]
    layout.aliases = [(key,) if cell == key else () for cell in layout.names]
    layout.names = [name if cell == key else cell for cell in layout.names]


def _read_units(lines: list[str], layout: Layout, settings: _Lines) -> None:
    """Take the units from the setting "Unit", or else from a line below the names."""
    for key, *cells in settings.values():
        if _UNIT_KEY.fullmatch(key):  # such as "V (Voltage)" or "(None)"
            units = [UNIT_IN_NAME.sub("", cell) or cell.strip("[]()") for cell in cells]
            layout.units = ["", *("" if unit in (key, "None") else unit for unit in units)]
            return
    for i in range(layout.first, min(layout.first + _UNITS_WITHIN, len(lines))):
        cells = layout.labels(lines[i])
        fits = layout.needed <= len(cells) <= max(len(layout.names), layout.width)
        if fits and not layout.is_data(list(map(kind, cells))) and are_units(cells):
            layout.units = [cell.strip("[]() ") if kind(cell) != "number" else "" for cell in cells]
            layout.heading.append(i)
            if _spelled_out(cells):
                layout.aliases = [(cell,) for cell in cells]
            return
    if _spelled_out(layout.names) and unit_fraction(layout.names) == 1:  # such as Second,Volt
        layout.units = layout.names


def _read_second_level(lines: list[str], layout: Layout, labels: _Lines) -> None:
    """Take aliases from a line next to the names. Names that repeat are joined with it."""
    header, names = layout.heading[0], layout.names
    for i in header + 1, header - 1:
        cells = labels.get(i, []) if i not in layout.heading else []
        if len(cells) == len(names) > 1 and cells[1] and not COMMENT.match(lines[i]):
            upper, lower = (cells, names) if i < header else (names, cells)
            group = ""  # an empty cell is merged with the one before it
            pairs = [(group := a or group, b) for a, b in zip(upper, lower, strict=True)]
            layout.aliases = [(f"{a}.{b}".strip("."), f"{a} {b}", a, b) for a, b in pairs]
            if len(set(names)) < len(names) and "number" not in map(kind, cells):
                layout.names = [own[0] for own in layout.aliases]
                layout.heading.append(i)
            return


def _note_setting_keys(lines: list[str], layout: Layout, labels: _Lines, first: int) -> None:
    """Note the keys above the `first` sample, so that no line with one is read as a sample."""
    start = kind(split(lines[first], layout.delimiter)[0])
    if start == "missing":  # below the names, a word in an empty column may mark an event
        first = min(layout.heading, default=0)
    if start != "word" and not layout.text_first:
        layout.setting_keys = {key_of(cells) for i, cells in labels.items() if i < first} - {""}
    layout.rows = {
        i: row
        for i, row in layout.rows.items()
        if i > min(layout.heading, default=-1) and not layout.in_settings(lines, i)
    }
