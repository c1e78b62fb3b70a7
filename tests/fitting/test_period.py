import numpy as np
import pytest

from spatialrc.fitting.period import refine_period

PERIOD = 24.37


def ripple(x, amplitudes):
    return sum(size * np.sin(2 * np.pi * m * x / PERIOD + m) for m, size in amplitudes.items())


@pytest.mark.parametrize(
    ("amplitudes", "periods", "count", "even", "guess"),
    [
        ({1: 1, 3: 0.5}, 2.2, 500, True, 0.96),
        ({72: 1, 18: 0.2, 12: 0.15}, 5, 3000, False, 1.03),
        ({2: 1, 7: 0.3}, 900, 12000, True, 0.97),
    ],
)
def test_finds_the_period(amplitudes, periods, count, even, guess):
    rng = np.random.default_rng(0)
    x = (np.linspace(-1, 1, count) if even else rng.uniform(-1, 1, count)) * periods * PERIOD / 2
    y = 5 + ripple(x, amplitudes) + rng.normal(0, 0.05, count)
    found = refine_period(x, y, period=guess * PERIOD)
    cycles_lost = abs(found / PERIOD - 1) * periods * max(amplitudes)
    assert cycles_lost < 0.02


def test_one_high_order_is_ambiguous():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 100, 1000)
    y = ripple(x, {72: 1}) + rng.normal(0, 0.05, 1000)
    with pytest.warns(UserWarning, match="also repeat"):
        assert refine_period(x, y, period=24.4) == pytest.approx(PERIOD, rel=1e-4)


def test_refuses_what_does_not_repeat():
    x = np.linspace(0, 500, 2000)
    for y in np.random.default_rng(0).normal(size=2000), np.ones(2000):
        with pytest.raises(ValueError, match="do not repeat"):
            refine_period(x, y, period=PERIOD)
    with pytest.raises(ValueError, match="do not repeat"):
        refine_period(x, ripple(x, {1: 1}), period=1.1 * PERIOD)
    with pytest.raises(ValueError, match="do not wrap"):
        refine_period(x % PERIOD, ripple(x, {1: 1}), period=PERIOD)


def test_motor(data):
    columns = np.loadtxt(data / "motor" / "rolling_data1.txt", delimiter=",", skiprows=1)
    found = refine_period(columns[:, 1], columns[:, 3], period=6.1)
    assert found == pytest.approx(2 * np.pi, rel=2e-5)
