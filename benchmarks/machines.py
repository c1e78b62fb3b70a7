"""`design_rc` with no settings on imperfect machines."""

import warnings
from pathlib import Path

import control as ct
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from cases import applications, wrong_models
from cases.baselines import Canceller, Table
from cases.machines import MACHINES, per_turn, score
from cases.random_machines import random_machine

RANDOM_SEEDS, WRONG_MODEL_SEEDS = range(10_000, 10_500), range(10_000, 10_120)
"""The law was developed on seeds under 5,000, so these are new to it."""

HARMED = 1.5
"""A machine counts as harmed if a turn has this many times the error without learning."""

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "baselines.png"
LEARNERS = {
    "spatialrc, no settings": lambda machine: machine.design().stepper(),
    "harmonic canceller, tuned and told the orders": Canceller,
    "table, tuned": Table,
}


def quietly(function, argument):
    """Return ``function(argument)`` without the warnings that these machines rightly cause."""
    with warnings.catch_warnings(action="ignore"):
        return function(argument)


def each(function, arguments) -> list:
    """Return the result for each of the `arguments`, using all cores."""
    return Parallel(n_jobs=-1)(delayed(quietly)(function, argument) for argument in arguments)


def compare(name: str) -> list[tuple[float, float, float]]:
    """Return each learner's score on the machine `name`."""
    machine = MACHINES[name]
    off = per_turn(machine)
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


def beside_baselines() -> None:
    """Print the scores on the 15 machines, and redraw the picture."""
    scores = np.array(each(compare, MACHINES))
    print("Reduction in turns 3 to 6, in the last ten, and the worst turn over no learning")
    print(" " * 22 + "".join(f"{name.split(',')[0]:>26}" for name in LEARNERS))
    for name, rows in zip(MACHINES, scores, strict=True):
        print(f"{name:22}" + "".join("{:10.3g}{:8.3g}{:8.3g}".format(*row) for row in rows))
    draw(scores)
    machine = MACHINES["steady"]
    frf = ct.frd(machine.plant, 2 * np.pi * np.geomspace(0.5, 490, 400))
    on, off = per_turn(machine, machine.design(frf=frf).stepper().step), per_turn(machine)
    print(f"steady, with frf: turn 2 is {on[1] / off[1]:.2g} of no learning,", end=" ")
    print(f"and turns 3 to 6 are reduced {score(on, off)[0]:.3g} times")


def application(name: str) -> tuple[float, float, float]:
    """Return the reduction by a perfect map, that by learning, and the worst turn or move."""
    machine = applications.APPLICATIONS[name][0]()
    off = machine.run(applications.no_learning)
    on = machine.run(applications.design(machine).stepper().step)
    floor = machine.run(applications.no_learning, ripple=0.0)
    perfect, learned = (applications.reduction(off, error) for error in (floor, on))
    return perfect, learned, (on / off).max()


def other_trades() -> None:
    """Print the scores of the applications."""
    print("Reduction by a perfect map, that by learning, and the worst turn or move")
    names = list(applications.APPLICATIONS)
    for name, row in zip(names, each(application, names), strict=True):
        print(f"{name:22}" + "".join(f"{value:10.3g}" for value in row))


def wrong() -> None:
    """Print how many wrong models converge."""
    left, harm = np.transpose(each(wrong_models.outcome, WRONG_MODEL_SEEDS))
    print(f"Of {len(left)} wrong models, {sum(left < 2)} end within twice the noise floor.")
    print(f"{sum(harm > HARMED)} have a turn over {HARMED} times that without learning.")
    print(f"The worst has {harm.max():.3g} times.")


def troubled(seed: int) -> tuple[float, float, list[str]]:
    """Return the final reduction and the worst turn's harm on a random machine, and its faults."""
    machine, faults = random_machine(seed)
    on = per_turn(machine, machine.design().stepper().step)
    return *score(on, per_turn(machine))[1:], faults


def random() -> None:
    """Print how many random machines are harmed."""
    results = each(troubled, RANDOM_SEEDS)
    gain, harm = np.transpose([result[:2] for result in results])
    print(f"Of {len(harm)} random machines, {sum(harm > HARMED)} have a turn over {HARMED} times")
    print(f"that without learning. The median final reduction is {np.median(gain):.3g}.")
    for seed, (_, worst, faults) in zip(RANDOM_SEEDS, results, strict=True):
        if worst > HARMED:
            print(f"  seed {seed}: {worst:.3g} times, with {' and '.join(faults)}")


def main() -> None:
    """Print every figure."""
    for part in beside_baselines, other_trades, wrong, random:
        part()
        print(flush=True)
