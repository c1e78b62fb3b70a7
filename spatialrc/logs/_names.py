"""What the name of a column says: its unit, and whether it is a time or a signal of a drive."""

import re

from ._cells import UNIT, kind

UNIT_IN_NAME = re.compile(r"(?<!\s)\s*[\[(]([^\[\]()]*)[\])]\s*$")
_SIGNAL = re.compile(r"(?i)time|pos|angle|theta|(?<![a-z])enc|vel|speed|iq|curr|torque|force|err")
_UNIT = re.compile(rf"[\[(].*[\])]|{UNIT}|[-=]+|1|lsb|sequence", re.IGNORECASE)
_TIME = re.compile(
    r"(.*\.)?(t|ts|t_\w{1,3}|(elapsed|run|sample|rel|abs)?[ _]?time([ _]?stamp)?([ _/]+\w{1,7})?|"
    r"elapsed|stamp|zeit|temps|tiempo|tempo|millis|micros|ms|sec(ond)?s?|frame|samples?|index|"
    r"x-axis|x_value)",
    re.IGNORECASE,
)


def unit_in(name: str) -> str:
    """Return the unit in brackets at the end of `name`, or an empty string."""
    match = UNIT_IN_NAME.search(name)
    return match[1].strip() if match else ""


def is_time(name: str) -> bool:
    """Return whether `name` is that of a time or a sample counter."""
    return bool(_TIME.fullmatch(UNIT_IN_NAME.sub("", name)))


def count_signals(cells: list[str]) -> int:
    """Return how many `cells` name a signal such as a position, a speed or a current."""
    return sum(bool(_SIGNAL.search(cell)) for cell in cells)


def unit_fraction(cells: list[str]) -> float:
    """Return the fraction of the filled `cells` that are units. Of numbers, only 1 counts."""
    filled = [cell for cell in cells if cell == "1" or (cell and kind(cell) != "number")]
    units = [cell for cell in filled if _UNIT.fullmatch(cell)]
    return len(units) / len(filled) if set(units) - {"1"} else 0.0


def are_units(cells: list[str]) -> bool:
    """Return whether at least half of the filled `cells` are units."""
    return 2 * unit_fraction(cells) >= 1
