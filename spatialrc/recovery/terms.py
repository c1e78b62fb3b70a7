"""Feedforward terms, as `recover_map` fits them beside a map."""

from collections.abc import Iterable

import numpy as np

from .. import _checks as check
from .._checks import Floats
from ..controllers.spatial.memory import TERM_UNITS
from .loop_signals import OUTPUTS, held_derivative

_TERMS = tuple(TERM_UNITS)
"""After friction, the index is the number of derivatives of position."""

_ROUNDING = 1e-14  # Relative rounding error of a difference of the reference.
_PROJECTION = 1e-9  # The same for projecting the transients out of a column.


class Terms:
    """The terms that a user chose, over the `used` samples of a log.

    Attributes
    ----------
    friction : bool
        Whether friction is among them.
    names : list of str
        The others, in their usual order.
    """

    def __init__(self, terms: Iterable[str], output: str, dt: float, used: slice) -> None:
        chosen = [terms] if isinstance(terms, str) else list(terms)
        for name in chosen:
            check.choice("each of terms", name, _TERMS)
        self.friction = "friction" in chosen
        self.names = [name for name in _TERMS[1:] if name in chosen]
        self._output_derivatives = OUTPUTS.index(check.choice("output", output, OUTPUTS))
        self._dt = dt
        self._used = used

    def _column(self, name: str, output: Floats) -> Floats:
        return held_derivative(output, _TERMS.index(name) - self._output_derivatives, self._dt)[
            self._used
        ]

    def columns(self, output: Floats) -> list[Floats]:
        """Return what each of `names` multiplies while the plant puts out `output`."""
        return [self._column(name, output) for name in self.names]

    def check_excited(self, reference: Floats, transients: Floats) -> None:
        """Refuse a term that the run's start, or rounding, could pass for."""
        for name, column in zip(self.names, self.columns(reference), strict=True):
            own = column - transients @ (transients.T @ column)
            step = self._dt ** (_TERMS.index(name) - self._output_derivatives)
            rounding = _ROUNDING * abs(reference).max() / step + _PROJECTION * abs(column).max()
            if abs(own).max() <= rounding:
                raise ValueError(
                    f"terms must vary in the log, but {name!r} does not; leave it out, or log "
                    "changes of speed"
                )

    def within(self, force: Floats, reference: Floats, transients: Floats) -> Floats:
        """Return the coefficients of `names` in the model's `force` for `reference`."""
        columns = np.column_stack([*(self._column(n, reference) for n in _TERMS[1:]), transients])
        norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-100)
        found = np.linalg.lstsq(columns / norms, force)[0] / norms
        return found[[_TERMS.index(name) - 1 for name in self.names]]

    def on_measured(
        self, nominal: Floats, deviation: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """Return the columns with the terms on the measured motion, and their fit to `values`.

        A wrong mass acts on the motion that there was, which is the nominal one plus `deviation`.
        That is noisy, so the `nominal` columns, which start with the terms, serve as instruments.
        Jerk and snap would be lost in the noise, and stay nominal.
        """
        actual = nominal.copy()
        for k, name in enumerate(self.names):
            if name in ("velocity", "acceleration"):
                actual[:, k] += self._column(name, deviation)
        norms = np.maximum(np.linalg.norm(nominal, axis=0), 1e-100)
        instruments = (nominal / norms).T
        found = np.linalg.lstsq(instruments @ (actual / norms), instruments @ values)[0]
        return actual, found / norms
