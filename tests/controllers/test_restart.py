"""Everything learned can be saved, and can start another controller."""

import numpy as np
import pytest

import spatialrc as src
from cases.drives import DT, LEAD, ROTOR, TURN, cogging, gain, loaded

TIME = np.arange(6000) * DT
SWING = 25 * TIME + 3 * np.sin(5 * TIME)
CURRENT = 3 * np.sin(TURN * TIME / 1.7)


def run(rc, samples=None, **options):
    given = {"reference": SWING[:samples], "signals": {"current": CURRENT[:samples]}}
    return src.simulate(ROTOR, LEAD, rc, disturbance=loaded, **given | options)


@pytest.fixture(scope="module")
def rc():
    request = {"period": TURN, "max_order": 12, "max_speed": 60, "scaled_by": ["current"]}
    return src.design_rc(ROTOR, LEAD, **request, terms=["velocity", "acceleration"])


@pytest.fixture(scope="module")
def learned(rc):
    return run(rc).learned


def test_a_file_holds_every_map_and_term(learned, tmp_path):
    learned.save(tmp_path / "axis.json")
    loaded = src.load_feedforward(tmp_path / "axis.json")
    assert loaded.terms == {name: term.value for name, term in learned.terms.items()}
    assert loaded.terms == pytest.approx({"velocity": 0.01, "acceleration": 0.02}, rel=0.02)
    assert loaded.ranges["current"] == pytest.approx((-3, 3), rel=0.02)
    assert list(loaded.maps) == ["plain", "current"]
    for name, part in learned.maps.items():
        assert np.array_equal(loaded.maps[name](SWING), part(SWING))
        assert loaded.maps[name].std(SWING) == pytest.approx(part.std(SWING))


def test_a_restart_compensates_at_once_and_goes_on_doing_so(rc, learned, tmp_path):
    learned.save(tmp_path / "axis.json")
    starts = learned, learned.feedforward, src.load_feedforward(tmp_path / "axis.json")
    first, *others = (run(rc.replace(initial_map=start), 2000) for start in starts)
    for other in others:
        assert np.array_equal(other.error, first.error)
    off = run(None, 2000)
    for part in np.split(np.arange(300, 2000), 5):
        assert gain(off, first, part) > 50


def test_the_transient_of_a_restart_is_not_learned_later():
    rc = src.design_rc(ROTOR, LEAD, period=TURN, max_order=12, max_speed=60, scaled_by=["current"])
    noise = np.random.default_rng(0).normal(0, 1e-5, len(TIME))
    given = {"reference": None, "position": 30 * TIME, "noise": noise}
    again = run(rc.replace(initial_map=run(rc, **given).learned), **given).period_rms()
    assert again[1:].max() < 3 * np.median(again)


def test_it_plays_what_was_stored_while_learning_is_paused(rc, learned):
    stepper = rc.replace(initial_map=learned, fade_time=0, map_offset=0.3).stepper()
    maps, terms = learned.maps, learned.feedforward.terms
    for p in np.linspace(0, 1, 30):
        expected = maps["plain"](p + 0.3) + 2 * maps["current"](p + 0.3)
        expected += 20 * terms["velocity"] + 50 * terms["acceleration"]
        assert stepper.step(1.0, p, v=20, a=50, current=2, learn=False) == pytest.approx(expected)


def test_a_wrong_start_is_corrected(rc, learned):
    stale = src.Feedforward({name: -0.5 * part for name, part in learned.maps.items()})
    assert gain(run(None), run(rc.replace(initial_map=stale)), slice(-1000, None)) > 50


def test_a_map_that_the_kernel_lacks_is_played_unchanged(rc, learned):
    own = src.SpatialRC(
        rc.learning_filter,
        src.GPMemory(src.HarmonicKernel(TURN, [1, 12])),
        initial_map=src.Feedforward({"current": learned.maps["current"]}),
    )
    assert own.input_labels == ["e", "p", "current"]
    after = run(own, 3000, reference=None, position=SWING[:3000]).learned.maps
    assert after["current"](SWING) == pytest.approx(learned.maps["current"](SWING))
    assert after["plain"](SWING) == pytest.approx(-cogging(SWING), abs=0.01)


def test_bad_input(rc, learned):
    with pytest.raises(ValueError, match="which the memory lacks"):
        rc.replace(initial_map=learned, terms=())
    with pytest.raises(TypeError, match="load_feedforward"):
        rc.replace(initial_map="axis.json")
