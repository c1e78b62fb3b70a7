"""Seeded designs and motions that between them use all that the C export has."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import control as ct
import numpy as np

import spatialrc as src
from cases.machines import TURN, per_turn
from cases.random_machines import random_machine

KINDS = ("plain", "sparse", "scaled", "terms", "travel", "paper", "paper with terms")


class Case(NamedTuple):
    """A controller, the arguments of its export, and those of each step of a closed loop."""

    rc: src.SpatialRC
    options: dict
    samples: list
    outputs: np.ndarray
    learned: src.Learned


def _design(kind, m, rng):
    if kind == "sparse":
        return m.design(max_order=None, orders=[*m.ripple, 1, 2.618, 37.5][-5:])
    if kind == "scaled":
        signals = rng.permutation(["current", "speed_squared", "direction"])[:2].tolist()
        return m.design(max_order=None, orders=[*m.ripple][:3], scaled_by=signals)
    if kind == "travel":
        return m.design(max_order=2, travel=(0.7, 0.7 + 3.3 * TURN))
    terms = ["friction", "velocity", "acceleration", "jerk"][: rng.integers(2, 5)]
    rc = m.design(terms=terms * ("terms" in kind), max_order=min(m.max_order, 24))
    if "paper" in kind:
        kernel, retention = src.PeriodicKernel(TURN, 0.4), rng.choice([0, 0.5, 0.9])
        rc = rc.replace(kernel=kernel, adaptive=False, noise_std=0.05, retention=retention)
    return rc


def _varied(rc, m, rng):
    """Return `rc` with each further option by chance."""
    size, dt = np.linalg.norm(list(m.ripple.values())), rc.dt
    hertz = rng.uniform(3, 12) * m.speeds[0] / TURN
    start = src.PositionMap.from_harmonics([1, 2, 45], period=TURN, cos=rng.normal(0, size / 9, 3))
    lag = ct.tf([1, -1], [1, -0.9], dt) * 1e-3 if rng.random() < 0.5 else ct.tf(1e-6, [1, -0.5], dt)
    options = {
        "guard": False,
        "limit": 1.2 * size,
        "gain": 0.7,
        "stride": 2,
        "notches": [(hertz, 1.3 * hertz)],
        "initial_map": start,
        "reference_filter": lag,
    }
    return rc.replace(**{key: value for key, value in options.items() if rng.random() < 0.3})


def random_export(seed):
    """Return a case, run in closed loop with the Python stepper."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    m, _ = random_machine(seed)
    counts = rng.choice([2**17, 100_000, 2**20 + 1, 123_456.789]).item()
    m = replace(m, count=TURN / counts)
    if kind == "travel":
        leg, speed = 4.4 * TURN / m.max_speed, m.max_speed
        times = np.sort(np.r_[np.arange(8), np.arange(8) + 0.9]) * leg
        m = replace(m, times=times, speeds=np.resize([speed, speed, -speed, -speed], 16))
        m = replace(m, ripple={1: 0.3, 2: 0.1})
    with warnings.catch_warnings(action="ignore"):
        rc = _varied(_design(kind, m, rng), m, rng)
        stepper, samples, outputs = rc.stepper(), [], []
        time = np.arange(0, m.times[-1], rc.dt)
        v = np.interp(time, m.times, m.speeds)
        a = np.gradient(v, rc.dt)
        known = {"v": v, "a": a, "jerk": np.sin(9 * time), "current": 2 + np.sin(0.9 * time)}
        known["r"] = np.cumsum(v) * rc.dt + 1e3
        inputs = {name: known[name] for name in rc.signals[2:]}
        pause, outage, jump, *bad = rng.integers(len(time), size=7)
        lost, disabled = rng.integers(len(time), size=2)
        lost_for, disabled_for = rng.choice([1, 60, 400], size=2)
        wraps = [2**32, 2**32, 3_000_001] if kind != "travel" else [2**32, 2**23]
        wrap = rng.choice(wraps).item()
        if wrap == 3_000_001:  # C and Python agree only while the axis is within half a wrap
            disabled, disabled_for, lost_for = 0, min(disabled_for, 60), min(lost_for, 60)

        def step(e, p):
            k = len(samples)
            sample = {"e": e, "p": p, "learn": not pause <= k < pause + 400}
            sample |= {name: values[k] for name, values in inputs.items()}
            sample["disable"] = disabled <= k < disabled + disabled_for
            if lost <= k < lost + lost_for:
                sample["p"] = np.nan
            elif outage <= k < outage + 30:
                sample["e"] = sample["p"] = np.nan
            elif k == jump:
                sample["p"] += round(0.3 * counts) * m.count
            elif k in bad:
                sample[rng.choice(["e", *inputs]).item()] = np.inf
            samples.append(sample)
            outputs.append(stepper.step(**sample))
            return outputs[-1]

        per_turn(m, step)
    options = {"counts_per_period": counts, "wrap": wrap}
    return Case(rc, options, samples, np.array(outputs), stepper.learned)


def mismatch(case, flags=("-O0",), precision="double"):
    """Return the largest difference of C from Python, over the peak, and the C stepper."""
    stepper = src.to_c(case.rc, precision=precision, **case.options).stepper(flags=flags)
    outputs = np.array([stepper.step(**sample) for sample in case.samples])
    return abs(outputs - case.outputs).max() / abs(case.outputs).max(), stepper
