"""Automatic design, the divergence guard, and offline recovery."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases.loops import (
    COGGING,
    DT,
    FLEXIBLE,
    PAPER,
    ROTOR,
    TURN,
    map_error,
    reduction,
    sensor_noise,
    spatial,
    steady,
    varying,
)

pytestmark = pytest.mark.filterwarnings("ignore:the plant has a lightly damped antiresonance")

FRF = ct.frd(FLEXIBLE[0], TURN * np.geomspace(0.1, 500, 1500))
REQUEST = {"period": TURN, "max_order": 30, "max_speed": 100}


@pytest.fixture(scope="module")
def designed():
    with pytest.warns(UserWarning, match="orders 12 to 17 are out of reach at speed 100"):
        return src.design_rc(*PAPER, frf=FRF, **REQUEST)


@pytest.mark.parametrize(("speed", "least"), [(4, 1000), (23, 100), (47, 2), (95, 2)])
def test_the_design_holds_on_the_flexible_plant(designed, speed, least):
    ratio, run = reduction(FLEXIBLE, designed, position=steady(60, speed))
    assert ratio[-10:].min() > least
    assert not run.learned.tripped


def test_the_design_survives_a_sweep_and_explains_itself(designed):
    sweep = src.ramp_profile([0, 20, 40], [0, 100, 0], dt=DT)
    ratio, _ = reduction(FLEXIBLE, designed.replace(guard=False), position=sweep)
    assert ratio[3:].min() > 100
    assert src.convergence(designed, *FLEXIBLE, speeds=[0, 100]).safe_ranges == [(0, 100)]
    assert designed.guard
    for word in "ZPETC", "cutoff", "gain", "retention", "kernel", "out of reach":
        assert word in designed.explain()
    assert designed.explain() in str(designed)


@pytest.mark.parametrize(("force", "length"), [(1e-9, 1e3), (1e9, 1e-6)])
@pytest.mark.parametrize("hints", [False, True])
def test_the_design_is_the_same_in_any_units(force, length, hints):
    def ratios(force, length):
        loop = (PAPER[0] * (length / force), PAPER[1] * (force / length))
        given = {"disturbance_size": force, "sensor_noise": 1e-7 * length} if hints else {}
        rc = src.design_rc(
            *loop, period=TURN * length, max_order=30, max_speed=10 * length, **given
        )
        position = steady(5, 8)
        run = src.simulate(*loop, rc, position=position * length, load=force * COGGING(position))
        return run.period_rms()[0] / run.period_rms()

    assert ratios(1, 1)[-1] > 300
    assert_allclose(ratios(force, length), ratios(1, 1), rtol=1e-3)


def test_a_response_with_the_wrong_sign_is_refused():
    wrong = ct.frd(-0.1 * FRF.frdata[0, 0], FRF.omega)
    with pytest.raises(ValueError, match="every order is out of reach"):
        src.design_rc(*PAPER, frf=wrong, **REQUEST)


def test_design_from_the_stages_measured_response_alone(stage, stage_frf, cogging_table):
    loop = (stage[0], ct.c2d(stage[1], 5e-4, "tustin"))
    rc = src.design_rc(stage_frf, loop[1], period=TURN, max_order=160, max_speed=3)
    assert "FIR" in rc.explain()
    assert src.convergence(rc, *loop, speeds=[1, 2, 3]).rate.max() < 1
    table = src.PositionMap.from_table(cogging_table, period=TURN, max_order=300)
    ratio, _ = reduction(loop, rc, table, position=varying(20, 2, 5e-4))
    assert ratio[15:].min() > 2000


def test_chosen_orders_are_the_only_ones_learned():
    rc = src.design_rc(*PAPER, period=TURN, orders=[9, 27], max_speed=10)
    found = src.simulate(*PAPER, rc, position=steady(8, 8), disturbance=COGGING).map.harmonics
    learned = dict(zip(found.order, found.amplitude, strict=True))
    assert [learned.pop(9), learned.pop(27)] == pytest.approx([0.6, 0.2], rel=0.01)
    assert set(learned) <= {0}
    for both_or_neither in {}, {"orders": [9], "max_order": 9}:
        with pytest.raises(TypeError, match="give max_order or orders"):
            src.design_rc(*PAPER, period=TURN, max_speed=10, **both_or_neither)


@pytest.mark.parametrize("first", [0, 2345])
@pytest.mark.parametrize("noise", [0, 1e-5])
def test_a_map_is_recovered_from_a_noisy_log_that_starts_anywhere(first, noise):
    position = varying(5)
    noise = sensor_noise(position, noise)
    run = src.simulate(
        *PAPER, spatial().replace(gain=0.3), position=position, disturbance=COGGING, noise=noise
    )
    log = {"error": run.error - noise, "position": position % TURN, "feedforward": run.feedforward}
    found = src.recover_map(*PAPER, period=TURN, **{name: x[first:] for name, x in log.items()})
    assert map_error(found) < 0.01


def test_recovery_on_a_tracking_axis_with_friction_and_an_encoder():
    r = 100 + src.reversing_profile(max_speed=12, cycle_time=5, duration=12, dt=DT)
    run = src.simulate(*ROTOR, reference=r, disturbance=COGGING, friction=0.3)
    measured = (3e-4 * np.rint(run.output / 3e-4))[1000:]
    log = {"error": r[1000:] - measured, "position": measured, "reference": r[1000:]}
    found = src.recover_map(*ROTOR, period=TURN, friction=True, **log)
    assert map_error(found) < 0.03
    assert found.friction.value == pytest.approx(0.3, rel=0.05)
    with pytest.raises(ValueError, match="log a whole period"):
        src.recover_map(*ROTOR, period=100, **log)
