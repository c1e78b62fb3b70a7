import numpy as np
import pytest

import spatialrc as src
from cases.loops import TURN, rms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GRID = np.arange(200) / 200 * TURN
P = np.arange(0, 10 * TURN, TURN / 60.3)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(P))


def cogging(p):
    return 0.5 * np.sin(p + 1) + 0.2 * np.sin(12 * p)


def ripple(p):
    return 0.3 * np.sin(6 * p + 1) + 0.1 * np.cos(12 * p) + 0.2


@pytest.mark.parametrize("signal", [1e-9 * np.sin(0.137 * P), np.where(P > 30, 1e4, 3600.0), P])
def test_each_part_is_found_whatever_the_size_of_the_signal(signal):
    peak = np.abs(signal).max()
    y = cogging(P) + signal / peak * ripple(P) + NOISE
    y[99] = 40
    fit = src.fit_map(P, y, period=TURN, signals={"current": signal})
    assert list(fit.maps) == ["plain", "current"]
    assert rms(fit.maps["plain"](GRID) - cogging(GRID)) < 0.01
    assert rms(peak * fit.maps["current"](GRID) - ripple(GRID)) < 0.015
    assert fit.outliers.tolist() == [99]
    assert fit.noise_std == pytest.approx(0.02, rel=0.1)


def test_a_given_kernel_gives_the_dense_posterior_of_the_sum():
    p, s = P[::7], 5 * np.cos(0.3 * P[::7])
    y, kernel = cogging(p) + s * ripple(p), src.HarmonicKernel(TURN, [0, 1, 6, 12], std=0.4)
    fit = src.fit_map(p, y, kernel=kernel, noise_std=0.1, signals={"s": s})
    inverse = np.linalg.inv(
        kernel(p[:, None], p) * (1 + np.outer(s, s) / rms(s) ** 2) + 0.01 * np.eye(len(p))
    )
    for name, gain, size in ("plain", 1, 1), ("s", s, rms(s)):
        cross = kernel(GRID[:, None], p) * gain / size**2
        variance = kernel(0.0) / size**2 - np.sum(cross @ inverse * cross, axis=1)
        np.testing.assert_allclose(fit.maps[name](GRID), cross @ inverse @ y, atol=1e-8)
        np.testing.assert_allclose(fit.maps[name].std(GRID), np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize("signal", [0 * P, 2 + 0 * P, np.sin(P)], ids=["zero", "held", "of angle"])
def test_a_signal_that_has_not_varied_is_named_and_harmless(signal):
    y = cogging(P) + signal * ripple(P)
    with pytest.warns(UserWarning, match="'load'.* has not varied.* cannot be told apart"):
        fit = src.fit_map(P, y + NOISE, period=TURN, signals={"load": signal})
    assert rms(fit(P) + signal * fit.maps["load"](P) - y) < 0.005
    assert not fit.maps["load"](GRID).any()
    assert "load has not varied" in repr(fit)


@pytest.mark.parametrize(
    ("signals", "error", "message"),
    [
        (P, TypeError, "must be a dict"),
        ({"plain": P}, ValueError, "another name"),
        ({"a": P[1:]}, ValueError, "lengths must match"),
        ({"a": P * np.nan}, ValueError, r"signals\['a'\] must be finite"),
    ],
)
def test_bad_signals(signals, error, message):
    with pytest.raises(error, match=message):
        src.fit_map(P, cogging(P), period=TURN, signals=signals)
