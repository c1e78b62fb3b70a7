"""The public measurements in the folder that SPATIALRC_DATA names (see docs/benchmarks.md)."""

import json
import os
from pathlib import Path

import control as ct
import numpy as np

MISSING = "set SPATIALRC_DATA to the folder of public measurements (docs/benchmarks.md)"


def folder():
    """The folder, or None."""
    name = os.environ.get("SPATIALRC_DATA")
    return Path(name) if name and Path(name).is_dir() else None


def stage():
    """The precision stage and its PID, as continuous transfer functions."""
    model = json.loads((folder() / "stage" / "model.json").read_text())
    zeros, poles = ([complex(*root) for root in model[key]] for key in ("zeros", "poles"))
    plant = ct.tf(model["gain"] * np.poly(zeros).real, np.poly(poles).real)
    s, pid = ct.tf("s"), model["pid"]
    return plant, pid["kp"] + pid["ki"] / s + pid["kd"] * s / (pid["tau"] * s + 1)


def stage_frf():
    """The stage's measured response, with the phase of the continuous plant."""
    hertz, real, imag = np.loadtxt(folder() / "stage" / "frf.csv", delimiter=",", skiprows=1).T
    return ct.frd(real + 1j * imag, 2 * np.pi * hertz)


def cogging_table():
    """The motor's published compensation over one turn, in A."""
    text = (folder() / "motor" / "cogging_tableau.txt").read_text()
    return np.array(text[text.index("{") + 1 : text.index("}")].split(","), dtype=float) / 65536
