"""The samples of a fit, beside the map and the residual."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .._checks import Floats
from . import _axes


class PlotSamples(NamedTuple):
    """The samples that a fit keeps for its plot.

    The rows of `columns` are the position within the period or travel, from 0 to 1, and, in units
    of `scale`, the value, the residual, and the part of both that is drift and wander.
    """

    rows: NDArray[np.int32]
    passes: NDArray[np.integer]
    outliers: NDArray[np.bool_]
    columns: NDArray[np.float32]
    scale: float
    logged: bool


def plot_samples(
    shown: PlotSamples,
    grid: Floats,
    mean: Floats,
    units: tuple[str, str],
    ax: Sequence[Axes] | None,
) -> list[Axes]:
    """Draw the samples over the `grid` with the map `mean`, and the residual along the log."""
    if ax is None:
        ax = plt.subplots(2, figsize=(8, 5.6), layout="constrained", height_ratios=[3, 2])[1]
    above, below = _axes.stack(ax, 2)
    position = grid[0] + shown.columns[0].astype(float) * (grid[-1] - grid[0])
    values, residual, slow = shown.columns[1:].astype(float) * shown.scale
    last = int(shown.passes.max())
    colours = plt.get_cmap("viridis")(0.9 * shown.passes / max(last, 1))
    label = f"samples of passes 1 (dark) to {last + 1}" if last else "samples"
    _dots(above, position, values - slow, colours, shown.outliers, mean, label)
    above.plot(grid, mean, color="C1", linewidth=1.2, label="map")
    _dots(below, shown.rows, residual, colours, shown.outliers, np.zeros(1), None)
    below.axhline(0, color="0.4", linewidth=0.6)
    if slow.any():
        below.plot(shown.rows, slow, color="C1", linewidth=1.2, label="drift and wander")

    along, unit = (f" [{text}]".replace("$", r"\$") if text else "" for text in units)
    above.set(
        xlim=(grid[0], grid[-1]), xlabel=f"Position{along}", ylabel=f"Value minus drift{unit}"
    )
    if not slow.any():
        above.set_ylabel(f"Value{unit}")
    below.set(xlabel="Sample" if shown.logged else "Sample, by position", ylabel=f"Residual{unit}")
    for axes in above, below:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper right", ncols=3, frameon=False, borderaxespad=0.1)
    return [above, below]


def _dots(
    ax: Axes,
    x: NDArray[np.number],
    y: Floats,
    colours: Floats,
    outliers: NDArray[np.bool_],
    include: Floats,
    label: str | None,
) -> None:
    """Scale the axes to the ordinary samples, and pin the outliers to the edge."""
    # In a random order, no pass hides the others.
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~outliers))
    ax.scatter(
        x[rows], y[rows], 3 if len(x) > 1000 else 8, colours[rows], linewidths=0, label=label
    )
    seen = np.r_[y[rows], include]
    margin = 0.05 * (np.ptp(seen) or abs(seen[0]) or 1.0)
    low, high = seen.min() - margin, seen.max() + margin
    ax.set_ylim(low - margin, high + 4 * margin)
    if outliers.any():
        name = "discarded" if label else None
        ax.plot(x[outliers], np.clip(y[outliers], low, high), "x", color="C3", ms=4, label=name)
