"""The parser, fed by hand with seeded bytes."""

import zlib

import numpy as np
import pytest
from firmware import PLAIN, SYNC, chip_file, numbered, packed, plain
from hypothesis import given
from hypothesis import strategies as st

from sensorbench.core import InputError
from sensorbench.core.io.frames.raw import PACKINGS
from sensorbench.core.sources.stream.commands import commands_for
from sensorbench.core.sources.stream.framing import BinaryFramer, TextFramer
from sensorbench.core.sources.stream.source import read_stream_file

PAUSE = None
BOOT = b"\x00\xfeets Jul 29 2019\r\nrst:0x1 ready\r\n"


@pytest.fixture(scope="module")
def describe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stream")
    return lambda *keys, **sizes: read_stream_file(str(chip_file(folder, *keys, **sizes)))[1]


def parse(form, parts, seed=0, whole=False):
    """Gives the frames, the count of lost ones and the last fault."""
    framer, found = (TextFramer if form.is_text else BinaryFramer)(form), []
    rng = np.random.default_rng(seed)
    joined = []
    for data in [*parts, PAUSE]:
        if joined and joined[-1] and data and not whole:
            data = joined.pop() + data
        joined.append(data)
    for data in joined:
        if data is PAUSE:
            framer.pause()
            found += framer.frames()
        while data:
            room = framer.room()
            count = min(len(data), len(room), len(data) if whole else int(2 ** rng.uniform(0, 12)))
            room[:count], data = data[:count], data[count:]
            framer.take(count)
            found += framer.frames()
    frames = [form.decode(one.words).tolist() for one in found]
    return frames, sum(one.lost for one in found), framer.fault


def damaged(data, rng):
    at, count = int(rng.integers(1, len(data) - 1)), int(rng.choice([1, 1, 1, 2, 3, 6, 16]))
    if rng.random() < 0.5:
        return data[:at] + rng.bytes(count) + data[at:]
    return data[:at] + data[min(at + count, len(data) - 1) :]


@given(st.integers(0, 1 << 32), st.sampled_from(list(PACKINGS)), st.booleans())
def test_a_damaged_frame_is_dropped_and_counted(describe, seed, packing, has_inner_sync):
    rng, bits = np.random.default_rng(seed), PACKINGS[packing].bits
    form = describe(PLAIN.replace("16be", packing), rows=6, columns=12, bits=bits)
    at, sent, parts = int(rng.integers(0, 60)), [], [BOOT]
    broken = {*rng.choice(range(2, 14), 3).tolist()}
    for number in range(16):
        data = bytearray(packed(rng.integers(0, 1 << bits, 72).tolist(), packing))
        if has_inner_sync and 2 * (at + 6) != form.size:  # Half way, nothing could tell them apart.
            data[at : at + 4] = SYNC
        sent.append(PACKINGS[packing].values(np.array([data], np.uint8)).ravel().tolist())
        frame = SYNC + bytes([0, number]) + data
        parts.append(damaged(frame, rng) if number in broken else frame)
    frames, lost, _ = parse(form, parts, seed)
    numbers = [sent.index(frame) for frame in frames]
    assert numbers == sorted(set(numbers))
    assert len(frames) + lost == 16
    # A frame whose sync word is damaged costs the one before it too.
    assert set(numbers) >= set(range(16)) - broken - {number - 1 for number in broken}


@pytest.mark.parametrize(
    ("more", "tail", "pause", "is_found"),
    [
        ("", lambda _: b"", [], False),
        ("", lambda _: b"", [PAUSE], True),
        ('counter = { type = "u16be" }', lambda _: b"", [], True),
        ('checksum = { kind = "crc32" }', lambda d: zlib.crc32(d).to_bytes(4, "little"), [], True),
    ],
)
def test_a_sync_word_in_every_frame_is_never_guessed(describe, more, tail, pause, is_found):
    pixels = numbered(0)
    pixels[3, 4:6] = 0xFFFF, 0xA55A
    parts = [
        part for n in range(12) for part in (plain(n, pixels) + tail(plain(n, pixels)[4:]), *pause)
    ]
    frames, _, fault = parse(describe(PLAIN + more, bits=16), [parts[0][50:], *parts[1:], SYNC])
    assert all(frame == pixels.ravel().tolist() for frame in frames)
    assert len(frames) > 4 if is_found else not frames
    assert is_found or "cannot be told" in fault


