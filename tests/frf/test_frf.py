"""Raw frequency responses: what is discarded, the loop's stability, and the estimate from a log."""

from collections import Counter

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from cases import raw_responses
from spatialrc.frf.estimate import estimate_frf
from spatialrc.frf.measured import measured
from spatialrc.frf.nyquist import stability
from spatialrc.lti.systems import sampled_feedback

DT, TURN, s = 1e-3, 2 * np.pi, ct.tf("s")
ROTOR = 1 / (0.02 * s**2 + 0.01 * s)
LEAD = sampled_feedback(ct.tf([3.8, 240], [1 / 560, 1]), DT)
PI = sampled_feedback(0.4 + 4 / s, DT)
LINEAR, LOG = 0.4 * np.arange(1, 1250), np.geomspace(0.1, 499, 400)


def exact(plant, hertz):
    return ct.c2d(ct.ss(plant), DT)(np.exp(1j * TURN * hertz * DT))


def noise(count, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]


def read(values, hertz, controller=LEAD, **options):
    return measured("frf", ct.frd(values, TURN * hertz, dt=DT), controller, **options)


def lost(points, hertz):
    """Indices of the points that were discarded."""
    return np.flatnonzero(~np.isin(TURN * hertz * DT, points.angle)).tolist()


def mode(hertz, damping, share):
    w = TURN * hertz
    return 1 + share * s**2 / (s**2 + 2 * damping * w * s + w**2)


def test_only_a_continuous_response_gets_the_hold():
    hertz = np.geomspace(1, 30, 20)
    frf = ct.frd(ROTOR, TURN * hertz)
    held, plain = measured("frf", frf, LEAD), measured("frf", frf, LEAD, sampled=True)
    assert_allclose(held.values, exact(ROTOR, hertz), rtol=1e-4)
    assert_allclose(plain.values, frf.frdata[0, 0])
    assert "sampled=True" in held.notes[0]
    assert "no hold was added" in plain.notes[0]


def test_points_are_sorted_merged_and_cut_with_their_coherence():
    hertz = np.r_[600, 0, 7, 9, LOG[::-1], LOG[200]]
    values = np.r_[1, np.inf, np.nan, 0, exact(ROTOR, LOG[::-1]), 1e3]
    coherence = np.r_[1, np.nan, 1, 1, np.arange(400) != 99, 0.1]
    points = read(values, hertz, coherence=coherence)
    assert_allclose(points.values, exact(ROTOR, np.delete(LOG, 300)), rtol=1e-5)
    assert (
        f"0 Hz; 7, 9 Hz (zero or not finite); {LOG[300]:.4g} Hz (low coherence)" in points.discarded
    )


@pytest.mark.parametrize(
    ("frd", "coherence", "error", "message"),
    [
        (ROTOR, None, TypeError, "must be a FrequencyResponseData"),
        (ct.frd(np.ones((2, 1, 3)), [1, 2, 3]), None, ValueError, "SISO"),
        (ct.frd([1, 1], [1, 2], dt=0.01), None, ValueError, "sample times must match"),
        (ct.frd(ROTOR, LOG + 4000), None, ValueError, "Nyquist"),
        (ct.frd(ROTOR, LOG), [1, 1], ValueError, "each of the 400 points of frf, got 2"),
        (ct.frd(ROTOR, LOG), np.full(400, 95), ValueError, "from 0 to 1, got 95"),
        (ct.frd(ROTOR, LOG), np.full(400, 0.2), ValueError, "its best is 0.2 at"),
    ],
)
def test_bad_response(frd, coherence, error, message):
    with pytest.raises(error, match=message):
        measured("frf", frd, LEAD, coherence)


@pytest.mark.parametrize("hertz", [LINEAR, LOG])
@pytest.mark.parametrize(("plant", "controller"), [(ROTOR, LEAD), (1 / (0.015 * s), PI)])
@pytest.mark.parametrize("size", [0, 0.03])
def test_just_the_bad_points_are_discarded(hertz, plant, controller, size):
    values = exact(plant, hertz) * (1 + noise(len(hertz), size))
    bad = {0: 3e-4, 1: 0.05j, 2: -0.2, 60: -1, 125: 30, 126: 8j, 250: 0.01, 254: 3}
    values[list(bad)] *= list(bad.values())
    values[-40:] = 5 * abs(values[-40]) * noise(40, 1, seed=1)
    points = read(values, hertz, controller)
    assert [i for i in lost(points, hertz) if i < len(hertz) - 42] == list(bad)
    assert len(lost(points, hertz)) >= len(bad) + 38
    below = np.geomspace(0.01, 1, 9) * hertz[3]
    true, law = 1 / exact(plant, below), controller(np.exp(1j * TURN * below * DT))
    assert_allclose((1 / points(TURN * below * DT) + law) / (true + law), 1, atol=0.03)


