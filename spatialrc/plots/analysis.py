"""Figures of frequency responses and of the convergence analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from .._checks import Floats
from . import _axes


def plot_frf(
    hertz: Floats,
    values: Any,
    coherence: Floats,
    least_coherence: float,
    model: Any,
    unit: str,
    ax: Sequence[Axes] | None,
) -> list[Axes]:
    """Draw complex `values` and their coherence over Hz, with those of a `model` if not None."""
    axes = magnitude, phase, quality = _axes.stack(ax, 3)
    coherent = coherence >= least_coherence
    for chosen, colour, name in (coherent, "C0", "measured"), (~coherent, "0.7", "low coherence"):
        if chosen.any():
            style: dict[str, Any] = {"color": colour, "markersize": 3, "label": name}
            magnitude.loglog(hertz[chosen], abs(values[chosen]), ".", **style)
            phase.semilogx(hertz[chosen], _phase(values[chosen]), ".", **style)
            quality.semilogx(hertz[chosen], coherence[chosen], ".", **style)
    if model is not None:
        magnitude.loglog(hertz, abs(model), "C1", linewidth=1, label="model")
        phase.semilogx(hertz, _phase(model), "C1", linewidth=1)
    quality.axhline(least_coherence, color="k", linestyle="--", linewidth=1)
    magnitude.set(ylabel=_axes.label("Gain", unit))
    phase.set(ylabel="Phase (°)", ylim=(-325, 55), yticks=range(-270, 1, 90))
    quality.set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, 1.05))
    for panel in axes:
        panel.grid(alpha=0.3)
    magnitude.legend(loc="lower left")
    return axes


def _phase(values: Any) -> Floats:
    """Return the phase from -315° to 45°, so that neither a mass nor a spring lies at a jump."""
    return (np.angle(values, deg=True) + 315) % 360 - 315


def plot_products(
    curves: Sequence[tuple[Floats, Any]],
    gain: float,
    name: str,
    cutoff: float | None,
    notches: Sequence[tuple[float, float]],
    ax: Sequence[Axes] | None,
) -> list[Axes]:
    """Draw complex `curves` over Hz: gain, phase and distance from 1."""
    axes = magnitude, phase, distance = _axes.stack(ax, 3)
    for i, (hertz, values) in enumerate(curves, start=1):
        magnitude.loglog(
            hertz, abs(values).clip(1e-2), label=f"plant {i}" if len(curves) > 1 else None
        )
        phase.semilogx(hertz, np.angle(values, deg=True))
        distance.loglog(hertz, abs(1 - gain * values).clip(1e-4))
    top = max(3.0, distance.get_ylim()[1])
    distance.axhspan(1, top, color="tab:red", alpha=0.15, linewidth=0, label="diverges if learned")
    magnitude.set(ylabel=f"|{name}|")
    phase.set(ylabel="Phase (°)", ylim=(-190, 190), yticks=range(-180, 181, 90))
    distance.set(xlabel="Frequency (Hz)", ylabel=f"|1 - gain {name}|", ylim=(None, top))
    for panel in axes:
        panel.grid(alpha=0.3)
        if cutoff is not None:
            panel.axvline(cutoff, color="k", ls="--", lw=1, label="cutoff")
        for i, band in enumerate(notches):
            label = "excluded band" if i == 0 else None
            panel.axvspan(*band, color="k", alpha=0.15, linewidth=0, label=label)
    distance.legend(loc="upper left")
    if len(curves) > 1:
        magnitude.legend(handles=magnitude.lines[: len(curves)])
    return axes


def _cell_edges(centres: Floats) -> Floats:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.r_[centres[0] - half[0], (centres[1:] + centres[:-1]) / 2, centres[-1] + half[-1]]


def plot_convergence(
    speeds: Floats,
    orders: Floats,
    factor: Any,
    safe_ranges: Sequence[tuple[float, float]],
    position_unit: str,
    ax: Axes | None,
) -> Axes:
    """Draw the masked `factor` over speed and order, with the safe ranges along the top."""
    ax = _axes.one(ax)
    speeds, rows = np.unique(speeds, return_index=True)
    x = _cell_edges(speeds)
    y = _cell_edges(orders)
    cells = factor[rows].T
    ax.set_facecolor("0.8")
    # Colours jump at 1, so that a factor just above it already shows as red.
    halves = (
        colormaps["Blues"](np.linspace(0.05, 0.9, 64)),
        colormaps["Reds"](np.linspace(0.5, 1, 64)),
    )
    colours = ListedColormap(np.vstack(halves))
    mesh = ax.pcolormesh(x, y, cells, cmap=colours, vmin=0, vmax=2, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, extend="max", label="Factor per period (grey: frozen)")
    for i, ends in enumerate(safe_ranges):
        ax.plot(
            np.minimum(ends, x[-1]),
            [1.02, 1.02],
            transform=ax.get_xaxis_transform(),
            label="safe speeds" if i == 0 else None,
            color="tab:green",
            linewidth=5,
            solid_capstyle="butt",
            clip_on=False,
        )
    if safe_ranges:
        ax.legend(loc="upper right")
    unit = f"{position_unit}/s" if position_unit else "position units per s"
    ax.set(xlabel=_axes.label("Speed", unit), ylabel="Order (cycles per period)")
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return ax
