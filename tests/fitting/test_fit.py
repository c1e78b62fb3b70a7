import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import spatialrc as src
from cases import dense_gp
from cases.loops import TURN, interpolated_tables, rms
from spatialrc.fitting._evidence import Posterior, Samples
from spatialrc.fitting._spectrum import fourier_sums

GRID = np.arange(7200) / 7200 * TURN


def cogging(p):
    return 0.185 * np.sin(72 * p + 1) + 0.042 * np.cos(18 * p) + 0.03 * np.sin(12 * p)


def smooth(p):
    return np.exp(-20 * (1 - np.cos(p - 1)))


def noisy(shape, count, noise, *, seed=0, span=TURN):
    rng = np.random.default_rng(seed)
    p = rng.uniform(0, span, count)
    return p, shape(p) + rng.normal(0, noise, count)


def baselines(p, y, at, noise):
    """Predictions of interpolated tables, and of the paper's kernel at several length scales."""
    tables = interpolated_tables(p, y, at, (64, 256, 1024, 4096))
    kernels = [src.PeriodicKernel(TURN, scale, y.std()) for scale in (0.3, 0.1, 0.04, 0.02, 0.014)]
    return tables, [src.fit_map(p, y, kernel=k, noise_std=noise).mean(at) for k in kernels]


@pytest.fixture(scope="module")
def sweep(data):
    columns = np.loadtxt(data / "motor" / "stopped_data.txt", delimiter=",", skiprows=1)
    return columns[:, 1], columns[:, 3]


@pytest.fixture(scope="module")
def fit():
    return src.fit_map(*noisy(lambda p: cogging(p) + 0.5, 1500, 0.02), period=TURN, value_unit="A")


def test_fourier_sums_match_the_direct_sums():
    rng = np.random.default_rng(0)
    turns, weights = np.r_[rng.uniform(-3, 3, 200), -1e-20], rng.normal(size=201)
    direct = np.exp(2j * np.pi * np.outer(np.arange(256), turns)) @ weights
    np.testing.assert_allclose(fourier_sums(turns, weights, 255), direct, atol=1e-10)


def test_evidence_is_the_dense_marginal_likelihood():
    p, y = noisy(cogging, 60, 0.05, span=4)
    samples = Samples(p / TURN, y, np.ones((60, 1)), 80, noise_std=0.05)
    ours, dense = [], []
    for orders, ratio in ([], 1), ([72], 9), ([1, 2, 12, 72], 0.5):
        ratios = np.zeros(81)
        ratios[orders] = ratio
        ours.append(Posterior(samples, ratios).evidence)
        lags = np.subtract.outer(p, p)
        cov = 0.05**2 * (np.eye(60) + 1e7 + sum(ratio * np.cos(m * lags) for m in orders))
        dense.append(-0.5 * (y @ np.linalg.solve(cov, y) + np.linalg.slogdet(cov)[1]))
    np.testing.assert_allclose(np.diff(ours), np.diff(dense), atol=1e-4)


@pytest.mark.parametrize("given", [False, True])
def test_map_and_terms_are_the_dense_posterior(given):
    p, y = noisy(lambda p: smooth(p) + cogging(p) + 2, 150, 0.05)
    sign = np.sign(np.sin(3 * p + np.arange(150)))
    y += 0.1 * sign
    prior = {"kernel": src.PeriodicKernel(), "noise_std": 0.05} if given else {"period": TURN}
    fit = src.fit_map(p, y, friction=True, velocity=sign, offset=True, **prior)

    def kernel(a, b):
        return fit.kernel(np.subtract.outer(a, b)) - fit.kernel.variances[0]

    at = GRID[::100]
    inverse = np.linalg.inv(
        kernel(p, p) + 1e4 * (1 + np.outer(sign, sign)) + fit.noise_std**2 * np.eye(150)
    )
    cross = kernel(at, p)
    np.testing.assert_allclose(fit.mean(at), cross @ inverse @ y, atol=1e-5)
    variance = kernel(0.0, 0.0) - np.sum(cross @ inverse * cross, axis=1)
    np.testing.assert_allclose(fit.std(at), np.sqrt(variance), rtol=1e-3)
    for found, column in (fit.friction, sign), (fit.offset, np.ones(150)):
        assert found.value == pytest.approx(1e4 * column @ inverse @ y, abs=1e-4)
    assert fit.friction.value == pytest.approx(0.1, abs=3 * fit.friction.std)
    assert 0 not in fit.harmonics.order


