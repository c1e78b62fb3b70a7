"""Seeded machines of many sizes and speeds, each with two troubles at once."""

from dataclasses import replace

import numpy as np

import spatialrc as src
from cases.machines import TURN, drive, lag, mode, servo, spikes, steps

TURNS = 45


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _healthy(rng):
    inertia, orders = log_uniform(rng, 2e-3, 0.5), int(rng.integers(16, 41))
    if rng.random() < 0.35:
        m, speed = drive(inertia, log_uniform(rng, 2, 12)), rng.uniform(25, 90)
        m, size = replace(m, noise=log_uniform(rng, 3e-3, 0.05)), 30 * inertia
    else:
        m, speed = servo(inertia, log_uniform(rng, 12, 35)), rng.uniform(10, 40)
        m, size = replace(m, noise=log_uniform(rng, 1e-6, 4e-5)), 15 * inertia
    lines = rng.choice(np.arange(1, orders + 1), rng.integers(2, 6), replace=False)
    return replace(
        m,
        max_order=orders,
        max_speed=speed * rng.uniform(1.0, 1.5),
        times=(0, TURNS * TURN / speed),
        speeds=(speed, speed),
        ripple={int(order): size * log_uniform(rng, 0.15, 1.5) for order in lines},
        count=TURN / 2 ** rng.integers(15, 21),
        seed=int(rng.integers(2**31)),
    )


def _troubles(m, rng):
    """Return, per trouble, the fields that it changes."""
    end, speed, size = m.times[-1], m.speeds[0], np.linalg.norm(list(m.ripple.values()))
    at, factor, off = rng.uniform(0.1, 0.7) * end, rng.choice([0.5, 0.7, 2, 3]), rng.uniform(-3, 3)
    constant, corners = rng.uniform(-30, 30) * size, int(rng.integers(6, 20)) * 2
    burst = log_uniform(rng, 0.005, 0.2) * (200 if m.speed_loop else 1)
    return {
        "inertia": {"mismatch": log_uniform(rng, 0.45, 1.8)},
        "mode": {"mismatch": mode(rng.uniform(90, 350), log_uniform(rng, 0.02, 0.1))},
        "lag": {"mismatch": lag(rng.uniform(900, 4000))},
        "ramps": {"times": np.linspace(0, end, 8), "speeds": m.max_speed * rng.uniform(0.25, 1, 8)},
        "reversals": {
            "times": np.linspace(0, 1.3 * end, corners + 1),
            "speeds": np.resize([speed, speed, -speed, -speed], corners + 1),
        },
        "change": {"growth": lambda t: np.where(t > at, factor, 1.0)},
        "drift": {"growth": lambda t: 1 + (factor - 1) / 2 * t / end},
        "load steps": {
            "load": steps(rng.uniform(1, 8) * size, rng.uniform(0.05, 0.3) * end, m.seed)
        },
        "constant load": {"load": lambda t: 0 * t + constant},
        "glitches": {"glitch": spikes(burst, *rng.uniform(0, 0.99 * end, rng.integers(1, 8)))},
        "wrong period": {"ripple": {order / (1 + off / 100): a for order, a in m.ripple.items()}},
    }


def random_machine(seed):
    """Return a machine whose feedback loop is stable, and the names of its two troubles."""
    rng = np.random.default_rng(seed)
    while True:
        m = _healthy(rng)
        troubles = _troubles(m, rng)
        first, second = names = rng.choice(list(troubles), 2, replace=False).tolist()
        if troubles[first].keys() & troubles[second].keys():
            continue
        m = replace(m, **troubles[first], **troubles[second])
        try:
            src.process_sensitivity(m.plant, m.controller)
        except ValueError:
            continue
        return m, names
