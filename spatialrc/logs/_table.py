"""What each reader of logs returns."""

from dataclasses import dataclass, field

from .._checks import Floats


@dataclass
class Column:
    """The numbers of a column, or the `problem` that keeps it from having any."""

    name: str
    values: Floats | None = None
    problem: str = ""
    unit: str = ""


@dataclass
class Table:
    """Columns, the reason why each skipped line was skipped, and remarks on the file."""

    columns: list[Column]
    skipped: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
