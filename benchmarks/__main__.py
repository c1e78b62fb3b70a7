"""Print the figures that the docs quote. Run ``python benchmarks [suite ...]`` in a checkout."""

import argparse
import importlib
import os
import sys
from pathlib import Path

SUITES = ("speed", "start", "learning", "safety", "fitting")

parser = argparse.ArgumentParser(prog="python benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; by default speed start")
suites = parser.parse_args().suites or SUITES[:2]
if unknown := set(suites) - set(SUITES):
    parser.error(f"no suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parent.parent / "tests"))  # for its loops and references
for suite in suites:
    importlib.import_module(suite).main()
    print()
