import warnings

import numpy as np
import pytest

import spatialrc as src
from cases import recordings
from cases.loops import TURN, rms
from spatialrc.fitting._repeatability import repeating_part

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GRID = np.arange(1001) / 1001 * TURN
STEADY = np.arange(0, 5 * TURN, TURN / 140.3)


def shape(p):
    return 0.5 * np.sin(p + 1) + 0.2 * np.sin(12 * p)


def noise(p, std=0.02, seed=0):
    return np.random.default_rng(seed).normal(0, std, len(p))


def miss(fit, truth=shape):
    """The map's error as a share of `truth`, a function of the angle."""
    return np.std(fit(GRID / TURN * fit.period) - truth(GRID)) / np.std(truth(GRID))


def test_a_clean_log_reports_no_fault():
    fit = src.fit_map(STEADY, shape(STEADY) + noise(STEADY), period=TURN)
    assert (fit.drift, fit.lag, fit.wrap, fit.better_period) == (None,) * 4
    assert (fit.wander, fit.outliers.size, fit.other_lines) == (0, 0, {})
    assert fit.maps == {"plain": fit}


@pytest.mark.parametrize("drift", [1, 2])
def test_drift_biases_neither_period_nor_map(drift):
    t = np.arange(0, 6 * 480, 3.0)
    y = np.sin(TURN * t / 480) + drift * t / 480 + noise(t, 0.1)
    assert src.refine_period(t, y, period=478) == pytest.approx(480, abs=0.5)
    fit = src.fit_map(t, y, period=480, offset=True, max_order=20)
    assert fit.dominant.amplitude == pytest.approx([1], abs=0.02)
    assert fit.drift.value == pytest.approx(drift, abs=3 * fit.drift.std)
    assert "per period, not in the map" in repr(fit)


def test_drift_within_a_single_pass():
    p = np.arange(0, TURN, 0.02)
    fit = src.fit_map(p, shape(p) + 0.5 * p / TURN + noise(p), period=TURN)
    assert miss(fit) < 0.02
    assert fit.drift.value == pytest.approx(0.5, rel=0.05)


def test_a_second_gear_is_named_and_left_out():
    t = np.arange(0, 8 * 478.7, 2.0)
    y = 8 * np.sin(TURN * t / 478.7) + 4 * np.sin(TURN * t / 122.2) + t / 60 + noise(t, 0.5)
    with pytest.warns(UserWarning, match=r"order 3\.917\d*, which repeats every 122\.2"):
        fit = src.fit_map(t, y, period=478.7, offset=True)
    assert fit.harmonics.order.tolist() == [1]
    assert miss(fit, lambda p: 8 * np.sin(p)) < 0.01
    assert list(fit.other_lines.values()) == pytest.approx([4], rel=0.02)
    assert src.refine_period(t, y, period=470) == pytest.approx(478.7, rel=5e-4)


def test_a_period_that_is_slightly_off_gets_the_value_that_fits():
    p = np.arange(0, 5 * TURN, 0.02)
    y = 0.5 * np.sin(12 * p / 1.01) + noise(p)
    with pytest.warns(UserWarning, match=r"repeat every 6\.34"):
        fit = src.fit_map(p, y, period=TURN)
    assert fit.better_period == pytest.approx(1.01 * TURN, rel=1e-4)
    # The map is still the best one for the period that was given.
    best = np.linalg.lstsq(np.c_[np.cos(12 * p), np.sin(12 * p)], y, rcond=None)[0]
    assert fit.dominant.order.tolist() == [12]
    np.testing.assert_allclose(np.r_[fit.dominant.cos, fit.dominant.sin], best, atol=0.005)


def test_an_unresolved_order_enters_only_on_request():
    y = shape(STEADY) + 0.3 * np.sin(90 * STEADY) + noise(STEADY)
    with pytest.warns(UserWarning, match="alias of order 90"):
        fit = src.fit_map(STEADY, y, period=TURN)
    assert fit.harmonics.order.max() < fit.unresolved_orders[0] <= 71
    assert miss(fit) < 0.02
    assert src.fit_map(STEADY, y, period=TURN, max_order=100).dominant.order.tolist() == [1, 90, 12]


