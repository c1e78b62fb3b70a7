"""Design and analysis from responses as they are measured, judged on the true plant."""

import warnings

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases import raw_responses
from cases.loops import DT, TURN, reduction, s, steady

pytestmark = pytest.mark.filterwarnings("ignore:the plant has a lightly damped antiresonance")

ROTOR = 1 / (0.02 * s**2 + 0.01 * s)
LEAD = ct.c2d(ct.tf([3.8, 240], [1 / 560, 1]), DT, "tustin")
OMEGA = TURN * 0.4 * np.arange(1, 1250)
REQUEST = {"period": TURN, "max_order": 30, "max_speed": 20}


@pytest.mark.parametrize("model", [ROTOR, None])
def test_one_bad_point_costs_nothing_and_is_named(model):
    frf = ct.frd(ROTOR(1j * OMEGA) * np.r_[3e-4, np.ones(1248)], OMEGA)
    with pytest.warns(UserWarning, match="discarded 1 of 1249 points: 0.4 Hz"):
        rc = src.design_rc(model, LEAD, frf=frf, **REQUEST)
    check = src.convergence(rc, frf, LEAD, speeds=[3, 10, 20])
    assert rc.memory.cutoff > 30 * 20 / TURN
    assert check.safe.all()
    assert check.modulus_margin == pytest.approx(
        src.convergence(rc, ROTOR, LEAD, speeds=10).modulus_margin, rel=0.01
    )
    for text in rc.explain(), repr(check):
        assert "0.4 Hz" in text
        assert "modulus margin" in text


def test_a_heavy_axis_does_as_well_on_raw_points_as_on_its_model():
    plant = ct.c2d(ct.ss(1 / (24 * s**2)), DT)
    lead = ct.c2d(ct.tf([1000, 8000], [3.6e-5, 0.0125, 1]), DT, "tustin")
    values = np.r_[-1e-4, -6e-5, plant(np.exp(1j * OMEGA[1:] * DT))]
    request = {"period": 0.06, "max_order": 30, "max_speed": 0.2}
    with pytest.warns(UserWarning, match="0 Hz; 0.4 Hz"):
        rc = src.design_rc(ct.frd(values, np.r_[0, OMEGA], dt=DT), lead, **request)
    z = np.exp(1j * TURN * np.geomspace(1e-3, 5, 50) * DT)
    assert abs(1 - rc.learning_filter(z) * ct.feedback(plant, lead)(z)).max() < 0.05
    move = src.move_profile([0.5, 0] * 4, max_speed=0.2, max_acceleration=2, max_jerk=100, dt=DT)
    raw, modelled = (
        abs(src.simulate(plant, lead, design, reference=move, friction=0.3).error).max()
        for design in (rc, src.design_rc(plant, lead, **request))
    )
    assert raw < 1.2 * modelled


def test_the_hold_is_reported_and_can_be_declined():
    true = ct.c2d(ct.ss(ROTOR), DT)
    frf = 1.0 * ct.frd(true, OMEGA)
    rc = src.design_rc(true, LEAD, frf=frf, **REQUEST)
    added, declined, exact = (
        src.convergence(rc, plant, LEAD, speeds=20, sampled=flag)
        for plant, flag in [(frf, False), (frf, True), (true, False)]
    )
    for text in rc.explain(), repr(added):
        assert "hold (half a sample of delay) was added" in text
        assert "sampled=True" in text
    assert "no hold was added" in repr(declined)
    assert abs(declined.factor - exact.factor).max() < 0.1 * abs(added.factor - exact.factor).max()


def test_an_unstable_loop_is_never_safe():
    frf = ct.frd(12 * ROTOR, TURN * np.geomspace(0.05, 500, 1000))
    with pytest.warns(UserWarning, match="UNSTABLE"):
        rc = src.design_rc(frf, LEAD, **REQUEST)
    with pytest.warns(UserWarning, match="UNSTABLE"):
        check = src.convergence(rc, frf, LEAD, speeds=[10, 20])
    assert check.stable is False
    assert not check.safe.any()
    assert not check.safe_ranges


