import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialrc as src

DT = 1e-3
LOOP = ct.tf(1, [0.02, 0.01, 0]), ct.c2d(ct.tf([3.8, 240], [1 / 560, 1]), DT, "tustin")
L = src.zpetc(src.complementary_sensitivity(*LOOP))


@pytest.mark.parametrize("learning_filter", [L, src.PreviewFilter(ct.tf(2, 1, DT), 0)])
def test_linearize_gives_the_transfer_function(learning_filter):
    z = np.exp(1j * np.array([0.01, 0.3, 2.0]))
    rc = src.TimeRC(learning_filter, 40, gain=0.7, q_filter=[0.25, 0.5, 0.25])
    memory = (z + 2 + 1 / z) / 4 / z**40
    expected = 0.7 * memory * learning_filter(z) / (1 - memory)
    assert_allclose(ct.linearize(rc, 0, 0)(z), expected, rtol=1e-6)


@pytest.mark.parametrize("samples", [30, 30.4])
def test_the_linear_system_is_what_simulate_runs(samples):
    rc = src.TimeRC(L, samples, gain=0.5, q_filter=[0.25, 0.5, 0.25])
    run = src.simulate(*LOOP, rc, load=np.sin(np.arange(200) / 5))
    replayed = ct.forced_response(ct.linearize(rc, 0, 0), U=run.error).outputs
    assert_allclose(replayed, run.feedforward, atol=1e-9)
