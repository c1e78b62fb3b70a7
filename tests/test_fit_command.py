import argparse
import json
import re
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from spatialrc import _fit_command
from spatialrc.__main__ import main
from spatialrc.exports.tables import to_moteus
from spatialrc.gp.feedforward import load_feedforward
from spatialrc.gp.position_map import PositionMap, load_map


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    p = np.r_[np.linspace(0, 14, 500), np.linspace(14, 0, 500)]
    velocity = np.repeat([1, -1], 500)
    iq = 0.2 * np.sin(12 * p) + 0.03 * np.sin(p) + 0.05 * velocity + 0.3
    iq += np.random.default_rng(0).normal(0, 0.005, 1000)
    iq[7] = np.nan
    header = "Position [rad],Velocity,Iq [A]"
    np.savetxt("log.csv", np.c_[p, velocity, iq], delimiter=",", header=header)
    parser = argparse.ArgumentParser()
    _fit_command.add_arguments(parser)
    assert "within 5%" in " ".join(parser.format_help().split())
    common = "log.csv --position position --value 2 --period 2pi "
    return lambda options: _fit_command.run(parser.parse_args((common + options).split()))


def test_from_log_to_report_plot_and_exports(run, tmp_path, capsys):
    files = "--save m.json --csv m.csv --c-header m.h --moteus m.txt --plot m.png"
    run(f"--friction --velocity velocity --offset --size 64 --name cog {files}")
    report, warnings = capsys.readouterr()
    for text in "no number in 1 of 1000", "999 samples", "friction    0.0", "m.h: worst error":
        assert text in report
    assert "warning: a table of 64 entries is too coarse for order 12" in warnings
    fit = load_map("m.json")
    position, value = np.loadtxt("m.csv", delimiter=",", skiprows=1).T
    truth = 0.2 * np.sin(12 * position) + 0.03 * np.sin(position)
    np.testing.assert_allclose(value, truth, atol=0.002)
    assert (len(value), fit.position_unit, fit.value_unit) == (64, "rad", "A")
    assert (tmp_path / "m.txt").read_text() == to_moteus(fit)
    assert "cog_at" in (tmp_path / "m.h").read_text()
    assert plt.imread("m.png").std() > 0


def test_refining_the_period(run):
    run("--period 6.2 --refine-period --save m.json")
    assert load_map("m.json").period == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ("--value Torque", KeyError, "it has 'Position"),
        ("--csv ./log.csv", ValueError, "overwritten"),
        ("--csv a --save a", ValueError, "overwritten"),
        ("--csv none/a.csv", ValueError, "folder that exists"),
        ("--plot a.doc", ValueError, "image type"),
        ("--size 8", ValueError, "no effect"),
        ("--moteus-sign -1", ValueError, "--moteus-sign has no effect"),
        ("--rows 2000:", ValueError, "no row within --rows"),
        ("--range 0 20 30", ValueError, "leaves no rows; that column runs from 0 to 14"),
        ("--range 0 1 x", ValueError, "needs two numbers"),
        ("--value 3", ValueError, "column must be from 0 to 2"),
        ("--dt 0.01", ValueError, "--dt has no effect without --terms"),
        ("--terms speed", ValueError, "terms must be"),
        ("--mirror", ValueError, "no effect"),
        ("--add a.json --save a.json", ValueError, "overwritten"),
        ("--csv a.csv --c-header a.h --name 1x", ValueError, "identifier"),
    ],
)
def test_bad_arguments_write_nothing(run, tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        run(options)
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_changes_to_the_written_map(run, tmp_path):
    PositionMap.from_harmonics(2, period=2 * np.pi, cos=0.1).save("old.json")
    changes = "--mirror --shift=-pi/8 --negate --add old.json --moteus-sign -1"
    run(f"--friction --offset --save m.json --moteus m.txt {changes}")
    p = np.linspace(0, 7, 200)
    truth = 0.2 * np.sin(12 * (p - np.pi / 8)) + 0.03 * np.sin(p - np.pi / 8) + 0.1 * np.cos(2 * p)
    np.testing.assert_allclose(load_map("m.json")(p), truth, atol=0.003)
    assert (tmp_path / "m.txt").read_text() == to_moteus(-load_map("m.json"))


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda options: main(["fit", *options.split()])


@pytest.mark.parametrize("sign", ["", "--moteus-sign -1"])
def test_from_a_moteus_recording_to_its_table(fit, sign):
    def cogging(turns):
        return 0.5 * np.sin(2 * np.pi * 84 * turns) + 0.2 * np.cos(2 * np.pi * 14 * turns)

    turns = (np.arange(1024 * 32) + 0.5) / 1024 / 32
    bins = cogging(turns).reshape(1024, 32).mean(1)
    bins = bins + np.random.default_rng(0).normal(0, 0.005, (2, 1024))
    passes = {"reverse": list(bins[0] - 0.1), "forward": list(bins[1] + 0.1)}
    Path("cogging.log").write_text(json.dumps(passes))
    fit(f"cogging.log --moteus table.txt {sign}")
    lines = Path("table.txt").read_text().splitlines()[:-1]
    scale, *table = (float(line.split()[-1]) for line in lines)
    # The recorded current and the table pass through the same sign, so it cancels.
    current = scale * np.interp(turns * 1024, np.arange(1024), table, period=1024)
    assert np.std(cogging(turns) - current) < 0.04 * np.std(cogging(turns))


def test_a_table_without_positions(fit, capsys):
    p = np.arange(128) * 360 / 128
    table = np.sin(np.radians(5 * p)).round(3)
    Path("table.txt").write_text(",".join(map(str, table)).replace(f",{table[3]},", ",nan,", 1))
    fit("table.txt --period 360 --save m.json")
    np.testing.assert_allclose(load_map("m.json")(p), table, atol=0.002)
    with pytest.raises(SystemExit):
        fit("table.txt")
    assert "error: --period must be given" in capsys.readouterr().err


def test_recording_wrap_signal_and_robustness(fit, capsys):
    rng, count = np.random.default_rng(0), np.arange(1500) * 7.0
    load, angle = rng.uniform(1, 3, 1500), 2 * np.pi * count / 1000
    iq = np.sin(3 * angle) + 0.5 * load * np.cos(2 * angle) + rng.normal(0, 0.01, 1500)
    iq[700] += 3
    rows = np.c_[count, count % 4096, load, iq]
    np.savetxt("log.csv", np.r_[rows[:50] * [1, 1, 1, 0], rows], header="time count load iq")
    options = "log.csv --position count --value iq --period 1000 --max-order 10 --signal load "
    fit(options + "--recording 2 --wrap 4096 --save m.json")
    report = capsys.readouterr().out
    for text in "recording 2 of 2", "1,500 samples", "unwrapped at 4096", "1 sample discarded":
        assert text in report
    maps = load_feedforward("m.json").maps
    np.testing.assert_allclose(maps["plain"](count), np.sin(3 * angle), atol=0.02)
    np.testing.assert_allclose(maps["load"](count), 0.5 * np.cos(2 * angle), atol=0.02)
    fit(options + "--wrap 4096 --no-robust")
    report, warnings = capsys.readouterr()
    assert "outliers" not in report
    assert "time restarts after row 50" in warnings


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("ScaleFactor,1,1\nUnit,(None),(None)", "--position 1 --value 2"),
        ("time,Name,Name", "--position 1 --value 2"),
        ("x-axis,2,1\nsecond,Volt,Volt", "--position 2 --value 1"),
        ("x-axis,2,1\nsecond,Volt,Volt", "--position @1 --value @2"),
    ],
)
def test_columns_by_number(fit, header, columns):
    angle = np.arange(100) * 3.6
    rows = np.c_[np.arange(100), angle, np.sin(np.radians(3 * angle))]
    np.savetxt("log.csv", rows, "%.4f", ",", header=header, comments="")
    fit(f"log.csv {columns} --period 360 --max-order 5 --save m.json")
    np.testing.assert_allclose(load_map("m.json")(angle), rows[:, 2], atol=0.01)


