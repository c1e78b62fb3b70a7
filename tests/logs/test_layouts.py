"""Text as instruments, serial ports and scripts write it."""

import json

import numpy as np
import pandas as pd
import pytest

from spatialrc.fitting.fit import fit_map
from spatialrc.logs.read import read_log

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(64) / 10
P, Q = (2 * T).round(1), np.sin(T + 1).round(3)
FRAME = pd.DataFrame({"t": T, "pos": P, "iq": Q})


def rows(form="{t},{p},{q}", part=slice(None)):
    samples = list(enumerate(zip(T, P, Q, strict=True)))[part]
    return "".join(form.format(i=i, t=t, p=p, q=q) + "\n" for i, (t, p, q) in samples)


def listed(values, delimiter=","):
    return delimiter.join(map(str, values))


def levels(*names):
    return FRAME.set_axis(pd.MultiIndex.from_tuples(names), axis=1)


ROWS = rows()
TEK = ["Record Length,64", "Sample Interval,0.1", "Source,CH1", "Vertical Units,V"] + [","] * 60
HEADERS = {
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + ROWS, "1", "2"),
    "Keysight, channels 2 and 4": ("x-axis,2,4\nsecond,Volt,Ampere\n" + ROWS, "2", "4"),
    "Keysight with maths": ("x-axis,1,FUNC\nsecond,Volt,Volt\n" + ROWS, "1", "FUNC"),
    "channels without units": ("x-axis,1,2\n" + ROWS, "1", "2"),
    "channels over strange units": ("x-axis,1,2\njiffy,furlong,LSB\n" + ROWS, "1", "2"),
    "channels under a title": ("Bench 2, motor A, cold\nx-axis,1,2\n" + ROWS, "1", "2"),
    "Rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,1.0e-05\n" + rows("{i},{p},{q},"),
        "CH1",
        "CH2",
    ),
    "Siglent": ("Record Length,Analog:64\nSource,CH1,CH2\nSecond,Volt,Volt\n" + ROWS, "CH1", "CH2"),
    "Siglent, values": ("Source,CH1,CH2\nSecond,Value,Value\n" + ROWS, "CH1", "CH2"),
    "PicoScope": ("Time,Channel A,Channel B\n(ms),(V),(mV)\n\n" + ROWS, "Channel A", "Channel B"),
    "Tektronix, settings beside the samples": (
        "".join(f"{side},,{p},{q},\n" for side, p, q in zip(TEK, P, Q, strict=True)),
        "3",
        "4",
    ),
    "LabVIEW": (
        "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n\nChannels\t2\t\t\n"
        "Samples\t64\t64\t\nX0\t0.0\t0.0\t\nDelta_X\t0.1\t0.1\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tAngle\tUntitled\tComment\n" + rows("{t}\t{p}\t{q}"),
        "Angle",
        "Untitled",
    ),
    "pandas numbers": ("0,1,2\n" + ROWS, "1", "2"),
    "pandas numbers with index": (pd.DataFrame(np.c_[P, Q]).to_csv(), "0", "1"),
    "pandas levels": (levels(("a", "t"), ("a", "pos"), ("b", "iq")).to_csv(), "a.pos", "iq"),
    "pandas levels with index": (
        levels(("pos", "min"), ("pos", "mean"), ("iq", "mean")).rename_axis("bin").to_csv(),
        "pos.mean",
        "iq.mean",
    ),
    "merged cells": ("Time,Motor,\n,angle,current\n" + ROWS, "angle", "current"),
    "a long preamble": ("".join(f"key{i},{i}\n" for i in range(200)) + "t,a,b\n" + ROWS, "a", "b"),
    "clock of a serial monitor": (
        "10:00:00.000 -> a,b\n" + rows("10:00:{i:02}.250 -> {p},{q}"),
        "a",
        "b",
    ),
    "words beside numbers": ("Way,a,Mode,b\n" + rows("up,{p},run,{q}"), "a", "b"),
    "a gap above the units": ("x-axis,1,2\n,,\nsecond,Volt,Volt\n" + ROWS, "1", "2"),
    "a title that fits the rows": ("Rate,10,20\nway,a,b\n" + rows("up,{p},{q}"), "a", "b"),
    "channels beside dates": ("Day,1,2\nd,Volt,Volt\n" + rows("1 May,{p},{q}"), "1", "2"),
    "a message between spaces": (
        "a b\n" + rows("{p} {q}").replace("\n2.0", "\nERROR: overcurrent\n2.0"),
        "a",
        "b",
    ),
    "Rigol, one channel": (
        "X,CH1,Start,Increment,\nSequence,Volt,0,1\n" + rows("{p},{q},"),
        "X",
        "CH1",
    ),
    "pandas, any numbers": (pd.DataFrame({0.5: P, 20.0: Q}).to_csv(), "0.5", "20.0"),
    "Arduino's labels": ("pos:\tiq:\n" + rows("{p}\t{q}"), "pos", "iq"),
    "a printed dict": (str({"pos": P.tolist(), "iq": Q.tolist()}), "pos", "iq"),
    "tuples": (rows("({p}, {q})"), "0", "1"),
    "lists": (rows("[{p}, {q}]"), "0", "1"),
    "frames": (rows("<{p},{q}>"), "0", "1"),
    "a tag": (rows("data: {p},{q}"), "0", "1"),
    "NumPy's print": (str(np.c_[P, Q]), "0", "1"),
    "signals in rows": (listed(P) + "\n" + listed(Q), "0", "1"),
    "named rows": (f"# sweep\npos,{listed(P)}\niq,{listed(Q)}\n", "pos", "iq"),
    "labelled rows": (f"pos: {listed(P, ' ')}\niq: {listed(Q, ' ')}\n", "pos", "iq"),
    "source code": (f"pos = [{listed(P)}]\niq = [{listed(Q, ' ')}];\n", "pos", "iq"),
}


