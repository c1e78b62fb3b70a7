"""The learning law against the dense GP, with a filter that passes observations straight in."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases import dense_gp
from cases.loops import DT, GRID, TURN

IDENTITY = src.PreviewFilter(ct.tf(1, 1, DT), 0)
WARM_UP = 3
KERNEL, DENSE = src.PeriodicKernel(length_scale=0.4), dense_gp.periodic(length_scale=0.4)


def feed(stepper, position, values, per_sample=False):
    """Choose errors that make the observations `values`. Return the samples that end a period."""
    ends = []
    for k, (p, value) in enumerate(zip(position, values, strict=True)):
        f = stepper.map(p) if ends or per_sample else 0.0
        stepper.step(value - f, p)
        if stepper.learned.periods > len(ends):
            ends.append(k + 1)
    return ends


def samples(count):
    rng = np.random.default_rng(0)
    position = np.cumsum(0.035 + 0.01 * np.sin(np.arange(count) / 40))
    return position, np.sin(position) + 0.2 * rng.normal(size=count)


@pytest.mark.parametrize(("retention", "stride"), [(0, 1), (0.6, 1), (1, 1), (0, 2)])
def test_each_refit_is_the_dense_gp(retention, stride):
    position, values = samples(560)
    memory = src.GPMemory(KERNEL, noise_std=0.2, retention=retention, stride=stride)
    stepper = src.SpatialRC(IDENTITY, memory).stepper()
    ends = feed(stepper, position, values)
    assert len(ends) == 3

    k = np.arange(ends[-1])
    weight = float(retention) ** (2 - np.searchsorted(ends, k, "right"))
    used = k[(weight > 0) & (k % stride == 0) & (k >= WARM_UP)]
    noise = 0.2 / np.sqrt(weight[used])
    mean, std = dense_gp.posterior(DENSE, noise, position[used], values[used], GRID)
    assert_allclose(stepper.map.mean(GRID), mean, atol=1e-8, rtol=0)
    assert_allclose(stepper.map.std(GRID), std, atol=1e-8, rtol=0)


@pytest.mark.parametrize("count", [60, 300])
def test_per_sample_updates_are_the_dense_gp(count):
    position, values = samples(count)
    memory = src.GPMemory(KERNEL, noise_std=0.3, retention=1, update="sample")
    stepper = src.SpatialRC(IDENTITY, memory).stepper()
    feed(stepper, position, values, per_sample=True)
    mean, std = dense_gp.posterior(DENSE, 0.3, position[WARM_UP:], values[WARM_UP:], GRID)
    assert_allclose(stepper.map.mean(GRID), mean, atol=1e-8, rtol=0)
    assert_allclose(stepper.map.std(GRID), std, atol=1e-8, rtol=0)


def test_std_stays_accurate_at_the_papers_noise():
    position = np.arange(1730) * TURN / 1717
    stepper = src.SpatialRC(IDENTITY, src.GPMemory(src.PeriodicKernel())).stepper()
    assert stepper.map.std(1.0) == pytest.approx(1)
    for p in position:
        stepper.step(np.sin(p), p)
    used = position[WARM_UP:1718]
    fit = src.fit_map(used, np.sin(used), kernel=src.PeriodicKernel(), noise_std=1e-6)
    assert_allclose(stepper.map.mean(GRID), fit.mean(GRID), atol=1e-10)
    assert_allclose(stepper.map.std(GRID), fit.std(GRID), rtol=1e-6)
