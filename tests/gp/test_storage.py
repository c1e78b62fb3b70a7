import base64
import json
import os
import zlib
from pathlib import Path

import numpy as np
import pytest

import spatialrc as src
from cases import dense_gp
from spatialrc.gp.position_map import load_map

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "map_v1.json"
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


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "map.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*map\.json"):
        load_map(VERSION_1).save(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_truncated_foreign_and_oversized_files(tmp_path):
    path, content = tmp_path / "map.json", VERSION_1.read_bytes()
    broken = [content[:size] for size in range(0, len(content) - 1, 41)]
    for damaged in [*broken, b"[" * 10**5, b"\x80\x04\x95"]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated"):
            load_map(path)
    for foreign in "[1, 2]", '{"version": 1}':
        path.write_text(foreign)
        with pytest.raises(ValueError, match="not a map"):
            load_map(path)
    os.truncate(path, 2**27 + 1)
    with pytest.raises(ValueError, match="too large"):
        load_map(path)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["version"], 2, "newer.*upgrade"),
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
    part = fields = json.loads(VERSION_1.read_text())
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (tmp_path / "map.json").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match=f"json .*{message}"):
        load_map(tmp_path / "map.json")
