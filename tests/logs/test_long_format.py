"""Logs with one line per signal and sample."""

import numpy as np
import pandas as pd
import pytest

from spatialrc import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(60) / 100
SIGNALS = {"pos": (5 + T).round(4).tolist(), "iq": np.sin(50 * T).round(4).tolist()}
MONITOR = "RIG:{name:12} 2024-01-01 12:00:{t:09.6f} {value}  "


def lines(form, keep=lambda k, name: True, skew=0.0):
    return "".join(
        form.format(name=name, t=round(t + j * skew, 6), value=own[k], number=j + 1) + "\n"
        for k, t in enumerate(T)
        for j, (name, own) in enumerate(SIGNALS.items())
        if keep(k, name)
    )


MELTED = pd.DataFrame({"t": T} | SIGNALS).melt("t")
FORMS = {
    "EPICS camonitor": lines(MONITOR),
    "alarms": lines(MONITOR).replace("5.2  ", "5.2 HIGH MINOR"),
    "other lines of a monitor": "RIG:PosMode 2024-01-01 11:00:00.000000 Off\n"
    + "RIG:Temp *** Not connected (PV not found)\nRIG:Set <undefined> 0 UDF INVALID\n"
    + lines(MONITOR),
    "a stamp of its own on each line": lines(MONITOR, skew=0.001),
    "header": "time,signal,value\n" + lines("{t},{name},{value}"),
    "other words in the header": "t,what,y\n" + lines("{t},{name},{value}"),
    "no header": lines("{t},{name},{value}"),
    "no time": lines("{name} {value}"),
    "dates": "Timestamp,Tag,Value,Quality\n"
    + lines("2024-01-01T12:00:{t:05.2f}Z,{name},{value},192"),
    "decimal commas": ("Zeit;Größe;Wert\n" + lines("{t};{name};{value}")).replace(".", ","),
    "value first": "value,name,t\n" + lines("{value},{name},{t}"),
    "one signal after the other": MELTED.to_csv(),
    "JSON records": MELTED.to_json(orient="records"),
    "JSON lines": lines('{{"t": {t}, "name": "{name}", "value": {value}}}'),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_signal_is_a_column(read, form):
    log = read(FORMS[form])
    assert {name: log[name].tolist() for name in SIGNALS} == SIGNALS
    assert "one line per signal and sample" in repr(log)


def test_names_units_and_time(read):
    assert read(FORMS["EPICS camonitor"]).names == ("RIG:pos", "RIG:iq")
    assert read(FORMS["no header"])["stamp"].tolist() == T.tolist()
    text = lines("{t},{name},{value},[{name}]").replace("[pos]", "rad").replace("[iq]", "A")
    log = read("time,signal,value,unit\n" + text)
    assert (log.names, log.unit("iq")) == (("time", "pos", "iq"), "A")
    assert (
        read("time,channel,value\n" + lines("{t},{number},{value}"))["2"].tolist() == SIGNALS["iq"]
    )
    assert len(read(FORMS["no header"], header_line=0)["2"]) == 120


@pytest.mark.parametrize("form", [MONITOR, "{t},{name},{value}"])
@pytest.mark.parametrize("every", [1, 7])
def test_lost_lines_and_slower_signals_are_aligned_by_their_stamps(read, form, every):
    def keep(k, name):
        return k not in (0, 14) if name == "pos" else k % every == 0

    position, current = read(lines(form, keep)).complete("pos", "iq")
    both = [k for k in range(60) if keep(k, "pos") and keep(k, "iq")]
    assert position.tolist() == [SIGNALS["pos"][k] for k in both]
    assert current.tolist() == [SIGNALS["iq"][k] for k in both]


def test_a_signal_that_is_logged_once_is_not_mixed_in(read):
    log = read(lines(MONITOR, lambda k, name: name == "pos" or k == 30))
    assert log["pos"].tolist() == SIGNALS["pos"]


def test_blocks_with_other_stamps_are_not_paired_silently(read):
    frame = MELTED.assign(t=np.r_[T, T + 10])
    with pytest.warns(DataWarning, match="different time bases"):
        read(frame.to_csv(index=False)).complete("pos", "iq")


@pytest.mark.parametrize("header", ["", "signal,time,value\n", "signal,time,raw\n"])
def test_the_time_is_not_taken_for_values_that_cannot_be_read(read, header):
    log = read(header + lines("{name},{t},{value}").replace("5.2\n", "5.2.1\n"))
    assert "pos" not in log
    assert "'5.2.1'" in repr(log)


def test_two_recordings_keep_their_order(read):
    with pytest.warns(DataWarning, match="2 recordings"):
        assert read(FORMS["header"] + FORMS["no header"])["iq"].tolist() == 2 * SIGNALS["iq"]


@pytest.mark.parametrize("header", ["", "position,direction,current\n", "position,way,value\n"])
def test_the_direction_of_a_sweep_is_no_signal_name(read, header):
    there = [f"{t},up,{value}\n" for t, value in zip(T, SIGNALS["iq"], strict=True)]
    back = [line.replace("up", "down") for line in reversed(there)]
    log = read(header + "".join(there + back))
    assert log[log.names[-1]].tolist() == SIGNALS["iq"] + SIGNALS["iq"][::-1]


def test_two_values_on_a_line_are_both_kept(read):
    text = "".join(f"{'XY'[k % 2]},{q},{p}\n" for k, (p, q) in enumerate(np.c_[*SIGNALS.values()]))
    assert read(text)["1"].tolist() == SIGNALS["iq"]


@pytest.mark.parametrize("header", ["t,signal,value", "t,sensor,y", "t,channel,value"])
def test_a_measurement_with_few_levels_is_no_channel_number(read, header):
    log = read(header + "".join(f"\n{t},{k % 4},0.5" for k, t in enumerate(T)))
    assert log.names == tuple(header.split(","))
