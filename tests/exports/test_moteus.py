import json
import re
from pathlib import Path

import numpy as np
import pytest

import spatialrc as src
from spatialrc.exports.tables import to_moteus

TURN = 2 * np.pi
COGGING = src.PositionMap.from_harmonics([0, 18, 72], period=TURN, cos=[0.01, 0, 0.1], sin=0.04)
DENSE = np.linspace(-TURN, TURN, 200_001)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def drive_lookup(commands, turns):
    """What a drive adds to its q-axis current after it has been sent `commands`."""
    *settings, last = commands.splitlines()
    assert last == "conf write"
    scale = float(re.fullmatch(r"conf set motor\.cogging_dq_scale ([\d.]+)", settings[0])[1])
    table = [
        int(re.fullmatch(rf"conf set motor\.cogging_dq_comp\.{i} (-?\d+)", line)[1])
        for i, line in enumerate(settings[1:])
    ]
    assert len(table) == 1024
    assert -128 <= min(table) <= max(table) <= 127
    left, fraction = np.divmod(turns * 1024, 1)
    before, after = (np.take(table, (left.astype(int) + step) % 1024) for step in (0, 1))
    return scale * (before * (1 - fraction) + after * fraction)


@pytest.mark.parametrize("factor", [1, -1e-6, 0])
def test_moteus(factor):
    commands = to_moteus(factor * COGGING)
    assert isinstance(commands, str)
    error = np.abs(drive_lookup(commands, DENSE / TURN) - factor * COGGING(DENSE)).max()
    assert commands.worst_error == pytest.approx(error, rel=0.01)
    entries = np.arange(1024) / 1024
    exact = factor * COGGING(entries * TURN)
    assert np.abs(drive_lookup(commands, entries) - exact).max() <= np.abs(exact).max() / 253


def test_moteus_warns_of_high_orders():
    with pytest.warns(UserWarning, match="too coarse for order 600"):
        assert to_moteus(src.PositionMap.from_harmonics(600, period=1, cos=1)).worst_error > 1


def needed(turns):
    """The current, towards rising counts, that cancels a motor's cogging."""
    return 0.5 * np.sin(TURN * 84 * turns) + 0.2 * np.cos(TURN * 14 * turns + 1)


def share_left(commands, sign):
    turns = DENSE / TURN
    return np.std(needed(turns) - sign * drive_lookup(commands, turns)) / np.std(needed(turns))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_output_sign(sign):
    exact = src.PositionMap.from_function(needed, period=1, max_order=100)
    assert share_left(to_moteus(exact, output_sign=sign), sign) < 0.03
    assert share_left(to_moteus(exact, output_sign=-sign), sign) > 1.9


@pytest.mark.parametrize("sign", [1, -1])
def test_a_log_of_what_the_drive_reports(sign):
    turns, offset = np.arange(2000) / 2000, 0.123
    position, current = sign * (turns + offset), sign * needed(turns)
    fit = src.fit_map(position, current, kernel=src.HarmonicKernel(1, [14, 84]), noise_std=0.01)
    fit = fit.mirrored() if sign < 0 else fit
    assert share_left(to_moteus(fit.shifted(offset)), sign) < 0.03


@pytest.mark.parametrize(("sign", "lag"), [(1, 0), (-1, 0), (-1, 1e-4)])
def test_the_manual_leads_from_a_recording_to_the_table(tmp_path, monkeypatch, sign, lag):
    rng, inside = np.random.default_rng(0), (np.arange(1024 * 32) + 0.5) / (1024 * 32)
    recording = {}
    for name, way in ("reverse", -1), ("forward", 1):  # the way of the output, not of the encoder
        current = sign * needed(inside - sign * way * lag) + 0.15 * way + 0.03
        recording[name] = list(current.reshape(1024, 32).mean(1) + rng.normal(0, 0.03, 1024))
    monkeypatch.chdir(tmp_path)
    Path("cogging.log").write_text(json.dumps(recording))
    position, current, velocity = src.read_log("cogging.log").sweep()
    fit = src.fit_map(position, current, period=1, friction=True, velocity=velocity, offset=True)
    src.to_moteus(fit).save("table.txt")
    assert share_left(Path("table.txt").read_text(), sign) < 0.03
