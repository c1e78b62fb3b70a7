"""Closed-loop logs of a rigid axis, simulated without the package."""

import math

import numpy as np

DT, MASS, VISCOUS = 1e-3, 0.02, 0.01


def series(harmonics):
    """The sum of amplitude * sin(order * p + phase), for a float or an array."""
    return lambda p: sum(a * np.sin(k * p + phase) for k, (a, phase) in harmonics.items()) + 0 * p


def ramps(times, speeds):
    """The speed at each sample, linear between the corners."""
    return np.interp(np.arange(0, times[-1], DT), times, speeds)


def lead():
    """The law (3.8 s + 240) / (s / 560 + 1) on r - y, by Tustin's rule."""
    k, last = 2 / DT, [0.0, 0.0]

    def law(r, y):
        e, u = last
        u = ((3.8 * k + 240) * (r - y) + (240 - 3.8 * k) * e - (1 - k / 560) * u) / (1 + k / 560)
        last[:] = r - y, u
        return u

    return law


def speed_pi(on_r=0.5):
    """The law on_r r - y + 12 / s (r - y), with a forward-Euler integral."""
    integral = [0.0]

    def law(r, y):
        u = on_r * r - y + integral[0]
        integral[0] += 12 * DT * (r - y)
        return u

    return law


def cascade():
    """A position gain of 30 around the PI 2.5 + 60 / s, on the difference of position."""
    last = [0.0, 0.0]

    def law(r, y):
        miss = 30 * (r - y) - (y - last[0]) / DT
        last[:] = y, last[1] + 60 * DT * miss
        return 2.5 * miss + last[1]

    return law


def run(law, speed, force, sensor=None, *, substeps=1, loop="position", seed=0, **faults):
    """Return a log, and the true error. One substep holds the force over each sample.

    `loop` is "position", "speed" (measured at the sample) or "difference" (of the position).
    `faults` are mass, friction, noise, count (of the encoder), load (an array), and correction.
    """
    mass, friction = faults.get("mass", MASS), faults.get("friction", 0.0)
    count, correction = faults.get("count"), faults.get("correction")
    reference = np.cumsum(speed) * DT if loop == "position" else speed
    noise = np.random.default_rng(seed).normal(0, faults.get("noise", 0.0), len(speed))
    load, h = faults.get("load", 0 * speed), DT / substeps
    rate, p, v, last, rows = VISCOUS / mass, 0.0, 0.0, None, []
    share = -math.expm1(-rate * h)
    for r, blur, push in zip(reference.tolist(), noise.tolist(), load.tolist(), strict=True):
        measured = p + blur + (sensor(p) if sensor else 0)
        measured = count * round(measured / count) if count else measured
        measured += correction(measured) if correction else 0
        difference = 0.0 if last is None else (measured - last) / DT
        y, last = {"position": measured, "speed": v, "difference": difference}[loop], measured
        rows.append((r - y, measured, r - (p if loop == "position" else v)))
        u = law(r, y) + push
        for _ in range(substeps):
            at = p + v * h / 2 * (substeps > 1)
            final = (u + force(at) - friction * math.tanh(v / 0.05)) / VISCOUS
            p, v = p + final * h + (v - final) * share / rate, v + (final - v) * share
    error, position, true = np.array(rows).T
    return {"error": error, "position": position, "reference": reference}, true
