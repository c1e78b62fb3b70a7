import io
import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import spatialrc as src
from spatialrc.exports.tables import to_c_header, to_csv, to_moteus

TURN = 2 * np.pi
COGGING = src.PositionMap.from_harmonics(
    [0, 12, 18, 72], period=TURN, cos=[0.01, 0.03, 0, 0.1], sin=[0, 0, 0.04, -0.15]
).with_units(position="rad", value="A")
BELT = src.PositionMap.from_harmonics([3, 2.618], period=TURN, cos=[0.1, 0.2])
ZERO = 0 * COGGING
DENSE = np.linspace(-TURN, TURN, 200_001)

PROGRAM = """
#include "map.h"
#include "map.h"
#include <stdio.h>
int main(void) {
    float position;
    while (scanf("%f", &position) == 1) printf("%.9g\\n", (double)map_at(position));
    return 0;
}
"""

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def run_c(tmp_path):
    compiler = shutil.which("cc") or shutil.which("gcc") or pytest.skip("needs a C compiler")

    def run(header, position):
        header.save(tmp_path / "map.h")
        (tmp_path / "main.c").write_text(PROGRAM)
        flags = "-std=c99 -pedantic -O2 -Wall -Wextra -Werror -Wconversion -Wdouble-promotion"
        subprocess.run(
            [compiler, *flags.split(), "main.c", "-omain", "-lm"], cwd=tmp_path, check=True
        )
        text = " ".join(f"{p:.9g}" for p in position)
        return np.loadtxt(
            io.StringIO(subprocess.check_output(tmp_path / "main", input=text, text=True))
        )

    return run


@pytest.mark.parametrize("size", [577, 7200])
def test_csv(size):
    export = to_csv(COGGING, size=size)
    table = pd.read_csv(io.StringIO(export))
    position, value = table["position [rad]"], table["value [A]"]
    np.testing.assert_allclose(position, np.arange(size) * TURN / size)
    np.testing.assert_allclose(value, COGGING(position), atol=1e-13)
    error = np.abs(np.interp(DENSE, position, value, period=TURN) - COGGING(DENSE)).max()
    assert export.worst_error == pytest.approx(error, rel=0.01)
    assert pickle.loads(pickle.dumps(export)).worst_error == export.worst_error


@pytest.mark.parametrize("size", [1, 3, 72, 256])
@pytest.mark.parametrize("export", [to_csv, to_c_header])
def test_a_coarse_table_warns(export, size):
    with pytest.warns(UserWarning, match=f"{size} entries is too coarse for order 72.*576"):
        result = export(COGGING, size=size)
    grid = np.arange(size) * TURN / size
    error = np.abs(np.interp(DENSE, grid, COGGING(grid), period=TURN) - COGGING(DENSE)).max()
    assert result.worst_error == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(
    ("position_map", "options", "limit"),
    [
        (COGGING, {}, 5e-3),
        (COGGING, {"size": 20001}, 5e-5),
        (COGGING, {"form": "harmonics"}, 5e-5),
        (COGGING, {"form": "harmonics", "size": 2}, 0.041),
        (BELT, {"form": "harmonics"}, 1e-5),
        (ZERO, {"size": 1}, 0),
        (ZERO, {"form": "harmonics"}, 0),
    ],
)
def test_c_header_matches_python(run_c, position_map, options, limit):
    header = to_c_header(position_map, name="map", **options)
    spread = np.random.default_rng(0).uniform(-1, 1, (4, 1500)) * [[7], [100], [1e4], [1e6]]
    position = np.r_[spread.ravel(), 0, -1e-30, -1e-7, TURN, -TURN].astype(np.float32)
    error = np.abs(run_c(header, position) - position_map(position)).max()
    assert error <= header.worst_error <= limit
    assert header.worst_error <= 1.1 * error + 3e-5


def test_c_header_survives_any_position_and_any_text(run_c):
    text = "*/ #error code\n/* ??/\n*\\\n/ a\\\r#error \0 \u202e µ {name} **//"
    header = to_c_header(COGGING.with_units(position=text, value=text), name="map", comment=text)
    values = run_c(header, [np.nan, np.inf, -np.inf, 3e38])
    np.testing.assert_allclose(values[:3], COGGING(0), rtol=1e-6)
    assert abs(values[3]) < 0.3
    assert "µ {name}" in header
    assert pd.read_csv(io.StringIO(to_csv(COGGING.with_units(value='a,"b\n1')))).shape == (1024, 2)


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
    before, after = (np.take(table, left.astype(int) + step, mode="wrap") for step in (0, 1))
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


@pytest.mark.parametrize(
    ("export", "position_map", "options", "message"),
    [
        (to_csv, BELT, {}, "must repeat.*2.618"),
        (to_c_header, BELT, {}, "must repeat"),
        (to_moteus, BELT, {}, "must repeat"),
        (to_csv, COGGING, {"size": 0}, "size"),
        (to_c_header, COGGING, {"name": "a(); int b"}, "C identifier"),
        (to_c_header, COGGING, {"name": "a\n"}, "C identifier"),
        (to_c_header, COGGING, {"form": "spline"}, "form"),
        (to_c_header, 1e40 * COGGING, {}, "C float"),
        (to_moteus, COGGING.with_units(value="mA"), {}, "amperes"),
        (to_moteus, COGGING.with_units(position="deg"), {}, "one turn"),
    ],
)
def test_refusals(export, position_map, options, message):
    with pytest.raises(ValueError, match=message):
        export(position_map, **options)
