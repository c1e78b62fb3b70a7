import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cases.random_plants import loop_of, paper_loop, random_loop
from spatialrc.lti.sensitivity import complementary_sensitivity, process_sensitivity
from spatialrc.lti.systems import response, sampled, sampled_loop

DT = 1e-3
ANGLE = np.geomspace(1e-4, 3.0, 100)
Z = np.exp(1j * ANGLE)
LAG = ct.tf(1, [1, 1])
s = ct.tf("s")


@pytest.mark.parametrize("rate", [2e3, 1e4, 5e4])
def test_stage_is_sampled_accurately(stage, rate):
    plant, controller = sampled_loop(*stage, 1 / rate)
    expected = loop_of(*stage, 1 / rate).responses(ANGLE)
    assert_allclose(response(plant, Z), expected[0], rtol=1e-5)
    assert_allclose(response(controller, Z), expected[1], rtol=1e-9)


@pytest.mark.parametrize("seed", range(14))
def test_sensitivities_of_random_loops(seed):
    loop = random_loop(seed)
    p, c = loop.responses(ANGLE)
    for function, top in ((process_sensitivity, p), (complementary_sensitivity, p * c)):
        system = function(*loop.systems(), dt=loop.dt)
        assert type(system) is ct.StateSpace
        assert_allclose(response(system, Z), top / (1 + p * c), rtol=1e-4)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_direct_terms_in_plant_and_controller(form):
    plant, controller = ct.tf([2, -1], [1, -0.9], DT), ct.tf([0.3, -0.1], [1, -1], DT)
    p, c = plant(Z), controller(Z)
    loop = form(plant), form(controller)
    assert_allclose(response(process_sensitivity(*loop), Z), p / (1 + p * c))
    assert_allclose(response(complementary_sensitivity(*loop), Z), p * c / (1 + p * c))


@pytest.mark.parametrize("gain", [3, np.float32(3), ct.tf(3, 1), ct.ss([], [], [], 3)])
def test_static_controller(gain):
    controller = sampled_loop(LAG, gain, DT)[1]
    assert (controller.nstates, controller.D.item(), controller.dt) == (0, 3, DT)


def test_sample_time_may_be_rounded_or_unspecified():
    plant = ct.tf(0.1, [1, -0.5], 1 / 3000)
    assert sampled_loop(plant, ct.tf(0.1, [1, 0], 3.333333e-4))[1].dt == 1 / 3000
    assert sampled_loop(plant, ct.tf(0.1, [1, 0], True))[1].dt == 1 / 3000


def test_delay_stays_a_shift_register():
    plant = sampled("plant", ct.tf(0.1, np.r_[1, -0.5, np.zeros(40)], DT), None)
    assert plant.nstates == 41
    assert np.count_nonzero(plant.A) == 41
    assert_allclose(response(plant, Z), 0.1 / (Z - 0.5) / Z**40)


@pytest.mark.parametrize("gain", [1e-9, 1, 1e9])
def test_slow_stable_pole_is_accepted(gain):
    plant, controller = paper_loop()
    closed = process_sensitivity(gain * plant, controller * (1 + 1e-3 / s) / gain, dt=2e-5)
    assert 0 < 1 - abs(closed.poles()).max() < 1e-7


def test_sum_of_integrators_has_no_hidden_pole():
    assert sampled_loop(LAG, 10 + 5 / s + 1 / s**2, DT)[1].nstates == 2


