import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

from spatialrc.design.reference_filter import reference_filter
from spatialrc.lti.cascade import cascade_controller
from spatialrc.lti.inverse import learning_filter
from spatialrc.lti.reference import increment_form
from spatialrc.lti.systems import (
    has_two_inputs,
    response,
    sampled_controller,
    sampled_feedback,
    sampled_loop,
)

DT = 5e-4
Z = np.exp(1j * np.geomspace(1e-3, 3.0, 60))
s = ct.tf("s")
SPEED, ROTOR = 1 / (0.015 * s), 1 / (0.02 * s**2 + 0.01 * s)
PI, PID = 0.75 + 9.5 / s, 240 + 2000 / s + 3.8 * s / (s / 900 + 1)
RESONANT = PI + 5 * s / (s**2 + 60**2)
GAINS = {"position_gain": 30, "speed_gain": 2.5, "integral_gain": 60, "dt": DT}

# Plant, C_r, C_y, and the states that they need together.
LOOPS = {
    "2DOF PI": (SPEED, 0.375 + 9.5 / s, PI, 1),
    "I-P": (SPEED, 9.5 / s, PI, 1),
    "reference filter": (SPEED, PI / (s / 20 + 1) ** 2, PI, 3),
    "scaled reference": (SPEED, 0.9 * PI, PI, 1),
    "two integrators": (SPEED, 9.5 / s + 20 / s**2, PI + 20 / s**2, 2),
    "resonant": (SPEED, RESONANT - 0.3, RESONANT, 3),
    "static": (1 / (0.015 * s + 0.1), 0.5 + 0 * s, 0.75 + 0 * s, 0),
    "PI-D": (ROTOR, 240 + 2000 / s, PID, 2),
    "feedforward": (ROTOR, PID + 0.02 * s**2 / (s / 2000 + 1) ** 2, PID, 4),
}


def pair(on_r, on_y):
    return ct.combine_tf([[on_r, -on_y]])


def side_by_side(on_r, on_y):
    return ct.ss([], [], [], [[1, -1]]) * ct.append(ct.ss(on_r), ct.ss(on_y))


def discrete(system, dt=DT):
    return ct.c2d(system, dt, "tustin") if len(system.poles()) else ct.tf(system.dcgain(), 1, dt)


FORMS = {
    "tf": pair,
    "ss": lambda *parts: ct.ss(pair(*parts)),
    "discrete tf": lambda *parts: pair(*map(discrete, parts)),
    "twin integrators": side_by_side,
}


@pytest.mark.parametrize(
    ("name", "form"),
    [(name, form) for i, name in enumerate(LOOPS) for form in list(FORMS)[i % 2 :: 2]],
)
def test_every_form_gives_the_same_loop(name, form):
    plant, on_r, on_y, states = LOOPS[name]
    controller, warped = FORMS[form](on_r, on_y), 2 / DT * (Z - 1) / (Z + 1)
    p, cr, cy = ct.c2d(ct.ss(plant), DT)(Z), on_r(warped), on_y(warped)
    assert has_two_inputs(controller)
    assert_allclose(response(sampled_loop(plant, controller, DT)[1], Z), cy, rtol=1e-5)
    assert_allclose(response(sampled_feedback(controller, DT), Z), cy, rtol=1e-5)
    both = sampled_controller(controller, DT)
    assert_allclose(both(Z)[0], [cr, -cy], rtol=1e-5, atol=1e-9)
    assert both.nstates == states

    lag = reference_filter(plant, controller, DT)
    gain, increments = increment_form(lag)
    assert_allclose(lag(Z), 1 - p * cr / (1 + p * cy), atol=1e-5)
    assert_allclose(gain + increments(Z) * (1 - 1 / Z), lag(Z), atol=1e-9)
    assert abs(lag.poles()).max() < 1
    assert lag.nstates <= states + len(plant.poles())
    expected = {"scaled reference": 0.1, "static": 1 - 0.5 / 0.85}.get(name, 0)
    assert gain == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_twin_integrator_that_a_conversion_leaves_is_merged():
    on_y = 4 * (1 + s / 50) / (1 + s / 150) * (1 + 5 / s)
    controller = ct.ss(pair((on_y - 0.03 * s / (1 + s / 150)) / (1 + s / 50), on_y))
    assert (abs(sampled_controller(controller, DT).poles() - 1) < 1e-6).sum() == 1
    assert increment_form(reference_filter(SPEED / 100, controller, DT))[0] == 0


