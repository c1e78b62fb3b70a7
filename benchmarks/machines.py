"""`design_rc` with no settings on noisy machines: beside two tuned rivals, and on random ones."""

import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from cases.machines import MACHINES, per_turn, score
from cases.random_machines import random_machine
from cases.rivals import Canceller, Table

RANDOM_MACHINES = 200
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "rivals.png"
LEARNERS = {
    "spatialrc, no settings": lambda machine: machine.design().stepper(),
    "harmonic canceller, tuned and told the orders": Canceller,
    "table, tuned": Table,
}


def compare(name: str) -> list[tuple[float, float, float]]:
    """Return each learner's score on the machine `name`."""
    machine = MACHINES[name]
    off = per_turn(machine)
    with warnings.catch_warnings(action="ignore"):
        return [score(per_turn(machine, make(machine).step), off) for make in LEARNERS.values()]


def draw(scores: np.ndarray) -> None:
    """Write the README's picture from `scores`, machines by learners by figures."""
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    axes, rows = figure.subplots(1, 3, sharey=True), np.arange(len(MACHINES))
    panels = (
        (1, "Error reduction in the last ten turns\n(right is better)", (0.05, 300)),
        (2, "Worst turn over that without learning\n(left is better)", (0.05, 300)),
        (0, "Error reduction in turns 3 to 6\n(right is better)", (0.05, 300)),
    )
    for ax, (column, title, limits) in zip(axes, panels, strict=True):
        for i, (label, marker) in enumerate(zip(LEARNERS, "o^s", strict=True)):
            values = np.nan_to_num(scores[:, i, column]).clip(1.15 * limits[0], limits[1] / 1.15)
            ax.plot(values, rows + 0.2 * (i - 1), marker, label=label, markersize=5 if i else 7)
        ax.axvline(1, color="0.3", linewidth=0.8)
        ax.set(xscale="log", xlim=limits, xticks=[0.1, 1, 10, 100], xticklabels=[0.1, 1, 10, 100])
        ax.set_title(title, fontsize=10)
        for row in rows[::2]:
            ax.axhspan(row - 0.5, row + 0.5, color="0.94", zorder=0)
    axes[0].set(yticks=rows, yticklabels=list(MACHINES), ylim=(len(rows) - 0.5, -0.5))
    figure.legend(handles=axes[0].lines[:3], loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(PICTURE, dpi=110)


def troubled(seed: int) -> tuple[float, float, list[str]]:
    """Return the final gain and the worst turn's harm on a random machine, and its troubles."""
    machine, troubles = random_machine(seed)
    with warnings.catch_warnings(action="ignore"):
        on = per_turn(machine, machine.design().stepper().step)
    return *score(on, per_turn(machine))[1:], troubles


def main() -> None:
    """Print the scores, and redraw the picture."""
    parallel = Parallel(n_jobs=-1)
    scores = np.array(parallel(map(delayed(compare), MACHINES)))
    print("Gain in turns 3 to 6, gain in the last ten, and the worst turn over no learning")
    print(" " * 22 + "".join(f"{name.split(',')[0]:>26}" for name in LEARNERS))
    for name, rows in zip(MACHINES, scores, strict=True):
        print(f"{name:22}" + "".join("{:10.3g}{:8.3g}{:8.3g}".format(*row) for row in rows))
    draw(scores)

    results = parallel(map(delayed(troubled), range(RANDOM_MACHINES)))
    gain, harm = np.array([result[:2] for result in results]).T
    print(f"Of {len(harm)} random machines, {sum(harm > 1.5)} have a turn over 1.5 times that")
    print(
        f"without learning, and {sum(harm > 10)} over 10 times. Median gain {np.median(gain):.3g}"
    )
    for seed in np.flatnonzero(harm > 1.5):
        print(f"  seed {seed}: {harm[seed]:.3g} times, with {' and '.join(results[seed][2])}")
