from collections import Counter

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ive

import spatialrc as src
from cases import random_loops
from cases.loops import COGGING, DT, FLEXIBLE, PAPER, SETUP, TURN, reduction, s, spatial, steady
from cases.marks import few_of

pytestmark = pytest.mark.filterwarnings("ignore:the plant has a lightly damped antiresonance")

RC = spatial()
OMEGA = TURN * np.geomspace(0.1, 500, 2000)


def growth(rc, speed, turns):
    rms = src.simulate(
        *FLEXIBLE, rc, position=steady(turns, speed), disturbance=COGGING
    ).period_rms()
    return (rms[-1] / rms[-7]) ** (1 / 6)


def test_the_papers_settings_on_the_flexible_plant():
    result = src.convergence(RC, *FLEXIBLE, speeds=[5, 12, 22, -27])
    assert result.safe.tolist() == (result.rate < 1).tolist() == [True, True, False, False]
    assert result.rate[2] == pytest.approx(growth(RC, 22, 18), rel=0.1)
    assert_allclose(result.limiting_frequency[2:], 220, atol=3)
    assert result.safe_ranges == [pytest.approx((5, 17), abs=0.3)]
    assert "UNSAFE" in repr(result)


def test_the_factor_is_the_formula():
    rc = spatial(noise_std=0.05, stride=2).replace(gain=0.8)
    result = src.convergence(rc, *FLEXIBLE, speeds=10)
    z = np.exp(1j * result.orders * 10 * DT)
    true = ct.feedback(ct.c2d(ct.ss(FLEXIBLE[0]), DT), FLEXIBLE[1])
    evidence = TURN / (10 * DT) / 2 * ive(result.orders, 100)
    q = evidence / (evidence + 0.05**2)
    expected = abs(q * (1 - 0.8 * rc.learning_filter(z) * true(z)))
    assert_allclose(result.factor[0], expected, atol=1e-7)


@pytest.mark.parametrize(("retention", "gain", "turns"), [(0.5, 1, 35), (0, 0.7, 28)])
def test_retention_and_gain_predict_the_simulated_growth(retention, gain, turns):
    rc = spatial(retention=retention).replace(gain=gain)
    rate = src.convergence(rc, *FLEXIBLE, speeds=22).rate[0]
    assert rate > 1.1
    assert rate == pytest.approx(growth(rc, 22, turns), rel=0.1)


@pytest.mark.parametrize("retention", [0, 0.6])
def test_the_steady_residual_is_what_simulation_leaves(retention):
    rc = spatial(noise_std=1.0, retention=retention, cutoff=40).replace(gain=0.7)
    speed = TURN / 0.6
    result = src.convergence(rc, *FLEXIBLE, speeds=speed)
    run = src.simulate(*FLEXIBLE, rc, position=steady(40, speed), disturbance=COGGING)
    left = (run.feedforward + run.disturbance)[-600:]
    found = src.order_spectrum(run.position[-600:], left, period=TURN, max_order=27).amplitude
    orders = [1, 3, 9, 18, 27]
    assert_allclose(
        found[orders] / COGGING.harmonics.amplitude, result.residual[0, orders], rtol=0.02
    )
    assert not result.learning[0, 27]


def test_measured_responses_and_lists_give_the_worst_case():
    speeds, controller = [12, 22], PAPER[1]
    expected = src.convergence(RC, *FLEXIBLE, speeds=speeds).rate
    sampled = ct.frd(ct.c2d(ct.ss(FLEXIBLE[0]), DT), OMEGA[:-1])
    shuffled = np.random.default_rng(0).permutation(len(OMEGA) - 1)
    shuffled = ct.frd(sampled.frdata[0, 0, shuffled], OMEGA[shuffled], dt=DT)
    for plant in sampled, shuffled, ct.frd(FLEXIBLE[0], OMEGA):
        found = src.convergence(RC, plant, controller, speeds=speeds).rate
        assert_allclose(found, expected, atol=0.03)
    rigid = src.convergence(RC, *PAPER, speeds=speeds).rate
    worst = src.convergence(RC, [PAPER[0], sampled], controller, speeds=speeds).rate
    assert_allclose(worst, [rigid[0], expected[1]], atol=0.03)


def test_safe_ranges_do_not_step_over_a_narrow_resonance():
    w = TURN * 200
    plant = PAPER[0] * (1 + 0.002 * s**2 / (s**2 + 4e-4 * w * s + w**2))
    rc = spatial(kernel=src.PeriodicKernel(TURN, 5.0) + src.HarmonicKernel(TURN, [40.5]))
    result = src.convergence(rc, plant, PAPER[1], speeds=[20, 45])
    assert result.safe.all()
    (_, below), (above, _) = result.safe_ranges
    assert 25 < below < w / 40.5 < above < 37
    assert src.convergence(rc, plant, PAPER[1], speeds=w / 40.5).limiting_order[0] == 40.5


@pytest.mark.parametrize(
    ("rc", "plant", "speed", "note"),
    [
        (RC, PAPER[0], 60, "alias"),
        (spatial(stride=20), PAPER[0], 4, "alias"),
        (spatial(update="sample"), PAPER[0], 4, "update='sample'"),
        (RC, ct.frd(PAPER[0], OMEGA[OMEGA < 300]), 10, "above the measured"),
        (RC, ct.frd(PAPER[0], OMEGA[OMEGA > 30]), 10, "below the measured"),
    ],
)
def test_failed_assumptions_are_reported_instead_of_safety(rc, plant, speed, note):
    with pytest.warns(UserWarning, match=note):
        result = src.convergence(rc, plant, PAPER[1], speeds=speed)
    assert result.rate[0] < 1
    assert not result.safe[0]
    assert not result.safe_ranges
    assert note in repr(result)


@pytest.mark.thorough
def test_a_period_shorter_than_the_transient_is_not_called_safe():
    rc, plant, controller, speed = random_loops.random_case(189)  # the plain formula gives 0.96
    rc = rc.replace(adaptive=False, noise_std=1e-6)  # which takes the full steps that are judged
    result = src.convergence(rc, plant, controller, speeds=speed)
    assert result.rate[0] > 1
    assert "transient" in result.notes[0]
    assert random_loops.diverges(rc, plant, controller, speed, 0)


@pytest.mark.parametrize("first", few_of(range(0, 200, 25), 1))
def test_no_random_case_called_safe_diverges(first):
    counts = Counter(map(random_loops.outcome, range(first, first + 25)))
    assert counts["safe", True] == 0
    assert counts["safe", False] >= 13


def test_time_rc_has_the_classic_criterion():
    inverse = SETUP.time_rc.learning_filter
    true = ct.feedback(ct.c2d(ct.ss(FLEXIBLE[0]), DT) * FLEXIBLE[1])
    angle = np.linspace(0.01, np.pi, 20_000)
    miss = abs(1 - 0.9 * inverse(np.exp(1j * angle)) * true(np.exp(1j * angle)))
    for q, shape in ([1], 1), ([0.25, 0.5, 0.25], np.cos(angle / 2) ** 2):
        rc = src.TimeRC(inverse, 200, gain=0.9, q_filter=q)
        result = src.convergence(rc, *FLEXIBLE)
        assert result.rate[0] == pytest.approx((shape * miss).max(), rel=1e-3)
        ratio, _ = reduction(FLEXIBLE, rc, position=steady(30, TURN / 0.2))
        assert result.safe[0] == (ratio[-1] > ratio[15] * 0.9)
