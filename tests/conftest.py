import hashlib
import json
import os
import tempfile
from pathlib import Path

# Numba notices a change to a function's own file only, not to the files of those it calls.
_sources = sorted((Path(__file__).parents[1] / "spatialrc").rglob("*.py"))
_compiled = b"".join(text for path in _sources if b"@compiled" in (text := path.read_bytes()))
_cache = f"spatialrc-numba-{hashlib.sha256(_compiled).hexdigest()[:12]}"
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(tempfile.gettempdir()) / _cache))
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import control as ct  # noqa: E402
import numpy as np  # noqa: E402
import pytest  # noqa: E402


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("SPATIALRC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SPATIALRC_DATA to the folder of public measurements (docs/benchmarks.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def stage(data):
    """The precision stage and its PID, as continuous transfer functions."""
    model = json.loads((data / "stage" / "model.json").read_text())
    zeros, poles = ([complex(*root) for root in model[key]] for key in ("zeros", "poles"))
    plant = ct.tf(model["gain"] * np.poly(zeros).real, np.poly(poles).real)
    s, pid = ct.tf("s"), model["pid"]
    return plant, pid["kp"] + pid["ki"] / s + pid["kd"] * s / (pid["tau"] * s + 1)


@pytest.fixture(scope="session")
def stage_frf(data):
    """The stage's measured response, with the phase of the continuous plant."""
    hertz, real, imag = np.loadtxt(data / "stage" / "frf.csv", delimiter=",", skiprows=1).T
    return ct.frd(real + 1j * imag, 2 * np.pi * hertz)


@pytest.fixture(scope="session")
def cogging_table(data):
    """The motor's published compensation over one turn, in A."""
    text = (data / "motor" / "cogging_tableau.txt").read_text()
    return np.array(text[text.index("{") + 1 : text.index("}")].split(","), dtype=float) / 65536