def test_a_refusal_names_the_frequency_and_both_values():
    with pytest.raises(ValueError, match=r"at 0.4 Hz frf gives .* = 7.78e-06 .* gives 0.00417"):
        src.design_rc(ROTOR, LEAD, frf=ct.frd(ROTOR / 1e6, OMEGA), **REQUEST)


def test_a_wide_incoherent_band_is_held_and_not_vouched_for():
    bad = (OMEGA > TURN * 50) & (OMEGA < TURN * 65)
    frf, coherence = ct.frd(ROTOR(1j * OMEGA) * (1 - 2 * bad), OMEGA), 1 - 0.9 * bad
    with pytest.warns(UserWarning, match="an excluded band freezes"):
        rc = src.design_rc(ROTOR, 0.2 * LEAD, frf=frf, coherence=coherence, **REQUEST)
    ((low, high),) = rc.memory.notches
    assert 40 < low < 50 < 65 < high < 75
    options = {"speeds": [5, 20], "coherence": [None, coherence]}
    plants = [ct.frd(ROTOR, OMEGA), frf]
    assert src.convergence(rc, plants, 0.2 * LEAD, **options).safe_ranges == [(5, 20)]
    with pytest.warns(UserWarning, match="where points of the frequency response were discarded"):
        check = src.convergence(rc.replace(notches=()), plants, 0.2 * LEAD, **options)
    assert check.safe.tolist() == [True, False]


def test_orders_above_a_notch_learn():
    w = TURN * 120
    plant = ROTOR * (1 - 0.1 * s**2 / (s**2 + 0.02 * w * s + w**2))
    loop, request = (plant, 0.3 * LEAD), REQUEST | {"max_speed": 45}
    with pytest.warns(UserWarning, match="an excluded band freezes the orders from 10.* to 14"):
        rc = src.design_rc(ROTOR, loop[1], frf=ct.frd(plant, OMEGA), **request)
    assert "notches" in rc.explain()
    assert src.convergence(rc, *loop, speeds=[1, 45]).safe_ranges == [(1, 45)]
    assert src.convergence(rc.replace(notches=()), *loop, speeds=w / 17).rate[0] > 1
    ripple = src.PositionMap.from_harmonics([5, 26], period=TURN, cos=[0.1, 3.0])
    ratio, _ = reduction(loop, rc.replace(guard=False), ripple, position=steady(80, w / 17))
    assert ratio[-10:].min() > 100


def test_no_warning_names_an_argument_of_another_function():
    plant = ROTOR * (s**2 - 6 * s + 600**2) / (s**2 + 60 * s + 600**2)
    lead = ct.c2d(ct.tf([1, 20], [1 / 400, 1]), DT, "tustin")
    with warnings.catch_warnings(record=True, action="always") as seen:
        src.design_rc(plant, lead, period=TURN, max_order=40, max_speed=30)
    assert not [item for item in seen if "preview" in str(item.message)]


@pytest.mark.parametrize("seed", [3, 7])
@pytest.mark.thorough
def test_designs_from_random_raw_responses_converge_on_the_true_plant(seed):
    rate, band = raw_responses.design_outcome(seed)
    assert rate < 1
    assert band > 0.5  # seed 7 keeps 0.59: its coherent points end below the band


def test_a_mismatch_at_the_lowest_frequencies_holds_only_those():
    damped = 1 / (0.02 * s**2 + 3 * s)
    plant = 1 / (1 / damped + 4000 / (s / 0.3 + 1))  # and a cable that creeps
    with pytest.warns(UserWarning, match="an excluded band freezes"):
        rc = src.design_rc(damped, LEAD, frf=plant, **REQUEST)
    ((low, high),) = rc.memory.notches
    assert low < 1e-3 < high < 5 < 95 < rc.memory.cutoff
    assert src.convergence(rc, plant, LEAD, speeds=[0.1, 20]).safe_ranges == [(0.1, 20)]
