"""Etherbone packets, in the subset that LiteX speaks: 32-bit words, and one record a packet."""

import struct
from dataclasses import dataclass

import numpy as np

from sensorbench.hw.arrays import Words

PORT = 1234
SAFE_BURST_WORDS = 16  # LiteEth's default buffer. A longer burst hangs the board.
HEADER = bytes.fromhex("4E6F1044 00000000")
PROBE = bytes.fromhex("4E6F1144")
PROBE_ANSWER = bytes.fromhex("4E6F1244") + bytes(8)
_RECORD = struct.Struct(">BBBB")  # Flags, byte enables, count of writes, count of reads.
PREFIX_BYTES = len(HEADER) + _RECORD.size


@dataclass(frozen=True)
class Record:
    """A reply is a write to the tag of its request."""

    write_address: int
    data: Words
    tag: int
    read_addresses: Words


def write_packet(byte_address: int, words: Words) -> bytes:
    return _packet(len(words), 0, byte_address, words)


def read_packet(tag: int, word: int, count: int) -> bytes:
    return _packet(0, count, tag, 4 * np.arange(word, word + count, dtype=np.uint32))


def _packet(writes: int, reads: int, first: int, words: Words) -> bytes:
    record = _RECORD.pack(0, 0x0F, writes, reads)
    return HEADER + record + first.to_bytes(4) + words.astype(">u4").tobytes()


def packet_bytes(prefix: bytes) -> int:
    """The length of the packet that starts so."""
    counts = prefix[PREFIX_BYTES - 2 : PREFIX_BYTES]
    return PREFIX_BYTES + sum(4 * (count + 1) for count in counts if count)


def parse(packet: bytes) -> Record | None:
    """Decode a whole packet. None for anything else."""
    if not packet.startswith(HEADER[:4]) or len(packet) < (size := packet_bytes(packet)):
        return None
    writes, reads = packet[PREFIX_BYTES - 2 : PREFIX_BYTES]
    body = np.frombuffer(packet[PREFIX_BYTES:size], ">u4").astype(np.uint32)
    split = writes + 1 if writes else 0
    written, asked = body[:split], body[split:]
    return Record(
        int(written[0]) if writes else 0,
        written[1:],
        int(asked[0]) if reads else 0,
        asked[1:],
    )
