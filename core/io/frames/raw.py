"""Frames with no header, of a size and packing that the user gives."""

import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorbench.core.io.frames.clip import MAX_PICTURE_PIXELS, Clip, check_size
from sensorbench.core.io.frames.options import ChoiceError, ReadOptions
from sensorbench.core.io.frames.stored import FileArray
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError


def _low_bits_first(groups: Numbers, bits: int) -> list[Numbers]:
    """GenICam's: one stream of bits, from each pixel's lowest."""
    starts = range(0, 8 * groups.shape[-1], bits)
    pairs = ((groups[..., at // 8] | groups[..., at // 8 + 1] << 8, at % 8) for at in starts)
    return [pair >> shift & (1 << bits) - 1 for pair, shift in pairs]


def _high_bytes_first(groups: Numbers, bits: int) -> list[Numbers]:
    """MIPI CSI-2's: each pixel's high byte, and then a byte with the low bits of all."""
    low = bits - 8
    return [
        groups[..., pixel] << low | groups[..., -1] >> low * pixel & (1 << low) - 1
        for pixel in range(groups.shape[-1] - 1)
    ]


def _low_bits_between(groups: Numbers, bits: int) -> list[Numbers]:
    """GigE Vision's: as MIPI's, with the shared byte in the middle."""
    return _high_bytes_first(groups[..., [0, 2, 1]], bits)


@dataclass(frozen=True)
class Packing:
    label: str
    bits: int
    dtype: str = "u2"
    unpack: Callable[[Numbers, int], list[Numbers]] | None = None

    def values(self, data: Numbers) -> Numbers:
        """Unpack rows of bytes. A row that ends within a group gives some extra values."""
        if not self.unpack:
            return np.ascontiguousarray(data).view(self.dtype)
        group = math.lcm(self.bits, 8) // 8
        padded = np.pad(data, ((0, 0), (0, -data.shape[1] % group))).astype(np.uint16)
        pixels = self.unpack(padded.reshape(len(data), -1, group), self.bits)
        return np.stack(pixels, axis=-1).reshape(len(data), -1)


PACKINGS = {
    "8": Packing("8 bits", 8, "u1"),
    "16": Packing("16 bits, low byte first", 16, "<u2"),
    "16be": Packing("16 bits, high byte first", 16, ">u2"),
    "mono10p": Packing("GenICam, 4 pixels in 5 bytes", 10, unpack=_low_bits_first),
    "mono12p": Packing("GenICam, 2 pixels in 3 bytes", 12, unpack=_low_bits_first),
    "mono12packed": Packing("GigE Vision, 2 pixels in 3 bytes", 12, unpack=_low_bits_between),
    "raw10": Packing("MIPI, 4 pixels in 5 bytes", 10, unpack=_high_bytes_first),
    "raw12": Packing("MIPI, 2 pixels in 3 bytes", 12, unpack=_high_bytes_first),
}


def open_raw(path: Path, options: ReadOptions, held: ExitStack) -> Clip:
    (rows, columns), packing = _asked(path, options)
    check_size(path, (rows, columns))
    # MIPI fills up each row's last group. The others run on into the next row.
    by_row = bool(options.raw_stride) or packing.unpack is _high_bytes_first
    lines, pixels = (rows, columns) if by_row else (1, rows * columns)
    unit_bits = 8 if packing.unpack is _low_bits_first else math.lcm(packing.bits, 8)
    line_bytes = math.ceil(pixels * packing.bits / unit_bits) * unit_bits // 8
    stride, gap, offset = options.raw_stride or line_bytes, options.raw_gap, options.raw_offset
    if min(offset, gap) < 0 or not line_bytes <= stride <= 4 * MAX_PICTURE_PIXELS // lines:
        raise InputError(
            f"The offset, gap or stride does not fit {path}. "
            f"Give bytes from 0 up, and a stride that holds a row's {line_bytes}."
        )
    size, file_bytes = lines * stride, path.stat().st_size
    count, over = divmod(file_bytes - offset + gap, size + gap)
    if count < 1:
        raise InputError(
            f"{path} has {file_bytes} bytes, and one frame needs {offset + size}. "
            "Check the size, the packing and the offset."
        )
    data = FileArray(held.enter_context(path.open("rb")), offset, (), np.dtype(np.uint8))

    def read(index: int) -> Numbers:
        stored = data.read(index * (size + gap), (lines, stride))[:, :line_bytes]
        return packing.values(stored)[:, :pixels].reshape(rows, columns)

    clip = Clip(path, count, (rows, columns), np.dtype(packing.dtype), read)
    clip.facts = {"bits": packing.bits} if packing.bits < 16 else {}
    if over not in (0, gap):
        clip.warnings.append(
            f"{path.name} has {over} bytes left over after {count} frames of {size}. Either it is "
            "cut short, or the size, the packing or the offset is wrong."
        )
    return clip


def _asked(path: Path, options: ReadOptions) -> tuple[tuple[int, int], Packing]:
    size = re.fullmatch(r"(?i)\s*(\d{1,9})\s*[x×*, ]\s*(\d{1,9})\s*", options.raw_size)
    if not size:
        question = f"{path} has no header, so its size is needed as columns x rows, like 640x480."
        raise ChoiceError(question, "raw_size", {})
    packing = PACKINGS.get(options.raw_packing.strip().lower())
    if not packing:
        choices = {name: packing.label for name, packing in PACKINGS.items()}
        raise ChoiceError(f"{path} does not say how it is packed.", "raw_packing", choices)
    return (int(size[2]), int(size[1])), packing
