import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases import logged_axis as axis
from cases.logged_axis import DT, MASS, VISCOUS, ramps, series
from spatialrc.lti.cascade import cascade_controller
from spatialrc.recovery.encoder import recover_encoder_error

TURN = 2 * np.pi
GRID = np.linspace(0, TURN, 400)
ROTOR, LEAD = ct.tf(1, [MASS, VISCOUS, 0]), ct.tf([3.8, 240], [1 / 560, 1])
MOTOR, PI = ct.tf(1, [MASS, VISCOUS]), ct.ss(1, [[12 * DT, -12 * DT]], 1, [[0.5, -1]], DT)
CASCADE = cascade_controller(position_gain=30, speed_gain=2.5, integral_gain=60, dt=DT)
FORCE = series({1: (0.2, 0.3), 6: (0.15, 1), 8: (0.1, 2)})
SENSOR = series({1: (1e-3, 1), 2: (4e-4, 2), 8: (3e-4, 0)})
TWO_SPEEDS = ramps([0, 0.5, 2, 2.5, 4], [0, 40, 40, 100, 100])
SETTINGS = {"period": TURN, "dt": DT, "max_order": 10}


def later(log, first=700):
    return {name: x[first:] for name, x in log.items()}


def miss(found, truth):
    return np.linalg.norm(found(GRID) + truth(GRID)) / np.linalg.norm(truth(GRID))


@pytest.mark.parametrize("first", [0, 300])
@pytest.mark.parametrize(
    ("plant", "controller", "law", "output", "noise"),
    [
        (MOTOR, PI, axis.speed_pi, "speed", 0),
        (MOTOR, -PI[0, 1], lambda: axis.speed_pi(on_r=1), "speed", 0),
        (ROTOR, CASCADE, axis.cascade, "position", 1e-5),
    ],
)
def test_the_designed_lag_stays_out_of_the_map(plant, controller, law, output, noise, first):
    log, _ = axis.run(law(), TWO_SPEEDS, FORCE, loop=output, noise=noise)
    log["position"] %= TURN
    found = src.recover_map(plant, controller, **later(log, first), **SETTINGS, output=output)
    assert miss(found, FORCE) < 0.02


def test_a_log_may_start_while_a_reference_filter_moves():
    law, smooth = axis.speed_pi(), [0.0]

    def filtered(r, y):
        u = law(smooth[0], y)
        smooth[0] += 0.005 * (r - smooth[0])
        return u

    controller = PI * ct.append(ct.ss(0.995, 0.005, 1, 0, DT), ct.ss([], [], [], 1, DT))
    log, _ = axis.run(filtered, TWO_SPEEDS, FORCE, loop="speed")
    assert miss(src.recover_map(MOTOR, controller, **later(log, 400), **SETTINGS), FORCE) < 1e-3
    with pytest.raises(ValueError, match="reference is needed for a controller with two inputs"):
        src.recover_map(MOTOR, controller, **log | {"reference": None}, **SETTINGS)


@pytest.mark.parametrize(("mass", "more"), [(24, ()), (20, ()), (20, ("jerk", "snap"))])
def test_terms_of_a_heavy_axis_are_aligned_with_the_hold(mass, more):
    lead = ct.c2d(ct.tf([1000, 8000], [3.6e-5, 0.0125, 1]), DT, "tustin")
    limits = {"max_speed": 0.2, "max_acceleration": 2, "max_jerk": 100}
    r = src.move_profile([0.5, 0] * 2, **limits, dt=DT, dwell=0.1)
    ripple = src.PositionMap.from_harmonics([1, 2, 30], period=0.06, sin=[0.3, 0.1, 0.1])
    run = src.simulate(ct.tf(1, [24, 0, 0]), lead, reference=r, disturbance=ripple, friction=0.3)
    log = {"error": run.error, "position": run.output, "reference": r}
    terms = ("friction", "velocity", "acceleration", *more)
    model = ct.tf(1, [mass, 0, 0])
    found = src.recover_map(model, lead, **log, period=0.06, max_order=30, terms=terms)
    assert tuple(found.terms) == terms
    assert found.terms["friction"].value == pytest.approx(0.3, abs=0.05)
    assert found.terms["velocity"].value == pytest.approx(0, abs=0.25)
    assert found.terms["acceleration"].value == pytest.approx(24, abs=0.1)
    assert miss(found, ripple) < 0.03
    assert "acceleration" in repr(found)


