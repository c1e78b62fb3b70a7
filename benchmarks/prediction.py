"""The predicted error and sensitivity against long simulations, on seeded random loops."""

import numpy as np
from joblib import Parallel, delayed

from cases.predicted_loops import compared, compared_sensitivity

SEEDS = range(1000, 1040)  # the tests and the calibration use seeds under 100
TOLERANCE = 0.3


def agreement(ratios: np.ndarray) -> str:
    """Return how many `ratios` are within the tolerance of 1, and their range."""
    if not len(ratios):
        return "no cases"
    low, median, high = np.quantile(ratios, [0, 0.5, 1])
    within = np.sum(abs(ratios - 1) <= TOLERANCE)
    return f"{within} of {len(ratios)} within 30%; median {median:.2f}, {low:.2f} to {high:.2f}"


def main() -> None:
    """Print the ratios of predicted to simulated figures, for both memories."""
    parallel = Parallel(n_jobs=-1)
    for name, adaptive in ("The paper's memory", False), ("The adaptive memory", True):
        results = parallel(delayed(compared)(seed, adaptive) for seed in SEEDS)
        predicted, simulated, doubted = map(np.array, zip(*results, strict=True))
        print(f"{name}, predicted over simulated")
        print(f"  error without learning: {agreement(predicted[:, 1] / simulated[:, 1])}")
        for label, chosen in ("with no note of doubt", ~doubted), ("with such a note", doubted):
            ours, found = predicted[chosen], simulated[chosen]
            missed = abs(ours[:, 2] - found[:, 2])
            close = np.sum(missed <= np.maximum(TOLERANCE * found[:, 2], 1))
            print(f"  {label}, error: {agreement(ours[:, 0] / found[:, 0])}")
            print(
                f"    periods: {close} within 30% or one period, {np.sum(missed <= 2)} within two;"
                f" the largest miss is {missed.max(initial=0):.0f}"
            )
        pairs = np.array(parallel(delayed(compared_sensitivity)(s, adaptive) for s in SEEDS))
        print(f"  sensitivity between orders: {agreement(abs(pairs[:, 0] / pairs[:, 1]))}")
