import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from cases.random_plants import loop_of, paper_loop, random_loop
from spatialrc.lti import inverse
from spatialrc.lti.inverse import learning_filter, npz_ignore, stable_inverse, zmetc, zpetc
from spatialrc.lti.sensitivity import complementary_sensitivity, process_sensitivity

DT = 1e-3
ANGLE = np.geomspace(1e-3, 3.0, 200)
Z = np.exp(1j * ANGLE)
NMP = ct.zpk([1.5, 1 + 1j, 1 - 1j, 0.3], [0.9, 0.8, 0.5j, -0.5j, 0, 0], -2.0, dt=DT)
s = ct.tf("s")


def assert_zero_phase(product, low):
    assert abs(np.angle(product)).max() < 1e-3
    assert abs(abs(product[low]) - 1).max() < 0.05


@pytest.mark.filterwarnings("ignore:the gain of this inverse")
@pytest.mark.parametrize("seed", range(14))
@pytest.mark.thorough
def test_random_loops(seed):
    loop = random_loop(seed)
    angle = np.geomspace(loop.crossover * loop.dt / 100, 3.0, 150)
    z, low = np.exp(1j * angle), angle < loop.crossover * loop.dt / 2
    p, c = loop.responses(angle)
    for L, top in (
        (learning_filter(*loop.systems(), dt=loop.dt), p),
        (zpetc(complementary_sensitivity(*loop.systems(), dt=loop.dt)), p * c),
        (zpetc(ct.feedback(*loop.discrete())), p),
    ):
        assert_zero_phase(L(z) * top / (1 + p * c), low)


@pytest.mark.parametrize("rate", [2e3, 1e4, 5e4])
def test_stage(stage, rate):
    hertz = np.geomspace(0.01, 0.48 * rate, 600)
    z = np.exp(2j * np.pi * hertz / rate)
    p, c = loop_of(*stage, 1 / rate).responses(np.angle(z))
    L = zpetc(process_sensitivity(*stage, dt=1 / rate))
    assert L.preview == 2
    assert_zero_phase(L(z) * p / (1 + p * c), hertz < rate / 20)
    L = zpetc(complementary_sensitivity(*stage, dt=1 / rate))
    assert_zero_phase(L(z) * p * c / (1 + p * c), hertz < rate / 20)


@pytest.mark.parametrize("rate", [2e3, 1e4])
def test_causal_part_recovers_the_load_on_the_stage(stage, rate):
    closed = process_sensitivity(*stage, dt=1 / rate)
    L = zpetc(closed)
    load = np.random.default_rng(0).normal(size=5000) + 1
    recovered = ct.forced_response(L.causal, U=ct.forced_response(closed, U=load).outputs).outputs
    assert_allclose(recovered, np.convolve(load, [0, 0.25, 0.5, 0.25])[:5000], atol=1e-4)


@pytest.mark.filterwarnings("ignore:the gain of this inverse")
@pytest.mark.parametrize("seed", range(7))
def test_causal_part_recovers_a_slow_load(seed):
    loop = random_loop(seed)
    closed = process_sensitivity(*loop.systems(), dt=loop.dt)
    L = zpetc(closed)
    k, angle = np.arange(2000), loop.crossover * loop.dt
    load = np.sin(angle * k) * np.sin(np.pi / 2 * np.minimum(k / 500, 1)) ** 8
    recovered = ct.forced_response(L.causal, U=ct.forced_response(closed, U=load).outputs).outputs
    p, c = loop.responses(np.array([angle]))
    gain = abs(L(np.exp(1j * angle)) * p / (1 + p * c))
    assert_allclose(recovered[700:], gain * load[700 - L.preview : -L.preview], atol=1e-3)


