"""Figures of frequency responses and of the convergence analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from .._checks import Floats
from . import _axes

_VISIBLE = 0.01  # A part of the error is drawn where it is over this fraction of it.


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


def plot_loop_gains(
    gains: Sequence[tuple[float, complex, float]], ax: Sequence[Axes] | None
) -> list[Axes]:
    """Draw measured `gains`, each a frequency in Hz, L·PS and its standard deviation, against 1."""
    if not gains:
        raise ValueError(
            "no loop gain has been measured; that takes an adaptive memory, a ripple that stands "
            "out from the noise, and a few periods at a steady speed"
        )
    hertz, values, std = map(np.array, zip(*gains, strict=True))
    axes = magnitude, phase = _axes.stack(ax, 2)
    style: dict[str, Any] = {"fmt": "o", "color": "C3", "markersize": 4, "capsize": 2}
    spread = np.where(
        std < abs(values), np.degrees(np.arcsin((std / abs(values)).clip(max=1))), 180
    )
    magnitude.errorbar(hertz, abs(values), std, label="measured, ± 1 std", **style)
    phase.errorbar(hertz, np.angle(values, deg=True), spread, **style)
    magnitude.axhline(1, color="k", linestyle=":", linewidth=1, label="model")
    phase.axhline(0, color="k", linestyle=":", linewidth=1)
    magnitude.set(xscale="log", ylabel="|L·PS|")
    phase.set(xscale="log", ylabel="Phase (°)")
    for panel in axes:
        panel.grid(True, alpha=0.3)
    if ax is None:
        phase.set(xlabel="Frequency (Hz)")
    magnitude.legend()
    return axes


def plot_sensitivities(curves: Mapping[str, tuple[Floats, Any]], ax: Axes | None) -> Axes:
    """Draw complex `curves` over Hz, by label. The first is the one without learning."""
    ax = _axes.one(ax)
    for i, (name, (hertz, values)) in enumerate(curves.items()):
        style: dict[str, Any] = {"color": "k", "zorder": 3} if i == 0 else {"alpha": 0.8}
        decibels = 20 * np.log10(abs(values).clip(1e-10))
        ax.semilogx(hertz, decibels, linewidth=1, label=name, **style)
    bottom, top = ax.get_ylim()
    ax.set(xlabel="Frequency (Hz)", ylabel="Sensitivity (dB)", ylim=(max(bottom, -60), top))
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    return ax


def plot_errors(
    speeds: Floats,
    curves: Sequence[Floats],
    safe: Any,
    position_unit: str,
    output_unit: str,
    ax: Axes | None,
) -> Axes:
    """Draw the error without and with learning, and the ripple and the noise in it, over speed."""
    ax = _axes.one(ax)
    rising = np.argsort(speeds)
    without, error, ripple, noise = (curve[rising] for curve in curves)
    speeds, safe = speeds[rising], safe[rising]
    ax.plot(speeds, without, ".-", color="0.5", label="without learning")
    ax.plot(speeds, error, ".-", color="C0", linewidth=2, label="with learning")
    for part, style, name in (ripple, "C1--", "ripple that is left"), (noise, "C2:", "noise"):
        if np.any(part > _VISIBLE * error):
            ax.plot(speeds, np.where(part > _VISIBLE * error, part, np.nan), style, label=name)
    if not safe.all():
        marked = np.where(np.isfinite(error), error, without)
        ax.plot(speeds[~safe], marked[~safe], "x", color="tab:red", label="not known to be safe")
    if np.any(without > 0):
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel=_speed_label(position_unit), ylabel=_axes.label("RMS error", output_unit))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def _speed_label(position_unit: str) -> str:
    return _axes.label("Speed", f"{position_unit}/s" if position_unit else "position units per s")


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
    ax.set(xlabel=_speed_label(position_unit), ylabel="Order (cycles per period)")
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return ax
