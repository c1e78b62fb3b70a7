"""What each reader of logs returns or raises, and the most that any of them takes."""

import importlib
from dataclasses import dataclass, field
from typing import Any

from .._checks import Floats

# An ordinary file at these limits is read within 4 GB of memory.
_LIMITS = {
    "bytes of text": 500_000_000,
    "bytes of JSON, labelled or listed values": 100_000_000,
    "bytes when unpacked": 800_000_000,
    "numbers": 100_000_000,
    "lines": 20_000_000,
    "characters": 250_000,
    "columns": 10_000,
    "levels of nesting": 32,
}
INCOMPLETE = "incomplete row"
NO_NUMBERS = "it holds no numbers"


class LimitError(ValueError):
    """The file is past a limit."""


class MissingLibraryError(ImportError, ValueError):
    """The file's format needs a library that is not installed."""


def import_library(name: str, form: str, other_way: str) -> Any:
    """Import a library of the ``formats`` extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingLibraryError(
            f"{form} needs {name}; run pip install 'spatialrc[formats]', or {other_way}"
        ) from None


def limit(what: str, count: float, where: str = "it") -> None:
    """Refuse a file that has more of `what` than is allowed."""
    if count > _LIMITS[what]:
        raise LimitError(
            f"{where} has {count:,} {what}, and the limit is {_LIMITS[what]:,}; "
            "save only the part that you need"
        )


def abridged(items: list[str], count: int) -> str:
    """Return the first `count` of `items` as a list in a message."""
    return ", ".join(items if len(items) <= count else [*items[:count], "..."])


def most(what: str) -> int:
    """Return the limit on `what`."""
    return _LIMITS[what]


@dataclass
class Column:
    """The numbers of a column, or the `problem` that keeps it from having any.

    Attributes
    ----------
    aliases : tuple of str
        Other names that it answers to. The first replaces a name that is not unique.
    time_base : str
        Its sampling instants, in words, if the file has several sets of them.
    texts : list of str
        The cells of a column of text, if they may be the names of signals or their time stamps.
    """

    name: str
    values: Floats | None = None
    problem: str = ""
    unit: str = ""
    aliases: tuple[str, ...] = ()
    time_base: str = ""
    texts: list[str] = field(default_factory=list)


@dataclass
class Table:
    """The columns of a file, and what was noticed in reading them.

    Attributes
    ----------
    skipped : dict
        The reason for each line that was skipped, by line number from 1.
    notes, warnings : list of str
        Remarks for the report. The second kind is also issued as a warning.
    breaks : dict
        For each row that follows lines without samples, whether a header was among them.
    """

    columns: list[Column]
    skipped: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    breaks: dict[int, bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Options:
    """What the user says about a text file. What is None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
