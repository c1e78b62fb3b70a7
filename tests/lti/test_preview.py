import copy
import pickle

import control as ct
import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal

from spatialrc.lti.inverse import learning_filter
from spatialrc.lti.preview import PreviewFilter

DT = 1e-3
CAUSAL = ct.tf([2, -1, 0.3], [1, -1.5, 0.5], DT)
Z = np.exp(1j * np.linspace(0.1, 3, 12))


def test_evaluates_with_preview():
    L = PreviewFilter(CAUSAL, 3)
    assert_allclose(L(Z.reshape(3, 4)), (Z**3 * CAUSAL(Z)).reshape(3, 4))
    assert isinstance(L(1j), complex)
    assert L(1) == np.inf
    assert_allclose(L.to_tf()(Z), L(Z))


def test_frequency_response_plots():
    L = PreviewFilter(CAUSAL, 3)
    data = L.frequency_response(np.angle(Z)[::-1] / DT)
    assert data.dt == DT
    assert_allclose(data.frdata[0, 0], L(Z))
    plt.switch_backend("agg")
    plot = ct.bode_plot(L.frequency_response())
    omega, gain = plot.lines[0, 0][0].get_data()
    plt.close(plot.figure)
    assert_allclose(gain, abs(L(np.exp(1j * omega * DT))))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda L: pickle.loads(pickle.dumps(L))])
@pytest.mark.parametrize("causal", [CAUSAL, ct.tf(2, 1, DT)])
def test_copies(clone, causal):
    L = PreviewFilter(causal, 3)
    other = clone(L)
    assert (other.preview, other.dt) == (3, DT)
    assert_array_equal(other(Z), L(Z))


def test_inaccurate_transfer_function_is_refused(stage):
    with pytest.raises(ValueError, match="cannot hold"):
        learning_filter(*stage, dt=1e-4).to_tf()


@pytest.mark.parametrize(
    ("causal", "preview", "message"),
    [
        (CAUSAL, -1, "preview must be at least 0"),
        (CAUSAL, 1.5, "whole number"),
        (ct.tf(1, [1, 1]), 0, "causal must be discrete"),
        (ct.tf(1, [1, 0.5], True), 0, "known sample time"),
        (ct.tf([1, 0], 1, DT), 0, "must be proper"),
        (ct.tf(1, [1, -1.00001], DT), 0, "must be stable"),
        (ct.tf(1, [1, 1], DT), 0, "must be stable"),
        (ct.tf(1, [1, -1, 1], DT), 0, "must be stable"),
    ],
)
def test_bad_input(causal, preview, message):
    with pytest.raises(ValueError, match=message):
        PreviewFilter(causal, preview)
