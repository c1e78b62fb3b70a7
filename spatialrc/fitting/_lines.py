"""The strongest sinusoids of a log at any frequency, and what they say of the period."""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from .._checks import Floats
from ._pilot import Pilot
from ._spectrum import fourier_sums

_FINENESS = 4
"""Points of the spectrum per cycle over the whole log."""

_MOST_LINES, _SLOWEST = 8, 0.6
_BLUR, _APART = 0.04, 0.2
"""Cycles that a line must slip over the log to blur the map, and to be kept out of it."""


class Lines(NamedTuple):
    """Order, its standard deviation, and the cosine and sine coefficients of each line."""

    order: Floats
    std: Floats
    pairs: Floats

    @property
    def amplitude(self) -> Floats:
        return np.hypot(*self.pairs)

    def select(self, rows: np.ndarray) -> "Lines":
        return Lines(self.order[rows], self.std[rows], self.pairs[:, rows])

    def __call__(self, path: Floats) -> Floats:
        total = np.zeros(len(path))
        for order, (cos, sin) in zip(self.order, self.pairs.T, strict=True):
            angle = 2 * np.pi * order * path
            total += cos * np.cos(angle) + sin * np.sin(angle)
        return total


NONE = Lines(np.empty(0), np.empty(0), np.empty((2, 0)))


def _level(power: Floats, peak: int) -> float:
    """Return the noise around `peak`, which may be flat or as steep as a random walk's."""
    bins = np.arange(max(peak - 8 * _FINENESS, 1), min(peak + 8 * _FINENESS + 1, len(power)))
    return max(np.median(power[bins]), np.median(power[bins] * (bins / peak) ** 2)) / np.log(2)


def find_lines(path: Floats, values: Floats, others: Floats, top: float) -> Lines:
    """Return the lines up to the order `top` that stand clear of the noise around them."""
    span, along = np.ptp(path), path - path.mean()
    bins = int(min(_FINENESS * span * top, 2**17))
    size = next_fast_len(4 * bins, real=True)
    part, whole = np.modf((path - path.min()) / (_FINENESS * span) * size)
    cells = np.r_[whole, whole + 1].astype(np.intp)

    def spectrum(residual: Floats) -> Floats:
        gridded = np.bincount(cells, np.r_[(1 - part) * residual, part * residual], size)
        return np.abs(rfft(gridded)[: bins + 1]) ** 2 / len(path)

    def tangent(pilot: Pilot) -> Pilot:
        columns = np.hstack([others, pilot.slopes * along[:, None]])
        return Pilot(path, values, pilot.orders, columns)

    grid = np.arange(bins + 1) / (_FINENESS * span)
    pilot = Pilot(path, values, np.empty(0), others)
    power = spectrum(pilot.residual)
    while len(pilot.orders) < min(_MOST_LINES, len(path) // 20):
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        weakest = (0.04 * pilot.amplitudes.max(initial=0)) ** 2 * len(path) / 4
        peaks = peaks[(grid[peaks] > _SLOWEST) & (power[peaks] > max(weakest, 1e-12))]
        for order in pilot.orders:
            peaks = peaks[np.abs(grid[peaks] - order) * span > 0.7]
        peaks = peaks[np.argsort(-power[peaks])[:8]]
        clear = [p for p in peaks if power[p] > (np.log(bins) + 12) * _level(power, int(p))]
        if not clear:
            break
        pilot = Pilot(path, values, np.r_[pilot.orders, grid[clear[0]]], others)
        for _ in range(6):
            step = tangent(pilot).others[-len(pilot.orders) :]
            step = np.clip(step, -0.2 / span, 0.2 / span)
            pilot = Pilot(path, values, pilot.orders + step, others)
            if np.abs(step).max() * span < 3e-3:
                break
        power = spectrum(pilot.residual)
    if not pilot.orders.size:
        return NONE

    noise = []
    for peak in np.clip(np.rint(pilot.orders * _FINENESS * span), 1, bins).astype(int):
        near = power[max(peak - 3 * _FINENESS, 0) : peak + 3 * _FINENESS + 1]
        noise.append(max(_level(power, peak), 1.5 * near.mean()))
    std = np.sqrt(tangent(pilot).variances(len(noise)) * noise)
    lines = Lines(pilot.orders, std, pilot.pairs.reshape(2, -1))
    return lines.select(lines.amplitude**2 * len(path) / 4 > (np.log(bins) + 6) * np.array(noise))


def _slip(lines: Lines, rate: float) -> Floats:
    """Return how far each line is from a whole order, with the period divided by `rate`."""
    return np.abs(lines.order - np.maximum(np.rint(lines.order / rate), 1) * rate)


def likeliest_rate(lines: Lines, span: float, tolerance: float) -> float:
    """Return the given period over the one of which most lines are whole orders.

    It is exactly 1 unless another period explains more lines, and loses none that matter.
    """
    power, slack = lines.amplitude**2, np.maximum(4 * lines.std, _BLUR / span)
    given = _slip(lines, 1.0) <= slack
    rates = [
        order / whole
        for order in lines.order[~given]
        for whole in range(int(order * (1 - tolerance)) + 1, int(order * (1 + tolerance)) + 1)
    ]
    best, most = 1.0, given.sum()
    for rate in sorted(rates, key=lambda rate: abs(rate - 1)):
        fits = _slip(lines, rate) <= slack + 4 * lines.order * (lines.std / lines.order).min()
        gained, lost = power[fits & ~given].sum(), power[given & ~fits].sum()
        if fits.sum() > most and lost < 0.1 * gained and gained > 0.1 * power.sum():
            whole = np.maximum(np.rint(lines.order[fits] / rate), 1)
            weights = (whole / np.maximum(lines.std[fits], 1e-12)) ** 2
            best, most = float(np.average(lines.order[fits] / whole, weights=weights)), fits.sum()
    return best


def foreign(lines: Lines, rate: float, span: float) -> Lines:
    """Return the lines that are plainly no whole order."""
    return lines.select(_slip(lines, rate) > np.maximum(4 * lines.std, _APART / span))


def alias(turns: Floats, values: Floats, order: float, resolved: int, top: int) -> int:
    """Return a whole order above `resolved` that explains the line at `order` as well, or 0."""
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
