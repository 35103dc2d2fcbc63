"""From folders, patterns and lists to the files of a series."""

import glob
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from sensorbench.core.io.frames.clip import reading
from sensorbench.core.io.frames.formats import MATRIX, RAW, format_by_name
from sensorbench.core.io.frames.names import in_natural_order
from sensorbench.core.io.frames.options import ReadOptions
from sensorbench.hw.errors import InputError

MAX_FILES = 1_000_000
MOST = 3  # A format with so many times the files of all others is the series.
DEPTH = 2  # Of folders within a folder that has no frames itself.


def list_files(given: Sequence[Path], options: ReadOptions) -> tuple[list[Path], list[str]]:
    """The files in natural order, each once, and warnings of what was left out."""
    files: list[Path] = []
    warnings: list[str] = []
    for entry in given:
        for path in _matches(entry):
            if not path.is_dir():
                files.append(path)
            elif found := _in_folder(path, options, warnings, DEPTH):
                files += found
            elif path == entry or not files:
                raise InputError(
                    f"{path} holds no files of frames. Give a folder of TIFF, PNG or the like."
                )
    if len(files) > MAX_FILES:
        raise InputError(f"{given[0]} has over {MAX_FILES} files. Give a pattern for fewer.")
    # Without its suffix, dark.png comes before dark 2.png.
    return in_natural_order(set(files), lambda f: f"{f.parent}/{f.stem}\0{f.suffix}"), warnings


def _matches(entry: Path) -> list[Path]:
    """Windows hands a pattern over as it was typed."""
    if os.path.lexists(entry) or not any(mark in str(entry) for mark in "*?["):
        return [entry]
    parts = entry.parts
    plain = next(n for n in range(len(parts) - 1, -1, -1) if not n or Path(*parts[:n]).is_dir())
    folder, pattern = Path(*parts[:plain]), str(Path(*parts[plain:]))
    any_case = "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in pattern)
    for attempt in (pattern, *([any_case] if "[" not in pattern else [])):
        if found := glob.glob(attempt, root_dir=folder, recursive=True):  # noqa: PTH207
            return [folder / name for name in found]
    raise InputError(f"No file matches {entry}. Check the pattern.")


def _in_folder(folder: Path, options: ReadOptions, warnings: list[str], depth: int) -> list[Path]:
    with reading(folder):
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    kinds = {e: kind for e in entries if (kind := format_by_name(e)) and not e.is_dir()}
    # Beside frames, a text or raw file is a log or a table.
    ranks = {RAW: 0 if options.raw_size else 2, MATRIX: 3}
    rank = {e: ranks.get(kind, 1) + (e.suffix.lower() == ".txt") for e, kind in kinds.items()}
    best = min(rank.values(), default=None)
    if depth and (best is None or best >= ranks[MATRIX]):
        inner = [entry for entry in entries if entry.is_dir()]
        if found := [f for e in inner for f in _in_folder(e, options, warnings, depth - 1)]:
            return found
    files = sorted(entry for entry in kinds if rank[entry] == best)
    counts = Counter(kinds[file] for file in files)
    if len(counts) < 2:
        return files
    usual, count = counts.most_common(1)[0]
    others = [file for file in files if kinds[file] is not usual]
    names = ", ".join(file.name for file in others[:3]) + (", ..." if others[3:] else "")
    if count < MOST * len(others):
        warnings.append(f"{folder} has {names} among {usual.name} files. All are read.")
        return files
    warnings.append(f"{folder} has {names} among {count} {usual.name} files. Only those are read.")
    return [file for file in files if kinds[file] is usual]
