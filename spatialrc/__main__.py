"""The command line: the paper's study, and ``fit`` for a log."""

import argparse
import gc
from collections.abc import Sequence

from . import _fit_command, examples


def _study(args: argparse.Namespace) -> None:
    for second_loop, source in (False, "given"), (True, "from a second loop"):
        study = examples.paper_study(second_loop=second_loop)
        print(f"Simulated error RMS in rad, position {source}:\n{study}")
        for path in study.save_figures(args.figures + "/second-loop" * second_loop):
            print(f"wrote {path}")
        print()


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command line on `argv`, by default the process's arguments."""
    parser = argparse.ArgumentParser(
        prog="spatialrc",
        description="Without a command, simulate the paper's study and write its figures.",
    )
    parser.add_argument(
        "--figures",
        default="spatialrc-study",
        metavar="FOLDER",
        help="where the study's figures go (default: %(default)s)",
    )
    parser.set_defaults(run=_study)
    fit = parser.add_subparsers(title="commands").add_parser(
        "fit", help="fit a map to a log, then report, plot and export it"
    )
    _fit_command.add_arguments(fit)
    fit.set_defaults(run=_fit_command.run)
    args = parser.parse_args(argv)
    try:
        args.run(args)
    except (ValueError, KeyError, OSError) as error:
        reason = error.args[0] if isinstance(error, KeyError) else error
        parser.exit(2, f"error: {reason}\n")


def script() -> None:
    """Run the command line as a process of its own."""
    gc.freeze()  # compiling sets off many collections, which need not visit all that is imported
    main()


if __name__ == "__main__":
    script()
