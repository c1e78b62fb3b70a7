"""What the simulated applications share: controllers, motion profiles and scoring."""

import control as ct
import numpy as np

TURN, s = 2 * np.pi, ct.tf("s")


def no_learning(error, position):
    return 0.0


def stepped(system):
    """Return a function that takes one input sample of a discrete system and gives its output."""
    system = ct.ss(system)
    matrix = np.block([[system.A, system.B], [system.C, system.D]])
    work = np.zeros(system.nstates + 1)

    def step(value):
        work[-1] = value
        work[:] = matrix @ work
        return work.item(-1)

    return step


def delayed(model, dt, samples=1):
    """Return the zero-order-hold equivalent of `model`, with a delay."""
    return ct.c2d(ct.ss(model), dt) * ct.ss(ct.tf(1, [1] + [0] * samples, dt))


def quantise(position, count):
    return count * round(position / count)


def clip(value, limit):
    return min(max(value, -limit), limit)


def integral(speed, dt):
    return np.r_[0, np.cumsum(speed[1:] + speed[:-1]) * dt / 2]


def point_to_point(targets, dwells, *, speed, acceleration, jerk_time, dt):
    """Return the position, speed and acceleration of jerk-limited moves, and each sample's move."""
    moves = []
    for distance, dwell in zip(np.diff(targets, prepend=0), dwells, strict=True):
        top = min(speed, np.sqrt(abs(distance) * acceleration))
        shape = np.ones(1)
        for seconds in abs(distance) / top, top / acceleration, jerk_time:
            shape = np.convolve(shape, np.ones(max(round(seconds / dt), 1)))
        moves.append(np.r_[shape * distance / shape.sum() / dt, np.zeros(round(dwell / dt))])
    velocity = np.concatenate(moves)
    number = np.repeat(np.arange(len(moves)), [len(move) for move in moves])
    return integral(velocity, dt), velocity, np.r_[np.diff(velocity), 0] / dt, number


def period_number(speed, dt, period=TURN):
    return (np.cumsum(abs(speed)) * dt / period).astype(int)


def rms_per(number, error):
    """Return the RMS of `error` over the samples with each `number`."""
    return np.sqrt(np.bincount(number, np.square(error)) / np.bincount(number))
