"""MIMO loops: a gantry, a flexible joint and random coupled axes, with a plain simulation."""

import control as ct
import numpy as np

import spatialrc as src

from .loops import DT, TURN, s
from .machines import tuned_pid


def gain(matrix):
    return ct.ss([], [], [], np.array(matrix, float))


def gantry(dt=2.5e-4):
    """Two motors on one beam with a 45 Hz yaw mode: the continuous plant, and its controller."""
    yaw, mix = TURN * 45, gain([[1, 1], [1, -1]])
    modes = 1 / (30 * s**2 + 20 * s), 1 / (12 * (s**2 + 0.06 * yaw * s + yaw**2))
    pid = tuned_pid(1 / (15 * s**2), 30, dt)
    return mix * ct.append(*map(ct.ss, modes)) * mix, ct.append(pid, pid)


def joint(damping=0.035, load=3e-4):
    """From torque and kinematic error to the angles of motor and link, and the motor's controller.

    The antiresonance is at 11.25 Hz.
    """
    motor, k = 1.5e-4, 5000 * load
    c = 2 * damping * np.sqrt(k * load)
    on_motor = np.array([-k, -c - 4e-4, k, c]) / motor
    on_link = np.array([k, c, -k, -c]) / load
    a = [[0, 1, 0, 0], on_motor, [0, 0, 0, 1], on_link]
    b = [[0, 0], [1 / motor, -k / motor], [0, 0], [0, k / load]]
    plant = ct.ss(a, b, [[1, 0, 0, 0], [0, 0, 1, 0]], 0, outputs=["motor", "link"])
    z = ct.tf([1, 0], 1, DT)
    return plant, ct.ss((25 + (z - 1) / (z * DT)) * 0.04 * (1 + 25 * DT * z / (z - 1)))


def errors(plant, controller, rcs, speed, samples, disturbance):
    """Return the error of each output, by sample. `disturbance` maps positions to each input."""
    loop = ct.feedback(ct.c2d(plant, controller.dt), controller)
    position = speed * controller.dt * np.arange(samples)
    inputs = disturbance(position)
    learners = [(rc.stepper().step, *rc.channel) for rc in rcs]
    x, result = np.zeros(loop.nstates), np.zeros((samples, loop.noutputs))
    for k, (p, u) in enumerate(zip(position, inputs, strict=True)):
        e = result[k] = -loop.C @ x
        for step, output, source in learners:
            u[source] += step(e[output], p)
        x = loop.A @ x + loop.B @ u
        if abs(x).max() > 1e30:
            result[k:] = np.inf
            break
    return result


def random_case(seed):
    """Return two or three learners without a guard, their coupled loop, and a speed."""
    generator = np.random.default_rng(seed)
    axes = generator.choice([2, 2, 3])
    while True:
        rigid = np.eye(axes) + generator.uniform(0, 0.6) * generator.normal(size=(axes, axes))
        plant = ct.append(*[ct.ss(1 / (s**2 + 2 * s))] * axes) * gain(rigid)
        for _ in range(generator.integers(3)):
            w, damping = TURN * generator.uniform(15, 120), generator.uniform(0.01, 0.1)
            shape = generator.normal(0, 0.6, (axes, 1))
            plant += gain(shape) * ct.ss(1 / (s**2 + 2 * damping * w * s + w**2)) * gain(shape.T)
        controller = ct.append(*[tuned_pid(s**-2, f, DT) for f in generator.uniform(8, 25, axes)])
        if abs(ct.feedback(ct.c2d(plant, DT), controller).poles()).max() < 0.998:
            break
    speed, same_period = generator.uniform(2, 9), generator.random() < 0.5
    rcs = []
    for axis in range(axes):
        period = 1.0 if same_period else generator.choice([1.0, 0.5, generator.uniform(0.7, 1.4)])
        request = {"period": period, "max_order": generator.integers(2, 12), "max_speed": speed}
        rc = src.design_rc(plant, controller, channel=(axis, axis), **request)
        rcs.append(
            rc.replace(
                guard=False,
                adaptive=bool(generator.random() < 0.3),
                gain=generator.choice([1.0, 1.0, 0.6]),
                retention=generator.choice([0.0, 0.0, 0.5]),
            )
        )
    return rcs, plant, controller, speed


def growth(rcs, plant, controller, speed, periods=60):
    """Return the ratio of the error in the last quarter of a run to that in the second."""

    def disturbance(position):
        columns = []
        for axis, rc in enumerate(rcs):
            angles = np.outer(position, rc.memory.kernel.orders) * TURN / rc.memory.kernel.period
            columns.append(np.sin(angles + axis).sum(axis=1))
        return np.column_stack(columns)

    error = errors(plant, controller, rcs, speed, int(periods / speed / DT), disturbance)
    start, second, _, last = (abs(part).max() for part in np.array_split(error, 4))
    return np.inf if np.isinf(last) else last / max(second, 1e-3 * start)