def test_one_input_is_the_special_case():
    both = sampled_controller(PI, DT)
    assert both.nstates == 1
    assert_allclose(both(Z)[0], [discrete(PI)(Z), -discrete(PI)(Z)])
    assert not has_two_inputs(PI)
    assert not has_two_inputs(2.0)
    assert reference_filter(SPEED, PI, DT) is None
    two = learning_filter(SPEED, pair(9.5 / s, PI), dt=DT)
    assert_allclose(two(Z), learning_filter(SPEED, PI, dt=DT)(Z))


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (pair(0.3 + 9.5 / s, -PI), "wrong sign on y"),
        (pair(0.3 + 0 * s, -0.75 + 0 * s), "stable with the other sign on y"),
        (pair(-PI, -9.5 / s - 0.3), "takes r and then y"),
        (ct.ss([], [], [], [[-1, 1]], inputs=["y", "r"]), "in that order"),
        (ct.ss([], [], [], [[1, -1, 1]]), "got 3 inputs"),
        (pair(PI, 0.75 + 0 * s), "acts on r alone"),
        (pair(s + 1, PI), "must be proper"),
    ],
)
def test_bad_controllers(controller, message):
    with pytest.raises(ValueError, match=message):
        sampled_loop(SPEED, controller, DT), sampled_controller(controller, DT)


@pytest.mark.parametrize(
    ("corner", "forward", "integral"), [(None, 0, 60), (300, 0.8, 60), (None, 1, 0)]
)
def test_cascade_is_its_difference_equations(corner, forward, integral):
    settings = {"speed_filter": corner, "speed_feedforward": forward, "integral_gain": integral}
    controller = cascade_controller(**GAINS | settings)
    pole = np.exp(-2 * np.pi * corner * DT) if corner else 0
    pi, slope = 2.5 + integral * DT / (1 - 1 / Z), (1 - 1 / Z) / DT
    expected = [pi * (30 + forward * slope), -pi * (30 + slope * (1 - pole) / (1 - pole / Z))]
    assert_allclose(sampled_controller(controller, None)(Z)[0], expected)
    gain, increments = increment_form(reference_filter(ROTOR, controller))
    viscous = 0 if integral else 0.01 / 2.5
    assert gain == 0
    assert increments.dcgain() * DT == pytest.approx((1 - forward + viscous) / 30, abs=1e-9)


def test_cascade_refuses_a_percentage():
    with pytest.raises(ValueError, match=r"speed_feedforward .* fraction"):
        cascade_controller(**GAINS, speed_feedforward=100)


MODE = (s**2 + 10 * s + 400**2) / (s**2 + 15 * s + 500**2) * (500 / 400) ** 2
MEASURED = {
    "speed": (SPEED / (s / 1500 + 1), pair(0.375 + 9.5 / s, PI)),
    "cascade": (ROTOR * MODE, cascade_controller(**GAINS, speed_filter=400)),
    "no integrator": (ROTOR, cascade_controller(**GAINS | {"integral_gain": 0})),
    "spring": (1 / (0.02 * s**2 + 0.5 * s + 150), pair(240 + 2000 / s, PID)),
}


@pytest.mark.parametrize("name", MEASURED)
def test_a_raw_measurement_gives_the_lag_of_the_model(name):
    plant, controller = MEASURED[name]
    plant = ct.c2d(ct.ss(plant), DT) * ct.tf(1, [1, 0], DT)
    rng, omega = np.random.default_rng(0), 2 * np.pi * np.arange(0.5, 1000, 0.5)
    values = plant(np.exp(1j * omega * DT))
    noise = rng.normal(size=(len(omega), 2)) @ [1, 1j]
    values += noise * (0.02 * abs(values) + abs(values[1000]))
    values[:2] *= [0.1j, 0.4 + 0.3j]
    values[[11, 40, 99]] *= [-5, 0.05, 20j]
    frf = ct.frd(np.r_[1, values], np.r_[0, omega], dt=DT)
    found, true = (reference_filter(p, controller) for p in (frf, plant))
    assert_allclose(found(Z), true(Z), atol=0.05)
    (gain, lag), (_, expected) = increment_form(found), increment_form(true)
    assert gain == 0
    assert lag.dcgain() == pytest.approx(expected.dcgain(), rel=0.02)
