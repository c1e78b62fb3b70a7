"""Figures of maps."""

import numpy as np
from matplotlib.axes import Axes

from .._checks import Floats
from . import _axes


def _label(quantity: str, unit: str) -> str:
    return f"{quantity} [{unit}]".replace("$", r"\$") if unit else quantity


def plot_map(
    position: Floats,
    mean: Floats,
    std: Floats,
    truth: Floats | None,
    ax: Axes | None,
    units: tuple[str, str] = ("", ""),
) -> Axes:
    """Draw a map, its confidence interval and the truth. `units` are of position and value."""
    ax = _axes.one(ax)
    (line,) = ax.plot(position, mean, linewidth=1.2, label="map")
    if std.any():
        interval = (mean - 2 * std, mean + 2 * std)
        ax.fill_between(
            position, *interval, color=line.get_color(), alpha=0.25, lw=0, label="±2 std"
        )
    if truth is not None:
        ax.plot(position, truth, "k--", linewidth=0.8, label="truth")
    ax.set(xlabel=_label("Position", units[0]), ylabel=_label("Added to the command", units[1]))
    ax.set_xlim(position[0], position[-1])
    _legend_above(ax)
    return ax


def _legend_above(ax: Axes) -> None:
    """Put the legend in a strip above the curves, since a map of high orders fills its axes."""
    ax.margins(y=0.2)
    ax.legend(loc="upper right", ncols=4, frameon=False, borderaxespad=0.1)


def plot_orders(
    order: Floats, amplitude: Floats, std: Floats, limit: float, unit: str, ax: Axes | None
) -> Axes:
    """Draw amplitudes by order, name the largest, and shade the orders from `limit` up."""
    ax = _axes.one(ax)
    end = 1.5 * order.max(initial=10)
    ax.set(xlabel="Order [cycles per period]", ylabel=_label("Amplitude", unit))
    ax.set(xscale="log", xlim=(0.8, end))
    ax.xaxis.set_major_formatter("{x:g}")
    if limit < end:
        ax.axvspan(max(limit, 0.8), end, color="C3", alpha=0.12, lw=0, label="unresolved")
    if not order.size:
        ax.text(0.5, 0.5, "no dominant order", ha="center", transform=ax.transAxes)
        return ax
    ax.set(yscale="log", ylim=(amplitude.min() / 3, amplitude.max() * 3))
    ax.vlines(order, amplitude.min() / 3, amplitude, color="0.8", linewidth=0.8)
    ax.errorbar(order, amplitude, 2 * std, fmt="o", ms=3, label="amplitude ±2 std")
    for i in np.argsort(-amplitude)[:6]:
        point = order[i], amplitude[i]
        ax.annotate(f"{order[i]:g}", point, (0, 4), textcoords="offset points", ha="center")
    ax.legend(loc="upper left", frameon=False)
    return ax
