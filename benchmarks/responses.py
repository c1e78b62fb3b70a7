"""Raw measured responses of random loops, judged on the true plant."""

from collections import Counter

import numpy as np

from cases import raw_responses

LOOPS, DESIGNS, NOTCHED = 200, 24, 60


def main() -> None:
    """Print the figures of docs/benchmarks.md."""
    notched = Counter(map(raw_responses.notch_outcome, range(NOTCHED)))
    print(f"Designs with a notch: {notched[False]} converge, {notched[True]} diverge", flush=True)
    counts = Counter(map(raw_responses.stability_outcome, range(LOOPS)))
    print("Verdict: poles stable, poles unstable")
    for verdict in True, False, None:
        print(f"  {verdict}: {counts[verdict, True]}, {counts[verdict, False]}", flush=True)
    rates, bands = np.transpose([raw_responses.design_outcome(seed) for seed in range(DESIGNS)])
    print(f"{DESIGNS} designs: worst rate {rates.max():.2f} on the true plant")
    print(f"  share of the band: median {np.median(bands):.2f}, least {bands.min():.2f}")
