import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src
from cases.loops import COGGING, FLEXIBLE, PAPER, SETUP, TURN, spatial

pytestmark = pytest.mark.filterwarnings("ignore:the plant has a lightly damped antiresonance")


@pytest.fixture(scope="module")
def runs():
    return src.examples.paper_study().responses


def test_a_response_shades_every_other_turn(runs):
    given = plt.subplots(3)[1]
    axes = runs["time RC"].plot(ax=given)
    assert axes == list(given)
    assert_allclose(axes[0].lines[0].get_ydata(), runs["time RC"].error)
    assert len(axes[2].patches) == 6
    assert len(plt.get_fignums()) == 1
    with pytest.raises(ValueError, match="ax must be 3"):
        runs["time RC"].plot(ax=given[0])


def test_responses_are_compared_per_period(runs):
    ax = plt.subplots()[1]
    assert src.plot_responses(runs, ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == list(runs)
    assert_allclose(ax.lines[2].get_ydata(), runs["spatial RC"].period_rms())


def test_order_spectra_show_before_and_after(runs):
    before, after = src.plot_order_spectra(runs["spatial RC"], max_order=30).lines
    assert set(np.argsort(before.get_ydata())[-5:]) == set(COGGING.harmonics.order)
    assert after.get_ydata().max() < 1e-8 * before.get_ydata().max()
    assert len(src.plot_order_spectra(runs).lines) == 3


def test_the_learning_filter_plot_shows_the_mode():
    miss = src.plot_learning_filter(spatial(cutoff=150), [PAPER[0], FLEXIBLE[0]], PAPER[1])[2]
    hertz, distance = miss.lines[1].get_data()
    assert hertz[distance.argmax()] == pytest.approx(220, abs=2)
    assert miss.lines[0].get_ydata().max() <= 1 + 1e-9


def test_the_convergence_map_marks_safe_speeds():
    result = src.convergence(SETUP.spatial_rc, *FLEXIBLE, speeds=np.linspace(30, 5, 26))
    ax = result.plot()
    assert_allclose(ax.collections[0].get_array().reshape(-1, 26), result.factor[::-1].T)
    assert_allclose(ax.lines[0].get_xdata(), result.safe_ranges[0])


def test_an_order_spectrum_is_the_dft_on_an_even_grid():
    values = np.random.default_rng(0).normal(size=64)
    position = np.arange(64) / 64 * TURN
    spectrum = src.order_spectrum(position, values, period=TURN, max_order=20)
    assert_allclose(spectrum.amplitude[1:], abs(np.fft.rfft(values))[1:21] / 32)
    with pytest.raises(ValueError, match="max_order must be from 0 to 31"):
        src.order_spectrum(position, values, period=TURN, max_order=40)


def test_a_waterfall_shows_each_order_in_each_period(runs):
    run = runs["spatial RC"].with_units(output="rad")
    ax = src.plot_waterfall(run, max_order=30)
    cells, edges = ax.collections[0].get_array(), run.period_edges()
    first = slice(*edges[:2])
    spectrum = src.order_spectrum(run.position[first], run.error[first], period=TURN, max_order=30)
    assert cells.shape == (30, len(edges) - 1)
    assert cells[8, 0] == pytest.approx(spectrum.amplitude[9])
    assert cells[:, -1].max() < 1e-3 * cells[:, 0].max()
    assert ax.figure.axes[1].get_ylabel() == "Error amplitude (rad)"


def test_an_estimated_frf_is_drawn_beside_its_model():
    omega = np.geomspace(10, 3000, 50)
    frf = ct.frd(ct.c2d(ct.ss(PAPER[0]), 1e-3), omega)
    estimate = src.FRFEstimate(frf, np.where(omega < 2000, 0.9, 0.3))
    gain, _, _ = estimate.plot(model=PAPER[0], unit="rad/A")
    coherent, incoherent, model = (line.get_ydata() for line in gain.lines)
    assert len(incoherent) == np.count_nonzero(omega >= 2000)
    assert_allclose(np.r_[coherent, incoherent], model, rtol=1e-6)
    assert gain.get_ylabel() == "Gain (rad/A)"


def test_measured_loop_gains_are_drawn_on_those_of_the_true_plant():
    rc = src.design_rc(*PAPER, period=TURN, max_order=10, max_speed=20)
    plant, controller = 0.6 * PAPER[0], PAPER[1]
    ripple = src.PositionMap.from_harmonics([3, 8], period=TURN, sin=1.0)
    run = src.simulate(plant, controller, rc, position=0.02 * np.arange(4000), disturbance=ripple)
    hertz, measured = run.learned.plot_loop_gains()[0].lines[0].get_data()
    assert len(hertz) >= 2
    ax = src.plot_learning_filter(rc, plant, controller, learned=run.learned)[0]
    curve, points = ax.lines[0], ax.containers[0].lines[0]
    assert_allclose(list(points.get_ydata()), list(measured))
    true = np.interp(8 * 20 / TURN, *curve.get_data())
    assert abs(run.learned.loop_gains[8].value) == pytest.approx(true, rel=0.15)
    with pytest.raises(ValueError, match="no loop gain has been measured"):
        rc.stepper().learned.plot_loop_gains()


def test_a_time_rc_shows_as_a_table():
    rc = src.TimeRC(src.zpetc(src.complementary_sensitivity(*PAPER)), 500, gain=0.5, cutoff=80)
    assert "500 (0.5 s)" in repr(rc) and "80 Hz" in str(rc)
    assert "<table>" in rc._repr_html_()