def test_an_order_of_one_pass_does_not_count():
    y = shape(STEADY) + 0.3 * np.sin(30 * STEADY) * (STEADY // TURN == 2) + noise(STEADY)
    assert src.fit_map(STEADY, y, period=TURN).dominant.order.tolist() == [1, 12]
    assert 30 in src.fit_map(STEADY, y, period=TURN, robust=False).dominant.order


def test_the_band_allows_for_correlated_noise():
    rng, inside = np.random.default_rng(0), []
    p = STEADY[::2]
    for _ in range(6):
        y = shape(p) + 0.1 * recordings.coloured(rng, len(p), 4)
        fit = src.fit_map(p, y, period=TURN)
        assert fit.dominant.order.tolist() == [1, 12]
        inside.append(np.abs(fit(GRID) - shape(GRID)) < 2 * fit.std(GRID))
    assert 0.85 < np.mean(inside) < 0.999


def test_the_maps_share_is_that_of_a_regression_on_both_parts():
    rng = np.random.default_rng(0)
    x, y, own, stray = rng.normal(size=(9, 3)), rng.normal(size=9), *rng.uniform(0.1, 2, (2, 3))
    total = np.linalg.inv(x.T @ x + np.diag(1 / (own + stray)))
    mean, root = repeating_part(total @ x.T @ y, np.linalg.cholesky(total), own, stray)
    both = np.c_[x, x]
    dense = np.linalg.inv(both.T @ both + np.diag(1 / np.r_[own, stray]))
    np.testing.assert_allclose(mean, (dense @ both.T @ y)[:3])
    np.testing.assert_allclose(root @ root.T, dense[:3, :3])


@pytest.mark.parametrize(
    ("rows", "value"),
    [([50], -TURN), (range(0, 700, 11), 3), (range(200, 215), -9999), ([7], 1e30)],
)
def test_wild_samples_are_counted(rows, value):
    y = 0.05 * shape(STEADY) + noise(STEADY, 3e-4)
    y[list(rows)] = value
    fit = src.fit_map(STEADY, y, period=TURN)
    assert fit.outliers.tolist() == list(rows)
    assert miss(fit, lambda p: 0.05 * shape(p)) < 0.01
    assert f"outliers    {len(rows)} sample" in repr(fit)


def test_wild_samples_of_a_long_shuffled_log_keep_their_row_numbers():
    p = np.random.default_rng(1).uniform(0, TURN, 12000)
    y = shape(p) + noise(p)
    y[::400] += 1
    assert src.fit_map(p, y, period=TURN, max_order=30).outliers.tolist() == [*range(0, 12000, 400)]


def test_a_sharp_feature_in_every_pass_is_not_wild():
    def tooth(p):
        return np.exp(-800 * (1 - np.cos(p - 1)))

    p = np.arange(0, 5 * TURN, TURN / 300.3)
    fit = src.fit_map(p, tooth(p) + noise(p, 0.005), period=TURN)
    assert (fit.outliers.size, fit.wander) == (0, 0)
    assert miss(fit, tooth) < 0.05


def test_dithers_and_a_pause_shift_only_the_level():
    p = STEADY + 40 * TURN * (STEADY > 16)
    k = np.arange(len(p))
    y = shape(p) + noise(p) + 3 * (k > 90) + 0.3 * (p > 16) - 5 * (k > 500) * 0.7 ** abs(k - 501.0)
    fit = src.fit_map(p, y, period=TURN)
    assert miss(fit) < 0.02
    assert fit.wander > 0.5
    assert fit.outliers[0] == 501


def test_a_given_kernel_and_noise_take_every_sample_as_it_is():
    y = shape(STEADY) + STEADY / 10 + 9 * (np.arange(len(STEADY)) == 5)
    kernel = src.HarmonicKernel(TURN, [1, 12])
    covariance = kernel(STEADY[:, None], STEADY) + 0.01 * np.eye(len(y))
    dense = kernel(GRID[:, None], STEADY) @ np.linalg.solve(covariance, y)
    exact = src.fit_map(STEADY, y, kernel=kernel, noise_std=0.1)
    np.testing.assert_allclose(exact(GRID), dense, atol=1e-8)


@pytest.mark.parametrize("friction", [False, True])
def test_lag_is_removed_and_reported(friction):
    p = np.r_[np.arange(0, TURN, 0.005), np.arange(TURN, 0, -0.005)]
    way = np.sign(np.gradient(p))
    y = 0.5 * np.sin(50 * (p - 0.016 * way)) + 0.1 * way + noise(p, 0.01)
    fit = src.fit_map(p, y, period=TURN, friction=friction)
    assert fit.dominant.amplitude == pytest.approx([0.5], abs=0.002)
    assert fit.lag.value == pytest.approx(0.016, rel=0.01)
    assert "lag         0.016" in repr(fit) or "lag         0.0159" in repr(fit)


@pytest.mark.parametrize(("backlash", "delay"), [(0.3, 0), (0, 5)])
def test_long_backlash_and_a_delay_at_changing_speed(backlash, delay):
    p = TURN * np.sin(np.linspace(0, np.pi, 1000)) ** 2
    lag = backlash * np.sign(np.gradient(p)) + delay * np.gradient(p)
    fit = src.fit_map(p, shape(p - lag) + noise(p), period=TURN, max_order=40)
    assert miss(fit) < 0.01
    assert fit.lag.value == pytest.approx(np.abs(lag).mean(), rel=0.02)


def test_a_kernel_of_fractional_orders_unwraps_at_its_period():
    p = 0.02 * np.arange(2400)
    y = 0.5 * np.sin(7.3 * p + 0.4) + 0.2 * np.sin(p) + noise(p)
    kernel = src.HarmonicKernel(TURN, [1, 7.3], std=[0.2, 0.5])
    for noise_std in None, 0.02:
        fit = src.fit_map(p % TURN, y, kernel=kernel, noise_std=noise_std)
        assert fit.harmonics.amplitude == pytest.approx([0.2, 0.5], abs=0.002)


@pytest.mark.parametrize(("period", "wrap"), [(TURN / 2.618, TURN), (7.3 * 360, 360), (3e4, 2**16)])
def test_angles_and_counters_are_unwrapped(period, wrap):
    position, y = STEADY / TURN * period, shape(STEADY) + noise(STEADY)
    fit = src.fit_map(position % wrap, y, period=period)
    assert (fit.wrap, miss(fit) < 0.01) == (wrap, True)
    found = src.refine_period(position % wrap, y, period=1.01 * period)
    assert found == pytest.approx(period, rel=1e-3)


def test_an_unusual_jump_is_judged_by_the_values_and_warned_of():
    y = shape(STEADY) + noise(STEADY)
    with pytest.warns(UserWarning, match="about 8.5 .* was unwrapped"):
        assert miss(src.fit_map(STEADY % 8.5, y, period=TURN)) < 0.01
    assert miss(src.fit_map(STEADY % 8.5, y, period=TURN, wrap=8.5)) < 0.01
    scans = STEADY % 8.5
    with pytest.warns(UserWarning, match="taken as it is"):
        assert miss(src.fit_map(scans, shape(scans) + noise(scans), period=TURN)) < 0.01
    with pytest.raises(ValueError, match="wrap must be at least the range"):
        src.fit_map(STEADY, y, period=TURN, wrap=TURN)


@pytest.mark.parametrize(
    ("make", "seeds"),
    [(recordings.guide_log, [93, 120, 152, 172, 192]), (recordings.two_way_sweep, [11])],
)
def test_held_out_error_is_never_much_above_a_plain_fits(make, seeds):
    for log in map(make, seeds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            fit = src.fit_map(log.position, log.values, period=log.period)
        plain = recordings.held_out_error(log, recordings.plain_fit(log))
        assert recordings.held_out_error(log, fit) < 1.15 * plain


def test_the_plot_shows_samples_map_and_residual():
    y = shape(STEADY) + STEADY / 10 + noise(STEADY)
    y[300] = 1e6
    fit = src.fit_map(STEADY, y, period=TURN, value_unit="A")
    above, below = fit.plot_samples()
    position, values = above.collections[0].get_offsets().T
    assert len(values) == len(y) - 1
    assert rms(values - fit(position)) == pytest.approx(0.02, rel=0.1)
    assert len(np.unique(above.collections[0].get_facecolors(), axis=0)) == 5
    assert np.ptp(below.collections[0].get_offsets()[:, 1]) == pytest.approx(np.pi, rel=0.05)
    assert (below.get_ylabel(), below.get_ylim()[1] < 3) == ("Residual [A]", True)
