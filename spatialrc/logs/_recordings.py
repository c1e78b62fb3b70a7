"""Find where one recording ends and the next begins."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .. import _checks as check
from ._names import is_time
from ._table import Column, Table, abridged

_RESTART = 3  # usual time steps backwards; fewer may be jitter
_GAP = 10  # usual time steps forwards, across a header
_STEPS_FOR_MEDIAN = 10_000
_LENGTHS_SHOWN = 12


def _starts(columns: list[Column], breaks: dict[int, bool]) -> dict[int, str]:
    """Return the rows at which a recording starts, each with the evidence.

    A clock decides, if there is one. A first column that rises may as well be a position that
    wraps, so it counts only where lines without samples show a break too.
    """
    found = {row: "a line of names comes" for row, header in breaks.items() if header}
    clocks = [c for c in columns if is_time(c.name)]
    for column in [*clocks, columns[0]] if breaks else clocks:
        assert column.values is not None
        rows = np.flatnonzero(np.isfinite(column.values))
        time = column.values[rows]
        steps = np.diff(time)
        rising, falls = steps[steps > 0], np.flatnonzero(steps < 0)
        if not len(rising) or len(rising) < 2 * len(falls):
            continue
        beside = time[(falls - 1).clip(0)], time[(falls + 2).clip(0, len(steps))]
        falls = falls[(time[falls + 1] <= beside[0]) & (beside[1] <= time[falls])]  # no lone glitch
        usual = np.median(rising[:_STEPS_FOR_MEDIAN])
        restarts = (steps[falls] < -_RESTART * usual) | (time[falls + 1] <= time[0])
        back = rows[1 + falls[restarts]].tolist()
        named = is_time(column.name)
        if named:  # a header on each page of one recording has no gap in time
            at = np.searchsorted(rows, list(found)).clip(1, len(steps)) - 1
            gaps = zip(found.items(), steps[at] > _GAP * usual, strict=True)
            found = dict(item for item, gap in gaps if gap)
        return found | {row: f"{column.name} restarts" for row in back if named or row in breaks}
    return found


def select(table: Table, recording: int | None) -> Table:
    """Return one `recording` of `table`; or all, with a warning if there are several."""
    sizes = [0 if column.values is None else len(column.values) for column in table.columns]
    count = max(sizes)
    full = [column for column, size in zip(table.columns, sizes, strict=True) if size == count]
    starts = {row: why for row, why in _starts(full, table.breaks).items() if 0 < row < count}
    spans = list(pairwise([0, *sorted(starts), count]))
    if recording is not None:
        hint = f"the file holds {len(spans)}, counted from 1"
        start, stop = spans[check.integer("recording", recording, 1, len(spans), hint) - 1]
        columns = [
            replace(c, values=c.values[start:stop]) if c.values is not None and size == count else c
            for c, size in zip(table.columns, sizes, strict=True)
        ]
        note = f"recording {recording} of {len(spans)}"
        return replace(table, columns=columns, notes=[*table.notes, note])
    if starts:
        lengths = abridged([f"{b - a:,}" for a, b in spans], _LENGTHS_SHOWN)
        table.warnings.append(
            f"{starts[min(starts)]} after row {min(starts):,}, so it seems to hold {len(spans)} "
            f"recordings ({lengths} rows), which were joined; pass recording=1 to take the first"
        )
    return table
