"""Tell a file's format from its content, and hand it to the right reader."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from . import _json, _listings, _numpy_matlab
from ._cells import COMMENT
from ._decoding import decode
from ._delimited import join_quoted, read_delimited
from ._hdf5 import read_hdf5
from ._labelled import read_labelled
from ._layout import sample_of
from ._table import LimitError, MissingLibraryError, Options, Table, limit, most
from ._tdms import read_tdms
from ._xlsx import read_xlsx

# What a serial monitor or a print statement puts round a row: 12:00:01.250 -> data: (1, 2)
_CLOCK = re.compile(r"\s*(\d\d:\d\d:\d\d[.:]\d+ ->|\[[\d-]* ?\d\d:\d\d:\d\d[.:\d]*\])\s*")
_TAG = re.compile(r"\s*[^\W\d]\w*[:>]\s*(?=[-+.\d]+[\s,;]+[-+.\d][^:=]*$)")
_BRACKETS = re.compile(r"\s*[\[(<{]+(?=\s*[-+.\d])([^\[\](){}<>]*)[\])>}]+[\s,;]*$")


def _binary_reader(path: Path, start: bytes, options: Options) -> Callable[[Path], Table] | None:
    suffix = path.suffix.lower()
    hdf5 = any(start.startswith(b"\x89HDF\r\n", at) for at in (0, 512, 1024, 2048))
    if hdf5 or start.startswith(b"MATLAB 7.3 MAT"):
        return read_hdf5
    if start.startswith(b"TDSm"):
        return read_tdms
    if start.startswith(b"PK\x03\x04") or suffix == ".npz":
        return lambda path: _zipped(path, options)
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return _numpy_matlab.read_npy
    header = start[:20]  # in version 4, five small integers
    version_4 = suffix == ".mat" and 2 * header.count(0) > len(header)
    return _numpy_matlab.read_mat if version_4 or start.startswith(b"MATLAB 5.0 MAT") else None


def _zipped(path: Path, options: Options) -> Table:
    with zipfile.ZipFile(path) as archive:
        workbook = "xl/workbook.xml" in archive.namelist()
    return read_xlsx(path, options) if workbook else _numpy_matlab.read_npz(path)


def _unwrapped(lines: list[str]) -> list[str]:
    for pattern in _CLOCK, _TAG, _BRACKETS:
        sample = [line for line in sample_of(lines).values() if line.strip()]
        found = [match[0] for line in sample if (match := pattern.match(line))]
        one_tag = pattern is not _TAG or len({tag.strip() for tag in found}) == 1
        if 2 * len(found) > len(sample) and one_tag:
            keep = r"\1" if pattern is _BRACKETS else ""
            lines = [pattern.sub(keep, line, 1) if pattern.match(line) else line for line in lines]
    return lines


def _from_lines(lines: list[str], options: Options) -> Table:
    if len(lines) > 1:
        lines = _unwrapped(lines)
    sample = [line for line in sample_of(lines).values() if line.strip()]
    free = not options.header_line
    if table := (free and _json.read_lines(lines, sample)) or _listings.read_rows(lines, options):
        return table
    if max(map(len, lines), default=0) > most("characters"):
        for i, line in enumerate(lines):
            limit("characters", 0 if COMMENT.match(line[:100]) else len(line), f"line {i + 1}")
            lines[i] = line[: most("characters")]
    labelled = free and not options.delimiter and read_labelled(lines, sample, options.decimal)
    return labelled or read_delimited(lines, options)


def read_table(path: Path, options: Options) -> Table:
    """Return the table in the file at `path`."""
    with path.open("rb") as file:
        start = file.peek(4096)
        if (reader := _binary_reader(path, start, options)) is None:
            limit("bytes of text", path.stat().st_size)
            content = file.read() if path.is_file() else file.read(most("bytes of text") + 1)
    if reader:
        if options != Options() and path.suffix.lower() not in (".xlsx", ".xlsm"):
            raise ValueError("it is not text; omit delimiter, decimal, encoding and header_line")
        try:
            return reader(path)
        except (LimitError, MissingLibraryError, MemoryError):
            raise
        except Exception as error:  # these libraries raise many kinds for a damaged file
            matlab = start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
            remedy = "save it again with '-v7'" if matlab else "save it again"
            raise ValueError(
                f"it is damaged, or holds more than plain numeric arrays ({error}); {remedy}"
            ) from None
    limit("bytes of text", len(content))
    text, notes = decode(content, options.encoding)
    del content
    table = _json.read_document(text) or _listings.read_octave(text) or _listings.read_source(text)
    if table is None:
        if len(text) > most("lines"):
            limit("lines", text.count("\n"))
        lines = text.split("\n")
        quoted = '"' in text
        del text
        if not lines[-1]:
            lines.pop()
        if quoted:
            join_quoted(lines)
        table = _from_lines(lines, options)
    table.notes += notes
    return table
