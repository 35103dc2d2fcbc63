"""The stream's packets and requests, as docs/reference/registers.md lays them out."""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorbench.hw.arrays import Bools, Words
from sensorbench.hw.registers import COUNTER_MODULUS, PACKET_SAMPLE_WORDS, PACKET_WORDS

PACKET_BYTES = 4 * PACKET_WORDS
RUN, INDEX, FRAME, NUMBER, BODY, TRAILER, CRC = 0, 1, 2, 3, 4, -2, -1
FILLED_SHIFT = 22
PART_MASK, ENDS, SPOILT = (1 << FILLED_SHIFT) - 1, 1 << 30, 1 << 31
SHORT_MODULUS = 1 << 16  # Of the packet numbers in a request.
MOST_AGAIN = 31
CRC_RESIDUE = 0x2144DF1C  # Of any bytes followed by their own CRC.


class PacketRequest(NamedTuple):
    run: int
    keep: int
    limit: int
    again: Sequence[int] = ()

    def pack(self) -> bytes:
        bounds = self.keep % SHORT_MODULUS | self.limit % SHORT_MODULUS << 16
        again = [number % SHORT_MODULUS for number in self.again]
        words = self.run, bounds, ~bounds % COUNTER_MODULUS, *again
        return struct.pack(f"<{len(words)}I", *words)


def parse_request(data: bytes) -> PacketRequest | None:
    if not 12 <= len(data) <= 4 * (3 + MOST_AGAIN):
        return None
    run, bounds, check, *again = struct.unpack_from(f"<{len(data) // 4}I", data)
    if check != ~bounds % COUNTER_MODULUS:
        return None
    return PacketRequest(run, bounds % SHORT_MODULUS, bounds >> 16, again)


def count_for(words: int) -> int:
    """The packets of a frame. A port's may have one more, with nothing but the end."""
    return max(-(-words // PACKET_SAMPLE_WORDS), 1)


def filled(trailer: int) -> int:
    return trailer >> FILLED_SHIFT & 0xFF


def packets_of(header: tuple[int, int, int], first_number: int, words: Words) -> Words:
    """A row for each packet of a frame. `header` is as in a slot of the ring."""
    count = count_for(len(words))
    packets, parts = np.empty((count, PACKET_WORDS), dtype="<u4"), np.arange(count)
    whole = (count - 1) * PACKET_SAMPLE_WORDS
    packets[-1] = 0
    packets[:, :NUMBER], packets[:, NUMBER] = header, first_number + parts
    packets[:-1, BODY:TRAILER] = words[:whole].reshape(-1, PACKET_SAMPLE_WORDS)
    packets[-1, BODY : BODY + len(words) - whole] = words[whole:]
    packets[:, TRAILER] = parts | PACKET_SAMPLE_WORDS << FILLED_SHIFT
    packets[-1, TRAILER] = count - 1 | len(words) - whole << FILLED_SHIFT | ENDS
    packets[:, CRC] = [*map(zlib.crc32, packets[:-1, :CRC]), _checksum(packets[-1])]
    return packets


def are_whole(packets: Words) -> Bools:
    good = np.fromiter(map(zlib.crc32, packets), np.uint32, len(packets)) == CRC_RESIDUE
    for row in np.flatnonzero(~good):  # The last of a frame is seldom full.
        good[row] = _checksum(packets[row]) == packets[row, CRC]
    return np.asarray(good)


def _checksum(packet: Words) -> int:
    used = BODY + min(filled(int(packet[TRAILER])), PACKET_SAMPLE_WORDS)
    return zlib.crc32(packet[TRAILER:CRC].data, zlib.crc32(packet[:used].data))
