import json
import os
from pathlib import Path

import control as ct
import numpy as np
import pytest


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
