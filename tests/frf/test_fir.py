import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cases.random_plants import loop_of, paper_loop
from spatialrc.frf.fir import fir_learning_filter

DT = 1e-3
PLANT, LEAD = paper_loop()
OMEGA = 2 * np.pi * np.geomspace(1, 300, 300)
FRF = ct.frd(PLANT, OMEGA)
s = ct.tf("s")


def residual(L, plant, controller, hertz):
    angle = 2 * np.pi * hertz * L.dt
    p, c = loop_of(plant, controller, L.dt).responses(angle)
    return abs(1 - L(np.exp(1j * angle)) * p / (1 + p * c))


@pytest.mark.filterwarnings("ignore:frf. discarded")
def test_stage_from_its_measurement(stage, stage_frf):
    L = fir_learning_filter(stage_frf, stage[1], dt=5e-4)
    hertz = np.arange(0.01, 600, 0.25)
    error = residual(L, *stage, hertz)
    assert error.max() < 1
    assert error[(hertz < 38) | ((hertz > 52) & (hertz < 400))].max() < 0.5
    assert np.count_nonzero(L.causal.A) < L.causal.nstates + 10


@pytest.mark.parametrize("gain", [1e-9, 1e9])
@pytest.mark.parametrize("controller", [LEAD, LEAD * (1 + 30 / s)])
def test_clean_response_at_any_scale(gain, controller):
    L = fir_learning_filter(ct.frd(gain * PLANT, OMEGA), controller / gain, dt=DT, taps=128)
    error = residual(L, gain * PLANT, controller / gain, np.geomspace(5, 250, 300))
    assert error.max() < 0.15


def test_unstable_controller_is_left_to_the_taps():
    controller = LEAD * (s + 30) / (s - 1)
    L = fir_learning_filter(FRF, controller, dt=DT, taps=128)
    assert not L.causal.poles().any()
    assert residual(L, PLANT, controller, np.geomspace(5, 250, 300)).max() < 0.5


def test_integrator_is_right_below_the_measured_band():
    controller = LEAD * (1 + 30 / s)
    L = fir_learning_filter(FRF, controller, dt=DT, taps=64)
    assert residual(L, PLANT, controller, np.geomspace(1e-4, 1, 30)).max() < 0.02


def test_few_noisy_uneven_points_and_many_taps():
    rng = np.random.default_rng(0)
    omega = 2 * np.pi * 300 ** rng.uniform(0, 1, 80)
    values = PLANT(1j * omega) * (1 + 0.05 * (rng.normal(size=80) + 1j * rng.normal(size=80)))
    L = fir_learning_filter(ct.frd(values, omega), LEAD, dt=DT, taps=400, preview=50)
    assert (L.preview, L.causal.nstates) == (50, 401)
    assert residual(L, PLANT, LEAD, np.linspace(0.1, 220, 2000)).max() < 0.4
    assert residual(L, PLANT, LEAD, np.linspace(220, 499, 500)).max() < 1.1


def test_fades_out_above_max_frequency():
    L = fir_learning_filter(FRF, LEAD, dt=DT, taps=256, max_frequency=80)
    assert residual(L, PLANT, LEAD, np.linspace(0.1, 75, 200)).max() < 0.1
    assert_allclose(residual(L, PLANT, LEAD, np.linspace(130, 499, 200)), 1, atol=0.05)


def test_poor_fit_warns():
    delayed = ct.frd(PLANT(1j * OMEGA) * np.exp(-0.2j * OMEGA), OMEGA)
    with pytest.warns(UserWarning, match="the fit is poor"):
        fir_learning_filter(delayed, 1.0, dt=DT, taps=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": None}, "no sample time"),
        ({"taps": 0}, "taps must be from 1"),
        ({"taps": 8, "preview": 8}, "less than taps"),
        ({"max_frequency": -1}, "max_frequency must be positive"),
        ({"max_frequency": 0.5}, "at least 8"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fir_learning_filter(FRF, LEAD, **{"dt": DT, **options})
