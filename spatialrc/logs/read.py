"""Read measured logs."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from .. import _checks as check
from .._checks import Floats
from .._files import as_path
from .._warnings import DataWarning
from ._formats import read_table
from ._names import UNIT_IN_NAME
from ._recordings import select
from ._table import INCOMPLETE, Column, MissingLibraryError, Options, Table, abridged

_LINES_SHOWN = 5
_MATCHES_SHOWN = 10


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    return re.sub(r"[\s_]+|:$", "", UNIT_IN_NAME.sub("", _folded(name)))


def _ending(path: str, like: str) -> str:
    """Return as many of the last dotted parts of `path` as `like` has."""
    return ".".join(path.split(".")[-1 - like.count(".") :])


def _listed(lines: list[int]) -> str:
    shown = abridged([str(line) for line in lines], _LINES_SHOWN)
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
        self._notes = table.notes + table.warnings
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
            own = set(map(id, found[:_MATCHES_SHOWN]))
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
                DataWarning,
                stacklevel=2,
            )
        return values.copy()

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and any(c.values is not None for c in self._matches(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def complete(self, *names: str | int, rows: slice | None = None) -> tuple[Floats, ...]:
        """Return the named columns, without the rows in which any of them lacks a number.

        `rows`, such as ``slice(100, 500)``, limits the result to those rows of the log. It warns
        if the file says that the columns were sampled at different instants.
        """
        if not isinstance(rows, slice | None):
            raise TypeError(f"rows must be a slice such as slice(100, 500), got {rows!r}")
        names = names or self.names
        columns = [self._values(name) for name in names]
        check.same_length(**dict(zip(map(str, names), columns, strict=True)))
        bases = {own.time_base: own.name for own in map(self._find, names) if own.time_base}
        if len(bases) > 1:
            listed = " and ".join(f"{name!r} ({base})" for base, name in bases.items())
            warnings.warn(
                f"{listed} have different time bases, so a row does not hold simultaneous "
                "samples; interpolate one at the times of the other",
                DataWarning,
                stacklevel=2,
            )
        columns = [column[rows or slice(None)] for column in columns]
        keep = np.logical_and.reduce([np.isfinite(column) for column in columns])
        return tuple(column[keep] for column in columns)

    def sweep(self, *, period: float = 1.0) -> tuple[Floats, Floats, Floats]:
        """Return position, value and direction of a moteus cogging recording, for `fit_map`.

        The columns ``forward`` and ``reverse`` each hold the averages of N equal bins over one
        `period`. Entry i belongs at (i + 1/2) / N of it. Averaging shrinks order k by
        sinc(k / N), which is undone here. No sign is applied.

        Fit the result with ``fit_map(position, value, period=period, velocity=velocity,
        friction=True, offset=True)``, as the command ``spatialrc fit`` does.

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
        The line with the names, counted from 1. With 0 the columns are numbered from 0, and a
        log in long format is left as it is. Name the header of a second table to read that one.
    recording : int, optional
        Which of several recordings in the file to take, counted from 1. By default, all.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or past a limit. A fault in one column, such as ``1.5k``,
        two units, or ``1,234`` where no cell shows the decimal mark, is raised when it is used.
    ImportError
        If the format needs a library that is not installed. It is a ValueError too.

    Warns
    -----
    DataWarning
        If incomplete rows or another table are skipped, if several recordings are joined, or if
        the first row may be a header.

    Notes
    -----
    **Text** may have any line ending, NUL padding, thousands separators and quotes. A legacy code
    page is guessed, which affects only names. Titles, settings, comments, events and totals are
    skipped and listed in `Log.skipped`. An empty cell or a word among numbers is NaN. Dates and
    other text are not converted. A header may stand behind ``#``, have a row of units, be numbers
    (``log["1"]``), or take two lines (``Motor.angle``).

    **Labelled output** may be like ``pos = 1.25 rad; iq = 0.5 A``, ``pos 1.25 iq 0.5`` or
    Teleplot's ``>pos:1700:1.25``. A number before the first label becomes the column ``stamp``,
    and a label that occurs only once is skipped. If a sample takes several lines, the first label
    in the file starts each sample, so begin the capture at a whole sample.

    **A matrix** gives ``data.0``, ``data.1``, and so on. If it is more than twice as wide as it is
    high, each row is a signal. In text that takes 16 numbers on a line, or 4 on the only line.

    **In xlsx**, a formula gives its saved value, `decimal` applies only to cells of text, and a
    name that is on several sheets is ``Sheet.Iq``. **In TDMS**, values are scaled, and the time
    has the file's unit and counts from the waveform's start time.

    **Not read** are MATLAB objects such as ``timeseries``, object arrays, links to other HDF5
    files, archives, .xls, .ods and the binary formats of oscilloscopes.

    **Not noticed** are recordings with neither a header nor a time column to separate them, a
    number cut short at the end of the file, and one signal wrapped over lines without brackets,
    which reads as several columns. A gain, offset or sample time in a setting is not applied.

    **Limits** are 500 MB and 20 million lines of text or unpacked xlsx; 100 MB of JSON, labelled
    output or source code; 800 MB of an unpacked .mat; 100 million numbers; 10,000 columns, or
    1,000 in one matrix; 250,000 characters on a line; and 32 levels of nesting.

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
    messages = list(table.warnings)
    if cut := [line for line, reason in table.skipped.items() if reason == INCOMPLETE]:
        messages.append(f"skipped {len(cut)} incomplete: {_listed(cut)}")
    for message in messages:
        warnings.warn(f"{path.name}: {message}", DataWarning, stacklevel=2)
    table.columns = [replace(column, texts=[]) for column in table.columns]  # frees their memory
    return Log(path.name, table)
