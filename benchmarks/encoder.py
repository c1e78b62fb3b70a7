"""How well an encoder's error is told from force ripple: python -m benchmarks.encoder."""

import control as ct
import numpy as np

from cases import logged_axis as axis
from spatialrc.recovery.encoder import recover_encoder_error

TURN = 2 * np.pi
LOOP = ct.tf(1, [axis.MASS, axis.VISCOUS, 0]), ct.tf([3.8, 240], [1 / 560, 1])
FORCE = axis.series({1: (0.2, 0.3), 6: (0.15, 1), 8: (0.1, 2), 24: (0.05, 0)})
SENSOR = axis.series({1: (1e-3, 1), 2: (4e-4, 2), 8: (3e-4, 0)})
SPEED = axis.ramps([0, 0.5, 3, 3.5, 6], [0, 40, 40, 100, 100])
CASES = {
    "noise of 10 µrad": {},
    "noise of 100 µrad": {"noise": 1e-4},
    "16,384 counts a turn": {"noise": 0, "count": TURN / 2**14},
    "a load step of 1 N m": {"load": 1.0 * (np.arange(len(SPEED)) > 2000)},
    "20% more inertia than modelled": {"mass": 1.2 * axis.MASS},
}


def main():
    """Print the error left and the band, as shares of the encoder's error, over five seeds."""
    true = np.linspace(0, TURN, 500)
    measured, size = true + SENSOR(true), SENSOR(true).std()
    for name, faults in CASES.items():
        left, band = [], []
        for seed in range(5):
            settings = {"noise": 1e-5, "substeps": 2, "seed": seed} | faults
            log, _ = axis.run(axis.lead(), SPEED, FORCE, SENSOR, **settings)
            found = recover_encoder_error(*LOOP, **log, period=TURN, dt=axis.DT)
            left.append(measured + found(measured) - true)
            band.append(found.std(measured))
        left, band = (np.sqrt(np.mean(np.square(x))) / size for x in (left, band))
        print(f"| {name} | {left:.1%} | {band:.1%} |")


if __name__ == "__main__":
    main()
