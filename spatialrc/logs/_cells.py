"""Cells of a text log, and the ways in which people write numbers in them."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterable

_GROUPS = r"[1-9]\d{0,2}(?:[.,' ]\d{3})+"
_NUMBER = re.compile(rf"[+-]?(?:(?:{_GROUPS}|\d+)(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?")
_MISSING = re.compile(
    r"|-+|[?.—]|[+-]?(nan(\(\w+\))?|inf(inity)?|1\.#\w+)|n/?a|n\.a\.|<na>|null|none"
    r"|#[\w/]+[!?]|#n/[av]|#+",
    re.IGNORECASE,
)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = str.maketrans("−–’", "--'")
_SWAPPED = str.maketrans(".,", ",.")
_REMARK = re.compile(r"(?<=\d)\s+(#|//)\s.*")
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
    cell = unicodedata.normalize("NFKC", cell)
    return cell.strip().removeprefix("=").strip("'\"").translate(_PLAIN).strip()


def kind(cell: str) -> str:
    """Return "number", "missing", "malformed" (it starts like a number) or "word"."""
    cell = tidy(cell)
    if _NUMBER.fullmatch(cell):
        return "number"
    if _MISSING.fullmatch(cell):
        return "missing"
    return "malformed" if re.fullmatch(r"[(<>$€+\- .,]*\d[^ ]*( [^ ]{1,5})?", cell) else "word"


def decimal_marks(numbers: Iterable[str]) -> list[str]:
    """Return the decimal mark of each of `numbers` that can be read in one way only."""
    found = []
    for cell in numbers:
        marks = re.findall("[.,]", cell)
        if marks and not _EITHER_MARK.fullmatch(cell):
            repeated = marks.count(marks[-1]) > 1
            found.append(marks[-1].translate(_SWAPPED) if repeated else marks[-1])
    return found


def quick_reader(decimal: str) -> Callable[[str], float]:
    """Return a function that reads plain numbers and raises ValueError for anything else."""
    return float if decimal == "." else lambda cell: float(cell.translate(_SWAPPED))


def read_number(cell: str, decimal: str, grouped: bool) -> float:
    """Return the value of `cell`, in which thousands may be `grouped` by the other mark."""
    cell = tidy(cell)
    if kind(cell) == "missing":
        return math.nan
    if decimal == ",":
        cell = cell.translate(_SWAPPED)
    marks = ",' " if grouped or "." in cell else "' "
    if re.match(rf"[+-]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+(\.|$)", cell):
        cell = re.sub(f"[{marks}]", "", cell)
    return float(cell.lower().replace("d", "e"))
