"""Logs as an axis records them: with pauses, at changing speed, and read late."""

import numpy as np
import pytest

import spatialrc as src
from cases import recordings
from cases.loops import TURN, rms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GRID = np.arange(2001) / 2001 * TURN
DT = 1 / 500


def cogging(p):
    return 0.3 * np.sin(12 * p) + 0.1 * np.sin(24 * p + 1) + 0.15 * np.sin(p) + 0.08 * np.sin(2 * p)


def encoder_error(p):
    return 0.01 * np.sin(p) + 0.006 * np.sin(2 * p + 1) + 0.002 * np.sin(60 * p)


def noise(p, std):
    return np.random.default_rng(1).normal(0, std, len(p))


def miss(fit, truth):
    return np.std(fit(GRID) - truth(GRID)) / np.std(truth(GRID))


def moves(speeds, *, ways=(1, -1), pause=0):
    """Position and velocity of a turn at each speed and in each way, with short ramps."""
    parts = [
        np.r_[np.full(int(TURN / speed / DT), way * speed), np.zeros(pause)]
        for speed in speeds
        for way in ways
    ]
    velocity = np.convolve(np.concatenate(parts), np.ones(21) / 21, "same")
    return (np.cumsum(velocity) - velocity / 2) * DT, velocity


@pytest.mark.parametrize(
    ("rest", "holds", "jitter"), [(100, False, 0), (100, True, 0), (5000, True, 1e-3)]
)
def test_rows_at_rest_do_not_change_the_map(rest, holds, jitter):
    up, still = np.linspace(0, TURN, 1000), np.zeros(rest)
    p = np.r_[still, up, still + TURN, up[::-1], still]
    way = np.sign(np.gradient(p))
    moving = way != 0
    if holds:
        way = way[np.maximum.accumulate(np.where(moving, np.arange(len(p)), 0))]
    y = cogging(p) + 0.4 * way + noise(p, 0.01)
    y[rest + 300] += 5
    p = (p + noise(p, jitter)[::-1]) % TURN
    fit = src.fit_map(p, y, period=TURN, friction=True)
    without = src.fit_map(p[moving], y[moving], period=TURN, friction=True)
    assert miss(fit, cogging) < 0.01
    assert miss(fit, without) < 0.002
    assert (fit.lag, fit.drift) == (None, None)
    assert fit.friction.value == pytest.approx(0.4, rel=0.01)
    assert fit.at_rest == pytest.approx(3 * rest, abs=12)
    assert rest + 300 in fit.outliers
    assert f"FittedMap of {len(p):,} samples" in repr(fit)


def test_an_axis_that_hunts_is_at_rest_too():
    p, velocity = moves([3], pause=3000)
    p += 0.01 * np.sin(np.arange(len(p)) / 30) * (velocity == 0)
    y = cogging(p) + 0.4 * np.sign(np.gradient(p)) + noise(p, 0.01)
    fit = src.fit_map(p, y, period=TURN, friction=True)
    assert fit.at_rest == pytest.approx(6000, rel=0.02)
    assert miss(fit, cogging) < 0.01


def test_stops_all_around_the_period_are_the_measurement():
    step = np.r_[np.full(4, TURN / 400), np.zeros(20)]
    p = np.cumsum(np.r_[np.zeros(2000), np.tile(step, 100)])
    fit = src.fit_map(p, cogging(p) + noise(p, 0.01), period=TURN)
    assert fit.at_rest == pytest.approx(2000, abs=30)
    assert miss(fit, cogging) < 0.01


def test_friction_that_varies_with_position_does_not_invert_the_main_order():
    """Half a cycle of order 12 would align a part of this friction with order 1."""
    p, velocity = moves([3])
    friction = np.sign(velocity) * (0.4 + 0.03 * np.cos(p) + 0.03 * np.cos(5 * p))
    fit = src.fit_map(p, cogging(p) + friction + noise(p, 0.01), period=TURN)
    assert miss(fit, cogging) < 0.05


@pytest.mark.parametrize("ways", [(1, -1), (1,)])
@pytest.mark.parametrize("terms", [(), ["velocity"]])
def test_a_late_sensor_at_three_speeds(ways, terms):
    p, velocity = moves([2, 4, 8], ways=ways, pause=100)
    y = encoder_error(p - 0.01 * velocity) - 0.01 * velocity + noise(p, 3e-4)
    fit = src.fit_map(p, y, period=TURN, terms=terms, dt=DT, max_order=150)
    assert rms(fit(GRID) - encoder_error(GRID)) < 0.02 * rms(encoder_error(GRID))
    assert (fit.dominant.order.tolist(), fit.drift) == ([1, 2, 60], None)
    mean_speed = np.abs(velocity[velocity != 0]).mean()
    assert fit.lag.value == pytest.approx(0.01 * mean_speed, rel=0.03)
    if terms:
        assert fit.terms["velocity"].value == pytest.approx(-0.01, rel=0.01)
    else:
        assert fit.speed_term.value == pytest.approx(-0.01 * mean_speed, rel=0.03)
        assert "speed term" in repr(fit)


