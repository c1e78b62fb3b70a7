"""The ``fit`` command: from a log to a report, a plot and exports."""

import argparse
import math
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ._checks import Floats
from ._warnings import DataWarning, ExportWarning
from .exports.tables import Export, to_c_header, to_csv, to_moteus
from .fitting.fit import FittedMap, fit_map
from .fitting.period import refine_period
from .gp.feedforward import Feedforward
from .gp.position_map import PositionMap, load_map
from .logs.read import Log, read_log

_OUTPUTS = {
    "plot": "figure of the samples, the residual and the orders (.png, .pdf or .svg)",
    "save": "JSON for load_map; with --signal, for load_feedforward",
    "csv": "table of position and value",
    "c_header": "C99 header",
    "moteus": "console commands for a moteus drive",
}


def _length(text: str) -> float:
    """Read a number, or a multiple of pi such as 2pi or 2*pi/7."""
    try:
        if match := re.fullmatch(r"(.*?)\*?(?:pi|π)(?:/(.+))?", text.replace(" ", "").lower()):
            factor = {"": "1", "-": "-1"}.get(match[1], match[1])
            return float(factor) * math.pi / float(match[2] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"write it like 360, 0.024 or 2pi, not {text!r}") from None


def _rows(text: str) -> slice:
    """Read a range of rows such as 100:500, 100: or :-20."""
    if match := re.fullmatch(r"(-?\d+)?:(-?\d+)?", text):
        return slice(*(None if end is None else int(end) for end in match.groups()))
    raise argparse.ArgumentTypeError(f"write it like 100:500, 100: or :-20, not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of the command to `parser`."""
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="text, JSON, NumPy, MATLAB, HDF5, TDMS or xlsx")
    add("--position", metavar="COL", help="the position of each sample")
    add("--value", metavar="COL", help="what to add to the command")
    add("--minus", metavar="COL", help="subtract this from --value, such as the commanded position")
    add("--period", type=_length, metavar="X", help="in position units, or like 2pi")
    parser.epilog = (
        "COL is the name of a column, or its number from 0. Where a column is named 2, 2 means "
        "that column; @2 always means number 2. "
        "A table of one column needs only --period: its entries are spread evenly over it. "
        "A cogging recording of moteus needs none of --position, --value and --period."
    )

    add = parser.add_argument_group("rows to fit, by default all").add_argument
    add("--rows", type=_rows, metavar="A:B", help="from row A up to but not including B, from 0")
    add(
        "--range",
        action="append",
        nargs=3,
        metavar=("COL", "LOW", "HIGH"),
        help="rows in which COL, such as the time, is from LOW to HIGH; may be repeated",
    )

    add = parser.add_argument_group("fitting").add_argument
    add("--friction", action="store_true", help="keep direction-dependent friction out of the map")
    add(
        "--terms",
        action="extend",
        type=lambda text: text.split(","),
        metavar="NAMES",
        help="feedforward to fit beside the map: friction,velocity,acceleration,jerk,snap",
    )
    add("--velocity", metavar="COL", help="for --friction and --terms; by default from --position")
    add("--dt", type=float, metavar="SECONDS", help="sample time, which gives --terms their units")
    add("--offset", action="store_true", help="keep the constant out of the map")
    add("--signal", action="append", metavar="COL", help="scales a map of its own; may be repeated")
    add("--max-order", type=int, metavar="N", help="by default what the sampling resolves, to 2048")
    add("--refine-period", action="store_true", help="take X as a guess that is within 5%%")
    add("--wrap", type=_length, metavar="X", help="where the position wraps; by default found")
    add("--no-robust", action="store_true", help="separate no drift, lag or outliers")
    add("--position-unit", metavar="TEXT", help="label; by default from the log")
    add("--value-unit", metavar="TEXT", help="label; by default from the log")

    add = parser.add_argument_group(
        "changes to the map that is written, in this order",
        "The report and the plot show the fit before them.",
    ).add_argument
    add("--mirror", action="store_true", help="for an encoder that counts the other way")
    add("--shift", type=_length, metavar="X", help="take the value at position + X")
    add("--negate", action="store_true", help="for a command of the other sign")
    add("--add", action="append", type=Path, metavar="FILE", help="a saved map; may be repeated")

    add = parser.add_argument_group("files to write").add_argument
    for name, text in _OUTPUTS.items():
        add("--" + name.replace("_", "-"), type=Path, metavar="FILE", help=text)
    add("--size", type=int, metavar="N", help="entries for --csv and --c-header (default 1024)")
    add("--name", help="start of the identifiers for --c-header (default position_map)")
    add("--form", choices=["table", "harmonics"], help="for --c-header (default table)")
    add("--moteus-sign", type=int, choices=[1, -1], help="the drive's motor_position.output.sign")

    add = parser.add_argument_group("reading, if the file is ambiguous").add_argument
    add("--recording", type=int, metavar="N", help="which of several in the file, from 1")
    add("--delimiter", metavar="CHAR", help=r"such as ';' or '\t'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--encoding", help="such as cp1251")
    add("--header-line", type=int, metavar="N", help="line with the names, from 1; 0 for none")


