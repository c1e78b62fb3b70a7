import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from spatialrc.logs.read import read_log

POSITION = [0.0, 0.125, 1.25, 1234.5, 6.283185307179586]
IQ = [-0.5, 2.5e-05, 0.25, -1.125, 3.0]
ROWS = "".join(f"{i},{p},{q}\n" for i, (p, q) in enumerate(zip(POSITION, IQ, strict=True)))
HEADER = "Time,Position,Iq\n"
CLEAN = HEADER + ROWS


def between(line, text=CLEAN):
    lines = text.splitlines()
    return "\n".join([*lines[:3], line, *lines[3:]]) + "\n"


def european(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def spaced(text):
    return text.replace(",", " ")


SAME = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "semicolons": european(CLEAN),
    "tabs and decimal commas": european(CLEAN, "\t"),
    "spaces and decimal commas": european(CLEAN, " "),
    "quoted decimal commas": '"' + european(CLEAN, '","').replace("\n", '"\n"')[:-1],
    "thousands": european(CLEAN).replace("1234,5", "1.234,5"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "unicode minus": CLEAN.replace(",-", ",−"),
    "fortran exponent": CLEAN.replace("e-05", "D-05"),
    "padding and case": " time , POSITION ,iq \n" + ROWS.replace(",", " , "),
    "units in names": "Time (s),Position [rad],Iq [A]\n" + ROWS,
    "units in spaced names": "Time (s) Position [rad] Iq [A]\n" + spaced(ROWS),
    "names with spaces": "Run time  Position  Iq\n" + spaced(ROWS),
    "units row": HEADER + "s,rad,A\n" + ROWS,
    "unknown units row": HEADER + "jiffy,furlong,LSB\n" + ROWS,
    "title": "Bench 2, motor 7, 24 V\nRate,1000\n2024\n\n" + CLEAN,
    "padded title": european("Sweep,,\nRate,1000,\n,,\n" + CLEAN),
    "title of numbers": "2024,3,1\n" + CLEAN,
    "long title": "".join(f"gain{i},{i}\n" for i in range(30)) + CLEAN,
    "spaced title": "Motor position sweep\n" + spaced(HEADER + "now under way\n" + ROWS),
    "separator hint": "sep=;\n" + european(CLEAN),
    "commented header": "# made by a rig\n# " + spaced(CLEAN),
    "commented comma header": "% " + HEADER + spaced(ROWS),
    "index column": "#,Position,Iq\n" + ROWS,
    "unnamed index": ",Position,Iq\n" + ROWS,
    "comment": between("# 1,2,3"),
    "remark": CLEAN.replace("0.25\n", "0.25  # odd, 2\n"),
    "event": between("2.5,fault cleared"),
    "padded event": between("2.5,FAULT,"),
    "long event": between("limit hit, code 3, 4, 5, retrying"),
    "spaced event": between("12:00:01 drive enabled", spaced(CLEAN)),
    "open quote": between('operator said "stop'),
    "second header": between(HEADER.strip()),
    "empty rows": between("\n,,\n  "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "text column": CLEAN.replace("\n", ',"run 12, ok"\n').replace('"run 12, ok"', "State", 1),
    "note over two lines": CLEAN.replace("Iq", "Iq,Note").replace("0.25\n", '0.25,"a\nb"\n'),
    "dates": HEADER + "".join(f"2024-03-01 10:00:0{row}\n" for row in ROWS.splitlines()),
    "total": HEADER + "".join(f"t{row}\n" for row in ROWS.splitlines()) + "Total,9,9\n",
    "lines padded with NUL": "".join(line.ljust(40, "\0") for line in CLEAN.splitlines(True)),
    "NUL in place of line ends": CLEAN.replace("\n", "\0\0\0"),
    "cells padded with NUL": CLEAN.replace(",", "\0\0,").replace("\n", "\r\0\n"),
    "UTF-16 padded with NUL": CLEAN.replace("\n", "\n" + 20 * "\0").encode("utf-16-le"),
    "colours": "\x1b[32m" + CLEAN.replace("\n", "\x1b[0m\n"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_files_as_people_save_them(read, name):
    log = read(SAME[name])
    assert (log["Position"].tolist(), log["Iq"].tolist()) == (POSITION, IQ)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [(form, "Temp °C") for form in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")]
    + [("cp1252", "Größe µm"), ("cp1251", "Время измерения"), ("cp932", "測定した時間")],
)
def test_encodings(read, encoding, name):
    log = read(CLEAN.replace("Time", name).encode(encoding))
    assert (log.names, log["Iq"].tolist()) == ((name, "Position", "Iq"), IQ)


def test_skipped_rows_are_counted_and_reported(read):
    with pytest.warns(UserWarning, match="skipped 1 incomplete: line 12"):
        log = read("Sweep\n" + HEADER + "[s],[rad],[A]\n# on\n\nfault\n" + ROWS + "5,6.")
    assert log.skipped == {1: "title", 4: "comment", 5: "empty", 6: "text", 12: "incomplete row"}
    assert "5 rows" in repr(log)
    assert "skipped 1: comment (line 4)" in repr(log)
    assert (log.unit("Position"), log["Iq"].tolist()) == ("rad", IQ)
    assert repr(pickle.loads(pickle.dumps(log))) == repr(log)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "OVERFLOW"])
def test_empty_cells_keep_the_columns_aligned(read, cell):
    log = read(between(f"9,7.5,{cell}"))
    with pytest.warns(UserWarning, match="1 of 6 rows"):
        assert np.isnan(log["Iq"][2])
    assert log["Position"][2] == 7.5
    assert [column.tolist() for column in log.complete("Position", "Iq")] == [POSITION, IQ]


def test_a_rare_value_far_into_a_long_file(read):
    rows = [f"{i},{i % 7}," for i in range(5000)]
    rows[3333] = "3333,0.5,8"
    log = read(HEADER + "\n".join(rows))
    assert [column.tolist() for column in log.complete()] == [[3333], [0.5], [8]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Position;Iq\n1;1,234\n2;2,500\n", "line 2.*decimals or thousands"),
        ("Position;Iq\n1;1.234\n2;2.500\n", "line 2.*decimals or thousands"),
        ("Position;Iq\n1;0,5\n2;0,7\n3;1.234\n", "line 4.*decimal mark"),
        (CLEAN.replace("0.25\n", "0.2.5\n"), "line 4.*0.2.5"),
        (between("1,2,3,4,5"), "line 4 has 5 cells"),
        (between("Time,Iq,Position"), "line 4.*new order"),
        ("Position,Iq\n0,5,1,5\n0,7,1,25\n", "line 1 has 2 names.*decimal commas"),
        ("Position,Iq\n1,on\n2,off\n", "text, such as 'on' on line 2"),
        (HEADER, "no rows of numbers"),
        ("", "no rows of numbers"),
        (bytes(range(256)), "not text"),
        (np.arange(48, 58, dtype="<i4").tobytes(), "not text"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"MATLAB 5.0 MAT-file", "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)["Iq"]


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1;1,234\n", decimal=",")["b"].tolist() == [1.234]
    assert read("a;b\n1;1,234\n", decimal=".")["b"].tolist() == [1234]
    assert read("1,5\n2,5\n", delimiter=";")[0].tolist() == [1.5, 2.5]
    assert read("a,b\nc,d\n1,2\n", header_line=1).names == ("a", "b")
    assert read(CLEAN, header_line=0).names == ("0", "1", "2")
    assert read("ток\n1\n".encode("koi8-r"), encoding="koi8-r").names == ("ток",)


def test_finding_columns(read):
    log = read("Position,Iq,iq,Pos [rad],Pos [deg]\n1,2,3,4,5\n")
    assert (log["Iq"][0], log["iq"][0], log["pos [DEG]"][0], log[3][0]) == (2, 3, 5, 4)
    assert "POSITION" in log
    with pytest.raises(KeyError, match="no column 'Torque'; it has 'Position', 'Iq'"):
        log["Torque"]
    with pytest.raises(KeyError, match=r"columns 3 .* and 4"):
        log["Pos"]
    assert read(ROWS)[1].tolist() == POSITION


def test_array_files(tmp_path):
    columns = {"Position": POSITION, "Iq": IQ}
    np.save(tmp_path / "records.npy", pd.DataFrame(columns).to_records())
    np.savez(tmp_path / "log.npz", note="text", **columns)
    savemat(tmp_path / "flat.mat", {"rate": 1000, "note": "text", **columns}, oned_as="column")
    savemat(tmp_path / "struct.mat", {"run": columns})
    for path in tmp_path.iterdir():
        log = read_log(path)
        assert (log["position"].tolist(), log["Iq"].tolist()) == (POSITION, IQ)
    for matrix in np.c_[POSITION, IQ], np.array([POSITION, IQ]):
        np.save(tmp_path / "matrix.npy", matrix)
        assert read_log(tmp_path / "matrix.npy")[1].tolist() == IQ


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    objects = np.array([Marker()])
    np.save(tmp_path / "log.npy", objects)
    np.savez(tmp_path / "log.npz", Iq=objects, Position=POSITION)
    (tmp_path / "plain.npy").write_bytes(pickle.dumps(Marker()))
    for name in "log.npy", "log.npz", "plain.npy":
        with pytest.raises(ValueError, match="plain numeric arrays"):
            read_log(tmp_path / name)["Iq"]
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("name", ["stopped_data", "speed_test", "rolling_data1"])
def test_motor_logs(data, name):
    path = data / "motor" / f"{name}.txt"
    log = read_log(path)
    np.testing.assert_array_equal(
        np.c_[log.complete()], np.loadtxt(path, delimiter=",", skiprows=1)
    )
    assert (log.names[1], log.skipped) == ("Position", {})
