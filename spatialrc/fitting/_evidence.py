"""The marginal likelihood of a prior per order, from Fourier sums of the samples.

Priors are *ratios*: the variance of each order divided by that of the noise. The noise then has
a closed-form optimum. Columns come in pairs, the cosine and the sine of each order.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.signal import fftconvolve

from .._checks import Floats
from ..gp.basis import Indices
from ..gp.regression import Cholesky
from ._spectrum import Complexes, fourier_sums

ROUNDING = 1e-13
"""Least noise variance that sums can resolve, per sample and unit variance of the values."""


def _pairs(sums: Complexes) -> Floats:
    """Return the real and imaginary parts of each row of `sums` as two rows."""
    return np.stack([sums.real, sums.imag], axis=1).reshape(2 * len(sums), *sums.shape[1:])


class Samples:
    """What the likelihood needs of the samples; its size does not depend on their number.

    Parameters
    ----------
    turns : ndarray
        Position in periods.
    values : ndarray
        One per position.
    terms : ndarray
        Independent columns with a flat prior, among them the constant. They are projected out.
    top : int
        Highest order.
    noise_std : float, optional
        The noise, if it is known, in the unit of `values`.
    gain : ndarray or float
        A signal with an RMS of 1 that multiplies the map.

    Attributes
    ----------
    resolved : int
        Highest order that a smooth background may hold.
    """

    def __init__(
        self,
        turns: Floats,
        values: Floats,
        terms: Floats,
        top: int,
        noise_std: float | None = None,
        gain: Floats | float = 1.0,
    ) -> None:
        self.count, self.freedom = len(turns), len(turns) - terms.shape[1]
        self.resolved = top
        unit, self.triangle = np.linalg.qr(terms)
        self.along = unit.T @ values
        rest = values - unit @ self.along
        rest -= unit @ (unit.T @ rest)
        peak = float(np.abs(values).max()) or 1.0
        self.scale = peak * max(float(np.std(rest / peak)), 1e-9)
        rest /= self.scale
        self.energy = float(rest @ rest)
        self.window = fourier_sums(turns, np.ones(self.count) * gain**2, 2 * top)
        self.projection = fourier_sums(turns, gain * rest, top)
        self.terms = np.column_stack([fourier_sums(turns, gain * own, top) for own in unit.T])
        self.two_sided = np.r_[self.window[:0:-1].conj(), self.window]
        self._noise_range = (ROUNDING * self.count, np.inf)
        if noise_std is not None:
            known = float(np.clip(noise_std / self.scale, self._noise_range[0] ** 0.5, 1e50)) ** 2
            self._noise_range = (known, known)

    def noise(self, misfit: Floats | float) -> Floats:
        """Return the most likely noise variance for a penalised sum of squares."""
        return np.clip(misfit / max(self.freedom, 1), *self._noise_range)

    def likelihood(self, misfit: Floats | float) -> Floats:
        """Return the part of the log likelihood that depends on the noise, at its optimum."""
        noise = self.noise(misfit)
        return -0.5 * (np.maximum(misfit, 0) / noise + self.freedom * np.log(noise))

    def gram(self, rows: Indices, columns: Indices) -> Floats:
        """Return the products of the pairs of the orders `rows` with those of `columns`."""
        total = self.window[np.add.outer(rows, columns)] / 2
        beat = self.two_sided[np.subtract.outer(rows + len(self.window) - 1, columns)] / 2
        gram = np.empty((2 * len(rows), 2 * len(columns)))
        gram[::2, ::2], gram[1::2, 1::2] = beat.real + total.real, beat.real - total.real
        gram[1::2, ::2], gram[::2, 1::2] = total.imag + beat.imag, total.imag - beat.imag
        gram -= _pairs(self.terms[rows]) @ _pairs(self.terms[columns]).T
        return gram


class Posterior:
    """The regression for one prior, in units of ``samples.scale``.

    Attributes
    ----------
    orders : ndarray
        The orders whose ratio is above zero.
    evidence : float
        Log marginal likelihood up to a constant; minus infinity if rounding defeats the prior.
    """

    def __init__(self, samples: Samples, ratios: Floats) -> None:
        self.samples, self.ratios, self.orders = samples, ratios, np.flatnonzero(ratios)
        prior = np.repeat(ratios[self.orders], 2)
        precision = samples.gram(self.orders, self.orders)
        precision[np.diag_indices_from(precision)] += 1 / prior
        try:
            factor = Cholesky(precision, overwrite=True)
        except np.linalg.LinAlgError:
            self.evidence = -np.inf
            return
        self._lower = factor.lower
        self._whitened = factor.whiten(_pairs(samples.projection[self.orders]))
        self.misfit = samples.energy - float(self._whitened @ self._whitened)
        self.noise = float(samples.noise(self.misfit))
        volume = np.log(self._lower.diagonal() * np.sqrt(prior)).sum()
        self.evidence = float(samples.likelihood(self.misfit) - volume)

    @cached_property
    def _root(self) -> Floats:
        """R such that ``noise * R @ R.T`` is the covariance of the weights."""
        return lapack.dtrtri(self._lower, lower=True)[0].T if self.orders.size else self._lower

    @cached_property
    def weights(self) -> Floats:
        """Posterior mean of the pairs of `orders`."""
        return self._root @ self._whitened

    @cached_property
    def residual(self) -> Complexes:
        """Fourier sums of what the posterior mean leaves of the values, for every order."""
        samples = self.samples
        top = len(samples.projection) - 1
        series = np.zeros(2 * top + 1, complex)
        series[top + self.orders] = (self.weights[::2] + 1j * self.weights[1::2]) / 2
        series[top - self.orders] = series[top + self.orders].conj()
        explained = fftconvolve(samples.two_sided, series, "valid")[top:]
        along = self.weights @ _pairs(samples.terms[self.orders])
        return samples.projection - explained + samples.terms @ along

    @cached_property
    def _own_messages(self) -> tuple[Floats, Floats]:
        rows = self._root.reshape(len(self.orders), 2, len(self._root))
        variance, axes = np.linalg.eigh(np.einsum("mik,mjk->mij", rows, rows))
        prior = 1 / self.ratios[self.orders, None]
        variance = np.maximum(variance, 1 / (self.samples.count + prior))
        pull = np.einsum("mij,mi->mj", axes, self.weights.reshape(-1, 2)) / variance
        return 1 / variance - prior, pull**2

    def messages(self, others: Indices) -> tuple[Floats, Floats]:
        """Return what the data say of each of `orders`, then of `others`, given all the rest.

        That is the precision and the squared projection, along the two principal axes of each
        pair (Tipping and Faul, 2003, call them sparsity and quality).
        """
        samples, count = self.samples, len(others)
        shared = samples.gram(others, self.orders) @ self._root
        shared = shared.reshape(count, 2, len(self._root))
        alone = samples.gram(others, others).reshape(count, 2, count, 2)
        blocks = np.einsum("mimj->mij", alone) - np.einsum("mik,mjk->mij", shared, shared)
        precision, axes = np.linalg.eigh(blocks)
        pull = np.einsum("mij,mi->mj", axes, _pairs(self.residual[others]).reshape(-1, 2))
        own_precision, own_pull = self._own_messages
        precision, pull = np.vstack([own_precision, precision]), np.vstack([own_pull, pull**2])
        return np.maximum(precision, 0), np.where(precision > ROUNDING * samples.count, pull, 0)

    def joint(self) -> tuple[Floats, Floats]:
        """Return the mean and a covariance root of the pairs, then the terms, in real units."""
        samples = self.samples
        inverse = np.linalg.inv(samples.triangle)
        leak = inverse @ _pairs(samples.terms[self.orders]).T
        weights = samples.scale * self.weights
        root = np.block([[self._root, np.zeros(leak.T.shape)], [-leak @ self._root, inverse]])
        mean = np.r_[weights, inverse @ samples.along - leak @ weights]
        return mean, samples.scale * np.sqrt(self.noise) * root
