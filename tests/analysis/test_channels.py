import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases import coupled_loops
from cases.coupled_loops import errors, gain, gantry, joint
from cases.loops import DT, PAPER, ROTOR, TURN, rms
from cases.marks import few_of

PLANT, CONTROLLER = gantry()
PITCH, SPEED = 0.032, 0.5
REQUEST = {"period": PITCH, "max_order": 4, "max_speed": SPEED}
OMEGA = TURN * np.geomspace(1, 1900, 500)


@pytest.fixture(scope="module")
def pair():
    return [src.design_rc(PLANT, CONTROLLER, channel=(i, i), **REQUEST) for i in (0, 1)]


def ripple(*orders):
    def disturbance(position):
        angle = TURN * position[:, None] / PITCH + [0, 2]
        return sum(20 / order * np.sin(order * angle + order) for order in orders)

    return disturbance


def test_a_channel_is_the_plant_with_the_other_loop_closed(pair):
    rc = pair[0]
    others = ct.append(ct.ss([], [], [], 0.0, rc.dt), CONTROLLER[1, 1])
    by_hand = ct.feedback(ct.c2d(PLANT, rc.dt), others)[0, 0]
    expected = src.convergence(rc, by_hand, CONTROLLER[0, 0], speeds=[0.2, SPEED])
    found = src.convergence(rc, PLANT, CONTROLLER, speeds=[0.2, SPEED])
    assert_allclose(found.factor, expected.factor, atol=1e-6)
    assert found.modulus_margin == pytest.approx(expected.modulus_margin, rel=1e-3)
    assert found.rate.max() < 0.1
    assert found.channel == rc.channel == rc.replace(gain=0.5).channel == (0, 0)


def test_both_learners_of_a_gantry_reject_its_ripple(pair):
    off, on = (errors(PLANT, CONTROLLER, rcs, SPEED, 12_000, ripple(1, 2)) for rcs in ([], pair))
    assert rms(off[-3000:]) > 4 * rms(on[-3000:])  # slowly, as each disturbs the other


def test_learners_that_are_safe_alone_diverge_together_at_the_predicted_rate(pair):
    pair = [rc.replace(guard=False, adaptive=False) for rc in pair]
    assert all(src.convergence(rc, PLANT, CONTROLLER, speeds=SPEED).safe[0] for rc in pair)
    result = src.convergence(pair, PLANT, CONTROLLER, speeds=[0.1, SPEED])
    assert result.safe.tolist() == [True, False]
    assert result.safe_ranges[0][0] == pytest.approx(0.1)
    assert [learner.channel for learner in result.learners] == [(0, 0), (1, 1)]
    assert "together they diverge" in repr(result)
    error = errors(PLANT, CONTROLLER, pair, SPEED, 30 * 256, ripple(3)).reshape(30, -1)
    assert (rms(error[-1]) / rms(error[-11])) ** 0.1 == pytest.approx(result.rate[1], rel=0.15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [ct.tf, lambda plant: ct.frd(plant, OMEGA)])
def test_transfer_functions_and_frequency_responses_give_the_same_verdict(pair, form):
    expected = src.convergence(pair, PLANT, CONTROLLER, speeds=[0.1, SPEED])
    found = src.convergence(pair, form(PLANT), ct.tf(CONTROLLER), speeds=[0.1, SPEED])
    assert_allclose(found.rate, expected.rate, atol=0.03)
    assert found.safe.tolist() == [True, False]
    rc = src.design_rc(form(PLANT), CONTROLLER, channel=(1, 1), **REQUEST)
    assert src.convergence(rc, PLANT, CONTROLLER, speeds=SPEED).rate[0] < 0.2


@pytest.mark.filterwarnings("ignore::spatialrc.SpatialRCWarning")
@pytest.mark.parametrize(("gains", "stable"), [((1, 0.7), True), ((5, 5), False)])
def test_the_stability_of_all_loops_is_judged(pair, gains, stable):
    controller = CONTROLLER * gain(np.diag(gains))
    assert (abs(ct.feedback(ct.c2d(PLANT, controller.dt), controller).poles()).max() < 1) == stable
    exact = ct.frd(PLANT, OMEGA)
    noise = np.random.default_rng(0).normal(1, 0.005, exact.frdata.shape)
    noisy = ct.frd(exact.frdata * noise, OMEGA)
    assert src.convergence(pair[0], exact, controller, speeds=SPEED).stable is stable
    assert src.convergence(pair[0], noisy, controller, speeds=SPEED).stable in (stable, None)
    if not stable:
        with pytest.raises(ValueError, match="unstable"):
            src.convergence(pair[0], PLANT, controller, speeds=SPEED)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", few_of([ct.ss, lambda plant: ct.frd(plant, OMEGA / 4)], 1))
