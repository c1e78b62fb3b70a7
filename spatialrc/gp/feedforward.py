"""Everything that a controller has learned, in a form that can be stored."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .. import _checks as check
from . import _storage
from ._series import interval
from .position_map import PositionMap, stored


@dataclass(frozen=True, eq=False, repr=False)
class Feedforward:
    """The maps and terms that a controller adds to the command. It can start another one.

    Parameters
    ----------
    maps : dict of str to PositionMap
        "plain" is added as it is. Each other map is multiplied by the signal of its name, such
        as "current", "speed_squared" or "direction".
    terms : dict of str to float
        Coefficient of each term, such as "friction" or "acceleration".
    ranges : dict of str to (float, float)
        Lowest and highest value of each scaling signal that was seen while learning.

    Examples
    --------
    >>> cogging = src.PositionMap.from_harmonics(12, period=360, cos=0.5)
    >>> Feedforward({"plain": cogging}, terms={"friction": 0.3})
    Feedforward
      plain: <PositionMap: period 360, 1 orders, largest amplitudes {12: 0.5}>
      friction: 0.3
    """

    maps: dict[str, PositionMap]
    terms: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rules: dict[str, Callable[[str, Any], object]] = {
            "maps": lambda name, value: check.instance(name, value, PositionMap),
            "terms": check.number,
            "ranges": lambda name, value: interval(name, value, strict=False),
        }
        for name, rule in rules.items():
            object.__setattr__(self, name, _checked(name, getattr(self, name), rule))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file, from which `load_feedforward` restores every number exactly.

        A file at `path` is replaced only once the new one is complete.
        """
        now = Feedforward(self.maps, self.terms, self.ranges)  # the dicts may have been edited
        maps = {name: stored(part) for name, part in now.maps.items()}
        _storage.write(path, _storage.Content(maps, now.terms, now.ranges))

    def __repr__(self) -> str:
        lines = [f"{name}: {PositionMap.__repr__(part)}" for name, part in self.maps.items()]
        lines += [f"{name}: {value:.4g}" for name, value in self.terms.items()]
        lines += [
            f"{name} was seen from {a:.4g} to {b:.4g}" for name, (a, b) in self.ranges.items()
        ]
        return "\n  ".join(["Feedforward", *lines])


def _checked(name: str, entries: object, rule: Callable[[str, Any], object]) -> dict[str, object]:
    """Return a copy of the dict `entries`, with each value passed through `rule`."""
    if not isinstance(entries, Mapping):
        raise TypeError(
            f"{name} must be a dict, got a {type(entries).__name__}; give each entry a name"
        )
    for key in entries:
        if not (isinstance(key, str) and key):
            raise ValueError(f"each key of {name} must be a name, got {key!r}; use a str")
    return {key: rule(f"{name}[{key!r}]", value) for key, value in entries.items()}


def load_feedforward(path: str | os.PathLike[str]) -> Feedforward:
    """Read the `Feedforward` that was saved at `path`. A single map comes back as "plain".

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, too large or of a newer version.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Feedforward({}, terms={"friction": 0.3}).save(f"{folder}/axis.json")
    ...     load_feedforward(f"{folder}/axis.json").terms
    {'friction': 0.3}
    """
    maps, terms, ranges = _storage.read(path)
    return Feedforward(
        {name: PositionMap(**m._asdict()) for name, m in maps.items()}, terms, ranges
    )
