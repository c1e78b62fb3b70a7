"""Lines of settings above the samples, as TwinCAT Scope, LabVIEW and oscilloscopes write them."""

from contextlib import nullcontext

import numpy as np
import pytest

from spatialrc import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.arange(60) * 10
ANGLE, TORQUE = (np.arange(60) * 7.25).tolist(), np.sin(TIME + 1).round(4).tolist()
ROWS = list(zip(TIME, ANGLE, TORQUE, strict=True))
SCOPE_SETTINGS = {
    "SymbolComment": ["", ""],
    "Data-Type": ["REAL64", "INT16"],
    "SampleTime[ms]": [10, 10],
    "SymbolBased": [True, True],
    "IndexOffset": [385000, 385008],
    "SymbolName": ["MAIN.fPosition", "MAIN.fTorque"],
    "NetID": ["10.0.0.2.1.1", "10.0.0.2.1.1"],
    "Port": [851, 851],
    "Offset": [0, 0],
    "ScaleFactor": [1, 2],
    "BitMask": ["0xffff", "0xffff"],
    "Unit": ["(None)", "Nm (Torque)"],
    "Unit ScaleFactor": [1, 1],
    "Unit Offset": [0, 0],
}
SCOPE_TITLE = [
    ["Name", "Axis 1"],
    ["File", r"C:\logs\position.csv"],
    ["Starttime of export", 133500000000000000, "Mittwoch, 17. Januar 2024", "21:20:00.000"],
    [],
]


def text(rows, delimiter="\t"):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def scope(columns, settings=tuple(SCOPE_SETTINGS), names=("a", "b"), samples=None):
    """Return an export in which `columns` picks from time, first channel and second channel."""
    rows = [["Name", *names], *([key, *SCOPE_SETTINGS[key]] for key in settings)]
    samples = samples or [[row[j] for j in columns] for row in ROWS]
    return [*SCOPE_TITLE, *([row[j] for j in columns] for row in rows), [], *samples, ["EOF"]]


@pytest.mark.parametrize("delimiter", ["\t", ";", ",", " "])
@pytest.mark.parametrize("columns", [(0, 1, 2), (0, 1, 0, 2), (0, 2)])
@pytest.mark.parametrize("count", [2, 3, 6, 10, 11, 12, 14])
def test_twincat_scope(read, delimiter, columns, count):
    log = read(text(scope(columns, list(SCOPE_SETTINGS)[:count]), delimiter))
    names = {(0, 1, 2): "time a b", (0, 1, 0, 2): "time a b.time b", (0, 2): "time b"}
    assert log.names == tuple(names[columns].split())
    assert [own.tolist() for own in log.complete("time", "b")] == [TIME.tolist(), TORQUE]
    if count >= 12 and delimiter != " ":
        assert (log.unit("time"), log.unit("b")) == ("", "Nm")


@pytest.mark.parametrize("header_line", [None, 0, 5])
def test_settings_are_no_samples_whoever_names_the_header(read, header_line):
    rows = [row for row in scope((0, 1, 0, 2), names=("angle", "torque")) if row]
    log = read("\n" + text(rows, ";").replace(".", ","), header_line=header_line)
    assert (log[1].tolist(), log[3].tolist()) == (ANGLE, TORQUE)
    assert log.skipped[13] == "setting"


@pytest.mark.parametrize("ratio", [2, 10])
@pytest.mark.parametrize("slow_first", [False, True])
def test_channels_with_different_sample_times(read, ratio, slow_first):
    fast, slow = (
        list(zip(TIME, ANGLE, strict=False)),
        list(zip(TIME, TORQUE, strict=False))[::ratio],
    )
    if slow_first:
        samples = [[*a, *b] for a, b in zip(slow + [(" ", " ")] * 60, fast, strict=False)]
    else:
        samples = [[*a, *b] for a, b in zip(fast, slow + [()] * 60, strict=False)]
    names = ("slow", "fast") if slow_first else ("fast", "slow")
    log = read(text(scope((0, 1, 0, 2), names=names, samples=samples)))
    assert log["fast"].tolist() == ANGLE
    time, torque = log.complete("slow.time", "slow")
    assert (time.tolist(), torque.tolist()) == (TIME[::ratio].tolist(), TORQUE[::ratio])
    with pytest.warns(DataWarning, match="different time bases"):
        log.complete("fast", "slow")


