import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatialrc as src
from cases.maps import PITCH, TRAVEL, stage_force, stage_map, uncertain_map

AT = np.linspace(-20, 20, 401)
ALONG = np.linspace(-0.4, 0.8, 1201)


def test_a_travel_map_holds_its_ends():
    stage = stage_map()
    whole = src.PositionMap(stage.basis, stage.weights, stage.spread)
    assert (stage.travel, whole.travel) == (TRAVEL, None)
    assert_allclose(stage(ALONG), stage_force(ALONG.clip(*TRAVEL)), atol=0.02)
    assert_allclose(stage.std(ALONG), whole.std(ALONG.clip(*TRAVEL)))
    assert_array_equal(stage([[-1e300], [1e300]]), whole(np.c_[list(TRAVEL)]))
    assert np.ndim(stage(9)) == np.ndim(stage.std(9)) == 0
    assert repr(stage).startswith("<PositionMap: travel -0.1 to 0.4, values from -")
    assert stage.plot(truth=stage_force).get_xlim() == TRAVEL


@pytest.mark.parametrize("travel", [(1, 0), (1, 1), 0.5, (0, 1, 2), (0, np.inf), (-1e308, 1e308)])
def test_a_travel_must_be_an_interval(travel):
    with pytest.raises(ValueError, match="travel must"):
        src.PositionMap(stage_map().basis, stage_map().weights, travel=travel)


@pytest.mark.parametrize("original", [stage_map(), uncertain_map(1, 0.7, [0, 1, 2.618, 5])])
def test_shifted_mirrored_and_scaled_maps(original):
    cases = [
        (original.shifted(0.13), ALONG + 0.13, 1),
        (original.mirrored(), -ALONG, 1),
        (-2 * original.shifted(0.13).mirrored(), 0.13 - ALONG, -2),
        (original.with_units(value="kN"), ALONG, 1),
    ]
    for derived, position, factor in cases:
        assert_allclose(derived(ALONG), factor * original(position), atol=1e-10)
        assert_allclose(derived.std(ALONG), abs(factor) * original.std(position), atol=1e-10)


@pytest.mark.parametrize("period", [6.0, 2.0, 12.0, 4.0, 6.0001, np.pi])
def test_sums_of_any_periods(period):
    first, second = uncertain_map(1, 6.0, [0, 1, 2.5, 3]), uncertain_map(2, period, [0, 1, 1.5, 7])
    exact = src.PositionMap.from_harmonics([0, 2], period=period, cos=[1, 2])
    for total, sign in (first + second, 1), (second + first, 1), (first - second, -1):
        assert_allclose(total(AT), first(AT) + sign * second(AT), atol=1e-11)
        assert_allclose(total.std(AT), np.hypot(first.std(AT), second.std(AT)))
        assert total.period == max(period, 6)
    assert_allclose((exact - first).std(AT), first.std(AT))
    assert_allclose((exact + exact)(AT), 2 * exact(AT))


def test_a_sum_with_an_uncertainty_of_no_columns():
    one = uncertain_map(1, 6.0, [1, 3])
    sure = (0 * one).shifted(1)
    assert sure.spread.root.shape == (0, 4)
    assert not (sure + sure).std(AT).any()
    assert_allclose((sure + one).std(AT), one.std(AT))


def test_numbers_add_and_a_mean_of_maps_is_surer():
    one = uncertain_map(1, 6.0, [1, 3])
    assert_allclose([(1 - one)(AT), (one - np.float64(1))(AT)], [1 - one(AT), one(AT) - 1])
    mean = sum([one] * 9) * (1 / 9)
    assert_allclose([mean(AT), mean.std(AT)], [one(AT), one.std(AT) / 3], atol=1e-12)
    assert mean.spread.root.shape == one.spread.root.shape
    with pytest.raises(TypeError, match="added to a map"):
        one + "1"


def test_a_sum_checks_units_and_keeps_the_shared_travel():
    stage, ripple = stage_map(), src.PositionMap.from_harmonics(1, period=PITCH, sin=1.0)
    total, inside = ripple + stage, ALONG.clip(*TRAVEL)
    assert (total.travel, total.position_unit, total.value_unit) == (TRAVEL, "m", "N")
    assert_allclose(total(ALONG), stage(inside) + ripple(inside), atol=1e-10)
    assert (stage - stage.mirrored()).travel == (-0.1, 0.1)
    with pytest.raises(ValueError, match="share some travel"):
        stage + stage.shifted(0.5)
    with pytest.raises(ValueError, match=r"same value_unit.*'N' and 'A'"):
        stage - ripple.with_units(value="A")
    with pytest.raises(ValueError, match="same position_unit"):
        stage + ripple.with_units(position="mm")
