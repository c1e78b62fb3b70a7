"""Fits with a kernel that has a travel, or is scaled by signals."""

import numpy as np
import pytest

import spatialrc as src
from cases.drives import PITCH, TURN, magnets

TRAVEL = (0.1, 0.4)
ALONG = src.IntervalKernel(*TRAVEL, length_scale=0.06)
STAGE = ALONG * src.HarmonicKernel(PITCH, [0, 1, 2], std=5)
GRID = np.linspace(*TRAVEL, 200)


def test_a_sweep_along_a_travel_with_friction_and_wild_samples():
    x = np.interp(np.arange(3000), [0, 1499, 2999], [*TRAVEL, TRAVEL[0]])
    force = magnets(x) + np.repeat([2, -2], 1500) + np.random.default_rng(0).normal(0, 0.1, 3000)
    force[[200, 1900]] += 40
    fit = src.fit_map(x, force, kernel=STAGE, friction=True, position_unit="m")
    assert (fit.travel, fit.coverage, fit.outliers.tolist()) == (TRAVEL, 1, [200, 1900])
    assert fit(GRID) == pytest.approx(magnets(GRID), abs=0.15)
    assert fit([-1, 1]) == pytest.approx(fit(TRAVEL))
    assert (fit.friction.value, fit.noise_std) == pytest.approx((2, 0.1), rel=0.05)
    assert "travel 0.1 to 0.4 m" in repr(fit)
    assert fit.plot_samples()[0].get_xlim() == TRAVEL
    half = src.fit_map(x[:750], force[:750], kernel=STAGE, noise_std=0.1)
    assert half.coverage == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("plain", "scaled"),
    [
        (STAGE, ALONG),
        (src.HarmonicKernel(TURN, [1, 12]), src.HarmonicKernel(TURN, [6], std=1e-3)),
        (None, src.HarmonicKernel(TURN, [6], std=1e-3)),
    ],
)
def test_scaled_kernels_give_the_dense_posterior(plain, scaled):
    rng = np.random.default_rng(1)
    x, current, values = rng.uniform(*TRAVEL, 80), rng.normal(0, 300, 80), rng.normal(size=80)
    kernel = scaled.scaled_by("current") + plain if plain else scaled.scaled_by("current")
    fit = src.fit_map(x, values, kernel=kernel, noise_std=0.5, signals={"current": current})

    def covariance(part, a, b):  # `part` on the lines of the whole kernel
        left, right = kernel.basis.features(a), kernel.basis.features(b)
        return left * kernel.map_variances[part] @ right.T

    total = covariance("plain", x, x) + covariance("current", x, x) * np.outer(current, current)
    total += 0.25 * np.eye(80)
    for name, factor in ("plain", 1), ("current", current):
        cross, part = covariance(name, GRID, x) * factor, fit.maps[name]
        assert part.travel == kernel.travel
        assert part(GRID) == pytest.approx(cross @ np.linalg.solve(total, values), abs=1e-6)
        left = covariance(name, GRID, GRID) - cross @ np.linalg.solve(total, cross.T)
        assert part.std(GRID) ** 2 == pytest.approx(left.diagonal(), rel=1e-4, abs=1e-10)


def test_the_noise_is_chosen_for_a_scaled_kernel():
    rng, p = np.random.default_rng(2), np.linspace(0, 5 * TURN, 2000)
    current = 40 * np.sin(0.37 * p)
    values = np.sin(12 * p) + 0.01 * current * np.cos(6 * p) + rng.normal(0, 0.05, 2000)
    kernel = src.HarmonicKernel(TURN, [12]) + src.HarmonicKernel(TURN, [6]).scaled_by("current")
    fit = src.fit_map(p, values, kernel=kernel, signals={"current": current})
    assert fit.noise_std == pytest.approx(0.05, rel=0.1)
    assert fit.maps["current"](p) == pytest.approx(0.01 * np.cos(6 * p), abs=3e-4)
    assert fit.harmonics.order.tolist() == [12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": STAGE.scaled_by("current")}, r"scale the kernel, \['current'\], got \[\]"),
        ({"kernel": STAGE.scaled_by("i"), "signals": {"i": GRID, "j": GRID}}, "scale the kernel"),
        ({"kernel": STAGE, "wrap": 1.0}, "wrap=1.0 does not suit"),
        ({"kernel": src.IntervalKernel(0, 0.3, length_scale=0.1)}, "within the kernel's travel"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        src.fit_map(GRID, GRID, **options)
