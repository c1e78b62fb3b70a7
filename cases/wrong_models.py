"""Seeded machines whose model is far off at the ripple's frequencies, in a sound feedback loop."""

from dataclasses import replace

import control as ct
import numpy as np

from cases.machines import TURN, drive, per_turn, s, score, servo
from cases.random_machines import TURNS, log_uniform

KINDS = "delay", "two masses", "filter", "inertia"
LARGEST_SENSITIVITY = 3.0


def _second_order(natural, damping):
    return (s / natural) ** 2 + 2 * damping * s / natural + 1


def _mismatches(rng, highest):
    """Return what the model lacks, by kind, for ripple up to the frequency `highest` in rad/s."""
    damping, ratio = rng.uniform(0.03, 0.1), rng.uniform(1.3, 2.2)
    zero, corner = highest * rng.uniform(0.25, 0.7), highest * rng.uniform(0.4, 1)
    return {
        "delay": ct.tf(*ct.pade(rng.uniform(1, 3) / highest, 4)),
        "two masses": _second_order(zero, damping) / _second_order(ratio * zero, damping),
        "filter": 1 / _second_order(corner, 0.7),
        "inertia": ct.tf(rng.choice([0.2, 0.3, 2.5, 4]), 1),
    }


def _draw(rng, kind):
    inertia, max_order = log_uniform(rng, 2e-3, 0.5), int(rng.integers(16, 41))
    if rng.random() < 0.35:
        machine = drive(inertia, log_uniform(rng, 2, 12), noise=log_uniform(rng, 3e-3, 0.05))
        speed, size = rng.uniform(25, 90), 30 * inertia
    else:
        machine = servo(inertia, log_uniform(rng, 12, 35), noise=log_uniform(rng, 1e-6, 4e-5))
        speed, size = rng.uniform(10, 40), 15 * inertia
    orders = rng.choice(np.arange(1, max_order + 1), rng.integers(2, 6), replace=False)
    return replace(
        machine,
        mismatch=ct.ss(_mismatches(rng, orders.max() * speed)[kind]),
        max_order=max_order,
        max_speed=speed * rng.uniform(1, 1.5),
        times=(0, TURNS * TURN / speed),
        speeds=(speed, speed),
        ripple={int(order): size * log_uniform(rng, 0.15, 1.5) for order in orders},
    )


def wrong_model(seed):
    """Return a machine of the kind ``KINDS[seed % 4]``, at a steady speed."""
    rng, circle = np.random.default_rng(seed), np.exp(1j * np.geomspace(1e-3, 3.1, 400))
    while True:
        machine = _draw(rng, KINDS[seed % len(KINDS)])
        S = ct.feedback(1, machine.plant * ct.ss(machine.controller))
        if abs(S.poles()).max() < 1 and abs(S(circle)).max() < LARGEST_SENSITIVITY:
            return replace(machine, seed=seed)


def outcome(seed):
    """Return the final error over that without ripple, and the worst turn over no learning."""
    machine = wrong_model(seed)
    on = per_turn(machine, machine.design().stepper().step)
    floor = per_turn(replace(machine, ripple={1: 0.0}))
    return np.median(on[-15:] / floor[-15:]), score(on, per_turn(machine))[2]
