"""The JSON file of a map or a feedforward. docs/exports.md describes its fields."""

import base64
import json
import os
import reprlib
import zlib
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Floats
from .._files import as_path, write_text
from ._series import interval
from .basis import MAX_HARMONICS, MAX_ORDER, Basis
from .regression import Spread

FORMAT = "spatialrc-map"
VERSION = 2
SIGN = "added to the command"
PLAIN = "plain"
"""Name of the map that no signal scales."""

MAX_BYTES = 2**27
_MAX_NAMES = 256
_MAX_COLUMNS = 2**22
_MAX_RANK = 2 * MAX_HARMONICS + 16
_MAX_ITEMS = 2**23
"""Most numbers and lists. Each takes a few bytes in a file, but far more memory and time."""

_ENCODING = "base64 of zlib of little-endian float64, row by row"


class Stored(NamedTuple):
    """One map, as the arguments of its class."""

    basis: Basis
    weights: Floats
    spread: Spread | None
    position_unit: str
    value_unit: str
    travel: tuple[float, float] | None


class Content(NamedTuple):
    """What a file holds."""

    maps: dict[str, Stored]
    terms: dict[str, float]
    ranges: dict[str, tuple[float, float]]

    @property
    def single(self) -> bool:
        """Whether it is the plain map and nothing else."""
        return list(self.maps) == [PLAIN] and not self.terms and not self.ranges


def write(path: str | os.PathLike[str], content: Content) -> None:
    """Write `content` to `path` atomically, in the oldest version that holds all of it."""
    fields: dict[str, Any] = {"format": FORMAT, "version": 1, "sign": SIGN}
    if content.single and content.maps[PLAIN].travel is None:
        fields |= _describe(content.maps[PLAIN])
    else:
        maps = {
            name: {"travel": stored.travel and list(stored.travel), **_describe(stored)}
            for name, stored in content.maps.items()
        }
        ranges = {name: list(ends) for name, ends in content.ranges.items()}
        fields |= {"version": 2, "terms": content.terms, "ranges": ranges, "maps": maps}
    try:
        _parse(fields)  # so that no file is written that could not be opened
        text = _dumps(fields, 3 if "maps" in fields else 1) + "\n"
        check.integer("the size in bytes", len(text), 0, MAX_BYTES)
        check.integer("the number of items", _items(text.encode()), 0, _MAX_ITEMS)
    except ValueError as error:
        raise ValueError(
            f"the map is too large to store, or not valid: {error}; use fewer orders"
        ) from None
    write_text(path, text)


def _describe(stored: Stored) -> dict[str, Any]:
    series = []
    for period, start, count in stored.basis.table.tolist():
        cos, sin = stored.weights[start : start + 2 * count].reshape(2, count).tolist()
        series.append({"period": period, "cos": cos, "sin": sin})
    uncertainty = None
    if stored.spread is not None:
        columns, root = stored.spread
        uncertainty = {
            "columns": columns.tolist(),
            "rank": root.shape[1],
            "encoding": _ENCODING,
            "root": base64.b64encode(zlib.compress(root.astype("<f8").tobytes(), 1)).decode(),
        }
    return {
        "units": {"position": stored.position_unit, "value": stored.value_unit},
        "period": stored.basis.period,
        "series": series,
        "uncertainty": uncertainty,
    }


def _dumps(value: object, depth: int, indent: str = "") -> str:
    """Return JSON with a line per field down to `depth`, and no line per number."""
    if not (depth and value and isinstance(value, dict)):
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = (f"{inner}{json.dumps(k)}: {_dumps(v, depth - 1, inner)}" for k, v in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _items(content: bytes) -> int:
    return sum(map(content.count, b"[{,"))


def read(path: str | os.PathLike[str]) -> Content:
    """Return the checked content of the file at `path`."""
    path = as_path(path)
    remedy = "pass a file that the save method of a map or a feedforward wrote"
    with path.open("rb") as file:
        content = b"" if (large := path.stat().st_size > MAX_BYTES) else file.read(MAX_BYTES + 1)
    if large or len(content) > MAX_BYTES or _items(content) > _MAX_ITEMS:
        raise ValueError(
            f"{path} is too large for a map (over {MAX_BYTES:,} bytes or {_MAX_ITEMS:,} "
            f"items); {remedy}"
        )
    try:
        fields = json.loads(content, object_pairs_hook=_unique)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not JSON in Unicode ({error}); {remedy}"
        ) from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f'{path} is not a map: it lacks "format": "{FORMAT}"; {remedy}')
    version = fields.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise ValueError(
            f"{path} has format version {reprlib.repr(version)}, newer than the {VERSION} that "
            "this release reads; upgrade spatialrc"
        )
    try:
        return _parse(fields)
    except (TypeError, ValueError, OverflowError, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {error}; save the map again") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a field occurs twice")
    return fields


