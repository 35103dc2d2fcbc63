"""MATLAB's files before version 7.3. Those from 7.3 on are HDF5."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.files.frames.axes import array_clip
from sensorbench.core.files.frames.clip import Clip, cut_short
from sensorbench.core.files.frames.options import ReadOptions
from sensorbench.core.files.frames.series import chosen_arrays
from sensorbench.core.files.frames.stored import Key, LazyArray
from sensorbench.hw.errors import InputError

MAX_BYTES = 1 << 30
TYPES = {"double": "f8", "single": "f4", "logical": "u1"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def open_matlab(path: Path, options: ReadOptions, _held: ExitStack) -> Clip:
    from scipy.io import loadmat, whosmat

    @cache
    def load(name: str) -> Any:
        with _to_its_end(path):
            return loadmat(path, appendmat=False, variable_names=[name])[name]

    def part(name: str, key: Key) -> Any:
        return load(name)[key]

    arrays: dict[str, Any] = {}
    with _to_its_end(path):
        variables = whosmat(path, appendmat=False)
    for name, shape, kind in variables:
        if kind in TYPES:
            arrays[name] = LazyArray(shape, np.dtype(TYPES[kind]), partial(part, name))
        elif kind in ("struct", "cell"):
            _check_bytes(path, path.stat().st_size)
            arrays.update(_within(name, load(name)))

    def open_one(name: str) -> Clip:
        _check_bytes(path, math.prod(arrays[name].shape) * arrays[name].dtype.itemsize)
        return array_clip(path, arrays[name], options, frames_last=True)

    return chosen_arrays(path, {name: a.shape for name, a in arrays.items()}, options, open_one)


@contextmanager
def _to_its_end(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise (cut_short(path) if "could not read" in str(error) else error) from None


def _check_bytes(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds over {MAX_BYTES >> 30} GB in one piece. Save it with -v7.3."
        )


def _within(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.kind in "OV":
        for number, item in enumerate(value.ravel("F"), 1):
            place = f"{name}/{number}" if value.size > 1 else name
            for field in value.dtype.names or ():
                yield from _within(f"{place}/{field}", item[field])
            if not value.dtype.names:
                yield from _within(place, item)
