"""The first run after installation, and later ones."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

README = (Path(__file__).parent.parent / "README.md").read_text("utf-8")
EXAMPLE = "\n".join(re.findall(r"^```python\n(.*?)^```", README, re.M | re.S))

# Per name: Python's arguments, and the target for the ratio of the first time to the later one.
COMMANDS = {
    "import spatialrc": (["-c", "import spatialrc"], None),
    "the README's example": (["-c", EXAMPLE], 3),
    "warm_up()": (["-c", "import spatialrc; spatialrc.warm_up()"], None),
    "python -m spatialrc": (["-m", "spatialrc"], None),
}


def seconds(arguments: list[str], folder: str) -> float:
    """Return the time of a new process that has its cache in `folder`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLBACKEND": "Agg"}
    start, command = time.perf_counter(), [sys.executable, *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    """Time each command in new processes, with an empty cache and then with the one it left."""
    print("New process, best of 3, in s:   first   later   ratio")
    for name, (arguments, target) in COMMANDS.items():
        firsts, laters = [], []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                firsts.append(seconds(arguments, folder))
                laters.append(seconds(arguments, folder))
        first, later = min(firsts), min(laters)
        line = f"  {name:27}{first:8.1f}{later:8.1f}{first / later:8.1f}"
        if target is not None:
            line += f", target under {target}"
            if first >= target * later:
                line += ": MISSED"
        print(line)