def test_backlash_and_a_delay_together():
    p, velocity = moves([2, 8])
    y = cogging(p - 0.005 * velocity - 0.03 * np.sign(velocity)) + noise(p, 0.01)
    assert miss(src.fit_map(p, y, period=TURN, max_order=40), cogging) < 0.01


def test_the_ripple_of_the_speed_does_not_take_the_place_of_the_map():
    """A proportional speed loop's command is exactly a term in the direction and in the speed."""
    p, y = [0.0], []
    for reference in np.repeat([3, -3], 2000):
        y.append(cogging(p[-1]) + 0.1 * np.sign(reference) * np.cos(3 * p[-1]))
        p.append(p[-1] + DT * (reference - 2 * y[-1]))
    fit = src.fit_map(p[:-1], y + noise(y, 0.01), period=TURN, max_order=40)
    assert fit.speed_term is None
    assert miss(fit, cogging) < 0.1


@pytest.mark.parametrize("given", ["velocity", "dt", None])
def test_terms_are_fitted_in_the_given_unit_of_time(given):
    t = np.arange(3000) * DT
    p = 7 * np.sin(2 * t) + 2 * np.sin(5 * t)
    velocity = 14 * np.cos(2 * t) + 10 * np.cos(5 * t)
    acceleration = -28 * np.sin(2 * t) - 50 * np.sin(5 * t)
    y = cogging(p) + 0.2 * np.sign(velocity) + 0.03 * velocity + 0.01 * acceleration
    options = {"velocity": {"velocity": velocity}, "dt": {"dt": DT}, None: {}}[given]
    terms = ["acceleration", "friction", "velocity"]
    fit = src.fit_map(p, y + noise(p, 0.01), period=TURN, terms=terms, max_order=40, **options)
    unit = 1 if given else DT
    found = {name: term.value for name, term in fit.terms.items()}
    right = {"friction": 0.2, "velocity": 0.03 / unit, "acceleration": 0.01 / unit**2}
    assert found == pytest.approx(right, rel=0.02)
    assert fit.friction == fit.terms["friction"]
    assert miss(fit, cogging) < 0.01
    assert "acceleration " in repr(fit)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"terms": ["mass"]}, ValueError, "each of terms"),
        ({"terms": True}, TypeError, "list of names"),
        ({"terms": "velocity"}, ValueError, "'velocity' does not"),
        ({"terms": ["snap"]}, ValueError, "'snap' does not"),
        ({"terms": ["velocity"], "dt": 0}, ValueError, "dt"),
        ({"terms": ["velocity"], "position": noise(GRID, 9)}, ValueError, "logged order"),
    ],
)
def test_bad_terms(options, error, message):
    with pytest.raises(error, match=message):
        src.fit_map(**{"position": GRID, "values": cogging(GRID), "period": TURN, **options})


def test_the_slow_stretches_of_a_swept_speed_resolve_high_orders():
    def ripple(p):
        return 0.01 * np.sin(4 * p) + 0.025 * np.sin(12 * p) + 0.01 * np.sin(30 * p)

    p = 12.5 * TURN * np.sin(np.arange(6000) / 160.3)
    fit = src.fit_map(p, ripple(p) + noise(p, 0.02), period=TURN)
    assert miss(fit, ripple) < 0.1
    assert fit.unresolved_orders[0] > 30


def test_pauses_add_no_orders_to_a_fit_with_signals():
    """The time of such a fit grows with the cube of the number of orders."""
    p, velocity = moves([2, 4, 8], pause=100)
    y = encoder_error(p - 0.001 * velocity) - 0.003 * velocity + noise(p, 3e-4)
    fit = src.fit_map(p, y, period=TURN, signals={"speed": velocity})
    assert len(fit.kernel.orders) < 10
    assert miss(fit, encoder_error) < 0.02


def test_the_report_leaves_out_what_is_not_significant():
    p = np.arange(0, 6 * TURN, 0.03)
    wander = 0.3 * np.cos(p / 6)
    load = np.cos(0.37 * p)
    fit = src.fit_map(p, cogging(p) + wander + noise(p, 0.02), period=TURN, signals={"load": load})
    assert fit.drift is None
    assert fit.wander == pytest.approx(wander.std(), rel=0.05)
    assert "drift" not in repr(fit)
    assert "constant" not in repr(fit)
    assert "load has no significant effect" in repr(fit)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [*range(12), 1054])
def test_resolver_sweeps(seed):
    log = recordings.resolver_sweep(seed)
    fit = src.fit_map(log.position, log.values, period=log.period)
    assert np.std(fit(log.later) - log.later_values) < 0.05 * np.std(log.later_values)