def _field(fields: object, name: str, kind: type[Any] = object) -> Any:
    if not isinstance(fields, dict) or name not in fields:
        raise ValueError(f'the field "{name}" is missing')
    return check.instance(f'"{name}"', fields[name], kind)


def _numbers(fields: object, name: str) -> Floats:
    values = _field(fields, name, list)
    if not all(type(value) in (int, float) for value in values):
        raise ValueError(f'"{name}" must hold numbers only')
    return check.array(f'"{name}"', np.array(values, dtype=float))


def _named(fields: object, name: str) -> dict[str, Any]:
    entries = _field(fields, name, dict)
    check.integer(f'the length of "{name}"', len(entries), 0, _MAX_NAMES)
    if "" in entries:
        raise ValueError(f'"{name}" has an entry without a name')
    return entries


def _parse(fields: dict[str, Any]) -> Content:
    version = check.integer('"version"', _field(fields, "version"), 1)
    check.choice('"sign"', _field(fields, "sign"), (SIGN,))
    if version == 1:
        return Content({PLAIN: _parse_map(fields, None, _MAX_RANK**2)}, {}, {})

    maps = {}
    columns = 0
    room = _MAX_RANK**2  # the limits hold for all maps together
    for name, entry in _named(fields, "maps").items():
        endless = _field(entry, "travel") is None
        travel = None if endless else interval('"travel"', _numbers(entry, "travel"))
        maps[name] = stored = _parse_map(entry, travel, room)
        columns += stored.basis.size
        check.integer("the number of coefficients", columns, 2, _MAX_COLUMNS)
        room -= 0 if stored.spread is None else stored.spread.root.size
    terms, ranges = _named(fields, "terms"), _named(fields, "ranges")
    return Content(
        maps,
        {name: check.number(f'the term "{name}"', value) for name, value in terms.items()},
        {n: interval(f'the range of "{n}"', _numbers(ranges, n), strict=False) for n in ranges},
    )


def _parse_map(fields: object, travel: tuple[float, float] | None, room: int) -> Stored:
    """Return one map, whose uncertainty may unpack to `room` numbers."""
    units = [_field(_field(fields, "units"), name, str) for name in ("position", "value")]
    series, weights = [], []
    for entry in _field(fields, "series", list):
        cos, sin = _numbers(entry, "cos"), _numbers(entry, "sin")
        if len(cos) != len(sin):
            raise ValueError(f'"cos" has {len(cos)} coefficients but "sin" has {len(sin)}')
        top = check.integer("the highest order", len(cos) - 1, 0, MAX_ORDER)
        series.append((check.positive('"period"', _field(entry, "period")), top))
        weights += [cos, sin]
    check.integer('the length of "series"', len(series), 1, MAX_HARMONICS)
    basis = Basis(check.positive('"period"', _field(fields, "period")), tuple(series))
    check.integer("the number of coefficients", basis.size, 2, _MAX_COLUMNS)
    for period, _ in series:
        check.between("the map's period over a series'", basis.period / period, 1e-9, 1e9)
    if any(cos[0] for cos in weights[2::2]):
        raise ValueError("only the first series may hold a constant")
    uncertainty = _field(fields, "uncertainty")
    spread = None if uncertainty is None else _parse_spread(uncertainty, basis, room)
    return Stored(basis, np.concatenate(weights), spread, units[0], units[1], travel)


def _parse_spread(fields: object, basis: Basis, room: int) -> Spread:
    check.choice('"encoding"', _field(fields, "encoding"), (_ENCODING,))
    columns = _numbers(fields, "columns")
    valid = np.isin(columns, np.arange(basis.size)).all()
    if not valid or len(np.unique(columns)) < len(columns) or len(columns) > _MAX_RANK:
        raise ValueError(f'"columns" must be distinct whole numbers below {basis.size}')
    rank = check.integer('"rank"', _field(fields, "rank"), 0, _MAX_RANK)
    check.integer('the size of "root"', len(columns) * rank, 0, room)
    size = 8 * len(columns) * rank
    stream = zlib.decompressobj()
    raw = stream.decompress(base64.b64decode(_field(fields, "root", str)), size + 1)
    if len(raw) != size or not stream.eof:
        raise ValueError(f'"root" must hold {len(columns)} by {rank} numbers')
    root = check.array('"root"', np.frombuffer(raw, "<f8").reshape(len(columns), rank))
    return Spread(columns.astype(np.int64), root.copy())