def run(args: argparse.Namespace) -> None:
    """Fit the log, print the report and write the files that `args` asks for."""
    _check_arguments(args)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print("warning:", message, file=sys.stderr)
        others = [load_map(path) for path in args.add or ()]
        log = _read(args)
        print(log)
        from_moteus = not (args.position or args.value) and "forward" in log and "reverse" in log
        fit = _fit(_moteus_samples(log, args) if from_moteus else _samples(log, args), args)
        print(fit)
        maps = {name: _changed(part, args) for name, part in fit.maps.items()}
        maps["plain"] = sum(others, maps["plain"])
        if from_moteus and args.moteus_sign:
            print("--moteus-sign is not applied: the drive's own recording already holds that sign")
        exports = _exports(maps["plain"], 1 if from_moteus else args.moteus_sign or 1, args)
        if exports and args.signal:
            warnings.warn(
                "tables hold only the plain map; --save keeps the others",
                ExportWarning,
                stacklevel=1,
            )
    for path, export in exports.items():
        export.save(path)
        print(f"wrote {path}: worst error {export.worst_error:.3g} {fit.value_unit}".rstrip())
    if args.save:
        (Feedforward(maps) if args.signal else maps["plain"]).save(args.save)
        print(f"wrote {args.save}")
    if args.plot:
        _figure(fit).savefig(args.plot, dpi=150)
        print(f"wrote {args.plot}")


def _check_arguments(args: argparse.Namespace) -> None:
    """Refuse, before any work, options without effect and files that would be lost."""
    needs = {
        "velocity": ("--friction or --terms", args.friction or args.terms),
        "dt": ("--terms", args.terms),
        "size": ("--csv or --c-header", args.csv or args.c_header),
        "name": ("--c-header", args.c_header),
        "form": ("--c-header", args.c_header),
        "moteus_sign": ("--moteus", args.moteus),
    }
    written = args.save or args.csv or args.c_header or args.moteus
    needs |= dict.fromkeys(["mirror", "shift", "negate", "add"], ("a map to write", written))
    for name, (other, given) in needs.items():
        if (value := getattr(args, name)) is not None and value is not False and not given:
            flag = name.replace("_", "-")
            raise ValueError(f"--{flag} has no effect without {other}; add that, or omit it")
    if args.plot and args.plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot must end in an image type such as .png or .pdf, got {args.plot}")
    taken = [args.log, *(args.add or ())]
    for path in filter(None, (getattr(args, name) for name in _OUTPUTS)):
        if any(_same_file(path, other) for other in taken):
            raise ValueError(f"{path} is named twice and would be overwritten; choose another name")
        if path.is_dir() or not path.expanduser().parent.is_dir():
            raise ValueError(f"cannot write {path}; name a file in a folder that exists")
        taken.append(path)


def _same_file(a: Path, b: Path) -> bool:
    a, b = a.expanduser().resolve(), b.expanduser().resolve()
    return a == b or (a.exists() and b.exists() and a.samefile(b))


def _key(log: Log, text: str) -> str | int:
    """Return the name or the number of the column that `text` means."""
    if log.names.count(text) != 1 and (number := re.fullmatch(r"@?(\d+)", text)):
        return int(number[1])
    return text


def _read(args: argparse.Namespace) -> Log:
    return read_log(
        args.log,
        delimiter="\t" if args.delimiter == r"\t" else args.delimiter,
        decimal=args.decimal,
        encoding=args.encoding,
        header_line=args.header_line,
        recording=args.recording,
    )


