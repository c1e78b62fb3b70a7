"""A plant of low order that closes the same loop as a frequency response."""

import itertools

import numpy as np
from scipy.ndimage import median_filter

from .._checks import Floats
from ..lti.evaluation import Evaluator
from ..lti.realisation import Matrices, discrete_cascade
from ..lti.roots import Complexes
from ..lti.systems import slowest_pole
from ..lti.two_inputs import SIGN_HINT

_MISS = 0.1  # Relative error at which a point counts as half unexplained.
_PER_COEFFICIENT = 0.004  # Fraction of the points that one more coefficient must explain.
_PER_SPRING = 0.2  # The same for leaving out the integrator.
_SLOW = 0.1  # Of the crossover frequency.
_ORDERS = [(0, 0), (1, 0), (0, 1), (1, 1), (1, 2), (2, 2), (3, 3), (4, 4), (6, 6)]  # Zeros, poles.
_MOST_POINTS = 200
_STABLE_EXCESS = 0.3  # The best stable model may explain this much less than the best of all.
_OUTLIER = 0.3  # A point whose log gain is this far from that of its neighbours counts half.


def _weights(angle: Floats, values: Complexes, law: Matrices) -> Floats:
    """Weigh each point by how much it moves the closed loop, which is most near the crossover."""
    loop = values * Evaluator(law)(np.exp(1j * angle))
    level = np.log(abs(values))
    deviation = level - median_filter(level, 5, mode="nearest")
    gain = np.clip(abs(loop) * np.exp(-deviation), 1e-12, 1e12)
    # The first points of an even grid span wide ratios, but none may outweigh the rest.
    width = np.minimum(np.gradient(np.log(angle)), 0.1)
    weight = width / (gain + 1 / gain) / (1 + (deviation / _OUTLIER) ** 2)
    return weight / weight.sum()


def _rational(
    x: Complexes, target: Complexes, weight: Floats, zeros: int, poles: int
) -> tuple[Floats, Floats, float]:
    """Fit polynomials in `x` by reweighted least squares. Also return the fraction unexplained."""
    above, below = np.vander(x, zeros + 1), np.vander(x, poles + 1)
    columns = np.hstack([above, -target[:, None] * below[:, :-1]])
    size = abs(target) * (1 + abs(x)) ** (poles / 2)
    trust = np.ones(len(x))
    for step in range(12):
        scale = np.sqrt(weight * trust) / size
        rows, right = columns * scale[:, None], target * scale
        rows, right = np.vstack([rows.real, rows.imag]), np.concatenate([right.real, right.imag])
        norms = np.linalg.norm(rows, axis=0)
        found = np.linalg.lstsq(rows / norms, right)[0] / norms
        num, den = found[: zeros + 1], np.append(found[zeros + 1 :], 1.0)
        model, measured = above @ num, below @ den * target
        size = np.maximum(abs(model), abs(measured))
        miss = abs(model - measured) / size
        trust = 1 / (1 + (miss / max(_MISS, 0.7**step)) ** 2) ** 2
    return num, den, float(weight @ (miss**2 / (miss**2 + _MISS**2)))


def low_order_plant(angle: Floats, values: Complexes, law: Matrices) -> Matrices:
    """Return the simplest model that explains `values`, at `angle` in rad per sample.

    It must be stable under the feedback `law`. Friction makes a free axis look like a spring at
    the first points, and a false spring would turn travel into force without bound. So the model
    integrates unless the points near the crossover rule that out.
    """
    angle, values = angle[values != 0], values[values != 0]
    if len(angle) < 4:
        raise ValueError(f"plant must have 4 or more points that are not zero, got {len(angle)}")
    weight = _weights(angle, values, law)
    if len(angle) > _MOST_POINTS:
        fractions = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS
        points, counts = np.unique(
            np.searchsorted(np.cumsum(weight), fractions), return_counts=True
        )
        angle, values, weight = angle[points], values[points], counts / _MOST_POINTS
    centre = float(np.exp(weight @ np.log(angle)))
    z = np.exp(1j * angle)
    x = (z - 1) / centre
    delays = np.unique(np.round(np.array([0, 0.1, 0.2, 0.4, 0.8]) / centre).clip(0, 64).astype(int))
    best = None
    least = np.inf
    least_of_all = np.inf
    for (zeros, poles), integrators, delay in itertools.product(_ORDERS, (2, 1, 0), delays):
        count = zeros + poles + 1
        price = _PER_COEFFICIENT * (count + 1 if delay else count)
        possible = zeros <= poles + integrators + delay and count <= len(angle) / 2
        least_price = price if integrators else price + _PER_SPRING
        if not possible or least_price >= least:
            continue
        num, den, cost = _rational(x, values * x**integrators * z**delay, weight, zeros, poles)
        den = np.append(den, np.zeros(integrators))
        above, below = np.roots(num).astype(complex), np.roots(den).astype(complex)
        # A slow zero undoes an integrator, and so makes a spring too.
        has_spring = not integrators or (abs(above) < _SLOW).any()
        cost += price + _PER_SPRING if has_spring else price
        least_of_all = min(least_of_all, cost)
        if cost < least:
            below = np.append(1 + centre * below, np.zeros(delay))
            model = discrete_cascade(1 + centre * above, below)[0]
            model = model.times(num[0] / den[0] * centre ** (len(den) - len(num)))
            if abs(slowest_pole(model, law)) < 1 - 1e-9:
                best, least = model, cost
    if best is not None and least < least_of_all + _STABLE_EXCESS:
        return best
    raise ValueError(
        "controller is unstable on the models that fit the measured plant; check the gains and "
        f"the signs, or pass a model as plant; {SIGN_HINT}"
    )
