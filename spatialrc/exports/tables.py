"""Maps as text for spreadsheets and firmware."""

import csv
import io
import os
import re
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _checks as check
from .._files import write_text
from ..gp.position_map import Harmonics, PositionMap
from . import _c_header
from ._interpolation import DEFAULT_SIZE, MAX_SIZE, interpolation_error, sample, warn_if_coarse
from ._travel import Travel

_MOTEUS_SIZE = 1024
_TURN = {r"rad(ians?)?": 2 * np.pi, r"deg(rees?)?|°": 360.0, r"turns?|rev(s|olutions?)?": 1.0}


class Export(str):
    """The text of an export. It is a `str` that also knows its error and can save itself.

    Attributes
    ----------
    worst_error : float
        Largest distance between the exported function and the map, in command units.
    """

    worst_error: float

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the text in UTF-8. A file at `path` is replaced only by a complete new one."""
        write_text(path, self)


def _export(text: str, worst_error: float) -> Export:
    export = Export(text)
    export.worst_error = worst_error
    return export


def _ends(position_map: PositionMap) -> tuple[float, float] | None:
    """Return the travel of what must be a map."""
    hint = "make one with fit_map or load_map, or take one of a Feedforward's maps"
    return check.instance("position_map", position_map, PositionMap, hint).travel


def _terms(position_map: PositionMap, *, repeating: bool = True) -> Harmonics:
    """Return the harmonics of the map. If they must be `repeating`, their orders are whole."""
    terms = position_map.harmonics
    terms = terms.select(terms.amplitude > 1e-14 * terms.amplitude.max(initial=0))
    nearest = np.round(terms.order)
    whole = np.abs(terms.order - nearest) <= 1e-13 * nearest
    if repeating and not whole.all():
        raise ValueError(
            f"position_map must repeat over its period of {position_map.period:g} to fit in a "
            f"table, but has order {terms.order[~whole][0]:.10g}; choose a period that holds "
            'whole cycles, or use to_c_header with form="harmonics"'
        )
    return replace(terms, order=np.where(whole, nearest, terms.order))


def _labelled(name: str, unit: str) -> str:
    return f"{name} [{' '.join(unit.split())}]" if unit else name


def to_csv(position_map: PositionMap, *, size: int | None = None) -> Export:
    """Return a table of position and value over one period or the travel, as CSV text.

    Parameters
    ----------
    position_map : PositionMap
        It must repeat over its period, or have a travel.
    size : int, optional
        Number of rows. Row i lies at ``i / size`` of the period, with 1024 rows by default. A
        travel has a row at each end, and by default enough for an error of 0.1% of the map's
        range.

    Returns
    -------
    str
        With ``worst_error`` for linear interpolation, in command units, and ``save(path)``.

    Warns
    -----
    ExportWarning
        If the table is too coarse for an order.

    Examples
    --------
    >>> table = src.to_csv(src.PositionMap.from_harmonics(1, period=360, cos=2.0), size=8)
    >>> table.splitlines()[:2], round(table.worst_error, 2)
    (['position,value', '0.0,2.0'], 0.14)
    """
    if ends := _ends(position_map):
        table, error = Travel(position_map, ends).table(size)
        position = np.linspace(*ends, len(table))
    else:
        size = DEFAULT_SIZE if size is None else check.integer("size", size, 1, MAX_SIZE)
        table = sample(terms := _terms(position_map), size)
        warn_if_coarse(terms, size, "raise size")
        position = np.arange(size) * position_map.period / size
        error = interpolation_error(terms, table)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    units = {"position": position_map.position_unit, "value": position_map.value_unit}
    writer.writerow(_labelled(name, unit) for name, unit in units.items())
    writer.writerows(zip(position.tolist(), table.tolist(), strict=True))
    return _export(text.getvalue(), error)


def to_c_header(
    position_map: PositionMap,
    *,
    name: str = "position_map",
    form: str = "table",
    size: int | None = None,
    comment: str = "",
) -> Export:
    """Return a C99 header that defines ``float <name>_at(float position)``.

    It needs only ``<math.h>``, allocates nothing, and takes any position, wrapped or not.
    Outside a map's travel it holds the value at the nearer end. Two different headers of the
    same `name` do not compile in one source file.

    A position that is not finite counts as 0; on a travel, NaN counts as the start. A ``float``
    holds about seven digits, so wrap the encoder count before converting it if the axis runs for
    thousands of turns. ``worst_error`` does not include the rounding of the position.

    Parameters
    ----------
    position_map : PositionMap
        For a table, it must repeat over its period or have a travel.
    name : str
        Start of each identifier: a letter, then letters, digits or underscores.
    form : {"table", "harmonics"}
        A linearly interpolated table, or a sum of cosines.
    size : int, optional
        Entries of the table, by default as for `to_csv`; or how many of the largest harmonics
        to keep, by default all.
    comment : str
        Any text, for the top of the file.

    Returns
    -------
    str
        With ``worst_error``, in command units and with float rounding, and ``save(path)``.

    Warns
    -----
    ExportWarning
        If the table is too coarse for an order.

    Examples
    --------
    >>> cogging = src.PositionMap.from_harmonics(12, period=2 * np.pi, sin=0.1)
    >>> header = src.to_c_header(cogging, name="cogging")
    >>> "float cogging_at(float position)" in header, header.worst_error < 1e-4
    (True, True)
    """
    ends = _ends(position_map)
    tabled = check.choice("form", form, ("table", "harmonics")) == "table"
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", check.instance("name", name, str)):
        raise ValueError(
            f"name must be a C identifier that starts with a letter, got {name!r}; "
            "put other text in comment"
        )
    check.instance("comment", comment, str)
    size = None if size is None else check.integer("size", size, 1, MAX_SIZE)
    travel = Travel(position_map, ends) if ends else None
    terms = travel.terms if travel else _terms(position_map, repeating=tabled)
    period = position_map.period
    rounding = _rounding(position_map, terms)

    if tabled and travel:
        table, error = travel.table(size)
        write = partial(_c_header.travel_table_header, ends=travel.ends, table=table)
    elif tabled:
        table = sample(terms, size or DEFAULT_SIZE)
        warn_if_coarse(terms, len(table), 'raise size or use form="harmonics"')
        error = interpolation_error(terms, table)
        write = partial(_c_header.table_header, period=period, table=table)
    elif travel:
        kept, dropped = _largest(terms, size)
        error = travel.peak(dropped)
        write = partial(_c_header.travel_harmonics_header, ends=travel.ends, terms=kept)
    else:
        kept, dropped = _largest(terms, size)
        whole = dropped.order % 1 == 0
        error = interpolation_error(dropped.select(whole), np.zeros(1))
        error += float(dropped.amplitude[~whole].sum())
        write = partial(_c_header.harmonics_header, period=period, terms=kept)
    error += rounding
    return _export(write(name, _preamble(position_map, error, comment)), error)


def _largest(terms: Harmonics, size: int | None) -> tuple[Harmonics, Harmonics]:
    """Return the `size` largest of `terms`, and the others."""
    kept, dropped = np.split(np.argsort(-terms.amplitude, kind="stable"), [size or MAX_SIZE])
    return terms.select(np.sort(kept)), terms.select(np.sort(dropped))


def _rounding(position_map: PositionMap, terms: Harmonics) -> float:
    """Return a bound on the rounding error of a header, if the map's numbers fit a C float."""
    hint = "change the units to suit a C float"
    if ends := position_map.travel:
        check.between("the length of the map's travel", ends[1] - ends[0], 1e-20, 1e20, hint)
    else:
        check.between("the map's period", position_map.period, 1e-20, 1e20, hint)
    if total := terms.amplitude.sum():
        check.between("the sum of the map's amplitudes", total, 1e-30, 1e30, hint)
    return float(np.finfo(np.float32).eps * terms.amplitude @ (4 * np.pi * terms.order + 8))


