import tracemalloc

import pytest

from spatialrc.simulation.profiles import move_profile, ramp_profile, reversing_profile

LIMITS = {"max_speed": 1, "max_acceleration": 10, "max_jerk": 100, "dt": 1e-3}
TOO_LONG = {
    "ramp": lambda: ramp_profile([0, 9e5], [1, 1], dt=1e-3),
    "reversing": lambda: reversing_profile(max_speed=1, cycle_time=1, duration=9e5, dt=1e-3),
    "one move": lambda: move_profile([9e5], **LIMITS),
    "many moves": lambda: move_profile([1e4, 0] * 45, **LIMITS),
    "many rests": lambda: move_profile([1, 0] * 45, dwell=1e4, **LIMITS),
}


@pytest.mark.parametrize("name", TOO_LONG)
def test_a_profile_past_the_limit_is_refused_before_it_is_built(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"number of samples .* 5e\+07, got 9\d{8}.*raise dt"):
            TOO_LONG[name]()
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
