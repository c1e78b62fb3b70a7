"""A short table that prints as text, and shows as HTML in Jupyter."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple


class Table(NamedTuple):
    """A title, rows under named columns, what the columns mean, and notes.

    Attributes
    ----------
    title : str
        One line or several, above the table.
    columns : dict
        The meaning of each column, by its heading. It is empty where the heading says it all.
    rows : sequence of sequences
        One cell per column. A float shows four digits. Without rows, no column is shown.
    notes : sequence of str
        Sentences below the table.

    Examples
    --------
    >>> table = Table("Orders", {"order": "cycles per period", "state": ""}, [(12, "frozen")])
    >>> print(table.text())
    Orders
    order  state
       12  frozen
    order: cycles per period.
    """

    title: str
    columns: Mapping[str, str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        """Return the table for ``__repr__``."""
        columns = []
        for heading, cells in zip(self.columns, zip(*self.rows, strict=True), strict=False):
            texts = [heading, *map(_formatted, cells)]
            width = max(map(len, texts))
            align = str.ljust if _is_text(cells) else str.rjust
            columns.append([align(text, width) for text in texts])
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join([self.title, *lines, *self._legend(), *self.notes])

    def html(self) -> str:
        """Return the table for ``_repr_html_``."""
        parts = [f"<p><b>{_lines(self.title.splitlines())}</b></p>"]
        if self.rows:
            left = [_is_text(cells) for cells in zip(*self.rows, strict=True)]
            head = _html_row("th", list(self.columns), left)
            body = "".join(_html_row("td", row, left) for row in self.rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        if legend := self._legend():
            parts.append(f"<p><small>{_lines(legend)}</small></p>")
        if self.notes:
            parts.append(f"<p>{_lines(self.notes)}</p>")
        return "".join(parts)

    def _legend(self) -> list[str]:
        if not self.rows:
            return []
        return [f"{heading}: {meaning}." for heading, meaning in self.columns.items() if meaning]


def html_of(result: object) -> str:
    """Return what Jupyter shows for `result`, to place it inside another result's HTML."""
    own = getattr(result, "_repr_html_", None)
    return own() if own else f"<pre>{escape(repr(result))}</pre>"


def _is_text(cells: Sequence[object]) -> bool:
    """Return whether a column is aligned left. Numbers are aligned right."""
    return all(isinstance(cell, str) for cell in cells)


def _formatted(cell: object) -> str:
    return f"{cell:.4g}" if isinstance(cell, float) else str(cell)


def _lines(texts: Sequence[str]) -> str:
    return "<br>".join(map(escape, texts))


def _html_row(tag: str, cells: Sequence[object], left: Sequence[bool]) -> str:
    parts = []
    for cell, is_left in zip(cells, left, strict=True):
        side = "left" if is_left else "right"
        parts.append(f'<{tag} style="text-align: {side}">{escape(_formatted(cell))}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"
