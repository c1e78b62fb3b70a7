import io
import pickle
import shutil
import subprocess
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import spatialrc as src
from cases.maps import TRAVEL, stage_map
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
def compile_c(tmp_path):
    compiler = shutil.which("cc") or shutil.which("gcc") or pytest.skip("needs a C compiler")

    def compile_(program, flags):
        (tmp_path / "main.c").write_text(program)
        command = [compiler, *flags.split(), "main.c", "-omain", "-lm"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return compile_


@pytest.fixture
def run_c(tmp_path, compile_c):
    def run(header, position):
        header.save(tmp_path / "map.h")
        flags = "-std=c99 -pedantic -O2 -Wall -Wextra -Werror -Wconversion -Wdouble-promotion"
        compiled = compile_c(PROGRAM, flags)
        assert compiled.returncode == 0, compiled.stderr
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


def test_a_sum_of_two_periods_is_tabulated_over_their_multiple():
    total = sum(src.PositionMap.from_harmonics(1, period=period, cos=1) for period in (0.2, 0.3))
    with pytest.raises(ValueError, match="must repeat"):
        to_csv(total)
    text = to_csv(total + src.PositionMap.from_harmonics(0, period=0.6))
    position, value = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).T
    np.testing.assert_allclose(position, np.arange(1024) * 0.6 / 1024)
    np.testing.assert_allclose(value, total(position), atol=1e-12)


def test_two_different_headers_of_one_name_do_not_compile(tmp_path, compile_c):
    def include(*headers):
        for i, header in enumerate(headers):
            (tmp_path / f"{i}.h").write_text(header)
        lines = [f'#include "{i}.h"' for i in range(len(headers))]
        return compile_c("\n".join([*lines, "int main(void) { return 0; }"]), "-fsyntax-only")

    first = to_c_header(COGGING)
    others = to_c_header(COGGING, comment="a copy"), to_c_header(-COGGING, name="Position_map")
    assert include(first, *others, to_c_header(stage_map(), name="stage")).returncode == 0
    for second in to_c_header(-COGGING), to_c_header(COGGING, size=2048), to_c_header(stage_map()):
        assert "two different maps are named position_map" in include(first, second).stderr
    guarded_by_name = """#ifndef SPATIALRC_position_map_H
        #define SPATIALRC_position_map_H
        static inline float position_map_at(float position) { return position; }
        #endif"""
    assert include(guarded_by_name).returncode == 0
    assert include(first, guarded_by_name).returncode
    assert include(guarded_by_name, first).returncode


@pytest.mark.parametrize("size", [None, 2, 150, 3001])
def test_csv_of_a_travel(size):
    with pytest.warns(UserWarning) if size in (2, 150) else nullcontext():
        export, stage = to_csv(stage_map(), size=size), stage_map()
    position, value = np.loadtxt(io.StringIO(export), delimiter=",", skiprows=1).T
    assert (position[0], position[-1]) == TRAVEL
    np.testing.assert_allclose(value, stage(position), atol=1e-11)
    dense = np.linspace(-0.2, 0.5, 50_001)
    error = np.abs(np.interp(dense, position, value) - stage(dense)).max()
    assert export.worst_error == pytest.approx(error, rel=0.01)
    assert len(value) == size if size else 2.5e-4 < error / np.ptp(value) < 1e-3


@pytest.mark.parametrize("export", [to_csv, to_c_header])
def test_a_coarse_table_of_a_travel_warns(export):
    with pytest.warns(UserWarning, match="200 entries is too coarse for the travel") as caught:
        export(stage_map(), size=200)
    assert caught[0].filename == __file__
    assert export(0 * stage_map() + 0.1, size=2).worst_error < 1e-6


@pytest.mark.parametrize(
    ("offset", "options", "limit"),
    [
        (0, {}, 0.015),
        (-100.1, {"size": 20001}, 2e-3),
        (7.3, {"form": "harmonics"}, 2e-3),
        (0, {"form": "harmonics", "size": 60}, 0.5),
    ],
)
def test_c_header_of_a_travel_holds_its_ends(run_c, offset, options, limit):
    stage = stage_map().shifted(offset)
    header, (start, stop) = to_c_header(stage, name="map", **options), stage.travel
    position = np.r_[np.linspace(start - 0.05, stop + 0.05, 9001), start, stop, -3e38, 3e38]
    position = position.astype(np.float32)
    values = run_c(header, np.r_[position, np.nan, -np.inf, np.inf])
    error = np.abs(values - stage(np.r_[position, start, start, stop])).max()
    assert error <= header.worst_error <= limit
    assert header.worst_error <= 1.1 * error + 2e-3
    assert f"Travel: {start} to {stop} m" in header


@pytest.mark.parametrize(
    ("export", "position_map", "options", "message"),
    [
        (to_csv, BELT, {}, "must repeat.*2.618"),
        (to_c_header, BELT, {}, "must repeat"),
        (to_moteus, BELT, {}, "must repeat"),
        (to_moteus, stage_map(), {}, r"travel=\(-0.1, 0.4\)"),
        (to_moteus, COGGING, {"output_sign": 0}, "output_sign"),
        (to_csv, stage_map(), {"size": 1}, "size"),
        (to_c_header, stage_map(), {"size": 1}, "size"),
        (to_csv, src.PositionMap(BELT.basis, BELT.weights, travel=(0, 1e9)), {}, "shorter travel"),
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
