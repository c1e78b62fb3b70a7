"""Least squares on a log whose noise has an unknown spectrum and comes with bursts."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import convolve1d, maximum_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from .._checks import Floats

_BINS = 25
DEGREES_OF_FREEDOM = 2 * _BINS
"""Degrees of freedom in the noise level at one frequency."""

_BURST = 3.0
"""A stretch counts less once its residual is this many times the usual one."""


def _smoothed(values: Floats, width: int) -> Floats:
    # A running sum would lose the small values after a large one.
    return convolve1d(values, np.full(width, 1 / width))


class ColouredRegression:
    """Fit a log of `samples` again and again, each time weighted by the residual of the fit before.

    Weights in time attenuate the bursts. Weights in frequency, up to `band` in cycles per sample,
    whiten what is left, so that the covariance holds for noise of any colour. A high-pass filter
    at `corner`, in the same unit, makes a lasting shift of level a short burst.
    """

    def __init__(self, samples: int, band: float, corner: float) -> None:
        self._pole = np.exp(-2 * np.pi * corner)
        self._size = next_fast_len(samples, real=True)
        self._bins = min(max(int(band * self._size), 4 * _BINS), self._size // 2) + 1
        self._taper = self._window = tukey(samples, 0.05)
        self._power = np.zeros(self._bins)

    def _high_passed(self, signal: Floats) -> Floats:
        return lfilter([1, -1], [1, -self._pole], signal - signal[0])

    def _spectrum(self, signal: Floats) -> np.ndarray:
        return rfft(self._window * self._high_passed(signal), self._size)[: self._bins]

    def fit(
        self, target: Floats, columns: Sequence[Floats], prior: Floats, prior_std: Floats
    ) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of the weights of `columns`.

        `prior` and `prior_std` are for the last weights. The others are free.
        """
        # A window makes neighbouring bins alike, so that they carry less information.
        overlap = np.mean(self._window**4) / np.mean(self._window**2) ** 2
        floor = float(1e-8 * (np.linalg.norm(target) or 1.0)) ** 2
        scale = np.sqrt(2 / ((self._power + floor) * overlap * self._size / len(target)))
        rows = np.empty((len(columns), 2 * self._bins))
        for row, column in zip(rows, columns, strict=True):
            row[:] = (self._spectrum(column) * scale).view(float)
        gram, right = rows @ rows.T, rows @ (self._spectrum(target) * scale).view(float)
        last = np.arange(-len(prior), 0)
        gram[last, last] += prior_std**-2
        right[last] += prior * prior_std**-2
        norms = np.sqrt(gram.diagonal()) + 1e-100
        sizes, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        root = axes / np.sqrt(np.maximum(sizes, 1e-13)) / norms[:, None]
        mean = root @ (root.T @ right)

        residual = target.copy()
        for weight, column in zip(mean, columns, strict=True):
            residual -= weight * column
        leverage = np.concatenate(
            [((root.T @ part) ** 2).sum(axis=0) for part in np.array_split(rows, 16, axis=1)]
        )
        self._reweigh(residual, leverage.reshape(-1, 2).mean(axis=1), floor)
        return mean, root @ root.T

    def _reweigh(self, residual: Floats, leverage: Floats, floor: float) -> None:
        width = int(np.clip(len(residual) // 100, 16, 256))
        local = _smoothed(self._high_passed(residual) ** 2, width) + floor / len(residual)
        excess = maximum_filter1d(local, 2 * width) / (_BURST**2 * np.median(local))
        self._window = self._taper * _smoothed(1 / np.maximum(excess, 1), width)
        power = _smoothed(abs(self._spectrum(residual)) ** 2, _BINS)
        self._power = power / np.maximum(1 - _smoothed(leverage, _BINS), 0.1)