def test_noise_for_a_given_kernel_maximises_the_dense_likelihood():
    p, y = noisy(smooth, 80, 0.1)
    prior = dense_gp.periodic(length_scale=0.3)(p, p)

    def loss(noise):
        cov = prior + noise**2 * np.eye(80)
        return y @ np.linalg.solve(cov, y) + np.linalg.slogdet(cov)[1]

    best = minimize_scalar(loss, bounds=(0.01, 1), method="bounded").x
    fit = src.fit_map(p, y, kernel=src.PeriodicKernel(length_scale=0.3))
    assert fit.noise_std == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("noise", "noise_std"), [(0.02, 0.03), (0.0, 1e-11)])
def test_a_given_noise_is_kept(noise, noise_std):
    fit = src.fit_map(*noisy(cogging, 500, noise), period=TURN, noise_std=noise_std, max_order=99)
    assert fit.noise_std == noise_std
    assert fit.dominant.order.tolist() == [72, 18, 12]
    assert fit.dominant.std[0] == pytest.approx(noise_std * np.sqrt(2 / 500), rel=0.1)


def test_report(fit):
    lines = fit.dominant
    assert lines.order.tolist() == [72, 18, 12]
    np.testing.assert_allclose(lines.std, 0.02 * np.sqrt(2 / 1500), rtol=0.1)
    assert np.all(np.abs(lines.amplitude - [0.185, 0.042, 0.03]) < 3 * lines.std)
    assert fit.noise_std == pytest.approx(0.02, rel=0.1)
    assert (fit.coverage, fit.friction, fit.offset) == (1, None, None)
    assert fit.mean(GRID).mean() == pytest.approx(0.5, abs=0.002)
    for text in "1,500 samples", "100%", "72          0.18", " A, in the map":
        assert text in repr(fit)


def test_the_kernel_and_the_map_go_into_a_controller(fit):
    setup = src.examples.paper_setup()
    plant, controller = setup.plant, setup.controller
    memory = src.GPMemory(fit.kernel, noise_std=fit.noise_std)
    cold = src.SpatialRC(src.learning_filter(plant, controller), memory)
    run = {"position": np.arange(12000) * TURN / 4000, "disturbance": lambda p: -cogging(p) - 0.5}
    none, learned, warm = (
        src.simulate(plant, controller, rc, **run).error
        for rc in (None, cold, cold.replace(initial_map=fit))
    )
    assert rms(learned[-2000:]) < 0.01 * rms(none[-2000:])
    assert rms(warm[2000:4000]) < 0.02 * rms(none[2000:4000])


def test_pickles_and_keeps_its_units(fit):
    again = pickle.loads(pickle.dumps(fit))
    assert repr(again) == repr(fit)
    np.testing.assert_array_equal(again.std(GRID), fit.std(GRID))
    assert (-fit.shifted(1)).value_unit == "A"
    labelled = fit.with_units(position="rad")
    assert (labelled.position_unit, labelled.value_unit, fit.position_unit) == ("rad", "A", "")
    assert labelled.plot().get_xlabel() == "Position [rad]"
    assert [text.get_text() for text in fit.plot_orders().texts] == ["72", "18", "12"]


@pytest.mark.parametrize(
    ("period", "scale", "form"), [(360, 1e-12, list), (1, 1e12, pd.Series), (20000, 1, tuple)]
)
def test_units_wrapping_and_containers_do_not_matter(fit, period, scale, form):
    p, y = noisy(lambda p: cogging(p) + 0.5, 1500, 0.02)
    unwrapped = (p / TURN + np.arange(1500) % 7 - 3) * period
    other = src.fit_map(form(unwrapped), form(y * scale), period=period)
    np.testing.assert_allclose(other.mean(GRID / TURN * period) / scale, fit.mean(GRID), atol=1e-7)


@pytest.mark.parametrize("count", [20, 200, 5000])
def test_pure_noise_gives_next_to_nothing(count):
    fit = src.fit_map(*noisy(np.zeros_like, count, 1.0), period=TURN)
    assert fit.dominant.order.size == 0
    assert rms(fit.mean(GRID)) < 3 / np.sqrt(count)


@pytest.mark.parametrize("count", [60, 400])
@pytest.mark.thorough
def test_sparse_sweeps_beat_tables_and_the_papers_kernel(count):
    p, y = noisy(cogging, count, 0.02)
    error = rms(src.fit_map(p, y, period=TURN).mean(GRID) - cogging(GRID))
    tables, kernels = baselines(p, y, GRID, 0.02)
    assert error < 0.5 * min(rms(guess - cogging(GRID)) for guess in tables + kernels)


