"""Find where one recording ends and the next begins."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .. import _checks as check
from ._layout import UNIT_IN_NAME
from ._table import Column, Table

_CLOCK = re.compile(
    r"(.*\.)?(t|ts|t_\w{1,3}|(elapsed|run|sample|rel|abs)?[ _]?time([ _]?stamp)?([ _/]+\w{1,7})?|"
    r"elapsed|stamp|zeit|temps|tiempo|tempo|millis|micros|ms|sec(ond)?s?|frame|samples?|index|"
    r"x-axis|x_value)",
    re.IGNORECASE,
)


def _starts(columns: list[Column], breaks: dict[int, bool]) -> dict[int, str]:
    """Return the rows at which a recording starts, each with the evidence.

    A clock decides, if there is one. A first column that rises may as well be a position that
    wraps, so it counts only where lines without samples show a break too.
    """
    found = {row: "a line of names comes" for row, header in breaks.items() if header}
    clocks = [c for c in columns if _CLOCK.fullmatch(UNIT_IN_NAME.sub("", c.name))]
    for column in [*clocks, *columns[: bool(breaks)]]:
        assert column.values is not None
        rows = np.flatnonzero(np.isfinite(column.values))
        time = column.values[rows]
        steps = np.diff(time)
        rising, falls = steps[steps > 0], np.flatnonzero(steps < 0)
        if not len(rising) or len(rising) < 2 * len(falls):
            continue
        beside = time[(falls - 1).clip(0)], time[(falls + 2).clip(0, len(steps))]
        falls = falls[(time[falls + 1] <= beside[0]) & (beside[1] <= time[falls])]  # no lone glitch
        usual, named = np.median(rising[:10_000]), any(column is clock for clock in clocks)
        back = rows[1 + falls[(steps[falls] < -3 * usual) | (time[falls + 1] <= time[0])]].tolist()
        if named:  # a header on each page of one recording has no gap in time
            at = np.searchsorted(rows, list(found)).clip(1, len(steps)) - 1
            gaps = zip(found.items(), steps[at] > 10 * usual, strict=True)
            found = dict(item for item, gap in gaps if gap)
        return found | {row: f"{column.name} restarts" for row in back if named or row in breaks}
    return found


def select(table: Table, recording: int | None) -> Table:
    """Return one `recording` of `table`; or all, with a doubt if there are several."""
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
        lengths = ", ".join(f"{b - a:,}" for a, b in spans[:12]) + ", ..." * (len(spans) > 12)
        table.doubts.append(
            f"{starts[min(starts)]} after row {min(starts):,}, so it seems to hold {len(spans)} "
            f"recordings ({lengths} rows), which were joined; pass recording=1 to take the first"
        )
    return table
