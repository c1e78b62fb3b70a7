"""Logs in xlsx workbooks. The table on each sheet is found as in text."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ._delimited import read_delimited
from ._flatten import distinct
from ._table import Column, LimitError, Options, Table, import_library, limit


def _text(cell: Any) -> str:
    """Return a cell as text. A number gets no decimal mark to be misread: 1.125 is 1125e-3."""
    if isinstance(cell, float):
        mantissa, _, exponent = repr(cell).partition("e")
        whole, _, decimals = mantissa.partition(".")
        return f"{whole}{decimals}e{int(exponent or 0) - len(decimals)}"
    if isinstance(cell, int):
        return str(int(cell))  # TRUE is 1
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())


def _lines(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # some writers declare a wrong size, which would drop cells
    lines = []
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        lines.append("\t".join(map(_text, row)).rstrip("\t"))
        limit("lines", len(lines))
        limit("numbers", cells := cells + len(row))
    width = max((line.count("\t") for line in lines), default=0)
    limit("numbers", width * len(lines))
    return [line + "\t" * (width - line.count("\t")) if line else "" for line in lines]


def _read_sheet(sheet: Any, options: Options) -> Table:
    lines = _lines(sheet)
    delimiter = "\t" if any("\t" in line for line in lines) else options.delimiter
    table = read_delimited(lines, replace(options, delimiter=delimiter))
    for column in table.columns:
        if re.fullmatch(r"-?\d+e-\d+", column.name):  # a number in the header
            column.name = str(float(column.name))
        column.aliases = (f"{sheet.title}.{column.name}", *column.aliases)
    return table


def read_xlsx(path: Path, options: Options) -> Table:
    """Return the columns of all sheets."""
    openpyxl = import_library("openpyxl", "xlsx", "save the sheet as CSV")
    with zipfile.ZipFile(path) as archive:
        limit("bytes of text", sum(member.file_size for member in archive.infolist()))
    tables, failures = {}, []
    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            try:
                tables[sheet.title] = _read_sheet(sheet, options)
            except LimitError:
                raise
            except ValueError as error:
                failures.append(f"sheet {sheet.title!r} was not read: {error}")
    if not tables:
        return Table([Column("0", problem="; ".join(failures))])
    (_, table), *others = tables.items()
    for title, own in others:
        table.columns += own.columns
        table.warnings += [f"sheet {title!r}: {message}" for message in own.warnings]
        if own.skipped:
            table.notes.append(f"sheet {title!r}: skipped {len(own.skipped)} lines")
    return replace(table, columns=distinct(table.columns), notes=table.notes + failures)