def test_a_joint_learns_from_its_link_in_an_interconnection(form):
    plant, feedback = joint()
    controller = feedback * gain([[1, 0]])
    request = {"period": TURN, "max_order": 4, "max_speed": 35}
    rc = src.design_rc(form(plant[:, 0]), controller, channel=(1, 0), **request)
    assert src.convergence(rc, plant[:, 0], controller, speeds=35).safe[0]
    blocks = [
        ct.ss(ct.c2d(plant, DT), inputs=["torque", "kinematic"], outputs=["motor", "link"]),
        ct.ss(-feedback, inputs="motor", outputs="u"),
        ct.summing_junction(["-link"], "e", dt=DT),
        ct.summing_junction(["u", "f"], "torque", dt=DT),
        rc,
    ]
    loop = ct.interconnect(blocks, inputs=["p", "kinematic"], outputs="link")
    time = np.arange(1300) * DT
    link = ct.input_output_response(loop, time, [35 * time, 0.015 * np.sin(70 * time)]).y[0]
    assert np.std(link[-180:]) < 0.1 * np.std(link[90:180])


def test_a_channel_may_be_given_by_labels_and_to_a_time_rc():
    plant, feedback = joint(damping=0.4)
    loop = plant[:, 0], feedback * gain([[1, 0]])
    rc = src.design_rc(*loop, channel=("link", "u[0]"), period=TURN, max_order=4, max_speed=35)
    assert rc.channel == (1, 0)
    inverse = src.zpetc(src.complementary_sensitivity(plant[0, 0], feedback))
    timed = src.TimeRC(inverse, 200, gain=0.5, cutoff=100)
    expected = src.convergence(timed, plant[0, 0], feedback).rate
    assert_allclose(src.convergence(timed, *loop, channel=(0, 0)).rate, expected, rtol=1e-4)
    with pytest.raises(ValueError, match="use a SpatialRC"):
        src.convergence(timed, *loop, channel=(1, 0))


@pytest.mark.filterwarnings("ignore:a rate below 1")
def test_two_learners_on_one_axis_must_not_share_a_frequency():
    low, high = (
        src.design_rc(*ROTOR, period=TURN, orders=orders, max_speed=10) for orders in ([1, 2], [9])
    )
    assert src.convergence([low, high], *ROTOR, speeds=10).safe[0]
    assert not src.convergence([low, low], *ROTOR, speeds=10).safe[0]


@pytest.mark.filterwarnings("ignore::spatialrc.DesignWarning")
@pytest.mark.parametrize("seed", few_of([24, 21, *range(25, 60)], 2))
def test_no_random_learners_called_safe_diverge(seed):
    rcs, plant, controller, speed = coupled_loops.random_case(seed)
    result = src.convergence(rcs, plant, controller, speeds=speed)
    assert not result.safe[0] or coupled_loops.growth(rcs, plant, controller, speed) < 1.5


@pytest.mark.parametrize(
    ("plant", "controller", "channel", "message"),
    [
        (PLANT, CONTROLLER, None, r"channel=\(output, input\)"),
        (ct.frd(PLANT, OMEGA), CONTROLLER, None, r"channel=\(output, input\)"),
        (PLANT, CONTROLLER, 0, "a pair"),
        (PLANT, CONTROLLER, (2, 0), "output of channel .* from 0 to 1"),
        (PLANT, CONTROLLER, (0, 0.5), "input of channel"),
        (PLANT, CONTROLLER[0, 0], (0, 0), "controller must have 2 inputs"),
        (*PAPER, (1, 0), "output of channel"),
        (*(ct.append(ct.ss(part), ct.ss(part)) for part in ROTOR), (0, 1), "does not move"),
    ],
)
def test_a_wrong_channel_names_the_remedy(plant, controller, channel, message):
    with pytest.raises((TypeError, ValueError), match=message):
        src.design_rc(plant, controller, channel=channel, **REQUEST)


def test_wrong_lists_of_learners_are_refused(pair):
    for rcs, channel, message in [
        ([], None, "at least one"),
        ([pair[0], None], None, "each of rc"),
        (pair, (0, 0), "for each of the 2 learners"),
        ([rc.replace(channel=None) for rc in pair], None, r"channel=\(output, input\)"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            src.convergence(rcs, PLANT, CONTROLLER, speeds=SPEED, channel=channel)
