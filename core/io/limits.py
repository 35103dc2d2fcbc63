"""Checks on the lists in a stored file. They raise ValueError, and the reader names the file."""

from collections.abc import Sized

import numpy as np

from sensorbench.hw.arrays import Ints


def check_length(pixels: int, **lists: Sized) -> None:
    for key, values in lists.items():
        if len(values) != pixels:
            raise ValueError(f"{key} has {len(values)} entries for {pixels} pixels")


def check_range(key: str, values: list[int] | Ints, low: int, high: int, why: str = "") -> None:
    codes = np.asarray(values)
    if len(codes) and not low <= codes.min() <= codes.max() <= high:
        index = int(((codes < low) | (codes > high)).argmax())
        place = f"{key}[{index}]" if len(values) > 1 else key
        raise ValueError(f"{place} is {values[index]}, outside {low} to {high}{why}")
