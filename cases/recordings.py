"""Simulated logs with the faults of real ones, and the plain fit that they are compared with."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter


class Recording(NamedTuple):
    """Samples to fit, and later ones without outliers or shifts, to hold out."""

    position: np.ndarray
    values: np.ndarray
    period: float
    later: np.ndarray
    later_values: np.ndarray
    truth: object


def coloured(rng, count, length):
    """Noise of unit variance that is correlated over `length` samples."""
    pole = np.exp(-1 / length)
    noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=count + 8 * int(length)))
    return noise[-count:]


def random_map(rng, period, orders, sizes):
    phases = rng.uniform(0, 2 * np.pi, len(orders))
    return lambda p: np.sin(2 * np.pi * np.outer(p / period, orders) + phases) @ sizes


def guide_log(seed):
    """A telescope mount's error against time: 1.3 to 8 worm periods, and three more held out."""
    rng = np.random.default_rng(seed)
    period, step, passes = rng.uniform(180, 640), rng.uniform(1, 5), 1.3 * 6 ** rng.random()
    count = int((passes + 3) * period / step)
    steps = step * (1 + rng.choice([0, 0.01, 0.1, 0.3]) * rng.uniform(-1, 1, count))
    t = np.cumsum(steps * (1 + (rng.random(count) < rng.choice([0, 0.03, 0.2]))))
    t = t[t < (passes + 3) * period]
    t = np.round(t) if step > 2 and rng.random() < 0.2 else t
    count, per_pass = len(t), period / step
    orders = np.r_[1:7, rng.integers(7, 16)]
    sizes = rng.lognormal(0, 0.8, 7) / orders ** rng.uniform(0.7, 2)
    truth = random_map(rng, period, orders, sizes)

    def maybe(chance, low, high):
        return (rng.random() < chance) * low * (high / low) ** rng.random()

    y = truth(t * (1 + maybe(0.3, 1e-3, 1.5e-2) * rng.choice([-1, 1])))
    y *= 1 + maybe(0.5, 0.03, 0.3) * coloured(rng, count, per_pass)
    y += maybe(1, 0.03, 0.6) * rng.standard_t(rng.choice([3, 30]), count)
    y += maybe(0.7, 0.05, 0.6) * coloured(rng, count, rng.uniform(1, 20))
    y += maybe(0.7, 0.1, 2) * np.cumsum(rng.normal(size=count)) / np.sqrt(per_pass)
    y += maybe(0.8, 0.1, 10) * rng.normal() * t / period + maybe(0.3, 0.02, 0.3) * (t / period) ** 2
    for _ in range(2):
        y += maybe(0.4, 0.05, 1) * np.sin(2 * np.pi * t / period * 40 ** rng.random() + seed)
    fitted, spoiled = t < passes * period, y.copy()
    for at in rng.integers(0, fitted.sum(), rng.choice([0, 0, 1, 5])):
        settling = rng.choice([0.3, 4, np.inf])
        spoiled[at:] += (
            maybe(1, 2, 30) * rng.choice([-1, 1]) * np.exp(-np.arange(count - at) / settling)
        )
    return Recording(t[fitted], spoiled[fitted], period, t[~fitted], y[~fitted], truth)


def two_way_sweep(seed):
    """A calibration out and back over one to three turns, and another one held out."""
    rng = np.random.default_rng(seed)
    base, count = rng.choice([1, 2, 7, 12, 21]), int(200 * 20 ** rng.random())
    orders = np.unique(np.r_[1, 2, base * np.array([1, 2, 4])])
    truth = random_map(rng, 1.0, orders, rng.lognormal(0, 0.8, len(orders)) / np.sqrt(orders))
    turns, along = rng.choice([1, 1, 2, 3]), np.linspace(0, 2, 2 * count)
    p = turns * (1 - np.abs(1 - along) if rng.random() < 0.6 else np.sin(np.pi * along / 2) ** 2)
    speed = np.gradient(p) / np.abs(np.gradient(p)).mean()
    lag = rng.choice([0, 0.03, 0.1]) / orders[-1] * (speed if seed % 2 else np.sign(speed))
    friction, drift = rng.choice([0, 0.3, 2]), rng.choice([0, 0, 0.5])
    white, red = 0.01 * 30 ** rng.random(), rng.choice([0, 0.03, 0.2])

    def values():
        noise = rng.normal(0, white, len(p)) + red * coloured(rng, len(p), count / 100)
        return truth(p - lag) + friction * np.sign(speed) + drift * along + noise

    y = values()
    y[rng.integers(0, len(p), rng.choice([0, 3]))] += 30
    return Recording(p % 1 if rng.random() < 0.5 else p, y, 1.0, p, values(), truth)


