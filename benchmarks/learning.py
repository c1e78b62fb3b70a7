"""By how much learning cuts the error in the simulated cases of the tests."""

import warnings

import control as ct
import numpy as np

import spatialrc as src
from cases import measured
from cases.loops import (
    COGGING,
    DT,
    FLEXIBLE,
    PAPER,
    ROTOR,
    SETUP,
    TERMS,
    TURN,
    map_error,
    reduction,
    s,
    sensor_noise,
    spatial,
    steady,
    varying,
)


def noise() -> None:
    """Print the error over the floor that sensor noise sets."""
    p = SETUP.position
    sensor = sensor_noise(p)
    floor = src.simulate(*PAPER, position=p, noise=sensor, period=TURN).period_rms()
    for memory in {"noise_std": 0.1, "retention": 0.9}, {}, {"stride": 10}:
        run = src.simulate(*PAPER, spatial(**memory), position=p, disturbance=COGGING, noise=sensor)
        print(f"sensor noise, {memory}: {run.period_rms()[-1] / floor[-1]:.3f} times the floor")


def rotor() -> None:
    """Print the worst of the last six turns of a reversing rotor."""
    r = src.reversing_profile(max_speed=12, cycle_time=10, duration=60, dt=DT)
    loads = {"load": 0.5 * np.sign(np.gradient(r)), "friction": 0.5}
    for name, load in loads.items():
        for terms, retention in (TERMS, 0.0), (TERMS, 0.9), ((), 0.9):
            rc = spatial(ROTOR, terms=terms, retention=retention)
            ratio, run = reduction(ROTOR, rc, reference=r, **{name: load})
            print(
                f"rotor, {name}, {len(terms)} terms, retention {retention}: "
                f"{ratio[-6:].min():.3g}, map off by {map_error(run.map):.1e}"
            )


def memories() -> None:
    """Print the figures for two periods and for per-sample updates."""
    p = varying(20)
    load = COGGING(p) + 0.5 * np.sin(2.618 * p + 1) + 0.3 * np.sin(7.854 * p)
    rc = spatial(kernel=src.PeriodicKernel() + src.PeriodicKernel(TURN / 2.618, 1.0))
    print(f"two periods, turn 20: {reduction(PAPER, rc, None, position=p, load=load)[0][19]:.3g}")
    heavy = 1 / (1.2 * s**2 + s + 1e4), PAPER[1]
    rc = spatial(update="sample", noise_std=0.1, retention=1)
    ratio = reduction(heavy, rc, position=SETUP.position)[0]
    print(f"update='sample', turns 1 and 5: {ratio[0]:.3g}, {ratio[4]:.3g}")


def designed() -> None:
    """Print the worst of turns 51 to 60 of `design_rc` on the flexible plant."""
    frf = ct.frd(FLEXIBLE[0], TURN * np.geomspace(0.1, 500, 1500))
    with warnings.catch_warnings(action="ignore"):
        rc = src.design_rc(*PAPER, frf=frf, period=TURN, max_order=30, max_speed=100)
    for speed in 4, 23, 47, 95:
        ratio = reduction(FLEXIBLE, rc, position=steady(60, speed))[0]
        print(f"design_rc, flexible plant, {speed} rad/s: {ratio[-10:].min():.3g}")


def stage() -> None:
    """Print the figures of the measured stage with the measured cogging."""
    if not measured.folder():
        print(f"The stage is left out: {measured.MISSING}")
        return
    plant, pid = measured.stage()
    loop = plant, ct.c2d(pid, 5e-4, "tustin")
    table = src.PositionMap.from_table(measured.cogging_table(), period=TURN)
    rc = spatial(loop, src.PeriodicKernel(length_scale=0.025), noise_std=1e-3)
    ratio = reduction(loop, rc, table, position=varying(8, 2, 5e-4))[0]
    print(f"stage, turns 6 to 8: {ratio[5:8].min():.3g}")
    rc = src.design_rc(measured.stage_frf(), loop[1], period=TURN, max_order=160, max_speed=3)
    ratio = reduction(loop, rc, table, position=varying(20, 2, 5e-4))[0]
    print(f"stage from its measured response alone, turns 16 to 20: {ratio[15:20].min():.3g}")


def main() -> None:
    """Print every figure."""
    print("Error RMS without RC over that with it")
    for part in noise, rotor, memories, designed, stage:
        part()
