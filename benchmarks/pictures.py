"""Draw the README's picture and the manual's block diagram: python -m benchmarks.pictures."""

import re
from itertools import pairwise
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs" / "images"
LEARNER = "tab:blue"


def readme_example() -> None:
    """Run the README's example, and leave its figure open."""
    code = re.search(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S)
    with mock.patch.object(plt, "show"):
        exec(code[1], {})


def block_diagram() -> None:
    """Draw the feedback loop in black and the learner in blue."""
    _, ax = plt.subplots(figsize=(9, 4))
    ax.set(xlim=(0, 12), ylim=(-1.3, 3.9), aspect="equal")
    ax.axis("off")

    def block(x, y, text, colour="k"):
        corner = x - 0.95, y - 0.45
        ax.add_patch(plt.Rectangle(corner, 1.9, 0.9, facecolor="w", edgecolor=colour))
        label(x, y, text, colour)

    def label(x, y, text, colour="k"):
        ax.text(x, y, text, color=colour, ha="center", va="center")

    def wire(*points, colour="k"):
        for start, stop in pairwise(points[:-1]):
            ax.plot(*zip(start, stop, strict=True), color=colour, linewidth=1)
        style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", points[-1], points[-2], arrowprops=style)

    for x in 1.2, 6.2, 8.4:
        ax.add_patch(plt.Circle((x, 0), 0.2, facecolor="w", edgecolor="k"))
        label(x, 0, "+")
    block(3.7, 0, "Controller\n$C$")
    block(10.1, 0, "Plant\n$P$")
    block(8.4, 1.8, "Disturbance")
    block(3.7, 1.8, "Learning\nfilter $L$", LEARNER)
    block(6.2, 1.8, "Memory\n(the map)", LEARNER)
    for start, stop in (0.1, 1), (1.4, 2.75), (4.65, 6), (6.4, 8.2), (8.6, 9.15), (11.05, 12):
        wire((start, 0), (stop, 0))
    wire((11.5, 0), (11.5, -1.1), (1.2, -1.1), (1.2, -0.2))
    wire((2.1, 0), (2.1, 1.8), (2.75, 1.8), colour=LEARNER)
    wire((4.65, 1.8), (5.25, 1.8), colour=LEARNER)
    wire((6.2, 1.35), (6.2, 0.2), colour=LEARNER)
    wire((8.4, 1.35), (8.4, 0.2))
    wire((7.3, 3.4), (7.3, 2.9), (6.2, 2.9), (6.2, 2.25))
    wire((7.3, 2.9), (8.4, 2.9), (8.4, 2.25))
    label(0.3, 0.25, "$r$")
    label(0.95, -0.4, "$-$")
    label(2.1, -0.25, "error $e$")
    label(7.3, -0.25, "command")
    label(11.7, 0.25, "$y$")
    label(6.6, 0.8, "$f(p)$", LEARNER)
    label(8.8, 0.8, "$d(p)$")
    label(7.3, 3.6, "position $p$")


if __name__ == "__main__":
    for name, draw in ("speed-change", readme_example), ("loop", block_diagram):
        draw()
        plt.savefig(IMAGES / f"{name}.png", dpi=120, bbox_inches="tight")
