"""Figures of simulated runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from .._checks import Floats
from . import _axes

BASELINE = "without learning"
"""The label of a run's baseline."""

_MOST_SHADED = 200
_COLOUR_RANGE = 1e4  # Ratio of the largest amplitude of a waterfall to the least that has a colour.


def plot_signals(
    time: Floats,
    errors: Mapping[str, Floats],
    disturbance: Floats,
    position: Floats,
    edges: Any,
    ax: Sequence[Axes] | None,
    units: Sequence[str] = ("", "", ""),
) -> list[Axes]:
    """Draw errors, disturbance and position in `units`, shading every other period of `edges`."""
    axes = _axes.stack(ax, 3)
    for label, error in errors.items():
        style: dict[str, Any] = {"color": "0.65", "zorder": 1} if label == BASELINE else {}
        axes[0].plot(time, error, linewidth=0.7, label=label, **style)
    if len(errors) > 1:
        axes[0].legend(loc="lower left", bbox_to_anchor=(0.1, 1), ncols=len(errors), frameon=False)
    axes[1].plot(time, disturbance, "k", linewidth=0.5)
    axes[2].plot(time, position, "k", linewidth=1)
    for panel, label, unit in zip(axes, ["Error", "Disturbance", "Position"], units, strict=True):
        panel.set_ylabel(_axes.label(label, unit))
        panel.margins(x=0)
        if edges is not None and len(edges) <= _MOST_SHADED:
            marks = time[np.minimum(edges, len(time) - 1)]
            for left, right in zip(marks[1::2], marks[2::2], strict=False):
                panel.axvspan(left, right, color="0.9", linewidth=0, zorder=0)
    axes[0].ticklabel_format(axis="y", scilimits=(-3, 4))
    axes[2].set_xlabel("Time (s)")
    return axes


def plot_per_period(values: Mapping[str, Floats], label: str, ax: Axes | None) -> Axes:
    """Draw one figure per period for several runs, on a logarithmic scale."""
    ax = _axes.one(ax)
    for name, series in values.items():
        marker = "o" if len(series) <= 40 else ""
        ax.semilogy(np.arange(1, len(series) + 1), series, marker=marker, markersize=4, label=name)
    ax.set(xlabel="Period", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def plot_spectra(
    order: Floats, amplitudes: Mapping[str, Floats], unit: str, ax: Axes | None
) -> Axes:
    """Draw order spectra as stems on a logarithmic scale."""
    ax = _axes.one(ax)
    peaks = [amplitude.max() for amplitude in amplitudes.values() if amplitude.any()] or [1.0]
    top, floor = max(peaks), min(peaks) / 300
    for i, (name, amplitude) in enumerate(amplitudes.items()):
        at = order + 0.25 * i
        height = np.maximum(amplitude, floor / 100)
        (line,) = ax.semilogy(at, height, "o", markersize=3, label=name)
        ax.vlines(at, floor / 100, height, color=line.get_color(), linewidth=0.8)
    ax.set(xlabel="Order (cycles per period)", ylabel=_axes.label("Error amplitude", unit))
    ax.set_ylim(floor, 3 * top)
    ax.legend()
    return ax


def plot_orders_over_time(times: Floats, amplitudes: Floats, unit: str, ax: Axes | None) -> Axes:
    """Draw `amplitudes`, by period and order from 1, between `times`. A NaN is grey."""
    ax = _axes.one(ax)
    top = np.nanmax(amplitudes, initial=0.0) or 1.0
    colours = LogNorm(top / _COLOUR_RANGE, top)
    cells = np.ma.masked_invalid(np.maximum(amplitudes, top / _COLOUR_RANGE)).T
    orders = np.arange(len(cells) + 1) + 0.5
    ax.set_facecolor("0.8")
    mesh = ax.pcolormesh(times, orders, cells, norm=colours, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, extend="min", label=_axes.label("Error amplitude", unit))
    ax.set(xlabel="Time (s)", ylabel="Order (cycles per period)")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
