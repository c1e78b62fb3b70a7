"""Cells of a text log, and the ways in which people write numbers in them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

DELIMITERS = ("\t", ";", ",", "|", " ")
SAMPLE_SIZE = 120  # lines or cells from which the form of all the others is judged
_LONGEST_NUMBER = 400  # characters; longer than any float, and slow to match
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly, and fall in step with no pattern
_BASE_UNIT = (
    r"[mµμunk]?(?:s|m|a|v|n|w|hz|rad|n[·*. -]?m)|secs?|seconds?|min|h|deg(?:rees?|c)?|grad|°[cf]?|"
    r"radians?|rev|rpm|turns?|counts?|cnts?|cts|ticks?|inc|steps?|amp(?:ere)?s?|volts?|pu|%|"
    r"arcsec|px"
)
UNIT = rf"(?:{_BASE_UNIT}|1(?=/))(?:/(?:{_BASE_UNIT})(?:\^?2|²)?)*"
_GROUPS = r"[1-9]\d{0,2}(?:[.,' ]\d{3})+"
_NUMBER = re.compile(rf"[+-]?(?:(?:{_GROUPS}|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?")
_PLAIN_NUMBER = re.compile(r"-?\d++\.?\d*+")
_MISSING = re.compile(
    r"|-+|[?.—]|[+-]?(nan(\(\w+\))?|inf(inity)?|1\.#\w+)|n/?a|n\.a\.|<na>|null|none"
    r"|#[\w/]+[!?]|#n/[av]|#+",
    re.IGNORECASE,
)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = str.maketrans("−–’", "--'")
SWAPPED = str.maketrans(".,", ",.")
_REMARK = re.compile(r"(?<=\d)\s+(#|//)\s.*")
TIME_OF_DAY = re.compile(r"([\d./-]+[ T])?\d\d?:\d\d:\d\d")
COMMENT = re.compile(r"""[\s"]*(#(?![\w/]+[!?]|[Nn]/[AaVv])|%|//)+\s*""")


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one record. The delimiter " " stands for any run of white space."""
    if "#" in line or "//" in line:
        line = _REMARK.sub("", line)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def tidy(cell: str) -> str:
    """Return `cell` without padding and quotes, and with plain signs and spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    return cell.strip().removeprefix("=").strip("'\"").strip()


def kind(cell: str) -> str:
    """Return "number", "missing", "malformed" (it starts like a number) or "word"."""
    if len(cell) > _LONGEST_NUMBER:
        return "word"
    if _PLAIN_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(cell := tidy(cell)):
        return "number"
    if _MISSING.fullmatch(cell):
        return "missing"
    return "malformed" if re.fullmatch(r"[(<>$€+\- .,]*+\d[^ ]*+( [^ ]{1,5})?", cell) else "word"


def decimal_marks(numbers: Iterable[str]) -> list[str]:
    """Return the decimal mark of each of `numbers` that can be read in one way only."""
    found = []
    for cell in numbers:
        last, other = ".," if cell.rfind(".") > cell.rfind(",") else ",."
        if last in cell and not _EITHER_MARK.fullmatch(cell):
            found.append(other if cell.count(last) > 1 else last)
    return found


class NumberReader:
    """Reads the cells of one column, and notes the first one that it cannot be sure of.

    Parameters
    ----------
    sample : dict
        Some of its cells, by their place from 0.
    decimal : str or None
        The decimal mark, if the user gave it.
    common : set of str
        The decimal marks that the whole table shows.
    delimiter, place : str
        What separates the cells, and what their places count.
    """

    def __init__(
        self,
        sample: dict[int, str],
        decimal: str | None,
        common: set[str],
        delimiter: str,
        place: str = "line",
    ) -> None:
        self.problem = ""
        self.place = place
        numbers = {i: cell for i, cell in sample.items() if kind(cell) == "number"}
        own = Counter(decimal_marks(numbers.values()))
        marked = {i: cell for i, cell in numbers.items() if "." in cell or "," in cell}
        if decimal is None and own:
            decimal = own.most_common(1)[0][0]
        elif decimal is None:
            # Each marked cell is like 1.234: a fraction, or a whole number of thousands.
            used = {mark for cell in marked.values() for mark in ".," if mark in cell}
            usual = common or (set() if delimiter == ";" else {"."})
            thousands = len(usual) == 1 and bool(common) and len(marked) < len(numbers)
            decimal = min(usual, default=".", key=lambda mark: mark != ".")
            if used and not (used == usual or thousands or (used == {"."} and "." in usual)):
                i, cell = next(iter(marked.items()))
                self.problem = (
                    f"{place} {i + 1} has {cell!r}, whose mark may separate decimals or thousands; "
                    "pass decimal='.' or decimal=','"
                )
        self.decimal = decimal
        self.grouped = not own or any(c.count(".") + c.count(",") > 1 for c in marked.values())

    def read(self, cell: str, place: int) -> float:
        """Return the value of `cell`, or NaN."""
        swap = SWAPPED if self.decimal == "," else None
        try:
            return float(cell.translate(swap) if swap else cell) if cell else math.nan
        except ValueError:
            if kind(cell) in ("missing", "word"):
                return math.nan
        text = tidy(cell).translate(swap or {})
        marks = ",' " if self.grouped or "." in text else "' "
        if re.match(rf"[+-]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+(\.|$)", text):
            text = re.sub(f"[{marks}]", "", text)
        try:
            return float(text.lower().replace("d", "e"))
        except ValueError:
            self.problem = self.problem or (
                f"{self.place} {place + 1} has {cell.strip()[:40]!r}, which is no number with the "
                f"decimal mark {self.decimal!r}; correct that cell, or pass decimal"
            )
            return math.nan


def spread(start: int, stop: int, count: int = SAMPLE_SIZE) -> list[int]:
    """Return the first and last few places of a range, and `count` that keep no regular step."""
    places = range(start, stop)
    if len(places) <= 2 * count:
        return list(places)
    between = (places[int(k * _GOLDEN_RATIO % 1 * len(places))] for k in range(count))
    return sorted({*places[: count // 4], *between, *places[-2:]})
