"""The strongest sinusoids of a log at any frequency, and what they say of the period."""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.signal import find_peaks

from .._checks import Floats
from ._rough_fit import SAMPLES_PER_UNKNOWN, RoughFit
from ._spectrum import fourier_sums

_FINENESS = 4
"""Points of the spectrum per cycle over the whole log."""

_MOST_SINUSOIDS = 8
_SLOWEST = 0.6
"""Lowest order that is sought. Slower changes count as wander."""

_WEAKEST = 0.04
"""Fraction of the largest amplitude below which a sinusoid does not matter."""

_SEPARATION = 0.7
"""Cycles over the whole log by which two sinusoids must differ to be told apart."""

_TO_FIND, _TO_KEEP = 12, 6
"""Log of the odds against noise with which a peak is examined, and kept after the joint fit."""

_BLUR, _APART = 0.04, 0.2
"""Cycles that a sinusoid must slip over the log to blur the map, and to be kept out of it."""


class Sinusoids(NamedTuple):
    """Order, its standard deviation, and the cosine and sine coefficients of each sinusoid."""

    order: Floats
    std: Floats
    pairs: Floats

    @property
    def amplitude(self) -> Floats:
        return np.hypot(*self.pairs)

    def select(self, rows: np.ndarray) -> "Sinusoids":
        return Sinusoids(self.order[rows], self.std[rows], self.pairs[:, rows])

    def __call__(self, path: Floats) -> Floats:
        total = np.zeros(len(path))
        for order, (cos, sin) in zip(self.order, self.pairs.T, strict=True):
            angle = 2 * np.pi * order * path
            total += cos * np.cos(angle) + sin * np.sin(angle)
        return total


NONE = Sinusoids(np.empty(0), np.empty(0), np.empty((2, 0)))


def _level(power: Floats, peak: int) -> float:
    """Return the noise around `peak`, which may be flat or as steep as a random walk's."""
    bins = np.arange(max(peak - 8 * _FINENESS, 1), min(peak + 8 * _FINENESS + 1, len(power)))
    return max(np.median(power[bins]), np.median(power[bins] * (bins / peak) ** 2)) / np.log(2)


