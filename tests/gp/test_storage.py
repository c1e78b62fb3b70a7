import base64
import json
import os
import zlib
from pathlib import Path

import numpy as np
import pytest

import spatialrc as src
from cases import dense_gp
from cases.maps import stage_map, uncertain_map
from spatialrc.gp import _storage
from spatialrc.gp.feedforward import Feedforward, load_feedforward
from spatialrc.gp.position_map import load_map

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "map_v1.json"
VERSION_2 = VERSION_1.with_name("map_v2.json")
AT = np.linspace(-900, 900, 301)


def test_the_version_1_file_still_gives_its_posterior():
    def kernel(a, b):
        return sum(np.cos(np.radians(m * np.subtract.outer(a, b))) for m in (0, 1, 2.5, 3))

    p = np.arange(40) * 9.3
    y = np.sin(np.radians(3 * p)) + 0.2 * np.cos(np.radians(2.5 * p)) + 0.1
    loaded = load_map(VERSION_1)
    expected = dense_gp.posterior(kernel, 0.1, p, y, AT)
    np.testing.assert_allclose([loaded.mean(AT), loaded.std(AT)], expected, atol=1e-9)
    assert (loaded.period, loaded.position_unit, loaded.value_unit) == (360, "°", "A")


def test_round_trips_are_exact(tmp_path):
    p, y = np.random.default_rng(0).normal(size=(2, 300)) * [[9], [0.1]]
    kernel = src.PeriodicKernel() + src.PeriodicKernel(2.4, 0.5) + src.HarmonicKernel(7, 2.618)
    summed = src.fit_map(p, y, kernel=kernel, noise_std=0.1, value_unit='µ"\n')
    chosen = src.fit_map(p, y + np.sin(5 * p), period=2 * np.pi, offset=True)
    empty = src.fit_map(p, y, period=2 * np.pi, offset=True, max_order=3)
    plain = src.PositionMap.from_harmonics([0, 1.5], period=1e-3, cos=[1e-300, 1 / 3])
    for original in summed, -summed.shifted(0.3), chosen, empty, empty.shifted(1), plain:
        original.save(tmp_path / "map.json")
        loaded = load_map(str(tmp_path / "map.json"))
        np.testing.assert_array_equal(loaded.mean(AT), original.mean(AT))
        np.testing.assert_array_equal(loaded.std(AT), original.std(AT))
        assert (loaded.period, loaded.value_unit) == (original.period, original.value_unit)
    assert json.loads((tmp_path / "map.json").read_text())["sign"] == "added to the command"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(tmp_path, encoding):
    text = json.dumps(json.loads(VERSION_1.read_text()), indent=4, ensure_ascii=False)
    (tmp_path / "map.json").write_text(text, encoding=encoding, newline="\r\n")
    loaded = load_map(tmp_path / "map.json")
    np.testing.assert_array_equal(loaded.std(AT), load_map(VERSION_1).std(AT))
    assert loaded.position_unit == "°"


@pytest.mark.parametrize("source", [VERSION_1, VERSION_2])
def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch, source):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "map.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*map\.json"):
        load_feedforward(source).save(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("source", "load"), [(VERSION_1, load_map), (VERSION_2, load_feedforward)])
def test_truncated_foreign_and_oversized_files(tmp_path, source, load):
    path, content = tmp_path / "map.json", source.read_bytes()
    broken = [content[:size] for size in range(0, len(content) - 1, 41)]
    for damaged in [*broken, b"[" * 10**5, b"\x80\x04\x95"]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated"):
            load(path)
    for foreign in "[1, 2]", '{"version": 1}':
        path.write_text(foreign)
        with pytest.raises(ValueError, match="not a map"):
            load(path)
    for crowd in "[]," * 2**22, "0," * 2**23:
        path.write_text(f"[{crowd}0]")
        with pytest.raises(ValueError, match="too large"):
            load(path)
    os.truncate(path, 2**27 + 1)
    with pytest.raises(ValueError, match="too large"):
        load(path)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["version"], 2, "maps"),
        (["version"], 3, "newer.*upgrade"),
        (["version"], "1", "version"),
        (["sign"], "subtracted", "sign"),
        (["period"], -1, "positive"),
        (["period"], 10**400, "damaged"),
        (["units"], None, "missing"),
        (["series"], [], "series"),
        (["series", 0, "cos"], [1.0], "coefficients"),
        (["series", 0, "cos", 1], float("nan"), "finite"),
        (["series", 0, "cos", 1], "0.5", "numbers only"),
        (["uncertainty", "columns", 0], 10**6, "columns"),
        (["uncertainty", "rank"], 10**9, "rank"),
        (["uncertainty", "root"], "AAAA", "damaged"),
        (["uncertainty", "root"], base64.b64encode(zlib.compress(bytes(999))).decode(), "7 by 7"),
    ],
)
def test_damaged_fields(tmp_path, keys, value, message):
    with pytest.raises(ValueError, match=f"json .*{message}"):
        load_map(edited(VERSION_1, tmp_path, keys, value))


def edited(source, folder, keys, value):
    part = fields = json.loads(source.read_text())
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (folder / "map.json").write_text(json.dumps(fields))
    return folder / "map.json"


