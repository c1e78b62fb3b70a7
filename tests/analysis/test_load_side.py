import ast

import control as ct
import numpy as np
import pytest

import spatialrc as src
from cases.coupled_loops import gain, joint
from cases.loops import DT, ROTOR, TURN
from spatialrc.frf.antiresonances import antiresonances

pytestmark = pytest.mark.filterwarnings("error")

REQUEST = {"period": TURN, "max_order": 4, "max_speed": 35}
OMEGA = TURN * np.geomspace(0.5, 480, 400)
PLANT, FEEDBACK = joint()
MOTOR = PLANT[0, 0]


@pytest.mark.parametrize(
    ("plant", "controller", "channel"),
    [
        (MOTOR, FEEDBACK, None),
        (ct.frd(MOTOR, OMEGA), FEEDBACK, None),
        (PLANT[:, 0], FEEDBACK * gain([[1, 0]]), (0, 0)),
    ],
)
def test_learning_on_the_motor_at_an_antiresonance_warns(plant, controller, channel):
    with pytest.warns(src.DesignWarning, match=r"antiresonance at 11\.\d Hz"):
        rc = src.design_rc(plant, controller, channel=channel, **REQUEST)
    assert "antiresonance" in rc.explain()
    with pytest.warns(src.DesignWarning, match="antiresonance") as caught:
        assert "antiresonance" in repr(src.convergence(rc, plant, controller, speeds=35))
    src.convergence(rc, plant, controller, speeds=[5, 12])  # Order 4 stays under 8 Hz.
    advice = ast.literal_eval(str(caught[0].message).split("notches=")[1])
    src.convergence(rc.replace(notches=advice), plant, controller, speeds=[5, 35])


def test_rigid_damped_and_slow_axes_do_not_warn():
    src.design_rc(*ROTOR, **REQUEST)
    src.design_rc(joint(damping=0.25)[0][0, 0], FEEDBACK, **REQUEST)
    src.design_rc(MOTOR, FEEDBACK, period=TURN, max_order=4, max_speed=12)


@pytest.mark.parametrize("damping", [0.005, 0.03, 0.08])
def test_frequency_and_damping_are_those_of_the_zeros(damping):
    motor = joint(damping)[0][0, 0]
    zero = motor.zeros()[0]
    (found,) = antiresonances(OMEGA * DT, motor(1j * OMEGA))
    assert found.angle == pytest.approx(abs(zero) * DT, rel=0.03)
    assert found.damping == pytest.approx(-zero.real / abs(zero), rel=0.25)


def test_noise_and_missing_points_neither_hide_nor_invent_an_antiresonance():
    generator = np.random.default_rng(1)
    kept = OMEGA[abs(OMEGA / (TURN * 11.25) - 1) > 0.06]
    for plant, expected in (MOTOR, 1), (PLANT[1, 0], 0), (joint(0.3)[0][0, 0], 0), (ROTOR[0], 0):
        exact = plant(1j * kept)
        for _ in range(20):
            noise = generator.normal(0, 0.05, (len(kept), 2)) @ [1, 1j]
            assert len(antiresonances(kept * DT, exact * (1 + noise))) == expected


def test_the_antiresonance_of_a_measured_stage_is_found(stage_frf):
    found = antiresonances(stage_frf.omega, stage_frf.frdata[0, 0])
    assert found[0].angle / TURN == pytest.approx(44.5, abs=1.5)