def find_sinusoids(path: Floats, values: Floats, others: Floats, top: float) -> Sinusoids:
    """Return the sinusoids up to the order `top` that stand clear of the noise around them."""
    span, along = np.ptp(path), path - path.mean()
    bins = int(min(_FINENESS * span * top, 2**17))
    size = next_fast_len(4 * bins, real=True)
    part, whole = np.modf((path - path.min()) / (_FINENESS * span) * size)
    cells = np.r_[whole, whole + 1].astype(np.intp)

    def spectrum(residual: Floats) -> Floats:
        gridded = np.bincount(cells, np.r_[(1 - part) * residual, part * residual], size)
        return np.abs(rfft(gridded)[: bins + 1]) ** 2 / len(path)

    def tangent(fit: RoughFit) -> RoughFit:
        columns = np.hstack([others, fit.slopes * along[:, None]])
        return RoughFit(path, values, fit.orders, columns)

    grid = np.arange(bins + 1) / (_FINENESS * span)
    fit = RoughFit(path, values, np.empty(0), others)
    power = spectrum(fit.residual)
    while len(fit.orders) < min(_MOST_SINUSOIDS, len(path) // SAMPLES_PER_UNKNOWN):
        peaks = find_peaks(power)[0]
        weakest = (_WEAKEST * fit.amplitudes.max(initial=0)) ** 2 * len(path) / 4
        peaks = peaks[(grid[peaks] > _SLOWEST) & (power[peaks] > max(weakest, 1e-12))]
        for order in fit.orders:
            peaks = peaks[np.abs(grid[peaks] - order) * span > _SEPARATION]
        peaks = peaks[np.argsort(-power[peaks])[:8]]
        clear = [p for p in peaks if power[p] > (np.log(bins) + _TO_FIND) * _level(power, int(p))]
        if not clear:
            break
        fit = RoughFit(path, values, np.r_[fit.orders, grid[clear[0]]], others)
        for _ in range(6):
            step = tangent(fit).others[-len(fit.orders) :]
            step = np.clip(step, -0.2 / span, 0.2 / span)
            fit = RoughFit(path, values, fit.orders + step, others)
            if np.abs(step).max() * span < 3e-3:
                break
        power = spectrum(fit.residual)
    if not fit.orders.size:
        return NONE

    noise = []
    for peak in np.clip(np.rint(fit.orders * _FINENESS * span), 1, bins).astype(int):
        near = power[max(peak - 3 * _FINENESS, 0) : peak + 3 * _FINENESS + 1]
        noise.append(max(_level(power, peak), 1.5 * near.mean()))
    std = np.sqrt(tangent(fit).variances(len(noise)) * noise)
    sinusoids = Sinusoids(fit.orders, std, fit.pairs.reshape(2, -1))
    return sinusoids.select(
        sinusoids.amplitude**2 * len(path) / 4 > (np.log(bins) + _TO_KEEP) * np.array(noise)
    )


def _slip(sinusoids: Sinusoids, ratio: float) -> Floats:
    """Return how far each sinusoid is from a whole order, with the period divided by `ratio`."""
    return np.abs(sinusoids.order - np.maximum(np.rint(sinusoids.order / ratio), 1) * ratio)


def period_ratio(sinusoids: Sinusoids, span: float, tolerance: float) -> float:
    """Return the given period divided by the one of which most sinusoids are whole orders.

    It is exactly 1 unless another period explains more sinusoids, and loses none that matter.
    """
    power, slack = sinusoids.amplitude**2, np.maximum(4 * sinusoids.std, _BLUR / span)
    given = _slip(sinusoids, 1.0) <= slack
    ratios = [
        order / whole
        for order in sinusoids.order[~given]
        for whole in range(int(order * (1 - tolerance)) + 1, int(order * (1 + tolerance)) + 1)
    ]
    best, most = 1.0, given.sum()
    for ratio in sorted(ratios, key=lambda ratio: abs(ratio - 1)):
        fits = (
            _slip(sinusoids, ratio)
            <= slack + 4 * sinusoids.order * (sinusoids.std / sinusoids.order).min()
        )
        gained, lost = power[fits & ~given].sum(), power[given & ~fits].sum()
        if fits.sum() > most and lost < 0.1 * gained and gained > 0.1 * power.sum():
            whole = np.maximum(np.rint(sinusoids.order[fits] / ratio), 1)
            weights = (whole / np.maximum(sinusoids.std[fits], 1e-12)) ** 2
            best, most = (
                float(np.average(sinusoids.order[fits] / whole, weights=weights)),
                fits.sum(),
            )
    return best


def foreign(sinusoids: Sinusoids, ratio: float, span: float) -> Sinusoids:
    """Return the sinusoids that plainly have a non-integer order."""
    return sinusoids.select(_slip(sinusoids, ratio) > np.maximum(4 * sinusoids.std, _APART / span))


def alias(turns: Floats, values: Floats, order: float, resolved: int, top: int) -> int:
    """Return a whole order above `resolved` that explains the sinusoid at `order` as well, or 0."""
    if top <= resolved or abs(order - round(order)) * np.ptp(turns) < _BLUR:
        return 0
    wave = np.exp(2j * np.pi * order * turns)
    cos, sin, own = (
        fourier_sums(turns, series, top, rough=True)[resolved + 1 :]
        for series in (wave.real, wave.imag, values)
    )
    alike = np.maximum(np.abs(cos + 1j * sin), np.abs(cos - 1j * sin)) > 0.5 * len(turns)
    found = np.flatnonzero(alike & (np.abs(own) > 0.95 * abs(values @ wave)))
    return int(resolved + 1 + found[0]) if found.size else 0