@pytest.mark.filterwarnings("ignore:the gain of this inverse")
@pytest.mark.parametrize(("seed", "dt"), [(8, 1e-4), (5, 2e-5)])
def test_forty_modes_with_many_zeros_outside(seed, dt):
    rng = np.random.default_rng(seed)
    omega = np.append(0, 2 * np.pi * rng.uniform(150, 4000, 40))
    damping, weight = rng.uniform(0.002, 0.02, 41), np.append(1, 0.05 * rng.normal(size=40))
    a = block_diag(*([[0, 1], [-w * w, -2 * d * w]] for w, d in zip(omega, damping, strict=True)))
    plant = ct.ss(a, np.tile([[0], [1]], (41, 1)), np.kron(weight, [1, 0]), 0)
    controller = 1200 * (s / 20 + 1) / (s / 180 + 1) * (1 + 6 / s) / (s / 600 + 1)
    held = ct.c2d(plant, dt)
    p = np.array([(held.C @ np.linalg.solve(z * np.eye(82) - held.A, held.B)).item() for z in Z])
    c = controller(2j / dt * np.tan(ANGLE / 2))
    L = learning_filter(plant, controller, dt=dt)
    assert L.preview > 4
    assert_zero_phase(L(Z) * p / (1 + p * c), ANGLE / dt < 100)


def test_paper_loop_however_it_is_built():
    plant, controller = paper_loop()
    p, c = ct.c2d(plant, DT), ct.c2d(controller, DT, "tustin")
    (zero,) = p.zeros()
    L = learning_filter(plant, c)
    assert (L.preview, L.causal.nstates) == (2, 5)
    for other in (L, zpetc(ct.feedback(p, c)), zpetc(p / (1 + p * c))):
        assert_allclose(
            other(Z) * p(Z) / (1 + p(Z) * c(Z)), abs((Z - zero) / (1 - zero)) ** 2, 1e-6
        )


@pytest.mark.parametrize("plant", [1 / s**2, 1 / (s**2 + 1e4), 1 / (s**2 - 1e3)])
def test_hidden_modes_are_not_mirrored(plant):
    p, c = ct.c2d(plant, DT), ct.c2d(paper_loop()[1], DT, "tustin")
    assert_allclose(zpetc(p / (1 + p * c))(Z), learning_filter(plant, c)(Z), rtol=1e-4)


def test_double_integrator_blurred_by_a_discrete_transfer_function():
    plant, lead = paper_loop()
    controller = lead * (1 + 30 / s) * (1 + 20 / s)
    closed = ct.feedback(ct.c2d(ct.ss(plant), 2e-4), ct.c2d(controller, 2e-4, "tustin"))
    p, c = loop_of(plant, controller, 2e-4).responses(ANGLE)
    assert_zero_phase(zpetc(closed)(Z) * p / (1 + p * c), ANGLE < 0.3)


