"""Seeded random feedback loops, with a frequency response that does not use the package."""

from dataclasses import dataclass

import control as ct
import numpy as np

FEATURES = ("rigid", "modal", "real_nmp", "complex_nmp", "undamped", "roll_off", "notch")


def _pair(omega, damping):
    root = omega * complex(-damping, np.sqrt(1 - damping**2))
    return [root, root.conjugate()]


def _value(zeros, poles, gain, s):
    s = np.asarray(s)[..., None]
    zeros, poles = np.asarray(zeros, complex), np.asarray(poles, complex)
    count = len(zeros)
    return gain * ((s - zeros) / (s - poles[:count])).prod(-1) / (s - poles[count:]).prod(-1)


def _sections(zeros, poles, gain):
    """State space by python-control alone, as a careful user would build it."""

    def factors(roots):
        real = [r.real for r in roots if r.imag == 0]
        pairs = [np.poly([r, np.conj(r)]).real for r in roots if r.imag > 0]
        return pairs + [np.poly(real[k : k + 2]) for k in range(0, len(real), 2)]

    above, result = factors(zeros), ct.ss([], [], [], gain)
    for k, den in enumerate(factors(poles)):
        result = ct.tf2ss(ct.tf(above[k] if k < len(above) else 1, den), method="scipy") * result
    return result


@dataclass
class Loop:
    """A continuous plant and controller as (zeros, poles, gain), and a delay in samples."""

    plant_roots: tuple
    controller_roots: tuple
    dt: float
    delay: int
    crossover: float
    feature: str

    def continuous(self, form=ct.zpk):
        return form(*self.plant_roots), form(*self.controller_roots)

    def discrete(self):
        """The sampled plant, with its delay as shift states, and the controller."""
        plant, controller = self.continuous(_sections)
        plant, n = ct.c2d(plant, self.dt), self.delay
        if n:
            shift = ct.ss(np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1), 0, self.dt)
            plant = plant * shift if n % 2 else shift * plant
        return plant, ct.c2d(controller, self.dt, "tustin")

    def systems(self):
        """Transfer functions, unless a delay needs discrete systems."""
        return self.discrete() if self.delay else self.continuous()

    def responses(self, angle):
        """The sampled plant, as the sum of its aliases, and the Tustin controller."""
        zeros, poles, gain = self.plant_roots
        s = 1j * (angle[:, None] + 2 * np.pi * np.arange(-60, 61))
        aliases = (_value(zeros, poles, gain, s / self.dt) / s).sum(1)
        power = len(poles) - len(zeros) + 1  # The remaining aliases, by the midpoint rule.
        for sign in (1, -1):
            edge = 1j * (angle + sign * 2 * np.pi * 60.5)
            tail = _value(zeros, poles, gain, edge / self.dt)
            aliases += sign * tail / (2j * np.pi * (power - 1))
        plant = -np.expm1(-1j * angle) * aliases * np.exp(-1j * angle * self.delay)
        return plant, _value(*self.controller_roots, 2j / self.dt * np.tan(angle / 2))


def _draw(rng, feature):
    dt = 1 / rng.choice([1e3, 2e3, 1e4, 2e4, 5e4])
    delay = int(rng.choice([0, 0, 0, 1, 4, 25, 60]))
    w = min(2 * np.pi * 10 ** rng.uniform(0.7, 2), 0.15 / (dt * (delay + 1)))

    def fast(low, high):
        return min(w * np.exp(rng.uniform(np.log(low), np.log(high))), rng.uniform(1.5, 2.8) / dt)

    zeros, poles = [], [[0j, 0j], [0j, -0.05 * w + 0j], _pair(0.3 * w, 0.01)][rng.integers(3)]
    modes = rng.integers(8, 20) if feature == "modal" else rng.integers(3)
    for _ in range(modes):
        omega, damping = fast(5, 100), 10 ** rng.uniform(-2.7, -1.3)
        zeros += _pair(omega * rng.uniform(0.97, 1.01), damping * rng.uniform(0.5, 2))
        poles += _pair(omega, damping)
    omega = fast(8, 60)
    above, below = [-w / 3 + 0j], [-4 * w + 0j]
    if feature == "real_nmp":
        zeros, poles = [*zeros, omega + 0j], [*poles, -1.3 * omega + 0j]
    elif feature in ("complex_nmp", "undamped"):
        zeros += _pair(omega, 0 if feature == "undamped" else -rng.uniform(0.02, 0.6))
        poles += _pair(1.2 * omega, 0.1)
    elif feature == "roll_off":
        poles += [-fast(10, 60) + 0j for _ in range(rng.integers(1, 5))]
    elif feature == "notch":
        poles += _pair(omega, 0.02)
        above, below = above + _pair(omega, rng.choice([0, 0.02])), below + _pair(omega, 0.6)
    for k in range(rng.integers(3)):
        above, below = [*above, -w / (8 + 7 * k) + 0j], [*below, 0j]
    if rng.random() < 0.5:
        below += _pair(12 * w, 0.7)
    gain = 10 ** rng.uniform(-9, 9)
    plant, controller = (_value(*roots, 1, 1j * w) for roots in ((zeros, poles), (above, below)))
    sign = -1 if feature == "real_nmp" else 1
    return Loop(
        (zeros, poles, sign * gain / abs(plant)),
        (above, below, 1 / (gain * abs(controller))),
        dt,
        delay,
        w,
        feature,
    )


def random_loop(seed):
    """Return a stable loop. Successive seeds go through `FEATURES` in turn."""
    rng = np.random.default_rng(seed)
    while True:
        loop = _draw(rng, FEATURES[seed % len(FEATURES)])
        with np.errstate(all="ignore"):
            a = ct.feedback(*loop.discrete()).A
        if abs(np.linalg.eigvals(a)).max() < 1 - 1e-7:
            return loop


def paper_loop():
    """The paper's plant and a lead controller with crossover at 50 Hz, both continuous."""
    s, w = ct.tf("s"), 2 * np.pi * 50
    plant = ct.tf(1, [1, 1, 1e4])
    lead = (3 * s / w + 1) / ((s / (3 * w) + 1) * (s / (8 * w) + 1))
    return plant, lead / float(abs((plant * lead)(1j * w)))


def loop_of(plant, controller, dt):
    """Return continuous transfer functions as a `Loop`, for its independent response."""
    roots = [
        (g.zeros(), g.poles(), g.num_array[0, 0][0] / g.den_array[0, 0][0])
        for g in (plant, controller)
    ]
    return Loop(*roots, dt, 0, np.nan, "given")
