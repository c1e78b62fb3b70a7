"""The block in which firmware keeps what it has learned. docs/firmware.md describes its bytes."""

import json
import os
import re
import struct
import zlib
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Floats
from .._files import as_path
from ..controllers.spatial.memory import TERM_UNITS
from ..gp.basis import MAX_HARMONICS, MAX_ORDER, Basis
from ..gp.feedforward import Feedforward
from ..gp.kernels import PLAIN, signal_name
from ..gp.position_map import PositionMap

MAGIC, VERSION = b"SRCB", 1
MAX_BYTES = 2**24
_MAX_COLUMNS = 2**22

_HEX_DUMP = re.compile(r"[0-9A-Fa-fx\s,:-]{32,}")
_LONGEST_NAME = 255
"""Characters in the name of one file, on common file systems."""

_FIXED = struct.Struct("<4sHHII")
"""Magic, version, bytes per number, bytes of the block, and bytes of the description."""


def head(description: dict[str, Any], numbers: int, width: int) -> tuple[bytes, int]:
    """Return what precedes `numbers` of `width` bytes each, and the length of the whole block."""
    text = json.dumps(description, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    length = _FIXED.size + len(text) + numbers * width + 4
    return _FIXED.pack(MAGIC, VERSION, width, length, len(text)) + text, length


def with_weights(block: bytes, weights: list[float]) -> bytes:
    """Return the valid `block` with other `weights`."""
    *_, width, _, described = _FIXED.unpack_from(block)
    first, numbers = _FIXED.size + described, np.array(weights, f"<f{width}").tobytes()
    body = block[:first] + numbers + block[first + len(numbers) : -4]
    return body + zlib.crc32(body).to_bytes(4, "little")


def load_c_block(block: bytes | bytearray | memoryview | str | os.PathLike[str]) -> Feedforward:
    """Read the maps and terms that exported firmware has saved. The design is not needed.

    Parameters
    ----------
    block : bytes or path
        What the C function ``<name>_save`` wrote, or a binary file of it. Whatever follows the
        block, such as the rest of a page of flash, is ignored.

    Returns
    -------
    Feedforward
        Over the position ``count * period / counts_per_period``, and without uncertainty. It can
        be the ``initial_map`` of any controller that has its terms.

    Raises
    ------
    ValueError
        If the block is truncated, damaged, of another kind or of a newer version.
    """
    if isinstance(block, bytes | bytearray | memoryview):
        label, content = "block", bytes(block)
    elif isinstance(block, str) and _is_dump(block):
        raise ValueError(
            f"block is text of {len(block)} characters that starts with {block[:16]!r} and names "
            "no file; pass the raw bytes that the firmware saved, not a hex dump of them, for "
            "example with bytes.fromhex"
        )
    elif isinstance(block, str | os.PathLike):
        with as_path(block).open("rb") as file:
            label, content = os.fspath(block), file.read(MAX_BYTES)
    else:
        raise TypeError(f"block must be bytes or a file name, got a {type(block).__name__}")

    if len(content) < _FIXED.size or not content.startswith(MAGIC):
        raise ValueError(
            f"{label} is no saved block, as it has {len(content)} bytes and starts with "
            f"{content[:8]!r}; pass the raw bytes that the firmware saved, not a hex dump of them"
        )
    _, version, width, length, described = _FIXED.unpack_from(content)
    if version != VERSION:
        raise ValueError(
            f"{label} has version {version}, but this spatialrc reads version {VERSION}; "
            "upgrade spatialrc"
        )
    if length > len(content):
        raise ValueError(
            f"{label} is truncated, with {len(content)} of {length} bytes; read all of it again"
        )
    body, stored = content[: max(length - 4, 0)], content[length - 4 : length]
    if length < _FIXED.size + 4 or zlib.crc32(body) != int.from_bytes(stored, "little"):
        raise ValueError(f"{label} is damaged, as its checksum fails; save or read it again")
    try:
        kind = f"<f{check.choice('the size of a number', width, (4, 8))}"
        end = _FIXED.size + described
        numbers = check.array("its numbers", np.frombuffer(body[end:], kind))
        return _parse(json.loads(body[_FIXED.size : end]), numbers)
    except (ValueError, TypeError, KeyError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"{label} was not written by exported firmware: {error!r}") from None


def _is_dump(text: str) -> bool:
    """Return whether `text` is a block written out as text, and not the name of a file."""
    if os.path.exists(text):
        return False
    return len(text) > _LONGEST_NAME or _HEX_DUMP.fullmatch(text) is not None


def _parse(fields: dict[str, Any], numbers: Floats) -> Feedforward:
    period = check.positive("period", fields["period"])
    scaled = [*map(signal_name, fields["scaled"])]
    terms = [check.choice("a term", term, tuple(TERM_UNITS)) for term in fields["terms"]]
    check.integer(
        "the number of repeated names", len(scaled + terms) - len({*scaled}) - len({*terms}), 0, 0
    )
    check.integer("the number of series", len(fields["series"]), 1, MAX_HARMONICS)
    series = []
    for length, step, count in fields["series"]:
        step = check.integer("a step", step, 1, MAX_ORDER)
        count = check.integer("a count", count, 0, MAX_ORDER // step)
        series.append((check.positive("a period", length), step, count))

    width = 2 + 2 * sum(count for *_, count in series)
    maps = 1 + len(scaled)
    expected = maps * width + 2 * len(terms) + 2 * len(scaled)
    check.integer("the number of numbers", len(numbers), expected, expected)
    basis = Basis.spanning(period, [(length, step * count) for length, step, count in series])
    check.integer("the number of coefficients", maps * basis.size, 2, _MAX_COLUMNS)
    columns = [np.array([0, basis.series[0][1] + 1])]
    for length, step, count in series:
        own = basis.columns_of(Basis(period, ((length, step * count),))).reshape(2, -1)
        columns.append(own[:, step::step].T.ravel())

    where = np.concatenate(columns)
    weights, rest = np.split(numbers, [maps * width])
    found = {
        name: PositionMap(
            basis, np.bincount(where, part, basis.size).astype(float), travel=fields["travel"]
        )
        for name, part in zip([PLAIN, *scaled], weights.reshape(maps, -1), strict=True)
    }
    pairs = [(low, high) for low, high in rest.reshape(-1, 2).tolist()]
    values = {term: pair[0] for term, pair in zip(terms, pairs, strict=False)}
    return Feedforward(found, values, dict(zip(scaled, pairs[len(terms) :], strict=True)))