def _moteus_samples(log: Log, args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `fit_map` for a drive's own recording, which runs both ways."""
    if given := _given(args, "terms", "velocity", "signal", "minus", "rows", "range"):
        raise ValueError(f"a recording of moteus is fitted as it is; omit --{next(iter(given))}")
    period = 1.0 if args.period is None else args.period
    position, values, velocity = log.sweep(period=period)
    samples = {"position": position, "values": values, "period": period, "velocity": velocity}
    return samples | {"friction": True, "offset": True, "value_unit": "A"}


def _samples(log: Log, args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `fit_map` that come from the columns of `log`."""
    is_table = args.position is None and len(log.names) == 1
    needed = ["period"] if is_table else ["position", "value", "period"]
    if missing := [f"--{name}" for name in needed if getattr(args, name) is None]:
        raise ValueError(f"{' and '.join(missing)} must be given; see the columns above")
    if is_table:
        return _table_samples(log, args)
    columns = _chosen_rows(log, args)
    return {
        "position": columns[args.position],
        "values": _difference(log, columns, args) if args.minus else columns[args.value],
        "period": args.period,
        "velocity": columns[args.velocity] if args.velocity else None,
        "signals": {name: columns[name] for name in args.signal} if args.signal else None,
        "position_unit": log.unit(_key(log, args.position)),
        "value_unit": log.unit(_key(log, args.value)),
    }


def _table_samples(log: Log, args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `fit_map` for one column that is spread evenly over the period."""
    for name in "friction", "terms", "signal", "refine_period", "minus", "range":
        if getattr(args, name):
            raise ValueError(f"--{name.replace('_', '-')} needs --position")
    key = log.names[0] if args.value is None else _key(log, args.value)
    values = log[key][args.rows or slice(None)]
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        raise ValueError("--rows leaves no rows; see the number of rows above")
    print(f"entry i of {len(values):,} is taken to lie at i / {len(values):,} of the period")
    samples = {"position": known * args.period / len(values), "values": values[known]}
    return samples | {"period": args.period, "value_unit": log.unit(key)}


def _chosen_rows(log: Log, args: argparse.Namespace) -> dict[str, Floats]:
    """Return each column that `args` names, in the complete rows within --rows and --range."""
    ranges = args.range or []
    texts = [args.position, args.value, args.minus, args.velocity, *(args.signal or ())]
    texts = [*(text for text in texts if text is not None), *(text for text, _, _ in ranges)]
    arrays = log.complete(*(_key(log, text) for text in texts), rows=args.rows)
    columns = dict(zip(texts, arrays, strict=True))
    if not len(arrays[0]):
        where = " within --rows" if args.rows else ""
        raise ValueError(f"no row{where} has a number in each of {', '.join(columns)}")
    for text, *ends in ranges:
        try:
            low, high = map(_length, ends)
        except argparse.ArgumentTypeError as error:
            raise ValueError(f"--range {text} needs two numbers; {error}") from None
        inside = (low <= columns[text]) & (columns[text] <= high)
        if not inside.any():
            raise ValueError(
                f"--range {text} {low:g} {high:g} leaves no rows; that column runs from "
                f"{columns[text].min():g} to {columns[text].max():g}"
            )
        columns = {name: column[inside] for name, column in columns.items()}
    return columns


def _difference(log: Log, columns: dict[str, Floats], args: argparse.Namespace) -> Floats:
    """Return --value minus --minus. Two positions that wrap at --wrap may do so on any row."""
    units = [log.unit(_key(log, text)) for text in (args.value, args.minus)]
    if all(units) and units[0] != units[1]:
        message = f"--value is in {units[0]} and --minus in {units[1]}, and neither is converted"
        warnings.warn(message, DataWarning, stacklevel=1)
    value, minus = columns[args.value], columns[args.minus]
    of_positions = any(np.array_equal(columns[args.position], own) for own in (value, minus))
    if not (args.wrap and of_positions):
        return value - minus
    difference = np.unwrap(value - minus, period=args.wrap)
    return difference - args.wrap * np.round(np.median(difference) / args.wrap)


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _fit(samples: dict[str, Any], args: argparse.Namespace) -> FittedMap:
    if args.refine_period:
        samples["period"] = refine_period(
            samples["position"], samples["values"], period=samples["period"], wrap=args.wrap
        )
    flags = {"friction": args.friction, "offset": args.offset, "robust": not args.no_robust}
    given = _given(args, "terms", "dt", "max_order", "wrap", "position_unit", "value_unit")
    return fit_map(**(flags | samples | given))


def _changed(part: PositionMap, args: argparse.Namespace) -> PositionMap:
    part = part.mirrored() if args.mirror else part
    part = part.shifted(args.shift) if args.shift else part
    return -part if args.negate else part


def _exports(result: PositionMap, sign: int, args: argparse.Namespace) -> dict[Path, Export]:
    exports = {}
    if args.csv:
        exports[args.csv] = to_csv(result, **_given(args, "size"))
    if args.c_header:
        options, comment = _given(args, "size", "name", "form"), f"Fitted to {args.log.name}"
        exports[args.c_header] = to_c_header(result, comment=comment, **options)
    if args.moteus:
        exports[args.moteus] = to_moteus(result, output_sign=sign)
    return exports


def _figure(fit: FittedMap) -> Figure:
    figure = Figure(figsize=(10, 9), layout="constrained")
    *above, below = figure.subplots(3)
    fit.plot_samples(ax=above)
    fit.plot_orders(ax=below)
    return figure
