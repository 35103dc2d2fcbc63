"""A few thousand pixels from every row stand for a frame, so a look costs little at any size."""

from functools import lru_cache

import numpy as np

from sensorbench.hw.arrays import Floats, Ints

SAMPLE_PIXELS = 6144
LEAST_SIDE = 8
EDGE_ROWS = 2  # Where cameras write their stamps.
TRIMMED_SHARE, STRAY_PIXELS = 0.03, 10
MOVING_SHARE, MOVING_PIXELS = 0.1, 12


@lru_cache(maxsize=4)
def sample_places(shape: tuple[int, ...]) -> Ints:
    """Row-major, in rows. A line of pixels is cut into short rows."""
    rows, columns = shape
    if min(shape) >= LEAST_SIDE:
        across = min(columns, max(SAMPLE_PIXELS // rows, LEAST_SIDE))
        in_row = np.linspace(0, columns - 1, across).astype(int)
        return np.asarray(np.arange(rows)[:, None] * columns + in_row)
    count = min(rows * columns, SAMPLE_PIXELS)
    across = min(count, LEAST_SIDE)
    places = np.linspace(0, rows * columns - 1, count).astype(int)
    return places[: count // across * across].reshape(-1, across)


def inner(sample: Floats) -> Floats:
    """Cut off the edge rows, which may hold embedded data."""
    return sample[EDGE_ROWS:-EDGE_ROWS] if len(sample) >= LEAST_SIDE else sample


def middle(values: Floats) -> Floats:
    """The median along the last axis. On arrays this small, `np.median` is mostly overhead."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2


def row_levels(samples: Floats) -> Floats:
    """The mean of each row's middle half, which a stray pixel does not move."""
    quarter = (count := samples.shape[-1]) // 4
    return np.asarray(np.sort(samples)[..., quarter : count - quarter].mean(axis=-1))


def scatter(changes: Floats) -> Floats:
    """The temporal variance in each difference of two samples, apart from rows and stray pixels."""
    squares = np.square(changes - row_levels(changes)[..., None]).reshape(len(changes), -1)
    count = squares.shape[1]
    last = count - 1 - max(int(count * TRIMMED_SHARE), min(STRAY_PIXELS, count // 10))
    most = np.partition(squares, last)[:, last, None]
    return np.asarray(np.minimum(squares, most).mean(axis=1) / 2)


def is_noise(change: Floats) -> bool:
    """Whether so many pixels moved, both up and down, that no two frames could match by chance."""
    moved = min(np.count_nonzero(change > 0), np.count_nonzero(change < 0))
    return bool(moved >= max(MOVING_SHARE * change.size, MOVING_PIXELS))
