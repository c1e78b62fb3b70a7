"""Kernels on an interval, products and scaled kernels, and the sums of their regression."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import RBF, ExpSineSquared

import spatialrc as src
from spatialrc.gp import sums
from spatialrc.gp.layout import Rows

X = np.random.default_rng(0).uniform(-0.2, 0.5, (60, 1))
SHORT, LONG = (src.IntervalKernel(-0.2, 0.5, length_scale=x, std=2) for x in (0.05, 0.4))
PITCH = src.PeriodicKernel(0.024, 0.8, 3)
DENSE_PITCH = 9 * ExpSineSquared(0.8, 0.024)(X)


def waves(*orders):
    return sum(np.cos(2 * np.pi * order * (X - X.T) / 0.024) for order in orders)


@pytest.mark.parametrize(
    ("kernel", "dense"),
    [
        (SHORT, 4 * RBF(0.05)(X)),
        (SHORT * LONG, 16 * RBF(0.05)(X) * RBF(0.4)(X)),
        (PITCH * SHORT + LONG, 4 * DENSE_PITCH * RBF(0.05)(X) + 4 * RBF(0.4)(X)),
        ((SHORT + PITCH) * LONG, (4 * RBF(0.05)(X) + DENSE_PITCH) * 4 * RBF(0.4)(X)),
        (SHORT * src.HarmonicKernel(0.024, [0, 2.618]), 4 * RBF(0.05)(X) * waves(0, 2.618)),
        (PITCH * src.HarmonicKernel(0.024, [2, 7]), DENSE_PITCH * waves(2, 7)),
        (PITCH * src.PeriodicKernel(0.072, 1), DENSE_PITCH * ExpSineSquared(1, 0.072)(X)),
    ],
    ids=range(7),
)
def test_kernels_equal_their_formulas(kernel, dense):
    assert abs(kernel(X, X.T) - dense).max() < 2e-6 * dense.max()


def test_each_signal_has_a_prior_of_its_own():
    kernel = PITCH + (SHORT * PITCH).scaled_by("current") + LONG.scaled_by("current")
    assert (kernel.signals, kernel.travel, kernel.period) == (("current",), (-0.2, 0.5), 0.024)
    features = kernel.basis.features(X.ravel())
    dense = {"plain": DENSE_PITCH, "current": 4 * DENSE_PITCH * RBF(0.05)(X) + 4 * RBF(0.4)(X)}
    for name, variances in kernel.map_variances.items():
        assert abs(features * variances @ features.T - dense[name]).max() < 1e-4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: src.IntervalKernel(1, 0, length_scale=0.1), "start"),
        (lambda: src.IntervalKernel(0, 1, length_scale=0), "length_scale"),
        (lambda: src.IntervalKernel(0, 1, length_scale=1e-7), "would not fit in memory"),
        (lambda: SHORT + src.IntervalKernel(0, 1, length_scale=1), "same travel"),
        (lambda: PITCH * src.PeriodicKernel(0.0251), "multiply only if"),
        (lambda: PITCH.scaled_by("i").scaled_by("j"), "one signal"),
        (lambda: PITCH.scaled_by("q current"), "identifier"),
        (lambda: PITCH.scaled_by("r"), "other than"),
    ],
)
def test_bad_kernels(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(("maps", "terms"), [(1, 0), (1, 2), (3, 2)])
@pytest.mark.parametrize(
    "orders", [[0], [1, 2, 3], [12, 24, 72], [1, 2, 3, 500], [1, 4, 2.618, 7.3]], ids=str
)
def test_running_sums_give_the_dense_gram_matrix(orders, maps, terms):
    rng, kernel = np.random.default_rng(1), src.HarmonicKernel(2.0, orders)
    layout, p = kernel.basis.layout(kernel.column_variances), rng.uniform(-9, 9, 25)
    angles = 2 * np.pi * np.outer(p, layout.frequency)
    plain = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(p), -1)
    assert layout.features(p) == pytest.approx(plain, abs=1e-9)

    signals, weights = rng.normal(size=(maps - 1 + terms, len(p), 1)), rng.uniform(size=len(p))
    scaled = [plain * signal for signal in signals[: maps - 1]]
    dense = np.hstack([plain, *scaled, *(signal * [1, 0] for signal in signals[maps - 1 :])])
    used = layout.gather(kernel.column_variances)[::2] > 0
    rows = Rows(layout.top, used, maps, terms)
    gram_sums, projection = np.zeros(rows.length), np.zeros(dense.shape[1])
    for features, weight in zip(dense, weights, strict=True):
        sums.add_sample(rows.table, features, weight, 2.0, gram_sums, projection)

    lines = np.flatnonzero(np.r_[np.tile(used, maps), np.ones(terms, bool)])
    chosen = dense[:, (2 * lines[:, None] + [0, 1]).ravel()]
    assert rows.gram(gram_sums, lines) == pytest.approx(chosen.T * weights @ chosen, abs=1e-9)
    assert projection == pytest.approx(2 * weights @ dense)


@pytest.mark.parametrize("count", [60_000, 10**10])
def test_too_many_orders_are_refused_before_they_are_built(count):
    with pytest.raises(ValueError, match="at most 4096 harmonics"):
        src.HarmonicKernel(1, range(count))