def test_a_smooth_shape_is_fitted_as_well_as_by_the_papers_kernel():
    p, y = noisy(smooth, 200, 0.05)
    at, held_out = noisy(smooth, 5000, 0.05, seed=1)
    error = rms(src.fit_map(p, y, period=TURN).mean(at) - held_out)
    tables, kernels = baselines(p, y, at, 0.05)
    assert error < min(rms(guess - held_out) for guess in tables)
    # The best length scale is picked with the held-out samples, which the fit does not see.
    assert error < 1.01 * min(rms(guess - held_out) for guess in kernels)


@pytest.mark.parametrize("shape", [cogging, smooth, np.zeros_like, np.ones_like])
def test_noise_free_data(shape):
    fit = src.fit_map(*noisy(shape, 400, 0.0), period=TURN, max_order=150)
    np.testing.assert_allclose(fit.mean(GRID), shape(GRID), atol=1e-5)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_tiny_data_sets(count):
    p, y = noisy(np.sin, count, 0.1)
    with pytest.warns(UserWarning, match="covers"):
        fit = src.fit_map(p, y, period=TURN)
    assert np.abs(fit.mean(GRID)).max() < 2
    assert fit.std(GRID).min() > 0


@pytest.mark.parametrize("noise", [0.01, 0.0])
def test_half_a_turn_stays_bounded_in_the_gap(noise):
    def shape(p):
        return smooth(p) + smooth(p - 3.5) + cogging(p)

    with pytest.warns(UserWarning, match="covers 50%"):
        fit = src.fit_map(*noisy(shape, 1000, noise, span=np.pi), period=TURN, max_order=200)
    assert np.abs(fit.mean(GRID)).max() < 1.5 * np.abs(shape(GRID)).max()
    assert rms((fit.mean(GRID) - shape(GRID))[:3600]) < 0.005
    assert fit.std(4.5) > 20 * fit.std(1.5)


@pytest.mark.parametrize("jitter", [0, 1e-5])
def test_an_even_grid_gives_the_lowest_alias_and_says_so(jitter):
    rng = np.random.default_rng(0)
    p = rng.permutation(500) * TURN / 100
    y = cogging(p) + rng.normal(0, 0.01, 500)
    fit = src.fit_map(p + rng.normal(0, jitter, 500), y, period=TURN)
    assert fit.dominant.order.tolist() == [28, 18, 12]
    assert fit.unresolved_orders[0] == 50
    assert fit.coverage == 1
    assert "orders from 50 up" in repr(fit)


def test_a_steady_fast_run_leaves_high_orders_unresolved():
    p = np.arange(3000) * TURN / 123.7
    fit = src.fit_map(p % TURN, cogging(p), kernel=src.HarmonicKernel(TURN, [12, 18, 72]))
    assert fit.unresolved_orders.tolist() == [72]
    assert repr(fit).splitlines()[-3].endswith("unresolved")


def test_max_order_limits_the_map():
    fit = src.fit_map(*noisy(cogging, 3000, 0.01), period=TURN, max_order=50)
    assert fit.dominant.order.tolist() == [18, 12]
    assert fit.kernel.orders.max() <= 50


@pytest.mark.parametrize(
    ("count", "jitter", "counts", "wrap"),
    [(300, 0, 1e12, False), (8000, 3e-3, 1e12, True), (30000, 2e-4, 4096, True)],
)
def test_friction_from_the_order_of_the_positions(count, jitter, counts, wrap):
    rng = np.random.default_rng(0)
    time = np.linspace(0, 2.7 * np.pi, count)
    p = 7 * np.sin(time)
    y = 0.3 * np.sin(5 * p) + 0.05 * np.sign(np.cos(time)) + 0.2 + rng.normal(0, 0.01, count)
    logged = np.round((p + rng.normal(0, jitter, count)) / TURN * counts) / counts * TURN
    logged = logged % TURN if wrap else logged
    fit = src.fit_map(logged, y, period=TURN, friction=True, offset=True, max_order=40)
    assert fit.friction.value == pytest.approx(0.05, rel=0.05)
    assert fit.offset.value == pytest.approx(0.2, rel=0.02)
    assert rms(fit.mean(GRID) - 0.3 * np.sin(5 * GRID)) < 0.005


def test_friction_that_is_left_in_does_not_pass_for_high_orders():
    rng = np.random.default_rng(0)
    p = np.r_[GRID[::2], GRID[::-2]]
    y = cogging(p) + np.repeat([0.05, -0.05], 3600) + rng.normal(0, 0.01, 7200)
    logged = np.repeat(rng.random(360) < 0.7, 20)
    fit = src.fit_map(p[logged], y[logged], period=TURN)
    assert rms(fit.mean(GRID) - cogging(GRID)) < 0.01
    assert fit.noise_std == pytest.approx(0.051, rel=0.05)


