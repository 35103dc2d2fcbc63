"""Checks on the lists in a stored file. They raise ValueError, and the reader names the file."""

from typing import Any


def check_length(pixels: int, **lists: list[Any]) -> None:
    for key, values in lists.items():
        if len(values) != pixels:
            raise ValueError(f"{key} has {len(values)} entries for {pixels} pixels")


def check_range(key: str, values: list[int], low: int, high: int, why: str = "") -> None:
    for index, value in enumerate(values):
        if not low <= value <= high:
            place = f"{key}[{index}]" if len(values) > 1 else key
            raise ValueError(f"{place} is {value}, outside {low} to {high}{why}")
