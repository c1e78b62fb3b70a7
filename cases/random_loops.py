"""Seeded random designs on mismatched plants, to check `convergence` against simulation."""

import warnings
from dataclasses import replace

import control as ct
import numpy as np

import spatialrc as src
from cases.random_machines import log_uniform

TURN, DT, PERIODS = 2 * np.pi, 1e-3, 120


def random_case(seed):
    """A controller designed on a rigid model, the true plant, the feedback and a speed."""
    rng, s = np.random.default_rng(seed), ct.tf("s")
    while True:
        inertia, w = log_uniform(rng, 1e-3, 10), TURN * log_uniform(rng, 8, 45)
        spring = rng.choice([0, 0.1]) * w**2
        model = 1 / (inertia * (s**2 + 0.02 * w * s + spring))
        shape = (3 * s / w + 1) / ((s / (3 * w) + 1) * (s / (8 * w) + 1))
        if rng.random() < 0.5:
            shape *= 1 + w / (10 * s)
        controller = ct.c2d(shape / abs((shape * model)(1j * w)), DT, "tustin")
        plant = model * log_uniform(rng, 0.6, 1.6)
        for _ in range(rng.integers(0, 3)):
            mode, damping = TURN * rng.uniform(60, 420), log_uniform(rng, 0.003, 0.05)
            plant *= 1 + rng.uniform(-0.3, 0.3) * s**2 / (s**2 + 2 * damping * mode * s + mode**2)
        if rng.random() < 0.3:
            plant *= 1 / (s * rng.uniform(0.1, 1.5) * DT + 1)
        try:
            src.process_sensitivity(plant, controller)
            break
        except ValueError:  # an unstable feedback loop
            continue

    kernel = src.PeriodicKernel(TURN, log_uniform(rng, 0.12, 0.8))
    if rng.random() < 0.2:
        kernel = src.HarmonicKernel(TURN, rng.choice(np.arange(1, 40), 6, replace=False))
    if rng.random() < 0.2:
        kernel += src.HarmonicKernel(TURN, rng.uniform(1, 30, 2), std=0.3)
    memory = src.GPMemory(
        kernel,
        noise_std=log_uniform(rng, 1e-6, 0.3),
        retention=rng.choice([0, 0, 0.5, 0.9]),
        stride=rng.choice([1, 1, 1, 2, 3]),
        cutoff=rng.uniform(50, 400) if rng.random() < 0.4 else None,
    )
    memory = replace(memory, adaptive=seed % 3 == 0)
    rc = src.SpatialRC(src.learning_filter(model, controller), memory, gain=rng.choice([1, 1, 0.5]))
    return rc, plant, controller, log_uniform(rng, 6, 120) * rng.choice([-1, 1])


def disturbed_run(rc, plant, controller, speed, seed):
    """A run at constant speed with every order of the kernel disturbed."""
    orders, rng = rc.memory.kernel.orders, np.random.default_rng(seed)
    cos, sin = rng.normal(size=(2, len(orders))) * np.sqrt(rc.memory.kernel.variances)
    disturbance = src.PositionMap.from_harmonics(orders, period=TURN, cos=cos, sin=sin)
    position = np.arange(int(PERIODS * TURN / abs(speed) / rc.dt)) * speed * rc.dt
    return src.simulate(plant, controller, rc, position=position, disturbance=disturbance)


def diverges(*case):
    """Whether the error is still growing at the end of that run."""
    try:
        run = disturbed_run(*case)
    except src.DivergenceError:
        return True
    rms = run.period_rms()
    middle, end = rms[PERIODS // 2 : 3 * PERIODS // 4].max(), rms[-PERIODS // 4 :].max()
    return bool(end > 1.5 * middle and end > 1e-9 * rms[0])


def outcome(seed):
    """The verdict ("safe", "not verified" or "unsafe"), and whether the simulation diverges."""
    rc, plant, controller, speed = random_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = src.convergence(rc, plant, controller, speeds=speed)
        verdict = "safe" if result.safe[0] else "unsafe" if result.rate[0] > 1 else "not verified"
        return verdict, diverges(rc, plant, controller, speed, seed)
