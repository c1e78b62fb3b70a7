"""State-space realisations as plain arrays: sections, shift registers and scaling."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg.lapack import dgebal
from scipy.optimize import linear_sum_assignment

from .._checks import Floats
from .roots import Complexes, polynomial, without_common

Group = list[complex]

_MOST_FALL = math.log(1e9)  # Cancellation allowed in one sum of a pipeline.
_CIRCLE = np.exp(1j * np.append(np.geomspace(1e-5, 0.3, 60), np.linspace(0.33, 3.14, 100)))


class Matrices(NamedTuple):
    """A SISO system, with `b` and `c` as vectors."""

    a: Floats
    b: Floats
    c: Floats
    d: float

    @classmethod
    def of(cls, system: ct.StateSpace) -> "Matrices":
        """Return a copy of the matrices of `system`."""
        a, b, c, d = (np.array(m, float) for m in (system.A, system.B, system.C, system.D))
        return cls(a, b.ravel(), c.ravel(), d.item())

    def system(self, dt: float | None) -> ct.StateSpace:
        """Return the python-control system with sample time `dt` in s."""
        return ct.StateSpace(
            self.a, self.b[:, None], self.c[None, :], [[self.d]], dt, remove_useless_states=False
        )

    def times(self, gain: float) -> "Matrices":
        """Return the system with its output multiplied by `gain`."""
        return Matrices(self.a, self.b, gain * self.c, gain * self.d)

    def dual(self) -> "Matrices":
        """Return the transposed realisation, which has the same response."""
        return Matrices(self.a.T, self.c, self.b, self.d)


def shift_register(taps: Sequence[float] | Floats) -> Matrices:
    """Return the filter ``sum(taps[k] * z**-k)``."""
    n = len(taps) - 1
    return Matrices(np.eye(n, k=-1), np.eye(1, n)[0], np.array(taps[1:], float), float(taps[0]))


def series(stages: Sequence[Matrices]) -> Matrices:
    """Return `stages` in series, the first at the input."""
    n = sum(len(stage.b) for stage in stages)
    a, b, c, d = np.zeros((n, n)), np.zeros(n), np.zeros(n), 1.0
    start = 0
    for stage in stages:
        own = slice(start, start + len(stage.b))
        a[own] = stage.b[:, None] * c
        a[own, own] = stage.a
        b[own] = stage.b * d
        c *= stage.d
        c[own] = stage.c
        d *= stage.d
        start = own.stop
    return Matrices(a, b, c, d)


def balancing(a: Floats) -> Floats:
    """Return powers of two `s` for which ``a * s / s[:, None]`` has like rows and columns."""
    couplings = a.copy()
    np.fill_diagonal(couplings, 0)  # A diagonal near 1 would hide the couplings from LAPACK.
    return dgebal(couplings, scale=1, permute=0)[3]


def balanced(system: Matrices) -> Matrices:
    """Return `system` with its states scaled by powers of two, which rounds nothing."""
    a, b, c, d = system
    n = len(b)
    if not (b.any() and c.any()):
        return system
    whole = np.zeros((n + 1, n + 1))
    whole[:n, :n] = a
    whole[:n, n] = b / abs(b).max()
    whole[n, :n] = c / abs(c).max()
    scale = balancing(whole)
    scale = scale[:n] / scale[n]
    return Matrices(a * scale / scale[:, None], b / scale, c * scale, d)


def _groups(roots: Complexes) -> list[Group]:
    """Return conjugate pairs, then neighbouring real roots in pairs, then any root left over."""
    real = sorted((root for root in roots.tolist() if root.imag == 0), key=lambda r: -r.real)
    pairs = [[root, root.conjugate()] for root in roots.tolist() if root.imag > 0]
    return pairs + [real[k : k + 2] for k in range(0, len(real), 2)]


def _section(zeros: Group, poles: Group) -> Matrices:
    """Return a monic section of order 1 or 2, built from differences of roots only."""
    centre = poles[-1].real
    n0, n1, n2 = 0.0, 0.0, 1.0  # The numerator, in falling powers of z - centre.
    if len(zeros) == 1:
        n1, n2 = 1.0, centre - zeros[0].real
    elif len(zeros) == 2:
        first, second = centre - zeros[0], centre - zeros[1]
        n0, n1, n2 = 1.0, (first + second).real, (first * second).real
    if len(poles) == 1:
        return Matrices(np.array([[centre]]), np.ones(1), np.array([n2]), n1)
    other = poles[0].real
    square = poles[0].imag ** 2
    c = np.array([n1 - n0 * (centre - other), n2 - n0 * square])
    return Matrices(np.array([[other, -square], [1, centre]]), np.array([1.0, 0]), c, n0)


def _log_gain(roots: Group, dc: float) -> float:
    """Return the log of the low-frequency gain of ``prod(z - roots)``."""
    return sum(math.log(abs(root - dc) + 1e-5) for root in roots)


def _paired(
    zeros: Complexes, poles: Complexes, dc: float
) -> tuple[list[tuple[Group, Group]], list[Group]]:
    """Give each group of poles its nearest group of zeros; also return the zeros left over."""
    above, below = _groups(zeros), _groups(poles)
    cost = np.empty((len(below), len(above)))
    for j, high in enumerate(above):
        own = _log_gain(high, dc)
        for i, low in enumerate(below):
            # Sections should be flat. A zero left over meets a pole at z = 0, of log gain 0.
            slope = (own - _log_gain(low, dc)) ** 2 - own**2
            gap = abs(low[0] - high[0]) / (abs(low[0] - dc) + abs(high[0] - dc) + 1e-300)
            cost[i, j] = slope + gap + 1e8 * (len(high) > len(low)) + 1e5 * (len(high) < len(low))
    match = dict(zip(*linear_sum_assignment(cost), strict=True))
    pairs = [(above[match[i]] if i in match else [], low) for i, low in enumerate(below)]
    return pairs, [high for j, high in enumerate(above) if j not in match.values()]


def continuous_cascade(zeros: Complexes, poles: Complexes) -> Matrices:
    """Return the proper system ``prod(s - zeros) / prod(s - poles)``."""
    pairs, _ = _paired(*without_common(zeros, poles), dc=0.0)
    return series([_section(*pair) for pair in pairs])


def _level(roots: Group) -> Floats:
    """Return the log gain of ``prod(z - roots)`` around the circle, with narrow dips filled."""
    column = np.array(roots, complex)[:, None]
    return np.log(abs(_CIRCLE - column) + 0.01 * abs(column - 1)).sum(axis=0)


def _pipeline(pairs: list[tuple[Group, Group]], tail: Group) -> tuple[list[Matrices], int]:
    """Return sections ordered to limit cancellation, and the number of delays put between them.

    The output of a run of sections is one sum over their states, so it is only as accurate as
    its largest term. A delay stores that sum in a state and starts a new run. `tail` holds the
    zeros of the shift register that follows.
    """
    pairs, levels = list(pairs), [_level(above) - _level(below) for above, below in pairs]
    stages = []
    lag = 0
    fall = np.zeros(len(_CIRCLE))  # How far the run's output lies below its largest term, as a log.
    while pairs:
        # Sections that integrate go first, or they would pile up the rounding of the others.
        ranks = [(own[0] < 2, (np.maximum(fall - own, 0) ** 4).sum()) for own in levels]
        best = ranks.index(min(ranks))
        own = levels.pop(best)
        if fall.any() and (fall - own).max() > _MOST_FALL:
            stages.append(shift_register([0, 1]))
            lag = lag + 1
            fall = np.zeros(len(_CIRCLE))
        fall = np.maximum(fall - own, 0)
        stages.append(_section(*pairs.pop(best)))
    if (fall - _level(tail)).max() > _MOST_FALL + math.log(10):
        return [*stages, shift_register([0, 1])], lag + 1
    return stages, lag


def discrete_cascade(
    zeros: Complexes, poles: Complexes, *, pipelined: bool = False
) -> tuple[Matrices, int]:
    """Return the proper system ``z**-lag * prod(z - zeros) / prod(z - poles)``, and `lag`.

    Poles at the origin become one shift register at the output, and `lag` is 0. The `pipelined`
    form is denser and may lag, but stays accurate when the gain spans many decades.
    """
    zeros, poles = without_common(zeros, poles)
    dynamic = poles[poles != 0]
    if len(dynamic) % 2 and len(zeros) > len(dynamic):
        dynamic = np.append(dynamic, 0)
    pairs, spare = _paired(zeros, dynamic, dc=1.0)
    if pipelined:
        # Leave in the shift register only zeros that are flat together, as those of a delay are.
        levels = [_level(group) for group in spare]
        while levels and np.ptp(total := np.sum(levels, axis=0)) > math.log(1e4):
            steepest = int(np.argmin([np.std(total - own) for own in levels]))
            del levels[steepest]
            group = spare.pop(steepest)
            pairs.append((group, [0j] * len(group)))
    left = [root for group in spare for root in group]
    stages, lag = _pipeline(pairs, left) if pipelined else ([_section(*p) for p in pairs], 0)
    delay = np.zeros(len(poles) - sum(len(below) for _, below in pairs) - len(left))
    return series(
        [*stages, shift_register(np.append(delay, polynomial(np.array(left, complex))))]
    ), lag
