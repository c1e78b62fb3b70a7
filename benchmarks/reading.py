"""Time of `read_log`, as a ratio to `numpy.loadtxt` on a clean file, or to `json.load`.

NumPy parses the rows of a text file, and only the lines around those that it refuses are read in
Python. Finding the layout takes a fixed time. Labelled output, the names in a log in long format,
and rows with empty cells are read in Python throughout, which is many times slower.
"""

import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import spatialrc as src

ROWS = 30_000, 300_000
FORMS: dict[str, Callable[[int, str], str]] = {
    "clean": lambda i, line: line,
    "spaces, Windows line ends": lambda i, line: line.replace(",", " ") + "\r",
    "decimal commas": lambda i, line: line.replace(",", ";").replace(".", ","),
    "a text column": lambda i, line: line + ",run",
    "an event every 1,000 rows": lambda i, line: line + "\nlimit hit" * (i % 1000 == 999),
}


def seconds(call: Callable[[], object]) -> float:
    """Return the processor time of `call`, best of 3."""
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def ratios(count: int, path: Path) -> list[float]:
    """Return the ratio for each form of a log of `count` rows."""
    numbers = np.c_[np.arange(count) / 1000, np.random.default_rng(0).normal(size=(count, 3))]
    np.savetxt(path, numbers, "%.5f", ",", header="Time,Position,Speed,Iq", comments="")
    plain = seconds(partial(np.loadtxt, path, delimiter=",", skiprows=1))
    lines = path.read_text().splitlines()
    found = []
    for form in FORMS.values():
        path.write_bytes("".join(form(i, line) + "\n" for i, line in enumerate(lines)).encode())
        np.testing.assert_allclose(src.read_log(path)["Iq"], numbers[:, 3], atol=1e-5)
        found.append(seconds(partial(src.read_log, path)) / plain)
    return found


def json_ratio(count: int, path: Path) -> float:
    """Return the ratio to `json.load` for `count` records of two texts and three numbers."""
    numbers = np.random.default_rng(0).normal(size=(count, 2)).round(5).tolist()
    records = [
        {"id": f"run-{i}", "state": "run", "time": i / 1000, "position": position, "iq": iq}
        for i, (position, iq) in enumerate(numbers)
    ]
    path.write_text(json.dumps(records))
    return seconds(partial(src.read_log, path)) / seconds(lambda: json.loads(path.read_text()))


def main() -> None:
    """Print the ratios for a short and a long log of four columns."""
    with tempfile.TemporaryDirectory() as folder:
        columns = [ratios(count, Path(folder, "log.csv")) for count in ROWS]
        records = [json_ratio(count, Path(folder, "log.json")) for count in ROWS]
    print(f"{'read_log / numpy.loadtxt, rows:':32}" + "".join(f"{count:9,}" for count in ROWS))
    for name, *row in zip(FORMS, *columns, strict=True):
        print(f"  {name:30}" + "".join(f"{ratio:9.1f}" for ratio in row))
    print(f"{'read_log / json.load':32}" + "".join(f"{ratio:9.1f}" for ratio in records))
