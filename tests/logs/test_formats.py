"""Binary formats, and the limits on all formats."""

import io
import sys
import tracemalloc
import zipfile

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from spatialrc import DataWarning
from spatialrc.logs import _table
from spatialrc.logs.read import read_log

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(64) / 10
P, Q = 2 * T, np.sin(T).round(6)


def structs(fields, *items):
    return np.array([list(items)], [(field, "O") for field in fields.split()])


def simulink(path):
    signals = structs("values dimensions label", (P[:, None], 1, "Position"), (Q[:, None], 1, "Iq"))
    savemat(path, {"ScopeData": {"time": T[:, None], "signals": signals, "blockName": "m/Scope"}})


def dspace(path):
    y = structs("Name Data Unit XIndex", ("Position", P[None], "rad", 1), ("Iq", Q[None], "A", 1))
    x = {"Name": "", "Data": T[None], "Unit": "s"}
    savemat(path, {"rec": {"X": x, "Y": y, "Description": {"Length": 6.3}}}, do_compression=True)


def version_4(path):
    savemat(path, {"time": T, "Position": P, "Iq": Q}, format="4")


def imported(path):
    names = np.array(["time", "Position", "Iq"], object)
    savemat(path, {"log": {"data": np.c_[T, P, Q], "colheaders": names}})


def octave(path):
    parts = (
        f"# name: {name}\n# type: matrix\n# rows: 64\n# columns: 1\n" + "\n".join(map(str, values))
        for name, values in {"time": T, "Position": P, "Iq": Q}.items()
    )
    path.write_text("# Created by Octave 8.4.0\n" + "\n\n\n".join(parts))


def version_7_3(path):
    def put(group, name, value):
        text = isinstance(value, str)
        stored = np.array([[ord(c)] for c in value], "u2") if text else value[None]
        dataset = group.create_dataset(name, data=stored)
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
        return dataset.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        refs, scope = file.create_group("#refs#"), file.create_group("ScopeData")
        put(scope, "time", T)
        signals = scope.create_group("signals")
        scope.attrs["MATLAB_class"] = signals.attrs["MATLAB_class"] = np.bytes_("struct")
        for field, items in {"values": [P, Q], "label": ["Position", "Iq"]}.items():
            links = [[put(refs, f"{field}{i}", item)] for i, item in enumerate(items)]
            signals.create_dataset(field, data=links, dtype=h5py.ref_dtype)
        file["series"] = np.array([[3707764736, 2, 1, 1, 1, 1]], "u4")
        file["series"].attrs["MATLAB_class"] = np.bytes_("timeseries")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/time"], file["run/Iq"], file["note"] = T, Q, "cold"
        file["run/Iq"].attrs["units"] = "A"
        file["run/encoder"] = np.rec.fromarrays([P, Q], names="Position,Speed")
        file["run/loop"], file["elsewhere"] = file["run"], h5py.ExternalLink("other.h5", "/")


def tdms(path):
    with nptdms.TdmsWriter(path) as writer:
        for part in slice(40), slice(40, 64):
            writer.write_segment(
                [
                    nptdms.ChannelObject(
                        "Run", name, v[part], {"wf_increment": 0.1, "unit_string": u}
                    )
                    for name, v, u in [("Position", P, "rad"), ("Iq", Q, "A")]
                ]
            )


def xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the sweep"])
    sheet = book.create_sheet("Data")
    for row in ["Bench 2"], [], ["time", "Position", "Iq", "Note"], ["s", "rad", "A"]:
        sheet.append([None, *row])
    for row in np.c_[T, P, Q].tolist():
        sheet.append([None, *row] + ['6" arm,\nloose'] * (row[0] == 1))
    book.save(path)


WRITERS = dict.fromkeys([simulink, dspace, version_4, imported, octave, version_7_3], "log.mat")
WRITERS |= {hdf5: "log.h5", tdms: "log.tdms", xlsx: "log.xlsx"}


@pytest.mark.parametrize("write", WRITERS)
def test_formats(tmp_path, write):
    write(tmp_path / WRITERS[write])
    log = read_log(tmp_path / WRITERS[write])
    np.testing.assert_allclose(log.complete("time", "Position", "Iq"), [T, P, Q], rtol=1e-15)
    assert log.unit("Iq") == ("A" if write in (dspace, hdf5, tdms, xlsx) else "")
    if write in (simulink, version_7_3):
        assert sorted(log.names) == ["Iq", "Position", "time"]
        assert log["ScopeData.time"].tolist() == T.tolist()


@pytest.mark.parametrize("write", [dspace, version_7_3, hdf5, xlsx])
def test_a_file_that_is_cut_short_is_called_damaged(tmp_path, write):
    write(path := tmp_path / WRITERS[write])
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ValueError, match="damaged"):
        read_log(path)


def test_a_tdms_file_that_is_cut_short_is_warned_of(tmp_path):
    tdms(path := tmp_path / "log.tdms")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.warns(UserWarning, match="cut short"):
        assert read_log(path)["Position"][:40].tolist() == P[:40].tolist()


@pytest.mark.parametrize(
    ("write", "library"), [(version_7_3, "h5py"), (tdms, "nptdms"), (xlsx, "openpyxl")]
)
def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch, write, library):
    write(tmp_path / WRITERS[write])
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"needs {library}; run pip install 'spatialrc\[formats"):
        read_log(tmp_path / WRITERS[write])


def test_text_saved_as_mat(read):
    text = "".join(f"   {t:.7e}   {p:.7e}   {q:.7e}\n" for t, p, q in np.c_[T, P, Q])
    assert read(text, "ascii.mat")[2].tolist() == Q.tolist()


