"""The JSON file of a map. docs/exports.md describes its fields."""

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
from .basis import MAX_HARMONICS, MAX_ORDER, Basis
from .regression import Spread

FORMAT = "spatialrc-map"
VERSION = 1
SIGN = "added to the command"
MAX_BYTES = 2**27
_MAX_COLUMNS = 2**22
_MAX_RANK = 2 * MAX_HARMONICS + 16
_ENCODING = "base64 of zlib of little-endian float64, row by row"


class Stored(NamedTuple):
    """What a file holds."""

    basis: Basis
    weights: Floats
    spread: Spread | None
    position_unit: str
    value_unit: str


def write(path: str | os.PathLike[str], stored: Stored) -> None:
    """Write `stored` to `path` atomically."""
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
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "sign": SIGN,
        "units": {"position": stored.position_unit, "value": stored.value_unit},
        "period": stored.basis.period,
        "series": series,
        "uncertainty": uncertainty,
    }
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in fields.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MAX_BYTES or stored.basis.size > _MAX_COLUMNS:
        raise ValueError(
            f"the map is too large to store ({len(text):,} bytes, {stored.basis.size:,} "
            f"coefficients; at most {MAX_BYTES:,} and {_MAX_COLUMNS:,}); use fewer orders"
        )
    write_text(path, text)


def read(path: str | os.PathLike[str]) -> Stored:
    """Return the checked content of the file at `path`."""
    path = as_path(path)
    remedy = "pass a file that PositionMap.save wrote"
    with path.open("rb") as file:
        content = b"" if (large := path.stat().st_size > MAX_BYTES) else file.read(MAX_BYTES + 1)
    if large or len(content) > MAX_BYTES:
        raise ValueError(f"{path} is too large for a map (over {MAX_BYTES:,} bytes); {remedy}")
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


def _parse(fields: dict[str, Any]) -> Stored:
    check.integer('"version"', _field(fields, "version"), 1)
    check.choice('"sign"', _field(fields, "sign"), (SIGN,))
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
    spread = None if uncertainty is None else _parse_spread(uncertainty, basis)
    return Stored(basis, np.concatenate(weights), spread, *units)


def _parse_spread(fields: object, basis: Basis) -> Spread:
    check.choice('"encoding"', _field(fields, "encoding"), (_ENCODING,))
    columns = _numbers(fields, "columns")
    valid = np.isin(columns, np.arange(basis.size)).all()
    if not valid or len(np.unique(columns)) < len(columns) or len(columns) > _MAX_RANK:
        raise ValueError(f'"columns" must be distinct whole numbers below {basis.size}')
    rank = check.integer('"rank"', _field(fields, "rank"), 0, _MAX_RANK)
    size, stream = 8 * len(columns) * rank, zlib.decompressobj()
    raw = stream.decompress(base64.b64decode(_field(fields, "root", str)), size + 1)
    if len(raw) != size or not stream.eof:
        raise ValueError(f'"root" must hold {len(columns)} by {rank} numbers')
    root = check.array('"root"', np.frombuffer(raw, "<f8").reshape(len(columns), rank))
    return Spread(columns.astype(np.int64), root.copy())
