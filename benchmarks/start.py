"""The first study after installation, and later ones."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMANDS = {
    "import spatialrc": ["-c", "import spatialrc"],
    "paper_study()": ["-c", "import spatialrc; spatialrc.examples.paper_study()"],
    "python -m spatialrc": ["-m", "spatialrc"],
}


def main() -> None:
    """Time each command in new processes, with an empty cache and then with the one it left."""
    print("New process, best of 3, in s:   first   later   cached functions")
    for name, arguments in COMMANDS.items():
        times = [], []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                environment = os.environ | {"NUMBA_CACHE_DIR": folder}
                for column in times:
                    start, command = time.perf_counter(), [sys.executable, *arguments]
                    subprocess.run(
                        command, cwd=folder, env=environment, check=True, capture_output=True
                    )
                    column.append(time.perf_counter() - start)
                cached = len(list(Path(folder).rglob("*.nbc")))
        print(f"  {name:27}{min(times[0]):8.1f}{min(times[1]):8.1f}{cached:8}")
