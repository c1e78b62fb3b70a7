import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, ExpSineSquared

import spatialrc as src
from cases import dense_gp
from spatialrc.gp.regression import Cholesky

TURN = 2 * np.pi
GRID = np.linspace(-3, 9, 211)


def shape(p):
    return np.sin(p) + 0.3 * np.cos(9 * p) + 0.2


@pytest.mark.parametrize("length_scale", [0.02, 0.1, 1.0, 30.0])
def test_periodic_kernel_is_its_closed_form(length_scale):
    kernel = src.PeriodicKernel(period=3.0, length_scale=length_scale, std=2.0)
    assert_allclose(
        kernel(GRID, 0.3), dense_gp.periodic(3.0, length_scale, 2.0)(GRID, 0.3), atol=1e-11
    )


@pytest.mark.parametrize("seed", range(12))
def test_fit_agrees_with_the_dense_formulas_and_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    period, length_scale, std, noise = 10 ** rng.uniform([-2, -1.5, -1, -2], [2, 0.3, 0.5, 0])
    p = period * rng.uniform(0, rng.choice([0.4, 3]), rng.integers(1, 400))
    y, at = rng.normal(size=len(p)) * noise + shape(p * TURN / period), GRID * period / TURN
    fit = src.fit_map(p, y, kernel=src.PeriodicKernel(period, length_scale, std), noise_std=noise)

    kernel = ConstantKernel(std**2) * ExpSineSquared(length_scale, period)
    sklearn = GaussianProcessRegressor(kernel, alpha=noise**2, optimizer=None).fit(p[:, None], y)
    for mean, spread in (
        dense_gp.posterior(dense_gp.periodic(period, length_scale, std), noise, p, y, at),
        sklearn.predict(at[:, None], return_std=True),
    ):
        assert_allclose(fit.mean(at), mean, atol=1e-8, rtol=0)
        assert_allclose(fit.std(at), spread, atol=1e-8, rtol=0)


@pytest.mark.parametrize("ratio", [1.0, 3.0, 1.5, 2.618, 0.37])
def test_summed_kernels_agree_with_the_dense_formulas(ratio):
    rng = np.random.default_rng(1)
    p, y = rng.uniform(-10, 30, 300), rng.normal(size=300)
    kernel = (
        src.PeriodicKernel(TURN, 0.3)
        + src.PeriodicKernel(TURN / ratio, 0.8, 0.5)
        + src.HarmonicKernel(TURN, [0, 7.854, 40], std=[1.0, 0.3, 0.2])
    )

    def dense(a, b):
        lag = np.subtract.outer(a, b)
        lines = 1 + 0.09 * np.cos(7.854 * lag) + 0.04 * np.cos(40 * lag)
        second = dense_gp.periodic(TURN / ratio, 0.8, 0.5)
        return dense_gp.periodic(TURN, 0.3)(a, b) + second(a, b) + lines

    fit = src.fit_map(p, y, kernel=kernel, noise_std=0.2)
    mean, std = dense_gp.posterior(dense, 0.2, p, y, GRID)
    assert_allclose(kernel(GRID), dense(GRID, 0.0), atol=1e-11)
    assert_allclose(fit.mean(GRID), mean, atol=1e-8, rtol=0)
    assert_allclose(fit.std(GRID), std, atol=1e-8, rtol=0)


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_fit_is_accurate_at_the_papers_noise(share):
    p = np.linspace(0, share * TURN, 1717, endpoint=False)
    fit = src.fit_map(p, shape(p), kernel=src.PeriodicKernel(), noise_std=1e-6)
    inside = p[50:-50] + 1e-3
    assert_allclose(fit.mean(inside), shape(inside), atol=1e-7)
    assert np.all((fit.std(inside) > 1e-8) & (fit.std(inside) < 1e-6))
    if share < 1:  # far from the data, the posterior is the prior
        assert fit.std(1.5 * np.pi) == pytest.approx(1, abs=1e-6)
        assert abs(fit.mean(1.5 * np.pi)) < 1e-6


def test_constructors_agree():
    table = shape(np.arange(64) / 64 * TURN)
    for position_map in (
        src.PositionMap.from_table(list(table), period=TURN),
        src.PositionMap.from_function(shape, period=TURN),
        src.PositionMap.from_function(
            lambda p: math.sin(p) + 0.3 * math.cos(9 * p) + 0.2, period=TURN
        ),
        src.PositionMap.from_harmonics([9, 0, 1], period=TURN, cos=[0.3, 0.2, 0], sin=[0, 0, 1]),
    ):
        assert_allclose(position_map(GRID), shape(GRID), atol=1e-12)
        assert not position_map.std(GRID).any()


@pytest.mark.parametrize("size", [1, 2, 7, 8])
def test_a_table_is_interpolated(size):
    table = np.random.default_rng(size).normal(size=size)
    position_map = src.PositionMap.from_table(table, period=360)
    assert_allclose(position_map.mean(np.arange(size) / size * 360 - 720), table, atol=1e-12)


def test_harmonics_shift_scale_and_pickle():
    p = np.random.default_rng(0).uniform(0, 4, 80)
    kernel = src.PeriodicKernel(TURN, 0.5) + src.HarmonicKernel(TURN, [2.618])
    fit = src.fit_map(p, shape(p), kernel=kernel, noise_std=0.1)
    lines = fit.harmonics
    assert_allclose(np.cos(np.outer(GRID, lines.order) + lines.phase) @ lines.amplitude, fit(GRID))
    moved = pickle.loads(pickle.dumps(np.float64(-2) * fit.shifted(0.7)))
    assert_allclose(moved.mean(GRID), -2 * fit.mean(GRID + 0.7), atol=1e-12)
    assert_allclose(moved.std(GRID), 2 * fit.std(GRID + 0.7), atol=1e-12)
    assert fit.mean(np.ones((2, 3))).shape == fit.std(np.ones((2, 3))).shape == (2, 3)
    assert isinstance(fit.mean(1), float)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: src.PeriodicKernel(period=0), "period must be positive, got 0"),
        (lambda: src.PeriodicKernel(length_scale=-0.1), "length_scale must be positive, got -0.1"),
        (lambda: src.PeriodicKernel(length_scale=1e-9), "length_scale .* 1e-09.* memory"),
        (lambda: src.PeriodicKernel(std=np.nan), "std must be finite"),
        (lambda: src.HarmonicKernel(1, [1, -2]), "orders .* got -2"),
        (lambda: src.HarmonicKernel(1, [1, 2], std=[1, 2, 3]), "std .* one per order"),
        (lambda: src.PositionMap.from_table([1, np.inf], period=1), "values .* inf at index 1"),
        (lambda: src.PositionMap.from_function(np.sin, period=5), "function must repeat"),
        (lambda: src.PositionMap.from_table([1], period=1).mean(np.nan), "position must be finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("size", [0, 1, 7])
def test_the_cholesky_factor_solves_and_whitens(size):
    rng = np.random.default_rng(0)
    features, right = rng.normal(size=(20, size)), rng.normal(size=(size, 2))
    matrix = features.T @ features
    factor = Cholesky(matrix.copy(), overwrite=True)
    whitened = factor.whiten(right)
    assert np.allclose(matrix @ factor.solve(right), right)
    assert np.allclose(whitened.T @ whitened, right.T @ np.linalg.solve(matrix, right))
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(np.array([[1.0, 2.0], [2.0, 1.0]]))
