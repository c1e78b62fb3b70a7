"""The ``fit`` command: from a log to a report, a plot and exports."""

import argparse
import math
import re
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ._checks import Floats
from .exports.tables import Export, to_c_header, to_csv, to_moteus
from .fitting.fit import FittedMap, fit_map
from .fitting.period import refine_period
from .logs.read import Log, read_log
from .plots.maps import add_samples

_OUTPUTS = {
    "plot": "figure of the map and its orders (.png, .pdf or .svg)",
    "save": "the map as JSON, for load_map",
    "csv": "table of position and value",
    "c_header": "C99 header",
    "moteus": "console commands for a moteus drive",
}


def _period(text: str) -> float:
    """Read a number, or a multiple of pi such as 2pi or 2*pi/7."""
    try:
        if match := re.fullmatch(r"(.*?)\*?(?:pi|π)(?:/(.+))?", text.replace(" ", "").lower()):
            return float(match[1] or 1) * math.pi / float(match[2] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"write it like 360, 0.024 or 2pi, not {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of the command to `parser`."""
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="delimited text, .npy, .npz or .mat")
    add("--position", required=True, metavar="COL", help="name of a column, or its number from 0")
    add("--value", required=True, metavar="COL", help="what to add to the command")
    add("--period", required=True, type=_period, metavar="X", help="in position units, or 2pi")

    add = parser.add_argument_group("fitting").add_argument
    add("--friction", action="store_true", help="keep direction-dependent friction out of the map")
    add("--velocity", metavar="COL", help="direction for --friction; by default from the positions")
    add("--offset", action="store_true", help="keep the constant out of the map")
    add("--max-order", type=int, metavar="N", help="highest order (default 2048)")
    add("--refine-period", action="store_true", help="take X as a guess that is within 5%%")
    add("--position-unit", metavar="TEXT", help="label; by default from the log")
    add("--value-unit", metavar="TEXT", help="label; by default from the log")

    add = parser.add_argument_group("files to write").add_argument
    for name, text in _OUTPUTS.items():
        add("--" + name.replace("_", "-"), type=Path, metavar="FILE", help=text)
    add("--size", type=int, metavar="N", help="entries for --csv and --c-header (default 1024)")
    add("--name", help="start of the identifiers for --c-header (default position_map)")
    add("--form", choices=["table", "harmonics"], help="for --c-header (default table)")

    add = parser.add_argument_group("reading text, if the file is ambiguous").add_argument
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
        position, values, fit = _fit(args)
        print(fit)
        exports = _exports(fit, args)
    for path, export in exports.items():
        export.save(path)
        print(f"wrote {path}: worst error {export.worst_error:.3g} {fit.value_unit}".rstrip())
    if args.save:
        fit.save(args.save)
        print(f"wrote {args.save}")
    if args.plot:
        _figure(fit, position, values).savefig(args.plot, dpi=150)
        print(f"wrote {args.plot}")


def _check_arguments(args: argparse.Namespace) -> None:
    """Refuse, before any work, options without effect and files that would be lost."""
    needs = {
        "velocity": ("--friction", args.friction),
        "size": ("--csv or --c-header", args.csv or args.c_header),
        "name": ("--c-header", args.c_header),
        "form": ("--c-header", args.c_header),
    }
    for name, (other, given) in needs.items():
        if getattr(args, name) is not None and not given:
            raise ValueError(f"--{name} has no effect without {other}; add that, or omit it")
    if args.plot and args.plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot must end in an image type such as .png or .pdf, got {args.plot}")
    taken = [args.log]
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
    return int(text) if text.isdecimal() and text not in log else text


def _fit(args: argparse.Namespace) -> tuple[Floats, Floats, FittedMap]:
    log = read_log(
        args.log,
        delimiter="\t" if args.delimiter == r"\t" else args.delimiter,
        decimal=args.decimal,
        encoding=args.encoding,
        header_line=args.header_line,
    )
    print(log)
    keys = [
        _key(log, name) for name in (args.position, args.value, args.velocity) if name is not None
    ]
    position, values, *velocity = log.complete(*keys)
    period = args.period
    if args.refine_period:
        period = refine_period(position, values, period=period)
    fit = fit_map(
        position,
        values,
        period=period,
        max_order=args.max_order,
        friction=args.friction,
        velocity=velocity[0] if velocity else None,
        offset=args.offset,
        position_unit=log.unit(keys[0]) if args.position_unit is None else args.position_unit,
        value_unit=log.unit(keys[1]) if args.value_unit is None else args.value_unit,
    )
    return position, values, fit


def _exports(fit: FittedMap, args: argparse.Namespace) -> dict[Path, Export]:
    def given(*names: str) -> dict:
        return {name: getattr(args, name) for name in names if getattr(args, name) is not None}

    exports = {}
    if args.csv:
        exports[args.csv] = to_csv(fit, **given("size"))
    if args.c_header:
        options = given("size", "name", "form")
        exports[args.c_header] = to_c_header(fit, comment=f"Fitted to {args.log.name}", **options)
    if args.moteus:
        exports[args.moteus] = to_moteus(fit)
    return exports


def _figure(fit: FittedMap, position: Floats, values: Floats) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    above, below = figure.subplots(2)
    offset = fit.offset.value if fit.offset else 0.0
    add_samples(fit.plot(ax=above), np.mod(position, fit.period), values - offset)
    fit.plot_orders(ax=below)
    return figure
