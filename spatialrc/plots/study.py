"""The figures of the paper's study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .responses import plot_per_period, plot_signals


def save_study(folder: Path, responses: Mapping[str, Any], setup: Any) -> list[Path]:
    """Write four PNG files into `folder`, without touching pyplot's figures, and list them."""
    sizes = {"signals": 6.0, "error-per-turn": 3.6, "kernel": 3.0, "map": 5.0}
    figures = {name: Figure((8, height)) for name, height in sizes.items()}
    for name, height in sizes.items():  # fixed margins, as a layout engine would draw twice
        margins = {"bottom": 0.55 / height, "top": 1 - 0.35 / height}
        figures[name].subplots_adjust(left=0.1, right=0.98, hspace=0.15, **margins)
    spatial = responses["spatial RC"]

    errors = {name: response.error for name, response in responses.items()}
    signals = (spatial.time, errors, spatial.disturbance, spatial.position, spatial.period_edges())
    plot_signals(*signals, figures["signals"].subplots(3, sharex=True))

    norms = {name: response.period_norm() for name, response in responses.items()}
    ax = plot_per_period(
        norms, "Error 2-norm / samples (rad)", figures["error-per-turn"].subplots()
    )
    ax.set_xlabel("Turn (the speed rises by half in turns 4 and 5)")

    lag = np.linspace(-2.5 * np.pi, 2.5 * np.pi, 2001)
    ax = figures["kernel"].subplots()
    ax.plot(lag, setup.spatial_rc.memory.kernel(lag))
    ax.set(xlabel="p - p′ (rad)", ylabel="Prior covariance (N²·m²)")

    top, bottom = figures["map"].subplots(2, sharex=True)
    truth = -setup.disturbance
    spatial.map.plot(truth=truth, ax=top).set(xlabel="", ylabel="Compensation (N·m)")
    grid = np.linspace(0, truth.period, 1000)
    interval = 2 * spatial.map.std(grid)
    bottom.fill_between(grid, -interval, interval, alpha=0.25, linewidth=0, label="±2 std")
    bottom.plot(grid, spatial.map.mean(grid) - truth(grid), label="map - truth")
    bottom.set(xlabel="Position (rad)", ylabel="Difference (N·m)")
    bottom.legend()

    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}.png" for name in figures]
    for figure, path in zip(figures.values(), paths, strict=True):
        figure.savefig(path, dpi=110)
    return paths
