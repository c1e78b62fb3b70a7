"""Polynomials and their roots, accurate where fast sampling crowds the roots around +1."""

import itertools

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

Complexes = NDArray[np.complex128]
EPS = float(np.finfo(float).eps)

_NEAR_ONE = 0.2371  # No round number, so that it does not split a repeated root.


def _about_one(coefficients: Floats, count: int) -> Floats:
    """Return the first `count` Taylor coefficients at +1, lowest first, summed exactly."""
    ratios = [value.as_integer_ratio() for value in coefficients.tolist()]
    unit = max(denominator for _, denominator in ratios)
    terms = [numerator * (unit // denominator) for numerator, denominator in ratios]
    result = []
    for _ in range(count):
        terms = list(itertools.accumulate(terms))
        result.append(terms.pop() / unit)
    return np.array(result)


def discrete_roots(coefficients: Floats) -> tuple[Complexes, float]:
    """Return the roots of a polynomial in z, and its relative rounding error near +1.

    Roots that are at +1 to within the rounding of the coefficients are returned as exactly 1.
    """
    core = np.trim_zeros(coefficients, "b")
    origin = np.zeros(len(coefficients) - len(core), complex)
    roots = np.roots(core).astype(complex)
    far = roots[abs(roots - 1) >= _NEAR_ONE]
    if len(far) == len(roots) or len(core) > 200:
        return np.concatenate([roots, origin]), 0.0
    shifted = _about_one(core, len(core))
    rounding = EPS * _about_one(abs(core), len(core))
    at_one = int(np.argmax(abs(shifted) > 4 * rounding))
    offsets = np.concatenate([np.roots(shifted[at_one:][::-1]), np.zeros(at_one)])
    near = offsets[np.abs(offsets) < _NEAR_ONE]
    roots = np.concatenate([1 + near, far]) if len(near) + len(far) == len(roots) else 1 + offsets
    return np.concatenate([roots, origin]), rounding[at_one] / abs(shifted[at_one])


def polynomial(roots: Complexes) -> Floats:
    """Return the monic polynomial, multiplying in Leja order to keep partial products small."""
    result = np.ones(1, complex)
    distance = np.zeros(len(roots))
    for _ in roots:
        best = int(np.argmax(distance))
        result = np.convolve(result, [1, -roots[best]])
        distance += np.log(abs(roots - roots[best]) + EPS)
        distance[best] = -np.inf
    return result.real


def ratio(zeros: Complexes, poles: Complexes, z: Complexes) -> Complexes:
    """Return ``prod(z - zeros) / prod(z - poles)``, without overflow in the partial products."""
    column = z[:, None]
    with np.errstate(divide="ignore"):
        return np.exp(np.log(column - zeros).sum(axis=1) - np.log(column - poles).sum(axis=1))


def without_common(zeros: Complexes, poles: Complexes) -> tuple[Complexes, Complexes]:
    """Return `zeros` and `poles` without the roots that they share exactly."""
    kept = []
    left = poles.tolist()
    for zero in zeros.tolist():
        if zero in left:
            left.remove(zero)
        else:
            kept.append(zero)
    return np.array(kept, complex), np.array(left, complex)


def snapped_to_one(roots: Complexes, radius: float) -> Complexes:
    """Return `roots`, with a blurred root at +1 moved back onto it unless it is clearly inside.

    Rounding scatters a repeated root over a ring, of at most `radius`, but barely moves the
    ring's centre. So the cluster's polynomial is tested, which tells it from slow roots.
    """
    result = roots.copy()
    order = np.argsort(abs(roots - 1))
    for count in range(min(int((abs(roots - 1) < 2 * radius).sum()), 4), 0, -1):
        offsets = roots[order[:count]] - 1
        terms = np.poly(offsets / radius)[1:]
        centred = np.isrealobj(terms) and abs(terms[0]) <= 0.01
        if centred and (offsets.real > -0.01 * abs(offsets) - 1e-12).any():
            result[order[:count]] = 1
            break
    return result