def lvm(x_columns, length, channels=2):
    rows = [["LabVIEW Measurement", ""], ["Writer_Version", 2], ["X_Columns", x_columns]]
    rows += [["Date", "2024/01/17"], ["Time", "21:20:00.25"], ["***End_of_Header***", ""]]
    places = (0, 1, 3, 2) if x_columns == "Multi" else (0, 1, 2)
    places = places if channels == 2 else (0, 2)
    for start in range(0, 60, length):
        settings = [
            ["Channels", "", ""],
            ["Samples", length, length],
            ["Date", "2024/01/17", "2024/01/17"],
            ["Time", "21:20:00.25", "21:20:00.25"],
            ["Y_Unit_Label", "deg", "Nm"],
            ["X_Dimension", "Time", "Time"],
            ["X0", f"{start / 100:.4E}", f"{start / 100:.4E}"],
            ["Delta_X", 0.01, 0.01],
            ["***End_of_Header***", "", ""],
        ]
        block = [[[*row, ""][j] for j in places] + [""] for row in settings]
        block[0][1] = channels
        names = [["X_Value", "Dev1/ai0", "Untitled", "X_Value"][j] for j in places]
        rows += [["", ""], *block, [*names, "Comment"]]
        for k in range(start, start + length):
            time = "" if x_columns == "No" else k / 100
            rows.append([[time, ANGLE[k], TORQUE[k], time][j] for j in places])
    return text(rows)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("length", [60, 20, 1])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("mark", [".", ","])
def test_labview_segments(read, x_columns, length, channels, mark):
    no_time_joins_them = x_columns == "No" and length < 60
    with pytest.warns(DataWarning, match="recordings") if no_time_joins_them else nullcontext():
        log = read(lvm(x_columns, length, channels).replace(".", mark))
    assert (log["Untitled"].tolist(), log.unit("Untitled")) == (TORQUE, "Nm")
    if channels == 2:
        assert (log["Dev1/ai0"].tolist(), log.unit("Dev1/ai0")) == (ANGLE, "deg")
    if x_columns != "No":
        assert log["X_Value"].tolist() == (TIME / 1000).tolist()


@pytest.mark.parametrize("header", ["Second,Volt", "X,Y", "Time,CH1", "Index,Current"])
@pytest.mark.parametrize(
    "title",
    [
        "Record Length,Analog:60\nSample Rate,1000.0\nVertical Offset,CH1:0.0\nScale, 0.01",
        "Name,Bench 2\nSample Time,0.01\nTime Base,Main\nSource,CH1",
        "Trigger Position,Centre\nModel,DS1054",
        "Record Length,Analog:60",
        "Sample Time,0.01",
    ],
)
def test_settings_of_two_cells_above_the_header(read, title, header):
    log = read(f"{title}\n{header}\n" + text(zip(ANGLE, TORQUE, strict=False), ","))
    assert (log.names, log[1].tolist()) == (tuple(header.split(",")), TORQUE)


@pytest.mark.parametrize(
    "heading",
    [
        "Time,a,b\nGain,1,2\nOffset,0,0",
        "Name,run 4,\nRate,1000,\nk,a,b",
        "Time,a,b\nGain,1,2\nSensor,encoder,shunt",
        "Gain,1,2\nRange,10,10\nSensor,encoder,shunt\nOffset,0,0\nk,a,b",
        "n,a,b\nUnit,deg,Nm\nGain,5,5",
    ],
)
def test_settings_of_any_instrument(read, heading):
    log = read(f"{heading}\n" + text(ROWS, ","))
    assert (log.names[1:], log["a"].tolist(), log["b"].tolist()) == (("a", "b"), ANGLE, TORQUE)


def test_a_later_segment_may_have_a_new_setting(read):
    first, _, rest = lvm("One", 20).partition("Comment")
    assert read(f"{first}Comment{rest.replace('X0', 'Start')}")["Untitled"].tolist() == TORQUE


def test_a_word_in_an_empty_first_column_marks_a_sample(read):
    marks = ["start", "home"] + [""] * 58
    assert (
        read("Event,a,b\n" + text(zip(marks, ANGLE, TORQUE, strict=False), ","))["a"].tolist()
        == ANGLE
    )
