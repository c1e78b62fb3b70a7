"""Undo a wrap of the position at something other than a whole number of periods."""

from typing import NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Floats
from ._outliers import SIGMAS
from ._rough_fit import FEWEST, RoughFit, thinned
from ._sampling import in_order, resolved_order, unwrapped, wrap_steps

_USUAL = (2 * np.pi, 360.0, *(2.0 ** np.arange(8, 54)).tolist())
"""Ranges of angles and counters. A jump by one of them needs no further evidence."""

_MOST_JUMPS = 0.4
"""Fraction of the steps beyond which jumps are the motion itself, and no wraps."""


class Unwrapped(NamedTuple):
    """Positions, the wrap that was undone if it mattered, and a warning if it is in doubt."""

    position: Floats
    wrap: float | None = None
    warning: str = ""


def undo_wraps(
    position: Floats,
    values: Floats,
    period: float,
    wrap: float | None,
    *,
    fractional: Floats | None = None,
    guess: bool = True,
) -> Unwrapped:
    """Unwrap `position` at `wrap`, or at the size of its jumps.

    `fractional` holds the kernel's orders that are not whole, for which a wrap at the period
    matters too. Unless `guess` is true, that is the only wrap to be undone unasked.
    """
    if wrap is not None:
        wrap = check.positive("wrap", wrap, "give the range of position, such as 2*pi or 65536")
        if np.ptp(position) > 1.01 * wrap:
            raise ValueError(
                f"wrap must be at least the range of position, {np.ptp(position):g}, got {wrap:g}; "
                "give it in the unit of position, or omit it"
            )
        return Unwrapped(unwrapped(position, wrap), wrap)
    steps = np.diff(position)
    jumps = wrap_steps(position) if in_order(position / period) else np.zeros(0, bool)
    if len(position) < FEWEST or not jumps.any() or jumps.mean() > _MOST_JUMPS:
        return Unwrapped(position)

    # Across a jump the axis is taken to move as it did on either side.
    at, smooth = np.flatnonzero(jumps), steps[~jumps]
    sizes = np.abs(steps[at] - np.interp(at, np.flatnonzero(~jumps), smooth))
    size, stride = float(np.median(sizes)), float(np.abs(smooth).mean())
    error = SIGMAS * np.abs(np.diff(smooth)).mean() / np.sqrt(len(at)) + 1e-9 * size
    off = np.abs(sizes - size)
    size = float(sizes[off <= off.min() + error * np.sqrt(len(at))].mean())
    whole = period * max(round(size / period), 1)
    fractional = np.empty(0) if fractional is None else fractional
    usual = min(_USUAL, key=lambda candidate: abs(candidate - size))
    if abs(whole - size) > error >= abs(usual - size):
        size = usual
        if guess:
            return Unwrapped(unwrapped(position, size), size)
    elif abs(whole - size) <= error + 1.5 * min(stride, period / 50):
        if fractional.size:
            return Unwrapped(unwrapped(position, whole), whole)
        return Unwrapped(position)
    else:
        rounded = (float(f"{size:.{digits}g}") for digits in range(1, 18))
        size = next(short for short in rounded if abs(short - size) <= error / 2)

    # Scans that each start afresh jump too, and their positions are right as they are.
    undone = unwrapped(position, size)
    seen = (
        f"position jumps by about {size:.7g} ({len(at)} times), which is no multiple of {period=:g}"
    )
    if guess:
        left = [_misfit(p / period, values, fractional) for p in (undone, position)]
        if left[0] < left[1]:
            warning = f"{seen}, and was unwrapped there; pass the exact range as wrap"
            return Unwrapped(undone, size, warning)
    warning = f"{seen}, and was taken as it is; if it wraps there, pass wrap={size:.7g}"
    return Unwrapped(position, None, warning)


def _misfit(turns: Floats, values: Floats, fractional: Floats) -> float:
    """Return the typical residual of a rough fit."""
    rows = thinned(len(turns))
    trend = np.vander(np.linspace(-1, 1, len(rows)), 2)
    calm = np.clip(values[rows], *np.quantile(values[rows], [0.01, 0.99]))
    fit = RoughFit.greedy(turns[rows], calm, trend, resolved_order(turns, 1024), fractional)
    return float(np.median(np.abs(fit.residual)))