def test_signals_of_one_name_go_by_their_path(tmp_path):
    y = structs("Name Data Path", ("Out1", P, "Model/Encoder"), ("Out1", Q, "Model/Current"))
    savemat(tmp_path / "log.mat", {"rec": {"X": structs("Data", (T,), (T[::2],)), "Y": y}})
    log = read_log(tmp_path / "log.mat")
    assert log.names == ("time.0", "time.1", "Model/Encoder.Out1", "Model/Current.Out1")
    with pytest.raises(KeyError, match="matches the columns"):
        log["Out1"]


def test_simulink_signals_without_a_label_or_with_two_channels(tmp_path):
    signals = structs("values dimensions label", (np.c_[P, Q], 2, "bus"), (Q[None, None], 1, ""))
    savemat(tmp_path / "log.mat", {"out": {"time": np.empty((0, 0)), "signals": signals}})
    log = read_log(tmp_path / "log.mat")
    assert log.names == ("bus.0", "bus.1", "out.signals.1.values")
    assert log["bus.1"].tolist() == log["values"].tolist() == Q.tolist()


def test_sheets_with_the_same_columns_are_kept_apart(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        for name, sign in ("Cold", 1), ("Hot", -1):
            pd.DataFrame({"Iq": sign * Q, "Position": P}).to_excel(book, sheet_name=name)
    log = read_log(tmp_path / "log.xlsx")
    assert log["Hot.Iq"].tolist() == (-Q).tolist()
    with pytest.raises(KeyError, match=r"'Cold\.Iq'.*'Hot\.Iq'"):
        log["Iq"]


@pytest.mark.parametrize("decimal", [None, ",", "."])
def test_a_number_in_a_cell_is_not_parsed_as_text(tmp_path, decimal):
    numbers = [k + 1.125 for k in range(30)] + [-1e-7, 1.5e22, 0.1 + 0.2, 1000]
    book = openpyxl.Workbook()
    book.active.append(["position", "iq", 0.5])
    for k, number in enumerate(numbers):
        book.active.append([number, f"{k},5", f"{k},25" if k % 2 else k + 0.125])
    book.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx", decimal=decimal)
    assert log["position"] == pytest.approx(numbers, rel=1e-15)
    if decimal != ".":
        assert (log["iq"][:2].tolist(), log["0.5"][:2].tolist()) == ([0.5, 1.5], [0.125, 1.25])


def test_the_time_of_a_tdms_group(tmp_path):
    start = np.datetime64("2024-01-01T00:00:00")
    channels = {
        ("a", "pos"): {"wf_increment": 1e-3, "wf_start_time": start},
        ("a", "iq"): {"wf_increment": 1e-3, "wf_start_time": start + np.timedelta64(3, "s")},
        ("b", "pos"): {"wf_increment": 2.5, "wf_start_offset": -5.0, "wf_xunit_string": "ms"},
    }
    with nptdms.TdmsWriter(tmp_path / "log.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject(*at, P, own) for at, own in channels.items()])
    log = read_log(tmp_path / "log.tdms")
    assert "a.time" not in log
    assert "group 'a' has no time" in repr(log)
    time, _ = log.complete("b.time", "b.pos")
    assert (time[:3].tolist(), log.unit("b.time")) == ([-5, -2.5, 0], "ms")
    with pytest.warns(DataWarning, match="00:00:03.* different time bases"):
        log.complete("a.pos", "a.iq")


def test_an_unreadable_dataset_is_a_problem_of_that_column_alone(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["pos"] = P
        file["pos"].attrs["units"] = np.array([b"rad"])
        file.create_dataset("links", (2,), dtype=h5py.ref_dtype)
        packed = file.create_dataset(
            "iq", (64,), "f8", chunks=(64,), compression=32123, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0,), b"packed by a filter that is not installed")
    log = read_log(tmp_path / "log.h5")
    assert (log.names, log["pos"].tolist(), log.unit("pos")) == (("pos",), P.tolist(), "rad")
    with pytest.raises(ValueError, match=r"'iq'.*h5py cannot read it"):
        log["iq"]


def huge_text(path):
    with path.open("wb") as file:
        file.truncate(5_000_000_000)


def huge_npz(path):
    header = io.BytesIO()
    fields = {"descr": "|i1", "fortran_order": False, "shape": (60_000_000,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path, "w") as archive:
        for name in "a.npy", "b.npy":
            archive.writestr(name, header.getvalue())


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (10**10,), "f4", chunks=(1000,))


def huge_mat(path):
    savemat(path, {"a": {"b": T}}, appendmat=False)
    content = path.read_bytes()
    path.write_bytes(content[:132] + (2**31).to_bytes(4, sys.byteorder) + content[136:])


@pytest.mark.parametrize("write", [huge_text, huge_npz, huge_hdf5, huge_mat])
def test_a_file_past_a_limit_is_refused_before_it_is_read(tmp_path, write):
    write(tmp_path / "log")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"it has [\d,]+ .*, and the limit is"):
            read_log(tmp_path / "log")
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_long_lines_and_deep_nests(read, monkeypatch):
    assert len(read("1.5," * 100_000)[0]) == 100_000
    assert read("# " + "x" * 400_000 + "\na,b\n1,2\n")["b"].tolist() == [2]
    for text in "a,b\n1,2\n" + "1" * 400_000, "a," * 20_000 + "\n" + "1," * 20_000:
        with pytest.raises(ValueError, match=r"(characters|columns), and the limit is"):
            read(text)
    for depth in 40, 100_000:
        with pytest.raises(ValueError, match="nest"):
            read('{"a":' * depth + "[1]" + "}" * depth)
    monkeypatch.setitem(_table._LIMITS, "lines", 10)
    with pytest.raises(ValueError, match="11 lines, and the limit is 10"):
        read("1\n" * 11)