@pytest.mark.parametrize("friction", [False, True])
def test_lag_in_a_coarse_sweep_does_not_pass_for_an_alias(friction):
    out, sign = np.arange(300) * TURN / 300, np.repeat([1, -1], 300)
    p = np.r_[out, out[::-1] - 0.008]
    y = cogging(p - 0.002 * sign) + 0.05 * sign + np.random.default_rng(0).normal(0, 0.005, 600)
    fit = src.fit_map(p, y, period=TURN, friction=friction)
    assert rms(fit.mean(GRID) - cogging(GRID)) < 0.01


@pytest.mark.parametrize("at_rest", [0, 1])
def test_friction_from_a_velocity_that_is_often_zero(at_rest):
    p, y = noisy(cogging, 1200, 0.01)
    velocity, held = np.tile([3, 0, 0, -2, 0, 0], 200), np.tile([1, 1, 1, -1, -1, -1], 200)
    y += 0.05 * np.where(velocity == 0, at_rest * held, held)
    fit = src.fit_map(p, y, period=TURN, friction=True, velocity=velocity, max_order=99)
    assert fit.friction.value == pytest.approx(0.05, rel=0.05)
    assert fit.noise_std == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"period": None}, ValueError, "period or kernel"),
        ({"period": 1e-15}, ValueError, "unit of period"),
        ({"kernel": src.PeriodicKernel(1.0)}, ValueError, "differs from the kernel"),
        ({"kernel": src.PeriodicKernel(), "max_order": 9}, ValueError, "max_order=9"),
        ({"velocity": np.ones(100)}, ValueError, "friction=True"),
        ({"friction": 0.05}, TypeError, "True or False"),
        ({"friction": True}, ValueError, "logged order"),
        ({"friction": True, "position": np.arange(100)}, ValueError, "only one"),
        ({"friction": True, "velocity": np.zeros(100)}, ValueError, "omit velocity"),
        ({"friction": True, "velocity": [1, -1]}, ValueError, "lengths must match"),
        ({"position": [1], "values": [1]}, ValueError, "at least 2 samples"),
        ({"values": np.full(100, np.nan)}, ValueError, "finite"),
        ({"noise_std": 0}, ValueError, "noise_std"),
    ],
)
def test_bad_arguments(options, error, message):
    p, y = noisy(cogging, 100, 0.01)
    with pytest.raises(error, match=message):
        src.fit_map(**{"position": p, "values": y, "period": TURN, **options})


@pytest.mark.thorough
def test_a_million_rows_take_little_memory_and_are_not_kept():
    p, y = noisy(cogging, 10**6, 0.05, span=1000)
    tracemalloc.start()
    fit = src.fit_map(p, y, period=TURN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert len(pickle.dumps(fit)) < 1e5
    assert rms(fit.mean(GRID) - cogging(GRID)) < 3e-4


def test_motor_matches_the_published_table(sweep, cogging_table):
    fit = src.fit_map(*sweep, period=TURN, friction=True)
    assert rms(fit.mean(GRID) - cogging_table) < 0.1 * rms(cogging_table)
    assert fit.dominant.order[:4].tolist() == [72, 18, 12, 144]
    assert (fit.coverage, fit.unresolved_orders.size) == (1, 0)
    assert fit.friction.value == pytest.approx(0.054, rel=0.1)


@pytest.mark.parametrize("split", ["few", "every 40th"])
@pytest.mark.thorough
def test_motor_held_out(sweep, split):
    chance = np.random.default_rng(0).random(len(sweep[0]))
    train = chance < 0.015 if split == "few" else np.arange(len(chance)) % 40 == 0
    (p, y), (at, held_out) = ([column[rows] for column in sweep] for rows in (train, ~train))
    fit = src.fit_map(p, y, period=TURN)
    tables, kernels = baselines(p, y, at, fit.noise_std)
    assert rms(fit.mean(at) - held_out) < min(rms(guess - held_out) for guess in tables + kernels)


def test_motor_at_speed_cannot_resolve_order_72(data):
    columns = np.loadtxt(data / "motor" / "rolling_data1.txt", delimiter=",", skiprows=1)
    with pytest.warns(UserWarning, match="alias of order 72"):
        unresolved = src.fit_map(columns[:, 1], columns[:, 3], period=TURN).unresolved_orders
    assert 72 in unresolved
    assert 60 not in unresolved
