"""Loops and measures that several test modules and the benchmarks share."""

import control as ct
import numpy as np

import spatialrc as src
from cases.machines import tuned_pid

TURN, DT = 2 * np.pi, 1e-3
GRID = np.linspace(0, TURN, 1500)
TERMS = ("friction", "velocity", "acceleration")
s = ct.tf("s")

SETUP = src.examples.paper_setup()
PAPER = (SETUP.plant, SETUP.controller)
FLEXIBLE = (SETUP.flexible_plant, SETUP.controller)
COGGING = SETUP.disturbance
PEAK = abs(COGGING(GRID)).max()
SPEED = TURN / 1.717


def rotor(integral=True):
    """A free rotor with a 30 Hz lead controller."""
    plant = 1 / (0.02 * s**2 + 0.01 * s)
    return plant, tuned_pid(plant, 30, DT, integral, form=ct.tf)


ROTOR = rotor()


def spatial(loop=PAPER, kernel=None, **memory):
    kernel = kernel or src.PeriodicKernel()
    return src.SpatialRC(src.learning_filter(*loop), src.GPMemory(kernel, **memory))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def steady(turns, speed=SPEED):
    return np.arange(int(turns * TURN / abs(speed) / DT) + 10) * speed * DT


def varying(turns, speed=SPEED, dt=DT):
    """Speed that swings by 40% to either side."""
    time = np.arange(int((turns + 1) * TURN / speed / dt)) * dt
    return np.cumsum(speed * (1 + 0.4 * np.sin(0.8 * time))) * dt


def sensor_noise(like, size=1e-6, seed=0):
    return size * np.random.default_rng(seed).normal(size=len(like))


def reduction(loop, rc, disturbance=COGGING, **signals):
    """Error RMS without RC over that with it, turn by turn, and the run with it."""
    base = src.simulate(*loop, disturbance=disturbance, period=TURN, dt=rc.dt, **signals)
    run = src.simulate(*loop, rc, disturbance=disturbance, **signals)
    edges = base.period_edges()
    turns = map(slice, edges[:-1], edges[1:])
    return np.array([rms(base.error[turn]) / rms(run.error[turn]) for turn in turns]), run


def map_error(position_map, disturbance=COGGING):
    """RMS distance from the perfect compensation, over the disturbance's RMS."""
    return rms(position_map(GRID) + disturbance(GRID)) / rms(disturbance(GRID))


def changing_run(seed):
    """A guarded, stable loop with random speed ramps, noise, and a disturbance that may grow."""
    rng = np.random.default_rng(seed)
    position = src.ramp_profile(np.linspace(0, 30, 7), rng.uniform(-5, 35, 7), dt=DT)
    time = np.arange(len(position)) * DT
    size = [1 + 4 * (time > 15), np.interp(time, [10, 20], [1, 5]), np.exp(time / 10), 1][seed % 4]
    rc = spatial(noise_std=0.05, retention=rng.choice([0, 0.5, 0.9])).replace(guard=True)
    noise = sensor_noise(position, rng.choice([0, 1e-6, 1e-5]), seed)
    return src.simulate(*PAPER, rc, position=position, load=size * COGGING(position), noise=noise)


def interpolated_tables(p, y, at, sizes):
    """Predictions at `at` from the raw samples, and from the means of each number of bins."""
    tables = [np.interp(at, p, y, period=TURN)]
    for size in sizes:
        cell = (p % TURN / TURN * size).astype(int)
        count = np.bincount(cell)
        centre, mean = (np.bincount(cell, x)[count > 0] / count[count > 0] for x in (p % TURN, y))
        tables.append(np.interp(at, centre, mean, period=TURN))
    return tables
