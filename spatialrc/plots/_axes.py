"""Axes to draw on."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes


def label(quantity: str, unit: str) -> str:
    """Return the label of an axis, with its `unit` if that is known."""
    return f"{quantity} ({unit})".replace("$", r"\$") if unit else quantity


def one(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    return stack(None if ax is None else [ax], 1)[0]


def stack(ax: Sequence[Axes] | None, rows: int) -> list[Axes]:
    """Return the `rows` axes in `ax`, or those of a new figure with a shared x axis."""
    if ax is None:
        size = (8, 2 + 1.6 * rows)
        ax = plt.subplots(rows, sharex=True, figsize=size, layout="constrained")[1]
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) != rows or not all(isinstance(item, Axes) for item in axes):
        raise ValueError(f"ax must be {rows} Matplotlib axes, got {ax!r}; omit it for a new figure")
    return axes