@pytest.mark.parametrize("name", HEADERS)
def test_headers(read, name):
    text, position, value = HEADERS[name]
    log = read(text)
    assert (log[position].tolist(), log[value].tolist()) == (P.tolist(), Q.tolist())


def test_an_oscilloscope_gives_names_and_units(read):
    log = read(HEADERS["Keysight"][0])
    assert (log.names, log.unit("1"), log.skipped) == (("x-axis", "1", "2"), "Volt", {})


@pytest.mark.parametrize(
    "text", ["0,1\n" + rows("{i},{i}"), "0\n" + rows("{q}"), "100,200\n" + rows("{p},{q}")]
)
def test_a_first_row_that_may_be_a_header_is_warned_of(read, text):
    with pytest.warns(UserWarning, match="line 1 .* may be a header"):
        assert len(read(text)[0]) == 65
    assert len(read(text, header_line=1)[0]) == 64
    assert len(read(text, header_line=0)[0]) == 65


SERIAL = [
    "pos:{p},iq:{q}",
    "pos:{p} iq:{q}",
    "pos: {p}\tiq: {q}",
    "pos : {p} | iq : {q}",
    "pos={p} iq={q}",
    "pos = {p:8.2f}; iq = {q:+.4e};",
    "Pos: {p} rad, Iq: {q} A",
    "pos: {p}rad iq: {q}A",
    "pos [rad]: {p}, iq (A): {q}",
    "pos:{p},state:RUN,iq:{q}",
    "pos {p} iq {q}",
    "pos -> {p}, iq -> {q}",
    "pos:,{p},iq:,{q}",
    "pos,{p},iq,{q}",
    "pos\t{p}\tiq\t{q}",
    ">pos:{p}\n>iq:{q}",
    ">pos:17000{i:02}:{p}§rad|g\n>iq:17000{i:02}:{q}|g",
    ">pos:{i}:{p}\n>iq:{i}:{q}",
    ">pos:{p},iq:{q}",
    "pos: {p}\niq: {q}\n---",
    "10:00:01.{i:03} -> pos:{p},iq:{q}",
    "2024-03-01 10:00:01,{i:03} INFO pos={p} iq={q}",
    "[{t:9.3f}] pos={p} iq={q}",
    "{i} pos:{p} iq:{q}",
    "I ({i}) motor: pos={p}, iq={q}",
    "{{'pos': {p}, 'iq': {q}}}",
    '{{"pos": {p}, "iq": {q}, "state": "run"}}',
    "Sample(pos={p}, iq={q})",
]