def _preamble(position_map: PositionMap, error: float, comment: str) -> str:
    extent = f"Period: {position_map.period:.17g}"
    if ends := position_map.travel:
        extent = f"Travel: {ends[0]!r} to {ends[1]!r}"
    lines = [
        "Position-dependent feedforward, written by spatialrc. Add it to the command.",
        f"{extent} {position_map.position_unit}",
        f"Worst error against the map: {error:.3g} {position_map.value_unit}",
    ]
    if comment:
        lines += ["", comment]
    return "\n".join(lines)


def to_moteus(position_map: PositionMap, *, output_sign: int = 1) -> Export:
    """Return the console commands that store the map as the cogging table of a moteus drive.

    This is untried on hardware.

    Parameters
    ----------
    position_map : PositionMap
        In q-axis amperes. Its period must be one turn of the commutation encoder, with the
        same zero and direction. It cannot have a travel.
    output_sign : {1, -1}
        The drive's ``motor_position.output.sign``, for a map whose positive current pushes
        towards rising counts. Leave it at 1 for a map of currents that the drive reported, as
        in its own recording: they hold the sign already. The wrong sign doubles the cogging.

    Returns
    -------
    str
        With ``worst_error``, in A, for interpolation and rounding to int8, and ``save(path)``.

    Warns
    -----
    ExportWarning
        If the 1024 entries are too coarse for an order.

    Notes
    -----
    Entry i is an int8 at ``i / 1024`` of a turn of the commutation encoder. The drive interpolates
    linearly, multiplies by ``motor.cogging_dq_scale`` and adds the result to the q-axis current.

    The drive multiplies that current, and the current and position that it reports, by
    ``motor_position.output.sign``. The encoder that indexes the table is not reversed. With a sign
    of -1, the call therefore depends on where the map comes from:

    - Encoder counts and the reported current, as in the drive's own recording: ``to_moteus(map)``.
      This also holds for early firmware, which does not apply the sign to the current.
    - Encoder counts and a current that is positive towards rising counts, as from a model or a
      torque sensor: ``to_moteus(map, output_sign=-1)``.
    - The reported position and current of a direct drive: ``to_moteus(map.mirrored())``.

    The reported position is ``sign * (encoder + motor_position.output.offset)`` in turns, unless it
    has been set since start-up. So apply ``shifted(offset)`` to a map over it, after any mirroring.
    Check a new table by turning the motor slowly with the scale at 0 and at its value.

    Examples
    --------
    >>> lines = src.to_moteus(src.PositionMap.from_harmonics(1, period=1, cos=1.27)).splitlines()
    >>> lines[:2]
    ['conf set motor.cogging_dq_scale 0.01', 'conf set motor.cogging_dq_comp.0 127']
    """
    if ends := _ends(position_map):
        raise ValueError(
            f"position_map must repeat every turn to suit moteus, but has travel={ends}; "
            "use to_c_header or to_csv"
        )
    hint = "read it from the drive with: conf get motor_position.output.sign"
    sign = check.choice("output_sign", check.number("output_sign", output_sign, hint), (1, -1))
    terms = _terms(sign * position_map)
    _check_moteus_units(position_map)
    table = sample(terms, _MOTEUS_SIZE)
    warn_if_coarse(terms, _MOTEUS_SIZE, "expect ripple to remain at those orders")
    peak = check.between("the map's peak", np.abs(table).max(), 0, 1e30, "give it in amperes")
    scale = np.float32(peak / 127 if peak > 1e-30 else 0.0)
    entries = np.rint(table / (float(scale) or 1.0)).astype(int)
    lines = [
        f"conf set motor.cogging_dq_scale {np.format_float_positional(scale, trim='0')}",
        *(f"conf set motor.cogging_dq_comp.{i} {entry}" for i, entry in enumerate(entries)),
        "conf write",
    ]
    return _export("\n".join(lines) + "\n", interpolation_error(terms, entries * float(scale)))


def _check_moteus_units(position_map: PositionMap) -> None:
    """Refuse a map whose labels show that it is not in amperes over one turn."""
    if not re.fullmatch(r"|a|amp(ere)?s?", position_map.value_unit.strip().lower()):
        raise ValueError(
            f"position_map must be in amperes, got value_unit={position_map.value_unit!r}; "
            'scale it, then label it with with_units(value="A")'
        )
    unit, period = position_map.position_unit, position_map.period
    for pattern, turn in _TURN.items():
        if re.fullmatch(pattern, unit.strip().lower()) and abs(period / turn - 1) > 1e-3:
            raise ValueError(
                f"position_map must have a period of one turn, got {period:g} {unit}; fit it with "
                f'period={turn:.7g} or, if that is one encoder turn, use with_units(position="")'
            )
