"""The stream's packets, and putting frames together from them."""

import struct
import zlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sensorbench.hw.board.stream import Assembler
from sensorbench.hw.links import packets
from sensorbench.hw.links.packets import PacketRequest, packets_of, parse_request

RUN, FRAMES = 6, 4
SIZES = st.sampled_from([1, 249, 250, 251, 500]) | st.integers(1, 900)
SEEDS = st.integers(0, 2**32 - 1)


def run_of(rng, words, run=RUN):
    frames = rng.integers(2**32, size=(FRAMES, words), dtype=np.uint32)
    each = packets.count_for(words)
    sent = [packets_of((run, k, 10 + k), k * each, frame) for k, frame in enumerate(frames)]
    return frames, np.concatenate(sent)


def assembled(rng, arriving, words, slots):
    assembler, found = Assembler(RUN, words, 64, slots), []
    for batch in np.array_split(arriving, rng.integers(1, 9)):
        assembler.put(batch)
        found += iter(assembler.take, None)
    return assembler, found


def test_a_packet_and_a_request_on_the_wire():
    (packet,) = packets_of((6, 1, 2), 3, np.array([0xAABBCCDD], dtype=np.uint32))
    used = struct.pack("<5I", 6, 1, 2, 3, 0xAABBCCDD), struct.pack("<I", 1 << 30 | 1 << 22)
    check = struct.pack("<I", zlib.crc32(b"".join(used)))
    assert packet.tobytes() == used[0] + bytes(996) + used[1] + check
    assert (
        PacketRequest(6, 0x10001, 2, [3]).pack().hex(" ", 4)
        == "06000000 01000200 fefffdff 03000000"
    )


@given(SIZES, SEEDS)
def test_any_order_and_any_repeats_give_every_frame_once(words, seed):
    frames, sent = run_of(rng := np.random.default_rng(seed), words)
    order = rng.permutation(np.arange(len(sent)).repeat(rng.integers(1, 4, len(sent))))
    _, found = assembled(rng, sent[order], words, slots=32)
    assert [frame.played for frame in found] == [10, 11, 12, 13]
    assert np.array_equal([frame.words for frame in found], frames)


@given(SIZES, SEEDS)
def test_a_frame_is_right_or_absent_whatever_befalls_its_packets(words, seed):
    frames, sent = run_of(rng := np.random.default_rng(seed), words)
    fates = rng.choice(["kept", "lost", "flipped", "stale"], len(sent), p=[0.85, 0.05, 0.05, 0.05])
    sent[fates == "stale"] = run_of(rng, words, RUN - 2)[1][fates == "stale"]
    for row in np.flatnonzero(fates == "flipped"):
        sent[row, rng.choice([0, 1, 2, 3, 4, 254, 255])] ^= np.uint32(1 << rng.integers(32))
    _, found = assembled(rng, sent[fates != "lost"], words, slots=1)
    whole = np.flatnonzero((fates == "kept").reshape(FRAMES, -1).all(axis=1))
    assert [frame.index for frame in found] == whole.tolist()
    assert all(np.array_equal(frame.words, frames[frame.index]) for frame in found)


@given(SIZES, SEEDS)
def test_what_is_missing_is_known_and_completes_the_frames(words, seed):
    frames, sent = run_of(rng := np.random.default_rng(seed), words)
    lost = np.flatnonzero(rng.random(len(sent) - 1) < 0.3)
    assembler, found = assembled(rng, np.delete(sent, lost, axis=0), words, slots=32)
    assert assembler.missing().tolist() == lost.tolist()
    assembler.put(sent[lost])
    found += iter(assembler.take, None)
    assert np.array_equal([frame.words for frame in found], frames)


@given(SIZES, SEEDS)
def test_nonsense_with_a_right_checksum_makes_no_frame_of_another_size(words, seed):
    _, sent = run_of(rng := np.random.default_rng(seed), words)
    for packet in sent[:: rng.integers(1, 4)]:
        packet[rng.choice([2, 3, 254])] ^= np.uint32(1 << rng.integers(32))
        packet[-1] = zlib.crc32(packet[:-1].tobytes())
    _, found = assembled(rng, sent, words, slots=2)
    assert all(len(frame.words) == words for frame in found)


@given(st.integers(0, 2**32 - 1), st.lists(st.integers(0, 2**40), min_size=2, max_size=33))
def test_a_request_comes_back_with_its_numbers_cut_short(run, numbers):
    keep, limit, *again = numbers
    parsed = parse_request(PacketRequest(run, keep, limit, again).pack())
    assert parsed == (run, keep % 65536, limit % 65536, [number % 65536 for number in again])


@given(st.binary(max_size=150))
def test_other_bytes_are_no_request(data):
    is_checked = len(data) >= 12 and bytes(255 - byte for byte in data[4:8]) == data[8:12]
    assert is_checked or parse_request(data) is None