def test_the_version_2_file_still_gives_what_was_saved():
    loaded, position = load_feedforward(VERSION_2), np.linspace(-1, 1, 201)
    assert list(loaded.maps) == ["plain", "current"]
    assert loaded.terms == {"friction": 0.3, "acceleration": 5.0}
    assert loaded.ranges == {"current": (-2.0, 3.5)}
    plain, scaled = loaded.maps.values()
    angle = 2 * np.pi * position.clip(-0.1, 0.4) / 0.6
    np.testing.assert_allclose(plain(position), 0.25 + 2 * np.cos(angle) - np.sin(3 * angle))
    spread = 0.1 * np.cos(angle) + 0.02 * np.sin(3 * angle), 0.05 * np.sin(3 * angle)
    np.testing.assert_allclose(plain.std(position), np.hypot(*spread))
    np.testing.assert_allclose(
        scaled(position), np.sin(2 * np.pi * position / 0.15) / 8, atol=1e-12
    )
    assert (plain.period, plain.travel, plain.value_unit) == (0.2, (-0.1, 0.4), "N")
    assert (scaled.travel, scaled.spread, scaled.position_unit) == (None, None, "m")


def test_a_feedforward_comes_back_exactly(tmp_path):
    maps = {
        "speed_squared": uncertain_map(1, 6.0, [0, 2.5]) - uncertain_map(2, 4.0, [0, 1, 3]),
        "plain": stage_map().shifted(1 / 3).mirrored(),
        'µ "\n': src.PositionMap.from_harmonics(0, period=1e-3, cos=1e-300),
    }
    terms, ranges = {"snap": np.float32(1e-20), "friction": 1}, {"direction": np.ones(2)}
    original = Feedforward(maps, terms, ranges)
    original.save(path := tmp_path / "axis.json")
    loaded = load_feedforward(path)
    assert (loaded.terms, loaded.ranges) == (original.terms, {"direction": (1.0, 1.0)})
    assert repr(loaded) == repr(original)
    for name, part in maps.items():
        np.testing.assert_array_equal(loaded.maps[name].mean(AT / 900), part.mean(AT / 900))
        np.testing.assert_array_equal(loaded.maps[name].std(AT / 900), part.std(AT / 900))
        assert loaded.maps[name].travel == part.travel
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()


def test_the_oldest_version_that_holds_everything_is_written(tmp_path):
    path, alone = tmp_path / "map.json", load_feedforward(VERSION_1)
    assert (list(alone.maps), alone.terms, alone.ranges) == (["plain"], {}, {})
    for saved in alone, alone.maps["plain"]:
        saved.save(path)
        written, released = (json.loads(file.read_text()) for file in (path, VERSION_1))
        del written["uncertainty"]["root"], released["uncertainty"]["root"]  # depends on zlib
        assert written == released
    stage_map().save(path)
    assert json.loads(path.read_text())["version"] == 2
    assert load_map(path).travel == stage_map().travel


@pytest.mark.parametrize(
    ("names", "rest"),
    [
        (["plain", "current"], {}),
        (["current"], {}),
        ([], {}),
        (["plain"], {"terms": {"friction": 0.0}}),
        (["plain"], {"ranges": {"current": (0, 1)}}),
    ],
)
def test_load_map_drops_nothing(tmp_path, names, rest):
    Feedforward(dict.fromkeys(names, load_map(VERSION_1)), **rest).save(tmp_path / "axis.json")
    with pytest.raises(ValueError, match="use load_feedforward"):
        load_map(tmp_path / "axis.json")
    assert list(load_feedforward(tmp_path / "axis.json").maps) == names


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["version"], 3, "newer.*upgrade"),
        (["version"], 1, "missing"),
        (["sign"], "subtracted", "sign"),
        (["maps"], [], "maps"),
        (["maps", "current"], 1, "missing"),
        (["maps", "plain", "travel"], [0.4, -0.1], "travel"),
        (["maps", "plain", "travel"], [], "travel"),
        (["maps", "plain", "travel"], 0, "travel"),
        (["maps", "plain", "travel"], [0, True], "numbers only"),
        (["maps", "plain", "uncertainty", "rank"], 3, "2 by 3"),
        (["terms"], None, "terms"),
        (["terms"], dict.fromkeys(range(257), 1), "length"),
        (["terms", ""], 1, "without a name"),
        (["terms", "friction"], "0.3", "friction"),
        (["terms", "friction"], float("inf"), "finite"),
        (["terms", "friction"], 10**400, "damaged"),
        (["ranges", "current"], [1, 0], "current"),
        (["ranges", "current"], [1, 2, 3], "current"),
    ],
)
def test_damaged_fields_of_version_2(tmp_path, keys, value, message):
    with pytest.raises(ValueError, match=f"json .*{message}"):
        load_feedforward(edited(VERSION_2, tmp_path, keys, value))


@pytest.mark.parametrize(("limit", "value"), [("_MAX_RANK", 9), ("_MAX_COLUMNS", 20)])
def test_limits_hold_for_all_maps_together(tmp_path, monkeypatch, limit, value):
    path, one = tmp_path / "axis.json", load_map(VERSION_1)
    both = Feedforward({"plain": one, "current": one})
    both.save(path)
    monkeypatch.setattr(_storage, limit, value)
    one.save(tmp_path / "one.json")
    with pytest.raises(ValueError, match="must be from"):
        load_feedforward(path)
    with pytest.raises(ValueError, match="too large to store"):
        both.save(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((stage_map(),), "maps must be a dict"),
        (({"plain": np.sin},), r"maps\['plain'\] must be a PositionMap"),
        (({1: stage_map()},), "key of maps"),
        (({}, {"friction": np.nan}), r"terms\['friction'\] must be finite"),
        (({}, {}, {"current": (1, 0)}), r"ranges\['current'\] must rise"),
    ],
)
def test_a_feedforward_checks_its_parts(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Feedforward(*arguments)
