import numpy as np
import pytest

from spatialrc.lti.integrators import at_one, integrates


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_integrators_are_counted_although_rounding_scatters_them(count):
    poles = np.roots(np.poly([1.0] * count + [0.5, -0.3]))
    assert at_one(poles).sum() == count
    assert integrates(poles) == (count > 0)


def test_a_negligible_leak_integrates_but_is_no_pole_at_one():
    assert integrates([1 - 1e-7]) and not at_one([1 - 1e-7]).any()
    assert not integrates([1 - 1e-5]) and not integrates([])
