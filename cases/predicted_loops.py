"""Seeded random loops with ripple and noise, to check the predicted error against simulation."""

import warnings

import numpy as np

import spatialrc as src

from .random_loops import DT, TURN, random_case

PERIODS = 240


def noisy_case(seed, adaptive):
    """A safe design with its loop, speed, ripple and sensor noise.

    Three in four adaptive ones are from `design_rc`, on a model with a wrong gain.
    """
    generator = np.random.default_rng([seed, 1])
    while True:
        rc, plant, controller, speed = random_case(int(generator.integers(2**31)))
        rc = rc.replace(adaptive=adaptive, guard=adaptive)
        with warnings.catch_warnings(action="ignore", category=src.DesignWarning):
            if adaptive and seed % 4:
                model = plant * generator.uniform(0.75, 1.25)
                request = {"max_order": generator.integers(6, 30), "max_speed": abs(speed)}
                frf = plant if seed % 4 == 1 else None
                try:
                    rc = src.design_rc(model, controller, period=TURN, frf=frf, **request)
                except ValueError:  # the feedback loop is unstable on that model
                    continue
            if src.convergence(rc, plant, controller, speeds=speed).safe[0]:
                break
    known = rc.memory.kernel.orders[1:30]
    orders = generator.choice(known, generator.integers(2, 6), replace=False)
    sizes = 10 ** generator.uniform(-1.5, 0, len(orders))
    if generator.random() < 0.3:  # ripple that the design does not expect
        orders = np.r_[orders, generator.choice([generator.uniform(1, 20), 47])]
        sizes = np.r_[sizes, 0.02]
    ripple = src.PositionMap.from_harmonics(orders, period=TURN, sin=sizes).shifted(1.0)
    position = speed * DT * np.arange(int(8 * TURN / abs(speed) / DT))
    alone = src.simulate(plant, controller, position=position, disturbance=ripple)
    noise = alone.period_rms()[-1] * 10 ** generator.uniform(-3, -0.3)
    return rc, plant, controller, speed, ripple, noise


def simulated(rc, plant, controller, speed, ripple, noise, periods=PERIODS):
    """The RMS error with and without learning in the second half of a run, and the periods."""
    position = speed * rc.dt * np.arange(int(periods * TURN / abs(speed) / rc.dt))
    noises = np.random.default_rng(0).normal(0, noise, len(position))
    run = src.simulate(
        plant, controller, rc, position=position, disturbance=ripple, noise=noises, baseline=True
    )
    course, baseline = run.period_rms(), run.baseline.period_rms()
    error, without = (np.sqrt(np.mean(rms[periods // 2 :] ** 2)) for rms in (course, baseline))
    target = max(min(2 * error, (error + without) / 2), 0.01 * without)
    return error, without, np.argmax(course <= target) if without > error else 0


def compared(seed, adaptive, periods=PERIODS):
    """The predicted and the simulated error, error without learning and periods of one case.

    The third result is whether a note says that the prediction is uncertain.
    """
    rc, plant, controller, speed, ripple, noise = case = noisy_case(seed, adaptive)
    with warnings.catch_warnings(action="ignore", category=src.SpatialRCWarning):
        check = src.convergence(
            rc, plant, controller, speeds=speed, disturbance=ripple, sensor_noise=noise
        )
        found = simulated(*case, periods)
    doubted = any("may be larger" in note or "rough" in note for note in check.notes)
    return np.r_[check.error, check.error_without, check.periods], np.array(found), doubted


def sine_response(rc, plant, controller, speed, ripple, noise, hertz, size, periods):
    """The ratio of the error to a sine in the reference, in the second half of a run."""
    time = rc.dt * np.arange(int(periods * TURN / abs(speed) / rc.dt))
    phasor = np.exp(1j * TURN * hertz * time)
    noises = np.random.default_rng(0).normal(0, noise, len(time))
    signals = {"disturbance": ripple, "noise": noises, "reference": size * phasor.real}
    error = src.simulate(plant, controller, rc, position=speed * time, **signals).error
    late = slice(len(time) // 2, None)
    return 2 * np.average((error / phasor)[late], weights=np.hanning(len(time[late]))) / size


def compared_sensitivity(seed, adaptive, periods=PERIODS):
    """The predicted and the simulated sensitivity of one case, between two of its orders."""
    rc, plant, controller, speed, ripple, noise = case = noisy_case(seed, adaptive)
    generator = np.random.default_rng([seed, 2])
    harmonics = ripple.harmonics
    order = np.floor(harmonics.order[harmonics.amplitude.argmax()]) + generator.uniform(0.2, 0.8)
    hertz = order * abs(speed) / TURN
    with warnings.catch_warnings(action="ignore", category=src.SpatialRCWarning):
        result = src.sensitivity(rc, plant, controller, speed=speed, frequencies=hertz)
        size = 3 * noise / abs(result.without_learning[0])  # so that the error stands out
        if not adaptive:  # it is linear, so the sine can be measured alone
            case = rc, plant, controller, speed, None, 0.0
        return result.with_learning[0], sine_response(*case, hertz, size, periods)
