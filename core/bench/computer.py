"""This computer's free memory and its speed, for the work on a large sensor."""

import math
import shutil
import sys
import timeit
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from sensorbench.core.analysis.scratch import LEAST_PIXELS, scratch_folder
from sensorbench.core.analysis.stacks import StackAccumulator
from sensorbench.hw.errors import InputError

UNCHECKED_BYTES = 50 << 20  # Less is not worth a look.
UNTIMED_PIXELS = 1 << 15  # Nor is the computing for fewer.
RESERVE_BYTES = 100 << 20  # For the libraries that are loaded on the way.
# For each pixel. `run.py bench large` measures the peaks.
USUAL_PIXEL_BYTES, FLAT_PIXEL_BYTES, PTC_PIXEL_BYTES, SERIES_PIXEL_BYTES = 90, 72, 40, 125
STACK_ON_DISK_BYTES, STACK_IN_MEMORY_BYTES = 13, 21
NO_MEMORY = "The memory has run out. Close other programs, or read out less of the sensor."
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For each version: the folder, the limit, the use, and the part of that which can be reclaimed.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}


def room() -> tuple[float, str]:
    """The bytes that this process can still take, and what sets that limit."""
    import psutil

    found = [(float(psutil.virtual_memory().available), "of memory is free")]
    if sys.platform == "linux":
        import resource

        found += [(left, "is left under the container's limit") for left in _left_in_cgroups()]
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            # Libraries and threads reserve far more addresses than they use.
            spare = cap - psutil.Process().memory_info().vms - 2 * RESERVE_BYTES
            found.append((spare, "is left under the limit on the address space (ulimit -v)"))
    left, limit = min(found)
    return max(left - RESERVE_BYTES, 0), limit


def _left_in_cgroups() -> Iterator[float]:
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text("utf-8").splitlines():
            _, controller, place = line.split(":", 2)
            if controller in _CGROUP_FILES:
                own = Path(place.lstrip("/"))
                for group in (own, *own.parents):
                    yield _left_in(CGROUPS / controller / group, *_CGROUP_FILES[controller])


def _left_in(group: Path, limit: str, use: str, caches: tuple[str, ...]) -> float:
    try:
        most, used, lines = ((group / x).read_text("ascii") for x in (limit, use, "memory.stat"))
        cached = sum(int(n) for key, n in map(str.split, lines.splitlines()) if key in caches)
        return int(most) - int(used) + cached
    except (OSError, ValueError):  # There is no such group here, or its limit is "max".
        return math.inf


def check_fits(work: str, shape: Sequence[int], pixel_bytes: float, stacks: int = 0) -> None:
    """Refuse work that needs so many bytes for each pixel, and keeps so many stacks besides."""
    pixels, advice = shape[0] * shape[1], ""
    if pixels < LEAST_PIXELS:
        pixel_bytes += stacks * STACK_IN_MEMORY_BYTES
    elif (on_disk := stacks * STACK_ON_DISK_BYTES * pixels) > (free := _free_on_disk()):
        pixel_bytes += stacks * STACK_IN_MEMORY_BYTES * (1 - free / on_disk)
        advice = f" It needs less with {_bytes_text(on_disk)} free in {scratch_folder()} (TMPDIR)."
    if (needed := pixels * pixel_bytes) < UNCHECKED_BYTES:
        return
    left, limit = room()
    if needed > left:
        rows, columns = (int(size * math.sqrt(left / needed)) for size in shape)
        raise InputError(
            f"{work} needs about {_bytes_text(needed)} for {shape[0]} x {shape[1]} pixels, and "
            f"{_bytes_text(left)} {limit}. That would do for {rows} x {columns}. Make room, or "
            f"read out a smaller part of the sensor.{advice}"
        )


def summing_s(pixels: int) -> float:
    """Estimate the time that it takes to add a frame to a stack."""
    return pixels * _summing_one_s() if pixels >= UNTIMED_PIXELS else 0.0


@cache
def _summing_one_s() -> float:
    frame = np.ones((1024, 1024), np.uint16)
    add = partial(StackAccumulator(frame, math.inf).add, frame)
    return min(timeit.repeat(add, number=1, repeat=5)) / frame.size


def _bytes_text(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"


def _free_on_disk() -> int:
    with suppress(OSError):
        return shutil.disk_usage(scratch_folder()).free
    return 0
