"""The block that firmware saves and restores."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

import spatialrc as src
from cases.machines import TURN, per_turn, servo

FIXTURE = Path(__file__).parent.parent / "fixtures" / "block_v1.bin"
AT = np.linspace(-7, 7, 101)
STORED = src.Feedforward(
    {
        "plain": src.PositionMap.from_harmonics(
            [1, 2.5, 12], period=TURN, cos=[0.5, 0.25, 0], sin=[0, 0, -2]
        ),
        "current": src.PositionMap.from_harmonics(12, period=TURN, cos=0.125),
    },
    {"friction": 0.75},
    {"current": (-1.5, 3.0)},
)


def stored_design():
    rc = servo().design(
        max_order=None, orders=[1, 2.5, 12], scaled_by=["current"], terms=["friction"]
    )
    return rc.replace(fade_time=0)


def assert_stored(found):
    assert (found.terms, found.ranges) == (STORED.terms, STORED.ranges)
    assert list(found.maps) == list(STORED.maps)
    for name, expected in STORED.maps.items():
        assert found.maps[name](AT) == pytest.approx(expected(AT), abs=1e-12)


def sealed(body):
    body = body[:8] + struct.pack("<I", len(body) + 4) + body[12:]
    return body + struct.pack("<I", zlib.crc32(body))


def test_version_1_stays_readable():
    assert_stored(src.load_c_block(FIXTURE))
    assert_stored(src.load_c_block(bytearray(FIXTURE.read_bytes() + b"\xff" * 99)))


def test_firmware_restores_version_1_and_writes_the_same_bytes(compiler):
    stepper = src.to_c(stored_design(), counts_per_period=4096).stepper(flags=["-O0"])
    stepper.restore(FIXTURE.read_bytes())
    assert stepper.save() == FIXTURE.read_bytes()
    expected = STORED.maps["plain"](0.0) + 2 * STORED.maps["current"](0.0) - 0.75
    assert stepper.step(0, 0, v=-1, current=2) == pytest.approx(expected)


def test_a_restored_block_is_a_starting_map(compiler, servo_rc, servo_export):
    export = src.to_c(servo_rc, counts_per_period=2**17, precision="double")
    first, second, machine = (
        export.stepper(flags=["-O0"]),
        export.stepper(flags=["-O0"]),
        servo(times=(0, 3)),
    )
    cold = per_turn(machine, first.step)
    second.restore(block := first.save())
    python = servo_rc.replace(initial_map=src.load_c_block(block)).stepper()

    def both(e, p):
        f = second.step(e, p)
        assert f == pytest.approx(python.step(e, p), abs=1e-9)
        return f

    assert per_turn(machine, both)[1] < cold[1] / 10

    other = servo_export.stepper(flags=["-O0"])
    newer = block[:4] + b"\2" + block[5:]
    for bad, why in (
        (block, "another design"),
        (block[:-1], "damaged"),
        (b"\xff" * 999, "no saved"),
        (newer, "another version"),
    ):
        with pytest.raises(ValueError, match=why):
            other.restore(bad)


def test_every_damaged_byte_and_every_cut_is_refused():
    block = FIXTURE.read_bytes()
    for i in range(len(block)):
        for bad in block[:i], block[:i] + bytes([block[i] ^ 4]) + block[i + 1 :]:
            with pytest.raises(ValueError, match=r"no saved block|version|truncated|damaged"):
                src.load_c_block(bad)
    for dump in block.hex().encode(), block.hex(), block[:40].hex(" "), repr(block):
        with pytest.raises(ValueError, match="not a hex dump"):
            src.load_c_block(dump)
    with pytest.raises(FileNotFoundError):
        src.load_c_block("missing.bin")
    with pytest.raises(ValueError, match="not written by exported firmware"):
        src.load_c_block(sealed(block[:-8] + struct.pack("<f", np.nan)))
    with pytest.raises(TypeError, match="bytes or a file name"):
        src.load_c_block([1, 2])


@pytest.mark.parametrize(
    "change",
    [
        {"period": -1},
        {"series": [[1.0, 10**9, 3]]},
        {"series": None},
        {"scaled": ["plain"]},
        {"scaled": []},
        {"terms": ["luck"]},
        {"travel": [2, 1]},
    ],
)
def test_a_wrong_description_is_refused(change):
    block = FIXTURE.read_bytes()
    end = 16 + struct.unpack_from("<I", block, 12)[0]
    text = json.dumps(json.loads(block[16:end]) | change).encode()
    with pytest.raises(ValueError, match="not written by exported firmware"):
        src.load_c_block(sealed(block[:12] + struct.pack("<I", len(text)) + text + block[end:-4]))