@pytest.mark.parametrize("form", SERIAL)
def test_labelled_serial_output(read, form):
    log = read("booting v1.2\ngain: 3\n" + rows(form, slice(9)) + "ok\n" + rows(form, slice(9, 64)))
    assert (log["pos"].tolist(), log["iq"].tolist()) == (P.tolist(), Q.tolist())
    assert log.skipped[1] == "text"


def test_labelled_values_keep_their_unit_and_decimal_mark(read):
    log = read(rows("Shaft angle: {p} rad; Iq: {q} A").replace(".", ","))
    assert (log.names, log.unit("Iq")) == (("Shaft angle", "Iq"), "A")
    assert log["Iq"].tolist() == Q.tolist()


@pytest.mark.parametrize("form", ["pos:{p},iq:{q}", ">pos:{p}\n>iq:{q}"])
@pytest.mark.parametrize("lost", [f"pos:{P[0]}", f"pos:{P[7]}", f"iq:{Q[7]}", f"iq:{Q[63]}"])
def test_a_lost_value_does_not_shift_the_others(read, form, lost):
    text = rows(form).replace(lost, "", 1)
    if ">\n" in (text[:2], text[-2:]):  # nothing shows which line comes first in a sample
        with pytest.warns(UserWarning, match="may have begun within a sample"):
            read(text)
        return
    position, value = read(text).complete("pos", "iq")
    assert len(position) == 63
    assert value.tolist() == Q[np.searchsorted(P, position)].tolist()


@pytest.mark.parametrize(
    ("cell", "message"),
    [("5 mA", "line 65 gives it in mA"), ("1.5k", "'1.5k'"), ("0.2.5 A", "'0.2.5'")],
)
def test_a_labelled_value_that_is_unclear_is_named(read, cell, message):
    with pytest.raises(ValueError, match=message):
        read(rows("pos:{p}, iq:{q} A") + f"pos:13, iq:{cell}\n")["iq"]


