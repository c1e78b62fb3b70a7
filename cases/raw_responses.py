"""Seeded random loops and their responses, as imperfect as they are measured."""

import warnings
from typing import NamedTuple

import control as ct
import numpy as np

import spatialrc as src
from cases.random_loops import diverges
from cases.random_machines import log_uniform
from spatialrc.frf.measured import measured
from spatialrc.frf.nyquist import stability
from spatialrc.lti.systems import response

TURN = 2 * np.pi
s = ct.tf("s")


class Loop(NamedTuple):
    plant: ct.StateSpace
    model: ct.StateSpace  # the plant without its modes
    controller: ct.StateSpace
    crossover: float  # in Hz, as intended

    @property
    def stable(self):
        return bool(abs(ct.feedback(self.plant, self.controller).poles()).max() < 1)

    def __call__(self, hertz):
        return response(self.plant, np.exp(1j * TURN * hertz * self.plant.dt))


def random_loop(rng, detuned=1.0):
    """A position or speed loop with a lag, a delay and up to two modes, stable or not."""
    dt = rng.choice([1e-3, 5e-4, 2e-4])
    w, inertia = TURN * log_uniform(rng, 0.004, 0.03) / dt, log_uniform(rng, 1e-3, 50)
    if rng.random() < 0.6:
        body = 1 / (s**2 + rng.choice([0, 0.03]) * w * s + rng.choice([0, 0, 0.05]) * w**2 + 0 * s)
        if body.den[0][0][-1]:
            body = 1 / (1 / body + 0.03 * w * s)
        law = (3 * s / w + 1) / (s / (4 * w) + 1)
        law *= 1 + w / (8 * s) if rng.random() < 0.6 else 1
    else:
        body, law = 1 / (s + rng.choice([0, 0.02, 0.3]) * w), 1 + w / (4 * s)
    law /= abs((law * body)(1j * w))
    model = plant = ct.ss(body / (s * rng.uniform(0.1, 2) * dt + 1))
    for _ in range(rng.integers(0, 3)):
        mode, damping = log_uniform(rng, 2.5 * w, 2.4 / dt), log_uniform(rng, 0.003, 0.05)
        share = rng.choice([-1, 1]) * log_uniform(rng, 0.02, 0.6)
        plant *= ct.ss(1 + share * s**2 / (s**2 + 2 * damping * mode * s + mode**2))
    delay = ct.ss(ct.tf(1 / inertia, np.eye(1, rng.integers(1, 4))[0], dt))
    plant, model = (ct.c2d(system, dt) * delay for system in (plant, model))
    return Loop(plant, model, ct.c2d(ct.ss(law), dt, "tustin") * inertia * detuned, w / TURN)


def measure(loop, rng, faults=True):
    """A raw response of `loop`, its coherence, and which points are bad."""
    nyquist = 0.5 / loop.plant.dt
    if rng.random() < 0.5:
        count = int(nyquist / loop.crossover * rng.uniform(10, 30))
        hertz = np.arange(1, count + 1) * nyquist / count
    else:
        hertz = np.geomspace(
            loop.crossover / rng.uniform(20, 100), nyquist, rng.integers(300, 1200)
        )
    true = loop(hertz)

    def noise():
        return rng.normal(size=(len(hertz), 2)) @ [1, 1j] / np.sqrt(2)

    level = np.full(len(hertz), rng.choice([0, 0.01, 0.03, 0.08]))
    values = true.copy()
    if faults:
        if rng.random() < 0.6:  # the sensor's floor
            level += abs(loop(np.array([rng.uniform(0.5, 1) * nyquist])) / true)
        low = hertz < loop.crossover * rng.uniform(0.05, 0.3)
        if low.any():
            edge = np.flatnonzero(low)[-1]
            values[low] = [
                true,
                true * rng.uniform(0.01, 0.3),
                true * 0.2 * noise(),
                0 * true + rng.choice([-1, 1]) * 0.1 * abs(true[edge]),
                1 / (1 / true + 3j / abs(true[edge]) * (1 - hertz / hertz[edge + 1])),
                true * (hertz / hertz[edge + 1]) ** 2 * np.exp(1j * (1 - hertz / hertz[edge + 1])),
            ][rng.integers(6)][low]
        for point in rng.integers(len(hertz), size=rng.integers(6)):
            values[point] *= rng.choice([3e-4, 0.2, 4, 50]) * np.exp(1j * rng.uniform(0, TURN))
    error = abs(np.log(values / true))
    values += true * level * noise()
    coherence = 1 / (1 + 16 * (level**2 + error**2))
    hertz, values = np.r_[0, hertz], np.r_[rng.normal(), values]
    order = rng.permutation(len(hertz)) if rng.random() < 0.3 else np.arange(len(hertz))
    frf = ct.frd(values[order], TURN * hertz[order], dt=loop.plant.dt)
    return frf, np.r_[0, coherence][order]


def stability_outcome(seed):
    """The verdict on a raw response (True, False or None), and whether the poles are stable."""
    rng = np.random.default_rng(seed)
    loop = random_loop(rng, log_uniform(rng, 0.3, 8) * rng.choice([1] * 9 + [-1]))
    frf, coherence = measure(loop, rng, faults=seed % 3 > 0)
    points = measured("frf", frf, loop.controller, coherence if seed % 3 == 2 else None)
    return stability(points, loop.controller).stable, loop.stable


def design_outcome(seed):
    """A design from a raw response: its worst rate on the true plant, and the band it learns.

    The band is a share of that of a design checked on the true plant.
    """
    rng = np.random.default_rng(seed)
    while not (loop := random_loop(rng)).stable:
        pass
    frf, coherence = measure(loop, rng)
    model, top = loop.model if seed % 2 else None, TURN * loop.crossover / 5
    request = {"period": TURN, "max_order": 30, "max_speed": top}
    with warnings.catch_warnings(action="ignore"):
        given = coherence if seed % 4 > 1 else None
        rc = src.design_rc(model, loop.controller, frf=frf, coherence=given, **request)
        best = src.design_rc(model or loop.plant, loop.controller, frf=loop.plant, **request)
        speeds = np.geomspace(0.003, 1, 60) * top
        rate = src.convergence(rc, loop.plant, loop.controller, speeds=speeds).rate.max()

    def width(memory):
        return memory.cutoff - sum(high - low for low, high in memory.notches)

    return rate, width(rc.memory) / width(best.memory)


def notch_outcome(seed):
    """Whether a design with a notch diverges, unguarded, with an order just beside the notch.

    None if the design has no notch.
    """
    rng = np.random.default_rng(seed)
    while not (loop := random_loop(rng)).stable:
        pass
    top = TURN * loop.crossover / 3
    with warnings.catch_warnings(action="ignore"):
        rc = src.design_rc(
            loop.model, loop.controller, frf=loop.plant, period=TURN, max_order=30, max_speed=top
        )
        if not rc.memory.notches:
            return None
        edges = TURN * np.array(rc.memory.notches[0]) * [0.999, 1.001]
        speeds = np.maximum(edges / np.ceil(edges / top), top / 5)
        case = rc.replace(guard=False), loop.plant, loop.controller
        return any(diverges(*case, speed, seed) for speed in speeds)