def test_reads_that_end_with_each_frame_tell_the_sync_word_from_its_like(describe):
    pixels = numbered(0)
    pixels[3, 4:6] = 0xFFFF, 0xA55A
    parts = [plain(0, pixels)[50:], *[plain(0, pixels)] * 12, SYNC]
    frames = parse(describe(bits=16), parts, whole=True)[0]
    assert frames == [pixels.ravel().tolist()] * 8


@pytest.mark.parametrize(
    ("kind", "value"),  # The check values of "123456789".
    [
        ("crc32", "cbf43926"),
        ("crc16-ccitt", "29b1"),
        ("crc16-xmodem", "31c3"),
        ("sum8", "dd"),
        ("sum16", "01dd"),
        ("xor8", "31"),
    ],
)
def test_checksums(describe, kind, value):
    keys = f'sync = "GO"\npacking = "8"\nchecksum = {{ kind = "{kind}", byte_order = "big" }}'
    good = b"GO123456789" + bytes.fromhex(value)
    parts = [good, good.replace(b"5", b"4"), good, good]
    assert parse(describe(keys, 1, 9, 8), parts)[:2] == ([list(b"123456789")] * 3, 1)


def test_a_counter_shows_frames_that_never_came_but_not_a_restart(describe):
    form = describe(PLAIN + 'counter = { type = "u16be" }')
    assert parse(form, map(plain, [65533, 65534, 1, 2]))[1] == 2
    assert parse(form, [plain(900), plain(901), PAUSE, BOOT, plain(0), plain(1)])[1] == 0
    assert "stands still" in parse(form, map(plain, [5, 5, 5]))[2]


def test_line_headers_an_end_word_and_messages_between_frames(describe):
    form = describe(
        'sync = "FR"\npacking = "raw10"\nline_sync = [0xAB]\nline_header_bytes = 1\n'
        'line_counter = { type = "u8" }\nline_trailer_bytes = 3\nend = "\\r\\n"',
        *(3, 6, 10),
    )
    pixels = np.arange(18).reshape(3, 6) * 50

    def frame(*order):
        lines = (bytes([0xAB, n]) + packed(pixels[n].tolist(), "raw10") + bytes(3) for n in order)
        return b"FR" + b"".join(lines) + b"\r\n"

    parts = [frame(0, 1, 2), b"OK\n", frame(0, 1, 2), frame(0, 2, 1), frame(0, 1, 2), b"OK\n"]
    assert parse(form, parts)[:2] == ([pixels.ravel().tolist()] * 3, 1)


def test_with_no_sync_word_a_frame_lies_between_pauses(describe):
    one = bytes(range(240))
    parts = [one[9:], PAUSE, one, PAUSE, one + b"x", PAUSE, one[1:], PAUSE, one]
    assert parse(describe("packing = 8", bits=8), parts)[:2] == ([list(one)] * 2, 2)


@pytest.mark.parametrize(
    ("keys", "words", "values"),
    [
        ('bit_order = "msb first"', [1, 2, 3, 0x80], [128, 64, 192, 1]),
        ('coding = "gray"\ninverted = true', [255, 254, 252, 253], [0, 1, 2, 3]),
        ('coding = "twos complement"', [0xFFFF, 0xFF80, 0x80, 1], [127, 0, 0, 129]),
        ("counts_down = true\nflip_rows = true", [0, 1, 2, 3], [253, 252, 255, 254]),
        ('pixel_order = "columns"\nflip_columns = true', [1, 2, 3, 4], [3, 1, 4, 2]),
        ("lead = 1\ntrail_rows = 1", [9, 1, 2, 9, 3, 4, 9, 9, 9], [1, 2, 3, 4]),
        ('channels = 2\nchannel_order = "bands"\nmultiplexed = true', [1, 3, 2, 4], [1, 2, 3, 4]),
        ("channels = 2", [0x201, 0x403], [1, 2, 3, 4]),
        ('cds = "row"\noffset = 0', [5, 5, 6, 7, 1, 1, 4, 5], [1, 2, 3, 4]),
        ("serial_bits = 8\nserial_lines = 4", [1, 0, 0, 1, 2, 2, 15, 15], [1, 16, 34, 255]),
    ],
)
def test_readout_applies(describe, keys, words, values):
    form = describe(f'sync = "GO"\npacking = "16"\n[readout]\n{keys}', 2, 2, 8)
    assert parse(form, [b"GO" + packed(words, "16")])[0] == [values]


