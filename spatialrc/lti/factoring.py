"""Zeros and poles of a discrete realisation, checked against its frequency response."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from .._checks import Floats
from .evaluation import Evaluator, eigenvalues
from .realisation import Matrices, balanced
from .roots import EPS, Complexes, polynomial, ratio


class Factors(NamedTuple):
    """The roots of a system, and its response `values` at trustworthy points `z`."""

    zeros: Complexes
    poles: Complexes
    z: Complexes
    values: Complexes


def _difference(first: Floats, second: Floats) -> Floats:
    """Subtract, leaving exact zeros where only rounding remains."""
    result = first - second
    result[abs(result) <= 8 * EPS * abs(first)] = 0
    return result


def _deflated(system: Matrices, negligible: float) -> Matrices:
    """Remove one state per sample of delay, keeping the zeros, until there is a direct term.

    Elimination, unlike rotation, is exact for shift states and keeps small entries accurate.
    """
    while system.d == 0 and system.b.any() and system.c.any():
        if np.count_nonzero(system.b) < np.count_nonzero(system.c):
            system = system.dual()
        a, b, c, _ = system
        pivot = int(np.argmax(abs(c)))
        c = c / c[pivot]
        rest = np.arange(len(b)) != pivot
        a = _difference(a[:, rest], np.outer(a[:, pivot], c[rest]))
        direct = c @ b if abs(c @ b) > negligible * (abs(c) @ abs(b)) else 0.0
        system = Matrices(a[rest], b[rest], c @ a, float(direct))
    return system


def _without_remote(zeros: Complexes) -> Complexes:
    """Drop the outermost zeros if they act as a constant: rounding makes those out of a delay."""
    zeros = zeros[np.argsort(-abs(zeros))]
    for count in range(np.count_nonzero(abs(zeros) > 1.2), 0, -1):
        if abs(zeros[:count].imag.sum()) <= 1e-12 * abs(zeros[count - 1]):
            terms = polynomial(1 / zeros[:count])
            if abs(terms[1:]).sum() < 1e-8:
                return zeros[count:]
    return zeros


def _candidate_zeros(system: Matrices) -> Iterator[Complexes]:
    """Yield the zeros as found in several ways, since none suits every realisation."""
    shifted = system._replace(a=system.a - np.eye(len(system.b)))
    for negligible in (1e-13, 1e-9, 0.0):
        for start, origin in ((shifted, 1.0), (system, 0.0)):
            a, b, c, d = _deflated(balanced(start), negligible)
            if d == 0:
                continue
            n = len(b)
            inverse = _difference(a, np.outer(b, c / d))
            yield eigenvalues(inverse + origin * np.eye(n))
            a, b, c, _ = balanced(Matrices(a + (origin - 1) * np.eye(n), b, c / d, 1.0))
            if b.any() and c.any():
                size = abs(a).max() or 1.0
                left, right = size / abs(b).max(), size / abs(c).max()
                pencil = np.block([[a, left * b[:, None]], [right * c, left * right]])
                with np.errstate(all="ignore"):
                    zeros = 1 + eigvals(pencil, np.diag(np.append(np.ones(n), 0)))
                zeros = zeros[np.isfinite(zeros)]
                upper = zeros[zeros.imag > 0]
                yield np.concatenate([zeros[zeros.imag == 0], upper, upper.conj()])


def _reference(system: Matrices, poles: Complexes) -> tuple[Complexes, Complexes]:
    """Return points on the circle, and the response there, where rounding does not decide it."""
    angles = np.angle(poles)
    grid = [np.geomspace(1e-5, 0.3, 120), np.linspace(0.31, 3.13, 60), angles[angles > 1e-5]]
    z = np.exp(1j * np.concatenate(grid))
    values = Evaluator(system)(z)
    generator = np.random.default_rng(0)
    change = np.zeros(len(z))
    for _ in range(2):
        a, b, c, d = (m * (1 + 4 * EPS * generator.uniform(-1, 1, np.shape(m))) for m in system)
        with np.errstate(all="ignore"):
            change += abs(Evaluator(Matrices(a, b, c, float(d)))(z) / values - 1)
    trusted = change < 1e-4
    return z[trusted], values[trusted]


def misfit(shape: Complexes, target: Complexes) -> tuple[float, Floats]:
    """Return the real gain that takes `shape` to `target`, and the relative error left."""
    with np.errstate(all="ignore"):
        gains = target / shape
        gain = float(np.median(gains.real))
        return gain, np.nan_to_num(abs(gains / gain - 1), nan=np.inf)


def factored(name: str, system: Matrices) -> Factors:
    """Return the zeros and poles that best reproduce the response of `system`."""
    system = balanced(system)
    spectra = [eigenvalues(system.a), eigenvalues(system.a.T)]
    z, values = _reference(system, spectra[0])
    best, least = None, np.inf
    for zeros in map(_without_remote, _candidate_zeros(system) if len(z) >= 30 else ()):
        for poles in spectra:
            error = misfit(ratio(zeros, poles, z), values)[1].max()
            if error < least:
                best, least = Factors(zeros, poles, z, values), error
        if least < 1e-6:
            break
    if best is None:
        raise ValueError(
            f"{name} cannot be inverted: its response is zero, or is lost in rounding; check its "
            "gain, and convert with control.ss before discretising or connecting systems"
        )
    return best
