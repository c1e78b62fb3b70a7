"""Logs in TDMS files."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ._flatten import Budget, flatten
from ._table import Column, Table, import_library


class _Timing(NamedTuple):
    """Sample k of a waveform is taken at ``offset + k * step``, in `unit`, after `start`."""

    start: Any
    offset: float
    step: float | None
    unit: str

    def __str__(self) -> str:
        after = "" if self.start is None else f" after {self.start}"
        return f"every {self.step} {self.unit} from {self.offset} {self.unit}{after}"


def _timing(properties: dict[str, Any]) -> _Timing:
    return _Timing(
        properties.get("wf_start_time"),
        float(properties.get("wf_start_offset", 0)),
        properties.get("wf_increment"),
        properties.get("wf_xunit_string") or "s",
    )


def read_tdms(path: Path) -> Table:
    """Return the scaled channels, and a time for each group whose waveforms share their timing."""
    nptdms = import_library("nptdms", "TDMS", "save the log as CSV")
    budget = Budget()
    table = Table([])
    groups: dict[str, dict[str, Any]] = {}
    with nptdms.TdmsFile.open(path) as file:
        for group in file.groups():
            own = groups.setdefault(group.name, {})
            axes = set()
            for channel in group.channels():
                budget.spend((len(channel),), np.dtype(float))
                own[channel.name] = values = channel[:]
                if len(values) and values.dtype.kind in "iuf":
                    timing = _timing(channel.properties)
                    unit = channel.properties.get("unit_string", "")
                    base = str(timing) if timing.step else ""
                    own[channel.name] = Column("", values.astype(float), unit=unit, time_base=base)
                    axes.add((timing, len(values)))
            if not any(timing.step for timing, _ in axes) or "time" in map(str.lower, own):
                continue
            timing, count = axes.pop()
            if axes:
                reason = "its channels differ in start, step or length"
                table.notes.append(f"group {group.name!r} has no time, because {reason}")
            elif timing.step:
                time = timing.offset + timing.step * np.arange(float(count))
                own["time"] = Column("", time, unit=timing.unit, time_base=str(timing))
        if file.file_status.incomplete_final_segment:
            table.warnings.append("its last segment is cut short")
    table.columns = flatten(groups)
    return table