@pytest.mark.parametrize(
    "kept",
    [[], [-1], [-1] * 4, [-0.95], [1.002], [-3, 2], [np.exp(0.5j), np.exp(-0.5j)] * 2],
)
@pytest.mark.parametrize("gain", [1e-9, -1e9])
def test_exactly_the_bad_zeros_are_mirrored(kept, gain):
    system = ct.zpk([*kept, 0.99, -0.5], [0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0], gain, dt=DT)
    L = zpetc(system)
    assert L.preview == 5
    expected = np.prod([abs((Z - zero) / (1 - zero)) ** 2 for zero in kept], axis=0)
    assert_allclose(L(Z) * system(Z), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("method", [zpetc, zmetc, npz_ignore])
@pytest.mark.parametrize(
    ("num", "den", "preview"),
    [([4], [1], 0), ([2, -1], [1, -0.9], 0), ([3], np.eye(1, 41)[0], 40), ([1], [1, -2, 1], 2)],
)
def test_invertible_systems_are_inverted_exactly(method, num, den, preview):
    system = ct.tf(num, den, DT)
    L = method(system)
    assert L.preview == preview
    assert_allclose(L(Z) * system(Z), 1, rtol=1e-6)


def test_zmetc_has_unit_gain():
    L = zmetc(NMP)
    assert L.preview == 2
    assert_allclose(abs(L(Z) * NMP(Z)), 1)
    assert_allclose(L(1) * NMP(1), 1)


def test_npz_ignore_leaves_the_zeros():
    L, left = npz_ignore(NMP), np.poly([1.5, 1 + 1j, 1 - 1j])
    assert L.preview == 5
    assert_allclose(L(Z) * NMP(Z), np.polyval(left, Z) / left.sum())


@pytest.mark.parametrize(("preview", "limit"), [(20, 0.02), (40, 1e-4), (80, 1e-9)])
def test_stable_inverse_improves_with_preview(preview, limit):
    L = stable_inverse(NMP, preview=preview)
    assert L.preview == preview
    assert abs(L(Z) * NMP(Z) - 1).max() < limit


@pytest.mark.parametrize(("method", "preview"), [("zmetc", None), ("stable", 100)])
def test_zero_next_to_minus_one_leaves_a_narrow_notch(method, preview):
    L = learning_filter(*paper_loop(), dt=DT, method=method, preview=preview)
    p, c = loop_of(*paper_loop(), DT).responses(ANGLE)
    gain = abs(L(Z) * p / (1 + p * c))
    assert gain.max() < 1 + 1e-4
    assert gain[ANGLE < 2].min() > 0.98


def test_short_preview_warns():
    with pytest.warns(UserWarning, match="preview=5 is too short"):
        stable_inverse(ct.tf([1, -1.01], [1, -0.5], DT), preview=5)


def test_extreme_gain_range_warns_but_is_right():
    loop = random_loop(80)
    with pytest.warns(UserWarning, match="spans so many decades"):
        L = learning_filter(*loop.systems(), dt=loop.dt)
    p, c = loop.responses(ANGLE / 10)
    assert abs(np.angle(L(np.exp(0.1j * ANGLE)) * p / (1 + p * c))).max() < 1e-3


@pytest.mark.filterwarnings("ignore:the gain of this inverse")
@pytest.mark.parametrize("seed", [101, 179, 208])
def test_extreme_gain_range_still_filters_in_time(seed):
    loop = random_loop(seed)
    closed = process_sensitivity(*loop.systems(), dt=loop.dt)
    L = zpetc(closed)
    load = np.sin(np.pi / 2 * np.minimum(np.arange(1500) / 500, 1)) ** 8
    recovered = ct.forced_response(L.causal, U=ct.forced_response(closed, U=load).outputs).outputs
    assert_allclose(recovered[700:], 1, atol=0.05)


def test_wrong_zeros_fail_the_check(monkeypatch):
    factored = inverse.factored

    def spoiled(name, system):
        factors = factored(name, system)
        return factors._replace(zeros=factors.zeros * 1.01)

    monkeypatch.setattr(inverse, "factored", spoiled)
    with pytest.raises(ValueError, match="failed its check"):
        zpetc(NMP)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: zpetc(1 / (s + 1)), ValueError, "sys must be discrete"),
        (lambda: zpetc(ct.tf(0, [1, 0.5], DT)), ValueError, "response is zero"),
        (lambda: zpetc(ct.ss(0.5, 1, 0, 0, DT)), ValueError, "response is zero"),
        (lambda: zpetc(ct.frd(NMP, [1, 2])), TypeError, "must be a model"),
        (lambda: stable_inverse(NMP, preview=1), ValueError, "at least 2 samples"),
        (lambda: stable_inverse(NMP, preview=2.5), ValueError, "whole number"),
        (lambda: learning_filter(NMP, 0, method="best"), ValueError, "method must be one of"),
        (lambda: learning_filter(NMP, 0, method="stable"), TypeError, "preview must be"),
        (lambda: learning_filter(NMP, 0, preview=9), ValueError, "preview must be left out"),
        (lambda: learning_filter(NMP, 1e3), ValueError, "unstable"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
