"""Several files, or several arrays of one file, as one clip."""

import re
import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.wording import some_of
from sensorbench.core.io.frames.clip import Clip, size_text
from sensorbench.core.io.frames.names import in_natural_order
from sensorbench.core.io.frames.options import ChoiceError, ReadOptions
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

MAX_WARNINGS = 10
COMPARED_FACTS = "channel", "mosaic", "gain", "die"
TABLE_SIDE = 4  # Beside larger arrays, one no wider than this is a table of times or the like.

Opener = Callable[[], Clip]


def joined(path: Path, openers: Sequence[Opener], names: Sequence[str]) -> Clip:
    """Each part is opened once to count its frames. After that, one at a time is open."""
    parts = [_summary(opener) for opener in openers]
    _check_alike(parts, names)
    starts = [0, *accumulate(part.count for part in parts)]
    shelf = _Shelf(openers)

    def read(index: int) -> Numbers:
        place = bisect_right(starts, index) - 1
        with openers[place]() if parts[place].count == 1 else shelf.taken(place) as part:
            if part.count < parts[place].count:
                raise InputError(f"{part.path} has changed since it was opened. Open it again.")
            return part.frame(index - starts[place])

    def shifted(of: Callable[[Clip], Sequence[tuple[range, Any]]]) -> list[tuple[range, Any]]:
        return [
            (range(start + frames.start, start + frames.stop), what)
            for start, part in zip(starts, parts, strict=False)
            for frames, what in of(part)
        ]

    dtype = np.result_type(*{part.dtype for part in parts})
    clip = Clip(path, starts[-1], parts[0].shape, dtype, read, close=shelf.close)
    clip.warnings = _warnings(parts, names)
    clip.lossy = next((part.lossy for part in parts if part.lossy), "")
    clip.facts, clip.used = _shared_facts(parts), {name for part in parts for name in part.used}
    clip.points = shifted(lambda part: part.points)
    if any(part.exposures_s is not None for part in parts):
        clip.exposures_s = np.concatenate(
            [np.full(p.count, np.nan if p.exposures_s is None else p.exposures_s) for p in parts]
        )
    if any(part.path != path for part in parts):
        clip.files = shifted(lambda part: part.files)
    _join_recordings(clip, parts, shelf)
    return clip


def chosen_arrays(
    path: Path,
    shapes: Mapping[str, tuple[int, ...]],
    options: ReadOptions,
    open_one: Callable[[str], Clip],
) -> Clip:
    """Choose among named arrays: the only one, a numbered series, or those asked for."""
    least_axes = 1 if options.axes.strip().lower() == "x" else 2
    shapes = {name: s for name, s in shapes.items() if len(s) >= least_axes and all(s)}
    if not shapes:
        raise InputError(f"{path} holds no array of numbers with rows and columns. Choose another.")
    names = in_natural_order(shapes)
    wanted = options.dataset.strip().lstrip("/")
    if wanted:
        names = [wanted] if wanted in shapes else [n for n in names if fnmatchcase(n, wanted)]
    else:
        for least in (1, TABLE_SIDE):
            names = [n for n in names if sorted(shapes[n])[-least_axes] > least] or names
        alike = len({(_pattern(name), shapes[name]) for name in names}) == 1
        if len(names) > 1 and not (alike and len(shapes[names[0]]) == least_axes):
            names = []
    if not names:
        patterns = Counter(map(_pattern, shapes))
        choices = {p: f"{count} arrays" for p, count in patterns.items() if count > 1}
        choices |= {name: " x ".join(map(str, shapes[name])) for name in in_natural_order(shapes)}
        cause = f"has no array '{wanted}'" if wanted else f"holds {len(shapes)} arrays"
        raise ChoiceError(f"{path} {cause}.", "dataset", choices)
    if len(names) == 1:
        clip = open_one(names[0])
    else:
        openers = [partial(open_one, name) for name in names]
        clip = joined(path, openers, [f"{name} in {path}" for name in names])
    clip.used.add("dataset")
    if len(names) > 1 and not wanted:
        clip.warnings.append(
            f"The {len(names)} arrays {names[0]} to {names[-1]} of {path.name} are read as one "
            "series. To read one alone, give --dataset."
        )
    return clip


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "*", name)


