"""Read measured logs."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from .. import _checks as check
from .._checks import Floats
from .._files import as_path
from ._extras import MissingLibraryError
from ._formats import read_table
from ._layout import UNIT_IN_NAME
from ._recordings import select
from ._table import INCOMPLETE, Column, Options, Table


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    return re.sub(r"[\s_]+|:$", "", UNIT_IN_NAME.sub("", _folded(name)))


def _ending(path: str, like: str) -> str:
    """Return as many of the last dotted parts of `path` as `like` has."""
    return ".".join(path.split(".")[-1 - like.count(".") :])


def _listed(lines: list[int]) -> str:
    shown = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
    return f"line {shown}" if len(lines) == 1 else f"lines {shown}"


class Log:
    """The columns of a log, from `read_log`. Print it to see what was read and skipped.

    ``log["Position"]`` returns a column as a float array. Letter case, spaces, a unit in brackets
    and the name of an enclosing struct may be left out. ``log[0]`` returns the first column.
    An empty cell is NaN, with a warning; `complete` leaves out such rows.

    Attributes
    ----------
    names : tuple of str
        The columns that hold numbers.
    skipped : dict
        The reason for each line that was skipped, by line number from 1.
    """

    def __init__(self, source: str, table: Table) -> None:
        self._source, self._columns = source, table.columns
        self._notes = table.notes + table.doubts
        self.names = tuple(column.name for column in table.columns if column.values is not None)
        self.skipped = table.skipped

    def _matches(self, name: str) -> list[Column]:
        forms: list[tuple[Callable[[str], str], str]] = [
            (str, name),
            (_folded, _folded(name)),
            (_bare, re.sub(r"[\s_]+", "", _folded(name))),
            (lambda own: _ending(_folded(own), name), _folded(name)),
            (lambda own: _ending(_bare(own), name), _bare(name + "[]")),
        ]
        for aliases, (form, wanted) in product((False, True), forms):
            names = ((c, c.aliases if aliases else [c.name]) for c in self._columns)
            if found := [column for column, own in names if wanted in map(form, own)]:
                return found
        return []

    def _find(self, key: str | int) -> Column:
        if not isinstance(key, str):
            hint = "pass a column's name or its number from 0"
            return self._columns[check.integer("column", key, 0, len(self._columns) - 1, hint)]
        found = self._matches(key)
        if len(found) == 1:
            return found[0]
        if found:
            own = set(map(id, found[:10]))
            places = (f"{i} ({c.name!r})" for i, c in enumerate(self._columns) if id(c) in own)
            raise KeyError(
                f"{key!r} matches the columns {' and '.join(places)} of {self._source}; "
                "pass the exact name or the number"
            )
        present = ", ".join(repr(column.name) for column in self._columns)
        notes = "".join(f"; {note}" for note in self._notes)
        raise KeyError(f"{self._source} has no column {key!r}; it has {present}{notes}")

    def _values(self, key: str | int) -> Floats:
        column = self._find(key)
        if column.values is None:
            raise ValueError(
                f"column {column.name!r} of {self._source} cannot be read: {column.problem}"
            )
        return column.values

    def __getitem__(self, key: str | int) -> Floats:
        values = self._values(key)
        if missing := np.count_nonzero(~np.isfinite(values)):
            warnings.warn(
                f"column {key!r} has no finite number in {missing} of {len(values)} rows; "
                "use Log.complete to leave those rows out",
                stacklevel=2,
            )
        return values.copy()

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and any(c.values is not None for c in self._matches(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def complete(self, *names: str | int) -> tuple[Floats, ...]:
        """Return the named columns, without the rows in which any of them lacks a number."""
        columns = [self._values(name) for name in names or self.names]
        check.same_length(**dict(zip(map(str, names or self.names), columns, strict=True)))
        keep = np.logical_and.reduce([np.isfinite(column) for column in columns])
        return tuple(column[keep] for column in columns)

    def sweep(self, *, period: float = 1.0) -> tuple[Floats, Floats, Floats]:
        """Return position, value and direction of a moteus cogging recording, for `fit_map`.

        The columns ``forward`` and ``reverse`` each hold the averages of N equal bins over one
        `period`. Entry i belongs at (i + 1/2) / N of it. Averaging shrinks order k by
        sinc(k / N), which is undone here. No sign is applied.

        Returns
        -------
        position, value, velocity : ndarray
            2 N samples: the forward pass with velocity 1, then the way back with -1.
        """
        period = check.positive("period", period)
        passes = {name: check.vector(name, self._values(name)) for name in ("forward", "reverse")}
        bins = check.same_length(**passes)
        spectra = np.fft.rfft(list(passes.values())) / np.sinc(np.fft.rfftfreq(bins))
        forward, reverse = np.fft.irfft(spectra, bins)
        centres = (np.arange(bins) + 0.5) * period / bins
        direction = np.repeat([1.0, -1.0], bins)
        return np.r_[centres, centres[::-1]], np.r_[forward, reverse[::-1]], direction

    def unit(self, name: str | int) -> str:
        """Return the unit that the file gives for a column, or an empty string."""
        return self._find(name).unit

    def __repr__(self) -> str:
        numeric = [(c.name, c.values) for c in self._columns if c.values is not None]
        rows = max((len(values) for _, values in numeric), default=0)
        lines = [f"Log of {rows:,} rows from {self._source}: {', '.join(self.names)}"]
        for reason, count in Counter(self.skipped.values()).items():
            where = _listed([line for line, own in self.skipped.items() if own == reason])
            lines.append(f"  skipped {count}: {reason} ({where})")
        for name, values in numeric:
            if missing := np.count_nonzero(~np.isfinite(values)):
                lines.append(f"  {name}: no number in {missing} of {len(values)} rows")
        lines += [
            f"  {column.name}: {column.problem}" for column in self._columns if column.problem
        ]
        return "\n".join(lines + [f"  {note}" for note in self._notes])


def read_log(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    recording: int | None = None,
) -> Log:
    r"""Read columns from text, JSON, .npy, .npz, .mat, HDF5, TDMS or xlsx.

    The format is told from the content. HDF5, MATLAB 7.3, TDMS and xlsx need the extra
    ``spatialrc[formats]``. The options for text are found from the file when left out.
    Nothing is unpickled.

    Parameters
    ----------
    path : str or Path
        The file.
    delimiter : str, optional
        One character; " " stands for any run of white space.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        Such as "cp1251".
    header_line : int, optional
        The line with the names, counted from 1. With 0 the columns are numbered from 0.
    recording : int, optional
        Which of several recordings in the file to take, counted from 1. By default, all.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or past a limit, such as 500 MB of text or 100 million
        numbers. A fault in one column is raised when it is used.
    ImportError
        If the format needs a library that is not installed. It is a ValueError too.

    Warns
    -----
    UserWarning
        If incomplete rows or another table are skipped, if several recordings are joined, or if
        the first row may be a header.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sweep.csv")
    ...     _ = path.write_text("Bench 2\nPosition [rad];Iq [A]\n0,0;0,25\n0,1;0,5\n")
    ...     log = src.read_log(path)
    >>> log["iq"].tolist(), log.unit("iq"), log.skipped
    ([0.25, 0.5], 'A', {1: 'title'})
    """
    path = as_path(path)
    if delimiter is not None and not re.fullmatch(r'[^\w"\r\n.+-]', str(delimiter)):
        raise ValueError(f"delimiter must be one character such as ';' or ' ', got {delimiter!r}")
    check.choice("decimal", decimal, (None, ".", ","))
    if header_line is not None:
        header_line = check.integer("header_line", header_line, 0, hint="count lines from 1")
    try:
        table = read_table(path, Options(encoding, delimiter, decimal, header_line))
        if all(column.values is None for column in table.columns):
            problems = (f"column {c.name!r}: {c.problem}" for c in table.columns)
            raise ValueError(next(problems, "it holds no arrays"))
    except (MemoryError, RecursionError):
        reason = "it is too large or too deeply nested; save only the part that you need"
        raise ValueError(f"cannot read {path}: {reason}") from None
    except ValueError as error:
        kind = MissingLibraryError if isinstance(error, ImportError) else ValueError
        raise kind(f"cannot read {path}: {error}") from None
    table = select(table, recording)
    doubts = list(table.doubts)
    if cut := [line for line, reason in table.skipped.items() if reason == INCOMPLETE]:
        doubts.append(f"skipped {len(cut)} incomplete: {_listed(cut)}")
    for doubt in doubts:
        warnings.warn(f"{path.name}: {doubt}", stacklevel=2)
    return Log(path.name, table)