WRAPPED = ",\n  ".join(listed([f"{q}f" for q in part], ", ") for part in np.split(Q, 8))
TABLES = {
    "commas": listed(Q),
    "a trailing comma": listed(Q, ", ") + ",\n",
    "spaces": listed(Q, " "),
    "decimal commas": listed(Q, ";").replace(".", ","),
    "a title": "Cogging table\n" + listed(Q, "\t"),
    "a column": listed(Q, "\n"),
    "a list": str(Q.tolist()),
    "NumPy's print": str(Q),
    "NumPy's repr": repr(Q),
    "braces": "{" + WRAPPED + "}",
    "C": f"#include <math.h>\n/* 64 */\nconst float cog[64] = {{\n  {WRAPPED} // end\n}};\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_without_positions(read, name):
    log = read(TABLES[name])
    assert (len(log.names), log[0].tolist()) == (1, Q.tolist())


def test_a_missing_entry_keeps_its_place_in_a_table(read):
    for delimiter in ",", "\n":
        with pytest.warns(UserWarning, match="1 of 65"):
            assert read(listed([*Q[:9], "n/a", *Q[9:]], delimiter))[0][-1] == Q[-1]


def test_the_motor_table(data):
    table = read_log(data / "motor" / "cogging_tableau.txt")["anti_cogging_tableau"]
    assert (len(table), table[0], table[-1]) == (7200, -9083, -8565)


LISTS = {"pos": P.tolist(), "iq": Q.tolist()}
JSON = {
    "lists": json.dumps(LISTS),
    "indented": json.dumps({"motor": "A", "rate": 10, "data": LISTS}, indent=2),
    "rows": json.dumps([["pos", "iq"], *np.c_[P, Q].tolist()]),
    "strings": json.dumps({name: list(map(str, values)) for name, values in LISTS.items()}),
    "signals": json.dumps([{"name": name, "values": values} for name, values in LISTS.items()]),
    "a remark": "// by hand\n" + json.dumps(LISTS, indent=1),
    "records that lack a part": json.dumps(
        [{"pos": p, "iq": q, "fault": {"code": 3} if q > 0.9 else None} for p, q in np.c_[P, Q]]
    ),
    "lines": FRAME.to_json(orient="records", lines=True),
} | {way: FRAME.to_json(orient=way) for way in ("columns", "records", "index", "split", "table")}


@pytest.mark.parametrize("name", JSON)
def test_json(read, name):
    log = read(JSON[name])
    assert (log["pos"].tolist(), log["iq"].tolist()) == (P.tolist(), Q.tolist())


def test_json_records_with_different_keys(read):
    records = [
        {"t": k, f"key{k % 50}": k / 2, "fault": [1, 2] if k % 9 else 0} for k in range(1500)
    ]
    time, value = read(json.dumps(records)).complete("t", "key7")
    assert (time.tolist(), value.tolist()) == (list(range(7, 1500, 50)), (time / 2).tolist())


@pytest.mark.parametrize("matrix", [np.c_[P, Q], np.array([P, Q])])
def test_json_matrices(read, matrix):
    assert read(json.dumps(matrix.tolist(), indent=1))[1].tolist() == Q.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JSON["lists"][:-30], "not valid JSON at line 1"),
        (JSON["indented"][:-30], "not valid JSON at line 1[0-9]+"),
        ('{"iq": [1, 2], "iq": [3, 4]}', "'iq' twice"),
        ('{"iq": [1, "2,5", 3]}', "entry 2 is '2,5'"),
        ('[["pos", "iq"], [1, 2], [3]]', "row 2 has 1 entries"),
        ("float iq[] = {1, 2, 3, 4, 5,", "cut short"),
        ("iq = [1 2; 3 4; 5 6]", "matrix"),
    ],
)
def test_broken_listings_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)["iq"]


def test_a_moteus_recording_goes_straight_into_the_fit(read):
    def cogging(turns):
        return 0.5 * np.sin(2 * np.pi * 84 * turns) + 0.2 * np.cos(2 * np.pi * 14 * turns)

    bins = cogging((np.arange(1024 * 32) + 0.5) / 1024 / 32).reshape(1024, 32).mean(1)
    noise = np.random.default_rng(0).normal(0, 0.002, (2, 1024))
    passes = {"reverse": list(bins - 0.1 + noise[0]), "forward": list(bins + 0.1 + noise[1])}
    log = read(json.dumps(passes), "cogging.log")
    assert (log.names, log["forward"].tolist()) == (("reverse", "forward"), passes["forward"])
    position, current, velocity = log.sweep()
    fit = fit_map(position, current, period=1, friction=True, velocity=velocity)
    assert np.std(fit(position) - cogging(position)) < 0.002 * np.std(bins)
    assert fit.friction.value == pytest.approx(0.1, rel=0.01)


HEADER = "Time,Position,Iq\n"
TWICE = {
    "title and header": 2 * ("Recording starts\n" + HEADER + ROWS),
    "time alone": HEADER + 2 * ROWS,
    "header alone": 2 * ("Position,Iq\n" + rows("{p},{q}")),
    "header of numbers": 2 * ("0,1,2\n" + ROWS),
    "two lines of header": 2 * ("x-axis,1,2\nsecond,Volt,Volt\n" + ROWS),
    "later time": HEADER + ROWS + HEADER + rows("1{t:07.2f},{p},{q}"),
    "blocks": ROWS + "\n\n" + ROWS,
    "labelled": 2 * rows("t={t} iq={q}"),
    "JSON": json.dumps({"time": 2 * T.tolist(), "iq": 2 * Q.tolist()}),
}