@pytest.mark.parametrize("damping", [0.002, 0.02])
@pytest.mark.parametrize("share", [-0.5, 0.03, 1.5])
@pytest.mark.parametrize(("hertz", "point"), [(LINEAR, 40), (LOG, 330)])
def test_a_sharp_mode_on_one_point_is_kept(damping, share, hertz, point):
    values = exact(ROTOR * mode(hertz[point], damping, share), hertz) * (
        1 + noise(len(hertz), 0.01)
    )
    assert lost(read(values, hertz), hertz) == []
    leaky = np.where(np.arange(len(hertz)) == point, 0.4, 1)
    assert lost(read(values, hertz, coherence=leaky), hertz) == []


def test_a_mode_between_the_points_is_drawn_at_its_height():
    plant = ROTOR * mode(np.sqrt(LOG[330] * LOG[331]), 0.002, 0.02)
    angle, values = read(exact(plant, LOG), LOG).resolved()
    hertz = angle / (TURN * DT)
    assert_allclose(values, exact(plant, hertz), rtol=0.1)
    assert abs(values / exact(ROTOR, hertz)).max() > 5


def test_the_verdict_on_random_raw_responses_is_that_of_the_poles():
    counts = Counter(map(raw_responses.stability_outcome, range(30)))
    assert counts[True, False] == counts[False, True] == 0
    assert counts[True, True] + counts[False, False] >= 23  # of 200 loops, 86% get a verdict
    assert counts[False, False] >= 3


def test_the_verdict_on_a_mode_between_the_points_does_not_depend_on_ties(monkeypatch):
    """The modes tried share their widths, and processors sort equal numbers differently."""
    argsort, verdicts = np.argsort, set()
    for seed in range(6):

        def with_shuffled_ties(values, seed=seed, **options):
            order = np.random.default_rng(seed).permutation(len(values))
            return order[argsort(np.asarray(values)[order], kind="stable")]

        monkeypatch.setattr(np, "argsort", with_shuffled_ties)
        verdicts.add(raw_responses.stability_outcome(11))
    assert verdicts == {(None, True)}


def test_the_modulus_margin_is_python_controls():
    verdict = stability(read(exact(ROTOR, LOG), LOG), LEAD)
    loop = ct.frd(ct.c2d(ct.ss(ROTOR), DT) * LEAD, TURN * LINEAR)
    assert verdict.stable
    assert verdict.margin == pytest.approx(abs(1 + loop.frdata).min(), rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "hertz", "words"),
    [
        (ROTOR, LOG[LOG < 15], "measure higher"),
        (ROTOR * mode(np.sqrt(LOG[330] * LOG[331]), 0.001, -0.05), LOG, "too far apart"),
    ],
)
def test_too_few_points_cannot_tell(plant, hertz, words):
    verdict = stability(read(exact(plant, hertz), hertz), LEAD)
    assert verdict.stable is None
    assert words in verdict.note


def test_the_stage_is_stable_and_keeps_its_modes(stage, stage_frf):
    law = sampled_feedback(stage[1], 5e-4)
    points = measured("frf", stage_frf, law)
    assert len(points.angle) >= len(stage_frf.omega) - 3
    assert stability(points, law).stable


@pytest.mark.parametrize(("plant", "controller"), [(ROTOR, LEAD), (1 / (0.015 * s + 0.01), PI)])
def test_the_estimate_is_not_biased_by_feedback(plant, controller):
    excitation, load = np.random.default_rng(0).normal(size=(2, 60_000)) * [[1], [0.6]]
    held = ct.c2d(plant, DT)

    def through(system, values):
        num, den = signal.ss2tf(*ct.ssdata(system))
        return signal.lfilter(num[0], den, values)

    output = through(ct.feedback(ct.ss(held), controller), excitation + load)
    command = excitation - through(controller, output)
    travel = 30 * DT * np.arange(len(output))
    frf, coherence = estimate_frf(
        excitation=excitation, command=command, output=output + travel, dt=DT, resolution=1
    )
    true, good = exact(plant, frf.omega / TURN), coherence > 0.6
    direct = signal.csd(command, output, nperseg=1000)[1] / signal.welch(command, nperseg=1000)[1]
    assert frf.dt == DT
    assert good.mean() > 0.9
    assert abs(frf.frdata[0, 0] / true - 1)[good].max() < 0.25
    assert abs(np.mean((frf.frdata[0, 0] / true)[good][:20]) - 1) < 0.04
    assert abs(np.mean((direct[2:] / true)[:4]) - 1) > 0.15


def test_a_log_that_cannot_give_a_response():
    a, b, c = np.random.default_rng(0).normal(size=(3, 2000))
    with pytest.warns(UserWarning, match="explains little"):
        estimate_frf(excitation=a, command=b, output=c, dt=DT)
    with pytest.raises(ValueError, match="excitation must vary"):
        estimate_frf(excitation=0 * a, command=b, output=c, dt=DT)
    with pytest.raises(ValueError, match="resolution must be from 2 to"):
        estimate_frf(excitation=a, command=b, output=c, dt=DT, resolution=0.1)
