"""A speed-controlled motor, a rotor with scaled ripple and a linear stage."""

import control as ct
import numpy as np

import spatialrc as src

TURN, s = 2 * np.pi, ct.tf("s")


def gain(off, on, part=slice(None)):
    """Return by how much the error of the run `on` is under that of `off`, in `part`."""
    return np.linalg.norm(off.error[part]) / np.linalg.norm(on.error[part])


# A motor under a speed PI with a bandwidth of 4 Hz, at 2 kHz.
FAST, INERTIA, ALPHA = 5e-4, 0.015, 4 * TURN
KT, KP, KI = ALPHA * INERTIA, 2 * ALPHA * INERTIA, ALPHA**2 * INERTIA
MOTOR = 1 / (INERTIA * s)
LAGGED_MOTOR = ct.c2d(MOTOR / (1e-3 * s + 1), FAST) * ct.tf(1, [1, 0], FAST)
_INTEGRAL = ct.tf(KI * FAST, [1, -1], FAST)
PI, TWO_DOF = KP + _INTEGRAL, ct.combine_tf([[KT + _INTEGRAL, -(KP + _INTEGRAL)]])
RIPPLE = src.PositionMap.from_harmonics([1, 6], period=TURN, sin=[0.5, 0.4])


def drive(speeds, stepper=None, *, ripple=1.0, load=0.0, counts=None, limit=8.0):
    """Run `LAGGED_MOTOR` under `TWO_DOF` as a drive does, without the package.

    It is already turning, its angle wraps, and its integrator does not wind up.
    Return the true speed and the feedforward.
    """
    w, p, torque, last = speeds[0], 1.0, 0.0, 0.0
    integral, angle, log = (KP - KT) * w, p - FAST * w, []
    for r, pull in zip(speeds.tolist(), (load + 0 * speeds).tolist(), strict=True):
        angle, before = round(p * counts / TURN) * TURN / counts if counts else p, angle
        y = (angle - before) / FAST if counts else w
        wrapped = (angle + np.pi) % TURN - np.pi
        f = stepper.step(r - y, wrapped, r=r, learn=abs(last) < limit) if stepper else 0.0
        wanted = KT * r - KP * y + integral + f
        command = min(max(wanted, -limit), limit)
        integral += FAST * (KI * (r - y) + ALPHA * (command - wanted))
        log.append((w, f))
        for _ in range(2):
            torque += (last - torque) * 0.2212  # 1 - exp(-FAST / 2 / 1e-3)
            push = torque - pull + ripple * (0.5 * np.sin(6 * p) + 0.2 * np.cos(12 * p))
            change = FAST / 2 * push / INERTIA
            p, w = p + FAST / 2 * (w + change / 2), w + change
        last = command
    return np.array(log).T


# A rotor under position control at 1 kHz.
DT, ROTOR = 1e-3, ct.tf(1, [0.02, 0.01, 0])
LEAD = ct.c2d(ct.tf([3.8, 240], [1 / 560, 1]), DT, "tustin")
PID = ct.c2d(ct.tf([3.8, 240, 3000], [1 / 560, 1, 0]), DT, "tustin")


def cogging(p):
    return 0.3 * np.sin(12 * p) + 0.2 * np.cos(p)


def per_ampere(p):
    return 0.1 * np.sin(6 * p + 0.4)


def loaded(p, current):
    return cogging(p) + current * per_ampere(p)


def slowing(speeds=(60, 100, 20)):
    """Return a run at three `speeds`: its position, its speed, and its first turn at the last."""
    speed = np.interp(np.arange(5600) * DT, [0, 2.5, 2.7, 5, 5.2, 6], np.repeat(speeds, 2))
    return np.cumsum(speed) * DT, speed, slice(5200, 5200 + round(TURN / speeds[2] / DT))


def imbalance(p, speed):
    return (speed / 100) ** 2 * np.sin(p)


# A stage of 5 kg with 0.5 m of travel, under position control of 30 Hz at 2 kHz.
PITCH, TRAVEL, STAGE, _W = 0.024, (0.0, 0.5), ct.tf(1, [5, 10, 0]), 30 * TURN
_LEAD = 5 * _W**2 / 3 * (3 * s / _W + 1) / (s / (3 * _W) + 1)
STAGE_LEAD, STAGE_PID = (ct.c2d(c, FAST, "tustin") for c in (_LEAD, _LEAD * (1 + _W / (6 * s))))


def magnets(x):
    """Cogging whose size varies by 20% and its phase by 0.2 rad, and a cable's force, in N."""
    angle, size = TURN * x / PITCH, 1 + 0.2 * np.sin(TURN * x / 0.25)
    ripple = 8 * np.sin(angle + 0.2 * np.sin(TURN * x / 0.3 + 1)) + 2 * np.sin(2 * angle + 1)
    return size * ripple + 6 * x + np.sin(9 * x)


def strokes(count):
    limits = {"max_speed": 0.25, "max_acceleration": 5, "max_jerk": 200}
    return src.move_profile(np.resize([0.5, 0], count), **limits, dt=FAST, dwell=0.1)


def per_pass(off, on, count):
    """Return the `gain` in each of `count` passes of equal duration."""
    passes = np.array_split(np.arange(len(on.error)), count)
    return np.array([gain(off, on, part) for part in passes])