@pytest.mark.parametrize(
    ("plant", "controller", "dt", "error", "message"),
    [
        (ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0), 1, DT, ValueError, "plant must be SISO"),
        (LAG, 1 + s, DT, ValueError, "controller must be proper"),
        (ct.tf(np.nan, [1, 1]), 1, DT, ValueError, "plant must have finite"),
        (LAG, np.inf, DT, ValueError, "controller must be finite"),
        (LAG, LAG, None, ValueError, "no sample time"),
        (ct.tf(1, [1, 0], True), 0.1, None, ValueError, "no sample time"),
        (LAG, 1, -1, ValueError, "dt must be positive"),
        (LAG, ct.tf(1, [1, 0], 0.01), DT, ValueError, "dt=0.001 and controller.dt=0.01"),
        (ct.tf(1, [1, 1], None), 1, DT, ValueError, "dt=None"),
        (ct.frd(LAG, [1, 2]), 1, DT, TypeError, "plant must be a model"),
        (ct.nlsys(None, lambda t, x, u, p: u), 1, DT, TypeError, "linearise"),
        (LAG, "pid", DT, TypeError, "controller must be a linear"),
        (ct.tf([2, 0], [1, 1]), -0.5, DT, ValueError, "ill-posed"),
        (LAG, -1.001, 2e-5, ValueError, "is unstable"),
        (1e-9 / s**2, 1e9, 2e-5, ValueError, "is unstable"),
        (1 / (s**2 + 100), 0, DT, ValueError, "marginally"),
        (s / (s + 1) ** 2, 1 / s, DT, ValueError, "marginally"),
        (1 / (s - 1e7), 1, DT, ValueError, "too fast"),
    ],
)
def test_bad_loops(plant, controller, dt, error, message):
    with pytest.raises(error, match=message):
        sampled_loop(plant, controller, dt)


def test_coarse_discrete_coefficients_warn():
    plant = ct.tf(1, np.poly(np.full(4, 1 - 4e-4)), DT)
    with pytest.warns(UserWarning, match="too coarse"):
        sampled("plant", plant, None)


def test_response_of_a_dense_system_keeps_shape():
    rng = np.random.default_rng(0)
    system = ct.ss(rng.normal(size=(30, 30)) / 8, rng.normal(size=(30, 1)), np.ones((1, 30)), 2, DT)
    z = np.exp(1j * rng.uniform(0, 3, (100, 200)))
    values = response(system, z)
    assert_allclose(values[:, -1], system(z[:, -1]))
    assert response(system, 1j).shape == ()
    assert response(system, []).shape == (0,)


def test_response_of_a_long_fir_filter():
    taps = np.random.default_rng(0).normal(size=500)
    system = ct.tf(taps, np.eye(1, 500)[0], DT)
    assert_allclose(response(system, Z), np.polyval(taps[::-1], 1 / Z))


def test_response_at_a_pole_and_of_bad_input():
    integrator = ct.tf(1, [1, -1], DT)
    assert_allclose(response(integrator, [1, 2]), [np.inf, 1])
    with pytest.raises(ValueError, match="z must be finite"):
        response(integrator, np.nan)
    with pytest.raises(ValueError, match="must be discrete"):
        response(LAG, 1j)


@pytest.mark.parametrize("form", ["appended", "coupled", "rotated", "discrete"])
def test_one_channel_of_a_mimo_plant(form):
    rotor, lead = 1 / (0.02 * s**2 + 0.01 * s), ct.tf([3.8, 240], [1 / 560, 1])
    both = ct.append(ct.ss(rotor), ct.ss(1 / (3 * s**2)))
    if form == "coupled":
        both = ct.ss(ct.combine_tf([[rotor, 1 / s**2], [2 / s**2, 1 / (s * (s + 3))]]))
    elif form != "appended":
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
        both = ct.similarity_transform(both, turn)
    if form == "discrete":
        both = ct.c2d(both, DT)
    found, alone = (process_sensitivity(p, lead, dt=DT) for p in (both[0, 0], rotor))
    assert_allclose(response(found, Z), response(alone, Z), rtol=1e-6)


def test_speed_output_drops_the_position_and_a_weak_integrator_stays():
    motor = ct.ss([[0, 1], [0, -1]], [[0], [50]], np.eye(2), 0)
    assert sampled_loop(motor[1, 0], 1 + 5 / s, DT)[0].nstates == 1
    assert sampled_loop(LAG, ct.ss((1 + 1e-4 / s) / (s / 900 + 1)), 2e-5)[1].nstates == 2


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("direct", "left"), [(4e-10, 0), (-4e-10, 0), (1e-6, 1e-6)])
def test_only_a_negligible_direct_term_is_dropped(unit, direct, left):
    plant = ct.ss(unit / (24 * s**2)) + unit * direct
    lead = ct.tf([1000, 8000], [3.6e-5, 0.0125, 1]) / unit
    assert sampled_loop(plant, lead, DT)[0].D.item() == unit * left
