"""What a few neighbouring points of a frequency response say: a trend, a mode or a rigid body.

Frequencies are angles in rad per sample. Errors are relative, as complex logarithms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.optimize import nnls

from .._checks import Floats
from .._jit import Indices
from ..lti.roots import Complexes

_LEAST_DAMPING = 1e-3  # No mode of a machine is taken to be sharper than this.
_STANDS_OUT = 3.0  # A point is a feature if it misses its neighbours by this many times the noise,
_LEAST_FEATURE = 0.003  # plus this relative error, which interpolating exact data may leave.
_EXACT_BODY = 0.002  # Rigid bodies with a smaller relative error count as equally good.


def log_interpolated(angle: Floats, known: Floats, values: Complexes) -> Complexes:
    """Interpolate the logarithm so that slopes and delays are exact, holding the end values."""
    gain = np.interp(np.log(angle), np.log(known), np.log(abs(values)))
    return gain + 1j * np.interp(angle, known, np.unwrap(np.angle(values)))


def misses(angle: Floats, values: Complexes) -> Floats:
    """Return how far each point lies from what its two neighbours imply."""
    if len(angle) < 3:
        return np.zeros(len(angle))
    steps = np.log(values[1:] / values[:-1])
    parts = []
    for step, width in (steps.real, np.diff(np.log(angle))), (steps.imag, np.diff(angle)):
        parts.append(np.diff(step / width) / (1 / width[1:] + 1 / width[:-1]))
    return np.pad(np.hypot(*parts), 1, mode="edge")


def scatter(angle: Floats, values: Complexes) -> Floats:
    """Return the typical miss around each point, which is about the RMS of its relative noise."""
    return median_filter(misses(angle, values), size=15, mode="mirror")


def noise_level(angle: Floats, values: Complexes) -> Floats:
    """Return `scatter` over a stretch so long that a resonance or a dip does not raise it."""
    return median_filter(misses(angle, values), size=61, mode="mirror")


def trend(angle: Floats, known: Floats, values: Complexes) -> Complexes:
    """Return, at `angle`, the smooth curve that fits `values` best."""
    middle = known[len(known) // 2]
    degree = min(2, len(known) - 2)
    ends = known[0], known[-1]
    x, at = (np.vander(np.log(a / middle), degree + 1) for a in (known, angle.clip(*ends)))
    logarithm = np.log(abs(values)) + 1j * np.unwrap(np.angle(values))
    return np.exp(at @ np.linalg.lstsq(x, logarithm)[0])


class Modes:
    """Fits of one stable mode on a smooth background, for many poles near the point `centre`.

    Attributes
    ----------
    poles : ndarray of complex
        Frequency plus j times half-width of each mode.
    misfit : ndarray
        Sum of the squared relative errors of each.
    plain : float
        The same for the background alone.
    flanks : float
        What is left of `plain` without its worst point: a sharp enough mode fits any one point.
    """

    def __init__(self, angle: Floats, values: Complexes, centre: float) -> None:
        self._centre = centre
        self._span = np.ptp(angle)
        step = self._span / (len(angle) - 1)
        least = _LEAST_DAMPING * centre
        smooth = self._background(angle) / values[:, None]
        ones = np.ones(len(angle))
        # Multiplying out the denominator makes the fit linear, and finds a clear pole exactly.
        x = (angle - centre) / self._span
        direct = np.linalg.lstsq(np.c_[ones, smooth, smooth[:, 0] * x], x + 0j)[0][0] * self._span
        offsets = step * np.sinh(np.linspace(-5.3, 5.3, 61)) / 50
        widths = np.geomspace(least, max(4 * step, 2 * least), 14)
        grid = (offsets[:, None] + 1j * widths).ravel()
        self.poles = centre + np.append(grid, direct.real + 1j * max(direct.imag, least))
        peaks = 1 / ((angle[:, None] - self.poles) * values[:, None])
        solver = np.linalg.pinv(smooth)
        self._flat = solver @ ones
        shadows = solver @ peaks
        left = ones - smooth @ self._flat
        peaks = peaks - smooth @ shadows
        self._residues = left @ peaks.conj() / np.sum(abs(peaks) ** 2, axis=0)
        self._weights = self._flat[:, None] - shadows * self._residues
        self.misfit = np.sum(abs(left[:, None] - peaks * self._residues) ** 2, axis=0)
        self.plain = float(np.sum(abs(left) ** 2))
        leverage = np.minimum(np.diag(smooth @ solver).real, 1 - 1e-9)
        self.flanks = self.plain - float(np.max(abs(left) ** 2 / (1 - leverage)))

    def _background(self, angle: Floats) -> Floats:
        """Return columns that span a mass, an integrator and a constant."""
        x = (angle - self._centre) / self._span
        powers = np.stack([x * x, x, np.ones_like(x)], axis=-1)
        return powers * (self._centre / angle[..., None]) ** 2

    def without_mode(self, angle: Floats) -> Complexes:
        """Return the fit of the background alone at `angle`."""
        return np.asarray(self._background(angle) @ self._flat, complex)

    def __call__(self, angle: Floats, which: int | Indices) -> Complexes:
        """Return fit number `which` at `angle`. For several fits, `angle` has a column for each."""
        peak = self._residues[which] / (angle - self.poles[which])
        return np.sum(self._background(angle) * self._weights[:, which].T, axis=-1) + peak


def sharp_features(angle: Floats, values: Complexes) -> Iterator[tuple[Floats, Modes]]:
    """Yield the five points around each bend that stands out from the noise, and its fits."""
    miss = misses(angle, values)
    threshold = _STANDS_OUT * scatter(angle, values) + _LEAST_FEATURE
    peaks = (miss > threshold) & (miss == maximum_filter1d(miss, 3))
    for i in 4 + np.flatnonzero(peaks[4:-2]):
        points = slice(i - 4, i + 5)
        yield angle[i - 2 : i + 3], Modes(angle[points], values[points], angle[i])


def across(poles: Complexes, count: int) -> Floats:
    """Return `count` angles across each of `poles`, as in `Modes`, at even steps of phase."""
    steps = np.tan(np.linspace(-1.56, 1.56, count))
    return (poles.real[:, None] + np.outer(poles.imag, steps)).ravel()


class Body(NamedTuple):
    """The plant ``exp(-s delay) / (k + d s + m s**2)``, whose three coefficients share one sign.

    That covers a mass, an integrator, a first-order lag and a suspended mass.
    """

    coefficients: Floats  # k, d and m.
    delay: float

    def __call__(self, angle: Floats) -> Complexes:
        """Return the response at `angle`."""
        s = 1j * angle
        return np.asarray(np.exp(-s * self.delay) / np.polyval(self.coefficients[::-1], s), complex)

    @property
    def integrators(self) -> int:
        """Number of poles at zero frequency."""
        return int(np.argmax(self.coefficients != 0))

    def errors(self, angle: Floats, values: Complexes) -> Floats:
        """Return the relative error at each point."""
        return abs(np.log(values / self(angle)))


def fit_body(angle: Floats, values: Complexes) -> Body:
    """Return the body that fits `values`, with a spring or a damper only if they show one."""
    s = 1j * angle / angle[-1]
    target = np.r_[np.ones(len(angle)), np.zeros(len(angle))]
    size = np.median(abs(values))
    columns = np.vander(s, 3, increasing=True) * values[:, None] / size
    fits = []
    for lag in np.linspace(0, 1, 8) ** 2:
        turned = columns * np.exp(s * lag)[:, None]
        rows = np.vstack([turned.real, turned.imag])
        for sign in 1, -1:
            for first in range(3):
                found, error = nnls(sign * rows[:, first:], target)
                # Each further term must halve the error: noise alone must not end the slope.
                score = (error / np.sqrt(len(angle)) + _EXACT_BODY) / 2**first
                if found.any():
                    fits.append((score, lag, sign * np.r_[np.zeros(first), found]))
    _, lag, found = min(fits, key=lambda fit: fit[0])
    return Body(found / size / angle[-1] ** np.arange(3), lag / angle[-1])