def test_values_that_are_too_large_are_refused_unless_the_file_explains_them(describe):
    left, flagged = plain(0, numbered(0) << 4), plain(0, numbered(0) | 0x8000)
    frames, _, fault = parse(describe(), [left] * 3)
    assert not frames
    assert "stream.shift" in fault
    for more, data in (("shift = 4", left), ("ignore_high_bits = true", flagged)):
        assert parse(describe(PLAIN + more), [data])[0] == [numbered(0).ravel().tolist()]


@given(
    st.integers(0, 1 << 32),
    st.sampled_from([",", ", ", " ", "\t", ";"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([("", ""), ("FRAME", "FRAME\n"), ("\\n\\n", "\n")]),
)
def test_text(describe, seed, gap, line_end, sync):
    rng = np.random.default_rng(seed)
    sent, text = rng.integers(0, 1024, (8, 3, 4)), "12,34\nboot v1.2\n"
    for number, frame in enumerate(sent):
        rows = [gap.join(map(str, row)) + gap for row in frame]
        if number == 4:
            rows[1] = rows[1].replace(gap, rng.choice(["", "x"]), 1)
        text += sync[1] + ("\n" if sync[0] else "").join(rows) + "\n" + "Hello 1\n" * (number == 2)
    form = describe(f'packing = "text"\nsync = "{sync[0]}"', 3, 4, 10)
    frames, lost, _ = parse(form, [text.replace("\n", line_end).encode()], seed)
    assert (frames, lost) == (np.delete(sent, 4, 0).reshape(7, -1).tolist(), 1)


def test_a_sum_finds_a_lost_digit_in_text(describe):
    keys = 'packing = "text"\nheader_values = 1\ncounter = { type = "u8" }\nchecksum.kind = "sum8"'
    lines = b"\n1,200,100,45\n2,20,100,46\n4,7,8,19\n"
    assert parse(describe(keys, 1, 2, 8), [lines])[:2] == ([[200, 100], [7, 8]], 2)


def test_commands(describe):
    table = describe(
        PLAIN + 'request = ["ER", "{t_ms.code:u32be}", 0]\n[stream.settings]\n'
        "t_ms = { value = 1.0, min = 0.035, max = 700.0, step = 0.005 }\n"
        'bias_v = { value = 0.8, min = -1, max = 2, command = "{\\"b\\": {value}}" }\n'
        'gain = { value = 1, min = 0, max = 300, command = [0xA5, "{value:u16le}{value:04X}"] }'
    ).table
    made = commands_for(table, {"t_ms": 1.28, "bias_v": 1e-5, "gain": 258})
    assert made.request == b"ER\x00\x00\x01\x00\x00"
    assert made.settings == {"t_ms": b"", "bias_v": b'{"b": 0.00001}', "gain": b"\xa5\x02\x010102"}


SETTING = "[stream.settings.t_us]\nvalue = 5\nmin = 1\nmax = 300\n"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("header_byte = 2", "nearest known key is `header_bytes`"),
        ('counter = { at = 1, type = "u16le" }', "does not lie within the header"),
        ("shift = 5", "leave 11"),
        ("[readout]\nlatency = 2", "a stream has none"),
        ('exposure = "t"', "Name one of stream.settings"),
        (SETTING, "is never sent"),
        (SETTING + 'command = "{value:u8}"', "cannot hold 300"),
        (SETTING + 'step = 0.5\ncommand = "{value:d}"', "would round it"),
        (SETTING + 'step = 2\ncommand = "{code}"', "whole steps"),
        (SETTING + 'command = "{value:>999999999}"', "of no known form"),
        (SETTING + 'command = "{value}{__class__}"', "no setting"),
    ],
)
def test_mistakes(describe, keys, cause):
    with pytest.raises(InputError, match=rf"mine\.toml: .*{cause}"):
        describe(PLAIN + keys)


@pytest.mark.parametrize("more", ["", 'checksum = { kind = "crc32" }'])
@pytest.mark.parametrize("extra", [6, 900])
def test_frames_that_are_too_long_tell_their_true_size(describe, more, extra):
    framer = BinaryFramer(describe(PLAIN + more))
    for number in range(4):  # As firmware sends them: the next has not begun when one is judged.
        data = plain(number) + bytes(extra)
        framer.room()[: len(data)] = data
        framer.take(len(data))
        assert not [*framer.frames()]
    assert f"begins after {486 + extra} bytes" in framer.fault
