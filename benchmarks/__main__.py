"""Print the figures that the docs quote. Run ``python -m benchmarks [suite ...]`` in a checkout."""

import argparse
import importlib
import os

SUITES = ("speed", "start", "machines", "learning", "safety", "responses", "encoder")
SUITES += ("kernels", "fitting", "reading", "firmware", "prediction")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; by default speed start")
suites = parser.parse_args().suites or SUITES[:2]
if unknown := set(suites) - set(SUITES):
    parser.error(f"no suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for suite in suites:
    importlib.import_module(f"benchmarks.{suite}").main()
    print()