@pytest.mark.parametrize(
    "limits", ["--rows 100:700", "--range time 1 6.995", "--rows :-100 --range 0 1 inf"]
)
def test_measured_minus_commanded_in_a_range_of_rows(fit, capsys, limits):
    command = np.arange(800) * 1.7
    error = 2 * np.sin(np.radians(2 * command)) - 1.5
    measured = command + error + np.random.default_rng(0).normal(0, 0.01, 800)
    measured[:100] = measured[700:] = 0
    rows = np.c_[np.arange(800) / 100, command % 360, measured % 360]
    np.savetxt("log.csv", rows, header="time set actual")
    options = "--position set --value actual --minus set --period 360 --wrap 360 --max-order 5"
    fit(f"log.csv {options} {limits} --no-robust --save m.json")
    assert "600 samples" in capsys.readouterr().out
    np.testing.assert_allclose(load_map("m.json")(command), error, atol=0.01)


def test_terms_are_fitted_beside_the_map(fit, capsys):
    time = np.arange(2000) * 0.01
    position, velocity = 20 * np.sin(0.5 * time), 10 * np.cos(0.5 * time)
    iq = 0.2 * np.sin(3 * position) + 0.1 * np.sign(velocity) + 0.0375 * velocity
    np.savetxt("log.csv", np.c_[position, iq + np.random.default_rng(0).normal(0, 0.002, 2000)])
    options = "--position 0 --value 1 --period 2pi --max-order 8 --save m.json"
    fit(f"log.csv {options} --terms friction,velocity --dt 0.01")
    assert re.search(r"velocity +0\.037", capsys.readouterr().out)
    np.testing.assert_allclose(load_map("m.json")(position), 0.2 * np.sin(3 * position), atol=0.003)


def test_a_difference_of_two_units_is_warned_of(run, capsys):
    run("--minus position --max-order 3")
    assert "--value is in A and --minus in rad" in capsys.readouterr().err


def test_the_installed_command(monkeypatch, capsys):
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    monkeypatch.setattr("sys.argv", ["spatialrc", "fit", "--help"])
    monkeypatch.setattr("gc.freeze", lambda: None)
    with pytest.raises(SystemExit, match="0"):
        EntryPoint("spatialrc", project["scripts"]["spatialrc"], "console_scripts").load()()
    assert "usage: spatialrc fit" in capsys.readouterr().out