@pytest.mark.parametrize(("on_r", "expected"), [(1, 0.025), (0.5, 0.025 - MASS)])
def test_inertia_in_a_speed_loop(on_r, expected):
    log, _ = axis.run(axis.speed_pi(on_r), TWO_SPEEDS, FORCE, loop="speed", mass=0.025)
    controller = -PI[0, 1] if on_r == 1 else PI
    options = SETTINGS | {"output": "speed", "terms": "acceleration"}
    found = src.recover_map(MOTOR, controller, **later(log, 0), **options)
    assert found.terms["acceleration"].value == pytest.approx(expected, abs=5e-4)
    steady = {name: x[3000:] for name, x in log.items()}
    with pytest.raises(ValueError, match="'acceleration' does not"):
        src.recover_map(MOTOR, controller, **steady, **options)


POSITION_LOOP = ROTOR, LEAD, axis.lead, "position"
STEP = 1.0 * (np.arange(len(TWO_SPEEDS)) > 1500)


@pytest.mark.parametrize(
    ("plant", "controller", "law", "output", "faults"),
    [
        (*POSITION_LOOP, {}),
        (*POSITION_LOOP, {"noise": 0, "count": TURN / 2**15}),
        (*POSITION_LOOP, {"load": STEP}),
        (*POSITION_LOOP, {"mass": 1.15 * MASS}),
        (ROTOR, CASCADE, axis.cascade, "position", {"substeps": 2, "friction": 0.1}),
        (MOTOR, PI, axis.speed_pi, "speed", {"loop": "difference"}),
    ],
)
def test_encoder_error_is_told_from_force(plant, controller, law, output, faults):
    log, _ = axis.run(law(), TWO_SPEEDS, FORCE, SENSOR, **{"noise": 1e-5} | faults)
    log = later({"error": log["error"], "position": log["position"] % TURN})
    found = recover_encoder_error(plant, controller, **log, **SETTINGS, output=output)
    measured, size = GRID + SENSOR(GRID), SENSOR(GRID).std()
    left = measured + found(measured) - GRID
    assert left.std() < 0.03 * size
    assert (abs(left) < 3 * found.std(measured)).all()
    assert found.std(measured).max() < 0.1 * size


def test_correcting_the_position_lowers_the_true_error():
    log, _ = axis.run(axis.lead(), TWO_SPEEDS, FORCE, SENSOR, noise=1e-5)
    found = recover_encoder_error(ROTOR, LEAD, **log, **SETTINGS)
    speed, none = ramps([0, 0.3, 1.2], [0, 70, 70]), series({})
    before, after = (
        axis.run(axis.lead(), speed, none, SENSOR, correction=c)[1][-400:] for c in (None, found)
    )
    assert after.std() < 0.03 * before.std()


def test_force_alone_gives_no_correction():
    log, _ = axis.run(axis.lead(), TWO_SPEEDS, FORCE, noise=1e-5, mass=0.9 * MASS)
    assert not recover_encoder_error(ROTOR, LEAD, **log, **SETTINGS)(GRID).any()


def test_encoder_error_beside_a_learner_on_a_planned_position():
    p = np.cumsum(TWO_SPEEDS[500:]) * DT
    noise = SENSOR(p) + np.random.default_rng(0).normal(0, 1e-5, len(p))
    rc = src.design_rc(ROTOR, LEAD, period=TURN, max_order=8, max_speed=100, dt=DT)
    run = src.simulate(ROTOR, LEAD, rc, position=p, disturbance=FORCE, noise=noise)
    log = {"error": run.error - noise, "position": p, "feedforward": run.feedforward}
    assert miss(recover_encoder_error(ROTOR, LEAD, **log, **SETTINGS), SENSOR) < 0.03


@pytest.mark.parametrize(
    ("speed", "message"),
    [
        (ramps([0, 0.3, 2], [0, 60, 60]), "one speed of about 60"),
        (ramps([0, 0.1, 1, 1.1, 2], [0, 60, 60, -60, -60]), "one speed"),
        (ramps([0, 1], [0, 50]), "6 periods or more"),
    ],
)
def test_a_log_at_one_speed_is_refused(speed, message):
    log, _ = axis.run(axis.lead(), speed, FORCE, SENSOR, noise=1e-5)
    with pytest.raises(ValueError, match=message):
        recover_encoder_error(ROTOR, LEAD, **log, **SETTINGS)


def test_signals_from_different_samples_warn():
    log, _ = axis.run(axis.lead(), TWO_SPEEDS, FORCE, SENSOR, noise=1e-5)
    with pytest.warns(UserWarning, match="same sample"):
        recover_encoder_error(
            ROTOR, LEAD, error=log["error"][1:], position=log["position"][:-1], **SETTINGS
        )
