"""Figures of maps."""

from matplotlib.axes import Axes

from .._checks import Floats
from . import _axes


def plot_map(
    position: Floats, mean: Floats, std: Floats, truth: Floats | None, ax: Axes | None
) -> Axes:
    """Draw a map, its band and the truth."""
    ax = _axes.one(ax)
    (line,) = ax.plot(position, mean, linewidth=1.2, label="map")
    if std.any():
        band = (mean - 2 * std, mean + 2 * std)
        ax.fill_between(position, *band, color=line.get_color(), alpha=0.25, lw=0, label="±2 std")
    if truth is not None:
        ax.plot(position, truth, "k--", linewidth=0.8, label="truth")
    ax.set(xlabel="Position", ylabel="Added to the command", xlim=position[[0, -1]])
    ax.legend()
    return ax
