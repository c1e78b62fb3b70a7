"""Export a spatial controller as C that goes on learning on the drive."""

import numbers
import os
import warnings
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from .. import _checks as check
from .._files import as_path, write_text
from .._warnings import ExportWarning
from ..controllers.spatial.block import SpatialRC
from ..controllers.spatial.model import Model
from . import _text
from ._build_files import build_files
from ._design import Design
from ._filters import rounding_error
from ._library import Library
from ._names import check_signals, checked_name
from .stepper import CStepper

DOUBTFUL, HOPELESS = 0.02, 0.3
"""Relative errors of the learning filter at which the export warns, and refuses."""

LARGE_STATE = 512 * 1024
"""Bytes of state above which the export warns. Few microcontrollers have that much RAM to spare."""

_MAX_COLUMNS = 2**15
_COUNTS_HINT = "give the encoder's counts in one period, such as 2**17"


class CExport:
    """A controller as C99 source files. Make one with `to_c`, and print it for its costs.

    Attributes
    ----------
    name : str
        Prefix of the files, the functions and the types.
    files : dict of str to str
        The text of each file, by its name: the sources, and the build files for CMake, Arduino
        and PlatformIO.
    ram : int
        Bytes of the state, to within 0.1 KB and never too few.
    operations : int
        Multiplications in the worst step, most of them with an addition.
    filter_error : float
        Estimated relative error of the learning filter from rounding, at its worst frequency.
    """

    def __init__(self, design: Design, name: str, filter_error: float) -> None:
        self._design, self.name, self.filter_error = design, name, filter_error
        self.ram, self.operations = design.ram, design.operations
        self._build_files = build_files(name)
        self.files = _text.files(design, name, self._summary()) | self._build_files

    def _summary(self) -> str:
        design = self._design
        orders, sizes = design.model.columns.orders, design.sizes
        facts = {
            "learns": f"{np.count_nonzero(orders)} orders up to {orders[-1]:g}, in "
            f"{sizes['LEARNING']} weights, every {design.model.dt:g} s",
            "inputs": ", ".join(["e", "count", *design.fields, *design.flags]),
            "RAM": f"{self.ram:,} bytes",
            "step": f"at most {self.operations:,} multiplications",
            "rounding": f"{self.filter_error:.1g} of the learning filter's output, in "
            + ("double" if design.double else "float32"),
            "block": f"{sizes['BLOCK_BYTES']:,} bytes",
        }
        return "\n".join(f"{key:10}{value}" for key, value in facts.items())

    def __repr__(self) -> str:
        return f"CExport {self.name!r}, {len(self.files)} files\n{self._summary()}"

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write all files into `folder`, which is made if needed, and return their paths.

        Sources of the same names are replaced. A build file such as ``CMakeLists.txt`` is left
        alone if the folder has a different one already, as it may be yours. Compile every .c file,
        and include ``<name>.h``.
        """
        target = as_path(folder)
        target.mkdir(parents=True, exist_ok=True)
        written = []
        for name, text in self.files.items():
            path = target / name
            taken = name in self._build_files and path.exists()
            if not taken or path.read_text("ascii", errors="replace") == text:
                write_text(path, text)
                written.append(path)
        return written

    def stepper(
        self, *, service_every: int | None = 1, flags: Sequence[str] = ("-O2",)
    ) -> CStepper:
        """Compile these files with the system's compiler, and return them as a fresh stepper.

        Parameters
        ----------
        service_every : int or None
            Samples between calls of the background task. With None, call `CStepper.service`.
        flags : sequence of str
            For the compiler: the one that the variable ``CC`` names, or else cc, gcc or clang.

        Raises
        ------
        RuntimeError
            If there is no compiler, or if it fails.
        """
        if service_every is not None:
            service_every = check.integer("service_every", service_every, 1, hint="or use None")
        if isinstance(flags, str):
            raise TypeError(f"flags must be a list of str, got {flags!r}; pass {flags.split()}")
        return CStepper(Library.of(self.files, self.name, flags), self._design, service_every)


def to_c(
    rc: SpatialRC,
    *,
    name: str = "axis",
    counts_per_period: float | Fraction,
    wrap: int = 2**32,
    precision: str = "float32",
) -> CExport:
    """Export a controller as C99 that goes on learning on the drive.

    Parameters
    ----------
    rc : SpatialRC
        Any that `design_rc` returns, or any other with ``update="period"``.
    name : str
        Prefix of the files, the functions and the types. Give each axis of a program its own.
    counts_per_period : int, float or fractions.Fraction
        Encoder counts in one period of the design. Count 0 is position 0.
    wrap : int
        The count runs from 0 to one below this, and then starts again. The first count is read
        as signed, unless `wrap` is exactly one period.
    precision : {"float32", "double"}
        Of all arithmetic.

    Returns
    -------
    CExport

    Raises
    ------
    ValueError
        If `rc` cannot be exported, or its learning filter does not survive rounding.

    Warns
    -----
    ExportWarning
        If rounding changes the learning filter by more than 2%, or the state needs over 512 KB.

    Examples
    --------
    >>> setup = src.examples.paper_setup()
    >>> rc = src.design_rc(
    ...     setup.plant, setup.controller, period=2 * np.pi, max_order=30, max_speed=20
    ... )
    >>> export = src.to_c(rc, name="axis", counts_per_period=2**17)
    >>> "axis.h" in export.files, export.ram < 16 * 1024
    (True, True)
    """
    model = check.instance("rc", rc, SpatialRC, "make one with design_rc").model
    check_signals(model.inputs, checked_name(name))
    double = check.choice("precision", precision, ("float32", "double")) == "double"
    wrap = check.integer("wrap", wrap, 4, 2**32, "it is one more than the highest count")
    counts = _checked_counts(counts_per_period, model, wrap)
    if model.per_sample:
        raise ValueError(
            "rc has update='sample', whose cost per step grows with the square of the orders, so "
            "it cannot be exported; use rc.replace(update='period')"
        )
    if model.columns.size > _MAX_COLUMNS:
        raise ValueError(
            f"rc has {model.columns.size} weights, over the limit of {_MAX_COLUMNS} in C; use "
            "fewer orders, also in its initial_map, or a shorter travel"
        )
    design = Design(model, counts, wrap, double)
    if design.ram > LARGE_STATE:
        warnings.warn(
            f"the state takes {design.ram / 2**20:,.1f} MB of RAM, which is more than most "
            f"microcontrollers have. It grows with the square of the {design.sizes['LEARNING']} "
            "weights that learn; use fewer orders or scaled maps, or a shorter travel",
            ExportWarning,
            stacklevel=2,
        )
    return CExport(design, name, _checked_rounding(design))


def _checked_counts(given: float | Fraction, model: Model, wrap: int) -> Fraction:
    value = check.positive("counts_per_period", given, _COUNTS_HINT)
    check.between("counts_per_period", value, 16, 2**32, _COUNTS_HINT)
    highest = model.law.settings["highest"][0] * model.period
    if value <= 2 * highest:
        raise ValueError(
            f"counts_per_period must be over {2 * highest:g} to resolve order {highest:g}, got "
            f"{value:g}; {_COUNTS_HINT}"
        )
    if model.travel and (span := np.ptp(model.travel) / model.period * value) >= wrap:
        raise ValueError(
            f"wrap must exceed the {span:.0f} counts of the travel, or the first count could be "
            f"at several places, got {wrap}; widen the counter or drop its lowest bits"
        )
    if isinstance(given, numbers.Rational):
        return Fraction(int(given.numerator), int(given.denominator))
    return Fraction(value)


def _checked_rounding(design: Design) -> float:
    """Return the relative error of the learning filter. Warn or refuse if it is large."""
    kind = np.float64 if design.double else np.float32
    cycles = design.model.band * np.geomspace(1e-3, 1, 40)
    error = rounding_error(design.filter, kind, cycles)
    remedy = "sample more slowly, or simplify the model"
    remedy = remedy if design.double else f"pass precision='double', {remedy}"
    effect = "makes it unstable" if np.isinf(error) else f"changes its output by {error:.0%}"
    message = (
        f"the learning filter is ill-conditioned: rounding to {kind.__name__} {effect}; {remedy}"
    )
    if error > HOPELESS:
        raise ValueError(message)
    if np.isinf(rounding_error(design.lag, kind, cycles[:0])):
        raise ValueError(
            f"rounding to {kind.__name__} makes the reference filter unstable; {remedy}"
        )
    if error > DOUBTFUL:
        warnings.warn(message, ExportWarning, stacklevel=3)
    return error
