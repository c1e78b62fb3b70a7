"""By how much scaled maps, a travel, terms and speed loops cut the error, with `design_rc`."""

import control as ct
import numpy as np

import spatialrc as src
from cases import drives as d
from cases.drives import DT, FAST, TURN, gain, per_pass
from cases.loops import map_error

RIGID = ["friction", "velocity", "acceleration"]


def scaled() -> None:
    """Print the figures of ripple that follows a current, and of an imbalance."""
    loop, t = (d.ROTOR, d.LEAD), np.arange(6000) * DT
    noise = np.random.default_rng(0).normal(0, 1e-5, len(t))
    p, speed, first_turn = d.slowing()
    current = {"signals": {"current": 3 * np.sin(TURN * t / 1.7)}, "noise": noise}
    cases = {
        "current": (current | {"position": 30 * t, "disturbance": d.loaded}, slice(-2000, None)),
        "speed_squared": ({"position": p, "load": d.imbalance(p, speed)}, first_turn),
    }
    for name, (given, part) in cases.items():
        off = src.simulate(*loop, **given)
        for scaled_by in [], [name]:
            rc = src.design_rc(*loop, period=TURN, max_order=12, max_speed=100, scaled_by=scaled_by)
            on = src.simulate(*loop, rc, **given)
            print(f"{name}, scaled_by={scaled_by}: {gain(off, on, part):.3g}")


def travel() -> None:
    """Print the figures of the stage in its passes 1, 2, 3 and 5."""
    along, moves = {"travel": d.TRAVEL}, d.strokes(5)
    own = {"reference": moves, "friction": 4.0}
    cases = {
        "no travel": (d.STAGE_LEAD, {}, {"position": moves}),
        "travel": (d.STAGE_LEAD, along, {"position": moves}),
        "travel, PID": (d.STAGE_PID, along, {"position": moves}),
        "travel, terms": (d.STAGE_LEAD, along | {"terms": RIGID}, own),
        "travel, terms, PID": (d.STAGE_PID, along | {"terms": RIGID}, own),
    }
    for name, (law, options, given) in cases.items():
        rc = src.design_rc(d.STAGE, law, period=d.PITCH, max_order=4, max_speed=0.25, **options)
        runs = (src.simulate(d.STAGE, law, c, disturbance=d.magnets, **given) for c in (None, rc))
        print(f"stage, {name}:", *(f"{x:.3g}" for x in per_pass(*runs, 5)[[0, 1, 2, 4]]))


def terms() -> None:
    """Print the terms of a mass of 24 kg with 0.3 N of friction, over 30 sizes of ripple."""
    loop = ct.tf(1, [24, 0, 0]), ct.c2d(ct.tf([1000, 8000], [3.6e-5, 0.0125, 1]), DT, "tustin")
    limits = {"max_speed": 0.2, "max_acceleration": 2, "max_jerk": 100}
    moves = src.move_profile([0.5, 0] * 4, **limits, dt=DT, dwell=0.1)
    rc = src.design_rc(*loop, period=0.06, max_order=30, max_speed=0.2, terms=RIGID)
    found = []
    for size in 0.3 + 0.003 * np.arange(30):
        ripple = src.PositionMap.from_harmonics([1, 2, 30], period=0.06, sin=[size, 0.1, 0.1])
        machine = {"disturbance": ripple, "friction": 0.3, "resolution": 1e-6}
        learned = src.simulate(*loop, rc, reference=moves, **machine).learned
        found.append([term.value for term in learned.terms.values()])
    print("terms:", np.mean(found, axis=0).round(2), "±", np.std(found, axis=0).round(2))


def speed_loop() -> None:
    """Print the figures of a speed loop with a 17-bit encoder, on a ramp from 30 to 70 rad/s."""
    ramp = np.interp(np.arange(10_000) * FAST, [0, 2, 4], [30, 30, 70])
    given = {"reference": ramp, "output": "speed", "resolution": TURN / 2**17}
    for name, law in ("PI", d.PI), ("2DOF PI", d.TWO_DOF):
        rc = src.design_rc(d.MOTOR, law, period=TURN, max_order=12, max_speed=80)
        clean = src.simulate(d.MOTOR, law, **given).error
        off, on = (src.simulate(d.MOTOR, law, c, disturbance=d.RIPPLE, **given) for c in (None, rc))
        ratio = (off.error - clean)[4500:7500].std() / (on.error - clean)[4500:7500].std()
        print(f"speed loop, {name}: {ratio:.3g}, map off by {map_error(on.map, d.RIPPLE):.1%}")


def main() -> None:
    """Print every figure."""
    print("Error RMS without RC over that with it")
    for part in scaled, travel, terms, speed_loop:
        part()


if __name__ == "__main__":
    main()
