"""`convergence` and the divergence guard against simulation, on seeded random cases."""

import warnings
from collections import Counter

import numpy as np
from joblib import Parallel, delayed

from cases import random_loops
from cases.loops import changing_run

CASES, HARMLESS_RUNS = 1000, 200


def guarded(seed: int) -> tuple[bool, float]:
    """Return whether the guard trips on a diverging case, and the worst period over the first."""
    rc, *case = random_loops.random_case(seed)
    with warnings.catch_warnings(action="ignore"):
        run = random_loops.disturbed_run(rc.replace(guard=True), *case, seed)
    rms = run.period_rms()
    return run.learned.tripped, rms.max() / rms[0]


def main() -> None:
    """Print the counts of docs/benchmarks.md."""
    parallel = Parallel(n_jobs=-1)
    outcomes = parallel(map(delayed(random_loops.outcome), range(CASES)))
    for (verdict, diverges), count in sorted(Counter(outcomes).items()):
        print(f"{verdict}, {'diverges' if diverges else 'does not diverge'}: {count}")

    diverging = [seed for seed, (_, diverges) in enumerate(outcomes) if diverges]
    tripped, peak = np.transpose(parallel(map(delayed(guarded), diverging)))
    print(f"The guard trips in {tripped.sum():.0f} of the {len(diverging)} that diverge")
    for name, chosen in ("tripped", tripped > 0), ("not tripped", tripped == 0):
        if chosen.any():
            figures = np.quantile(peak[chosen], [0.5, 0.9, 1]).round(1)
            print(
                f"  {name}: worst period over the first; median, 90% and largest {figures.tolist()}"
            )
    with warnings.catch_warnings(action="ignore"):
        false = [seed for seed in range(HARMLESS_RUNS) if changing_run(seed).learned.tripped]
    print(f"It trips in {len(false)} of {HARMLESS_RUNS} harmless runs {false}")