@pytest.mark.parametrize("name", TWICE)
def test_several_recordings(read, name):
    with pytest.warns(UserWarning, match=r"after row 64.* 2 recordings \(64, 64 rows\)"):
        log = read(TWICE[name])
    assert log[log.names[-1]].tolist() == 2 * Q.tolist()
    assert read(TWICE[name], recording=2)[log.names[-1]].tolist() == Q.tolist()
    with pytest.raises(ValueError, match="recording must be from 1 to 2"):
        read(TWICE[name], recording=3)


@pytest.mark.parametrize(
    "text",
    [
        "Position,Iq\n" + 2 * rows("{p},{q}"),
        HEADER + rows(part=slice(30)) + HEADER + rows(part=slice(30, 64)),
        HEADER + ROWS.replace("\n3.0,", "\n0.0,"),
        HEADER + ROWS.replace("\n3.0,", "\n300.0,"),
    ],
)
def test_a_wrap_a_page_or_a_glitch_is_no_new_recording(read, text):
    assert read(text, recording=1)["Iq"][-1] == Q[-1]


@pytest.mark.parametrize(
    "other",
    [
        "Time,Speed,Vq\n" + rows("{t},7.5,{p}"),
        "Time,Vq\n" + rows("{t},{p}"),
        "Time,A,B,Vq\n" + rows("{t},1,2,{p}", slice(15)),
    ],
)
def test_a_table_with_other_columns_is_not_mixed_in(read, other):
    with pytest.warns(UserWarning, match="other columns, from line 66"):
        assert read(HEADER + ROWS + other)["Iq"].tolist() == Q.tolist()
    assert read(HEADER + ROWS + other, header_line=66)["Vq"][:15].tolist() == P[:15].tolist()


def test_a_guide_log_of_a_telescope(read):
    calibration = "Calibration Begins at 2024-03-01 21:00:00\nDirection,Step,dx,dy,x,y,Dist\n"
    calibration += rows("West,{i},{p},{q},100.5,200.5,{p}", slice(12)) + "Calibration complete\n\n"
    guiding = (
        "Guiding Begins at 2024-03-01 21:05:00\nPixel scale = 1.5 arc-sec/px, Binning = 1\n"
        "Frame,Time,mount,dx,RARawDistance,RADuration,RADirection,XStep,SNR,ErrorCode\n"
        + rows('{i},{t},"Mount",{p},{q},0,,,25.5,0', slice(30))
        + "INFO: DITHER by 1.5, -2.5, new lock pos = 100.5, 200.5\n"
        + '30,2.95,"DROP",,,,,,0.0,2,"lost"\n'
        + rows('{i},{t},"Mount",{p},{q},120,W,,25.5,0', slice(30, 64))
        + "Guiding Ends at 2024-03-01 22:00:00\n\n"
    )
    text = "PHD2 version 2.6.11, Log version 2.5\n\n" + 2 * (calibration + guiding)
    with pytest.warns(UserWarning, match="other columns"):
        log = read(text, recording=2)
    time, error = log.complete("Time", "RARawDistance")
    assert (time.tolist(), error.tolist()) == (T.tolist(), Q.tolist())


@pytest.mark.parametrize("seed", range(5))
def test_odd_lines_anywhere_in_a_long_file_leave_the_samples_as_they_are(read, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(9000, 2)).round(4)
    lines = [f"run,{a},{b}" for a, b in values]
    odd = ["", "# old,1,2", "limit hit", ",,", "   ", 'say "stop']
    for place in rng.integers(1, len(lines), 30):
        lines.insert(place, odd[place % len(odd)])
    text = "\n".join(["State,a,b", *lines])
    log = read(text.replace(",", ";").replace(".", ",") if seed % 2 else text)
    np.testing.assert_array_equal(np.c_[log["a"], log["b"]], values)
    assert sorted(log.skipped) == [i + 2 for i, line in enumerate(lines) if line in odd]