def _summary(opener: Opener) -> Clip:
    """Keep a clip's facts without its reader, which may hold a whole image."""
    with opener() as part:
        return replace(part, read=np.zeros, close=tuple, calibration_text=str)


def _odd_one(values: Sequence[Any]) -> tuple[int | None, Any]:
    usual = Counter(values).most_common(1)[0][0]
    return next((place for place, value in enumerate(values) if value != usual), None), usual


def _check_alike(parts: Sequence[Clip], names: Sequence[str]) -> None:
    odd, usual = _odd_one([part.shape for part in parts])
    if odd is not None:
        raise InputError(
            f"{names[odd]} is {size_text(parts[odd].shape)} pixels, where others of the series are "
            f"{size_text(usual)}. Take it out, or give a pattern that leaves it out."
        )


def _warnings(parts: Sequence[Clip], names: Sequence[str]) -> list[str]:
    found = [*dict.fromkeys(warning for part in parts for warning in part.warnings)]
    odd, usual = _odd_one([part.dtype for part in parts])
    if odd is not None:
        found.insert(
            0,
            f"{names[odd]} holds {parts[odd].dtype.name}, where others of the series hold "
            f"{usual.name}. Check that it belongs there.",
        )
    for key in COMPARED_FACTS:
        if len(stated := {str(part.facts.get(key, "")) for part in parts} - {""}) > 1:
            found.insert(
                0,
                f"The files of the series differ in their {key}: {some_of(sorted(stated))}. "
                "All are read. Give a pattern for those that belong together.",
            )
    if len(found) > MAX_WARNINGS:
        found[MAX_WARNINGS:] = [f"The series has {len(found) - MAX_WARNINGS} more such warnings."]
    return found


def _shared_facts(parts: Sequence[Clip]) -> dict[str, Any]:
    def each(key: str) -> list[Any]:
        return [part.facts[key] for part in parts if key in part.facts]

    facts = {
        key: value
        for key, value in parts[0].facts.items()
        if all(key in part.facts and np.array_equal(part.facts[key], value) for part in parts)
    }
    merged: dict[str, Callable[[list[Any]], Any]] = {
        "emulated": any,
        "host_corrected": any,
        "dropped": sum,
        "model_caveat": max,
    }
    return facts | {key: merge(each(key)) for key, merge in merged.items() if each(key)}


def _join_recordings(clip: Clip, parts: Sequence[Clip], shelf: "_Shelf") -> None:
    light, times_s, states, firsts, end_s = [], [], [], [0], 0.0
    for part in parts:
        if part.light is None or part.times_s is None or part.states is None:
            return
        light.append(part.light)
        times_s.append(part.times_s + end_s)
        states.append(part.states + firsts[-1])
        firsts.append(int(states[-1].max()) + 1)
        end_s = float(times_s[-1][-1])

    def calibration_text(state: int) -> str | bytes:
        place = bisect_right(firsts, state) - 1
        with shelf.taken(place) as part:
            return part.calibration_text(state - firsts[place])

    clip.light, clip.times_s = np.concatenate(light), np.concatenate(times_s)
    clip.states, clip.calibration_text = np.concatenate(states), calibration_text


class _Shelf:
    """Keeps the part that was last used open."""

    def __init__(self, openers: Sequence[Opener]) -> None:
        self._openers = openers
        self._open: dict[int, Clip] = {}
        self._lock = threading.RLock()

    @contextmanager
    def taken(self, place: int) -> Iterator[Clip]:
        with self._lock:
            if place not in self._open:
                self.close()
                self._open[place] = self._openers[place]()
            yield self._open[place]

    def close(self) -> None:
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()