def resolver_sweep(seed):
    """A sensor's error over moves with rests, at one or several speeds, read late, with friction.

    The later samples are the true map on a grid.
    """
    rng = np.random.default_rng(seed)
    base = rng.choice([2, 4, 12, 50, 200])
    orders = np.unique([1, 2, base, 2 * base])
    sizes = rng.lognormal(0, 0.8, len(orders)) * np.where(orders == 2 * base, 0.3, 1)
    truth = random_map(rng, 1.0, orders, sizes)
    per_turn = max(300, 12 * base) * 4 ** rng.random()
    speeds = [[1], [1], [0.3, 1], [0.25, 0.5, 1]][rng.integers(4)]
    ways = [1] if len(speeds) > 1 and rng.random() < 0.3 else [1, -1]
    turns, swept = rng.choice([1, 1.3, 3]), rng.random() < 0.3
    rest = np.zeros(int(per_turn * rng.choice([0, 0.03, 0.3, 3])))
    moves = [rest]
    for speed in speeds:
        for way in ways:
            along = np.linspace(0, 1, int(turns * per_turn / speed) + 2)[1:-1]
            profile = np.minimum(1, np.minimum(along, 1 - along) / rng.choice([1e-9, 0.02, 0.1]))
            if swept:
                profile = np.sin(np.pi * along)
            moves += [way * turns * profile / profile.sum(), rest]
    velocity = np.concatenate(moves)
    p, relative = rng.random() + np.cumsum(velocity), velocity * per_turn
    way, size = np.sign(velocity), np.linalg.norm(sizes)

    if rng.random() < 0.5:  # friction holds at rest
        way = way[np.maximum.accumulate(np.where(way != 0, np.arange(len(p)), 0))]
    delay, backlash = np.array([rng.choice([0, 0.05, 0.4]), rng.choice([0, 0, 0.05])])
    lag = (delay * relative + backlash * (way - np.mean(ways))) / max(base, 12)
    y = truth(p - lag) + size * rng.choice([0, 0.3, 3]) * relative
    y += size * rng.choice([0, 0.3, 2]) * way + size * rng.normal(
        0, 0.01 * 20 ** rng.random(), len(p)
    )
    logged = p + rng.choice([0, 0, 0.003 / max(base, 12)]) * rng.normal(size=len(p))
    if rng.random() < 0.3:
        logged = np.round(logged * 2**14) / 2**14
    grid = np.arange(4096) / 4096
    return Recording(logged % 1 if seed % 2 else logged, y, 1.0, grid, truth(grid), truth)


def plain_fit(log, harmonics=8):
    """The periodic part of a least-squares fit of harmonics and a trend."""

    def waves(p):
        angle = 2 * np.pi * np.outer(p / log.period, np.arange(1, harmonics + 1))
        return np.c_[np.cos(angle), np.sin(angle)]

    design = np.c_[waves(log.position), np.vander(_clock(log.position), 2)]
    weights = np.linalg.lstsq(design, log.values, rcond=None)[0][:-2]
    return lambda p: waves(p) @ weights


def _clock(position):
    one_way = np.all(np.diff(position) >= 0)
    return position - position.mean() if one_way else np.linspace(-1, 1, len(position))


def held_out_error(log, predict):
    """RMS of what `predict` leaves of the later samples, beside a trend."""
    left, clock = log.later_values - predict(log.later), _clock(log.later)
    return np.std(left - np.polyval(np.polyfit(clock, left, 1), clock))
