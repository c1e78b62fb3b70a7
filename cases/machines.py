"""Machines that misbehave as real ones do, simulated without the package.

A learner is any function ``step(e, p) -> f`` of the measured error and position.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import control as ct
import numpy as np

import spatialrc as src

TURN, s = 2 * np.pi, ct.tf("s")


@dataclass(frozen=True)
class Machine:
    """A design problem (the first four fields) and the truth that the design is not told."""

    model: ct.LTI
    controller: ct.LTI
    max_order: int
    max_speed: float
    speed_loop: bool = False
    mismatch: ct.LTI | float = 1.0  # the true plant over the model
    times: tuple = (0, 15)  # corners of the speed profile
    speeds: tuple = (20, 20)
    ripple: dict = field(default_factory=lambda: {1: 0.1, 12: 0.3, 24: 0.1})  # order: amplitude
    growth: Callable = np.ones_like  # of the ripple, over time
    load: Callable = np.zeros_like
    glitch: Callable = np.zeros_like  # added to the sensor
    noise: float = 1e-5
    count: float = TURN / 2**17
    seed: int = 0

    @property
    def plant(self):
        return ct.c2d(ct.ss(self.model) * self.mismatch, self.controller.dt)

    def design(self, **options):
        request = {"period": TURN, "max_order": self.max_order, "max_speed": self.max_speed}
        return src.design_rc(self.model, self.controller, **request | options)


def per_turn(m, step=lambda e, p: 0.0):
    """Return the true error's RMS in each whole turn. Feedforward of the reference is ideal."""
    dt, plant, law = m.controller.dt, m.plant, ct.ss(m.controller)
    t = np.arange(0, m.times[-1], dt)
    v = np.interp(t, m.times, m.speeds)
    course = np.r_[0, np.cumsum(v[1:] + v[:-1]) * dt / 2]
    sensor = np.random.default_rng(m.seed).normal(0, m.noise, len(t)) + m.glitch(t)
    orders, sizes = np.array(list(m.ripple.items()), float).T

    # One product per sample: [x, e, force] gives the next x of both systems, then the true error.
    n, k = plant.nstates, law.nstates
    matrix = np.block(
        [
            [plant.A, plant.B @ law.C, plant.B @ law.D, plant.B],
            [np.zeros((k, n)), law.A, law.B, np.zeros((k, 1))],
        ]
    )
    matrix = np.vstack([matrix, -plant.C @ matrix[:n], np.zeros(n + k + 2)])
    x, lag, error = np.zeros(n + k + 2), 0.0, []
    for r, miss, load, growth in np.c_[course, sensor, m.load(t), m.growth(t)].tolist():
        true = x.item(-2)
        if not abs(true) < 1e3:
            break
        error.append(true)
        lag = lag + dt * true if m.speed_loop else true
        p = r - lag
        measured = m.count * round((p + miss * (not m.speed_loop)) / m.count)
        x[-2] = e = true - miss if m.speed_loop else r - measured
        x[-1] = step(e, measured) + load + growth * (sizes @ np.sin(orders * (p + 1)))
        x = matrix @ x
    error = np.r_[error, np.full(len(t) - len(error), np.inf)]
    turn = (np.cumsum(abs(v)) * dt / TURN).astype(int)
    return np.sqrt(np.bincount(turn, error**2) / np.bincount(turn))[:-1]


def score(on, off):
    """Return the gain in turns 3 to 6, that in the last ten, and the worst turn's harm."""
    early, last = (np.linalg.norm(off[k]) / np.linalg.norm(on[k]) for k in np.s_[2:6, -10:])
    return early, last, (on / off)[1:].max()


def tuned_pid(model, hertz, dt, integral=True, form=ct.ss):
    """A lead, an integrator and a low-pass that cross over at `hertz`, sampled in that `form`."""
    w = TURN * hertz
    pid = 1 + w / (8 * s) if integral else 1
    pid = pid * (3 * s / w + 1) / ((s / (3 * w) + 1) * (s / (8 * w) + 1))
    return ct.c2d(form(pid / abs((pid * model)(1j * w))), dt, "tustin")


def servo(inertia=0.02, hertz=25.0, dt=1e-3, **changes):
    """A rotor under PID position control."""
    model = 1 / (inertia * s**2 + 0.5 * inertia * s)
    pid = tuned_pid(model, hertz, dt)
    return replace(Machine(model, pid, max_order=30, max_speed=30), **changes)


def drive(inertia=0.015, hertz=4.0, dt=5e-4, **changes):
    """A rotor under PI speed control."""
    w, z = TURN * hertz, ct.tf([1, 0], 1, dt)
    pi = 2 * w * inertia + w * w * inertia * dt / (z - 1)
    truth = {"times": (0, 8), "speeds": (40, 40), "ripple": {1: 0.5, 6: 0.4, 18: 0.3}}
    machine = Machine(1 / (inertia * s), pi, 20, 80, speed_loop=True, noise=0.02)
    return replace(machine, **truth | changes)


def mode(hertz, damping=0.05):
    w = TURN * hertz
    return ct.ss(w**2 / (s**2 + 2 * damping * w * s + w**2))


def lag(fast):
    """A current loop whose corner is at `fast` rad/s, with its delays."""
    return ct.ss(1 / ((s / fast + 1) * (s / (2 * fast) + 1) ** 3))


def steps(size, every, seed=1):
    return lambda t: size * np.random.default_rng(seed).normal(size=999)[(t / every).astype(int)]


def spikes(size, *times):
    return lambda t: size * np.isin(np.arange(len(t)), np.searchsorted(t, times))


MACHINES = {
    "steady": servo(),
    "ramps": servo(times=(0, 3, 4, 6, 7, 9, 10, 15), speeds=(20, 20, 30, 30, 8, 8, 30, 30)),
    "reversing": servo(times=np.arange(41) / 2, speeds=np.resize([20, 20, -20, -20], 41)),
    "unlisted order": servo(ripple={1: 0.1, 7: 0.1, 12: 0.3, 24: 0.1}),
    "light rotor": servo(mismatch=1 / 0.6),
    "heavy rotor": servo(mismatch=1 / 2),
    "unknown mode": servo(mismatch=mode(150), speeds=(30, 30)),
    "ripple doubles": servo(growth=lambda t: 1.0 + (t > 10)),
    "ripple drifts": servo(growth=lambda t: 1 + t / 30),
    "load steps": servo(load=steps(0.5, every=1.13)),
    "glitches": servo(glitch=spikes(0.1, 4.0, 7.1, 10.2)),
    "wrong period": servo(ripple={12 / 1.02: 0.3, 24 / 1.02: 0.1}),
    "speed loop": drive(),
    "speed loop, load step": drive(load=lambda t: -7.0 * (t > 3.1)),
    "loaded, unknown lag": drive(load=lambda t: 0 * t - 30, mismatch=lag(1257), speeds=(80, 80)),
}

TARGETS = {  # least gain in the last ten turns, and most harm in any turn after the first
    "steady": (50, 1),
    "ramps": (40, 1),
    "reversing": (60, 1),
    "unlisted order": (58, 1),
    "light rotor": (55, 1.25),
    "heavy rotor": (40, 1),
    "unknown mode": (40, 1),
    "ripple doubles": (70, 1),
    "ripple drifts": (45, 1),
    "load steps": (1.5, 1.25),
    "glitches": (45, 1.25),
    "wrong period": (0.95, 1.7),
    "speed loop": (125, 1),
    "speed loop, load step": (120, 1.25),
    "loaded, unknown lag": (80, 1.25),
}
