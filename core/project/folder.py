"""A project's folder. Every file is written under a new name, so writers need no lock."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec

from sensorbench.core.io.filing import safe_name
from sensorbench.core.io.settings import Origin
from sensorbench.core.io.writing import PathLike, atomic_write, sync, timestamp, write_errors
from sensorbench.core.model.calibration import Calibration, read_calibration
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.regions import Region
from sensorbench.core.model.results import Result
from sensorbench.core.project.stored import (
    FORMAT_VERSION,
    RESULT,
    StoredResult,
    new_id,
    write_attachments,
)
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import read_text

T = TypeVar("T")

MARKER = "project.json"
RESULTS, NOTES, CALIBRATIONS, SETUPS, PLANS = "results", "notes", "calibrations", "setups", "plans"
REGIONS = "regions"
UNFINISHED = ".unfinished"
LIMIT_MB = 64
LONGEST_DIE, LONGEST_NOTE = 200, 10_000
SPARE_FILES = 5  # So many damaged files are named.

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    format_version: int


class _Note(msgspec.Struct, kw_only=True):
    format_version: int = FORMAT_VERSION
    result: str
    date: str = ""
    text: str = ""
    is_set_aside: bool = False


class _Regions(msgspec.Struct, kw_only=True):
    format_version: int = FORMAT_VERSION
    regions: list[Region]


_DECODERS: dict[type, Any] = {
    k: msgspec.json.Decoder(k) for k in (StoredResult, _Note, _Regions, _Versioned)
}


def check_die_name(name: str) -> str:
    name = name.strip()
    if len(name) > LONGEST_DIE or not "".join(name.split()).isprintable():
        raise InputError(f"A die's name is up to {LONGEST_DIE} printable letters. Choose another.")
    return name


def is_die_folder(folder: Path) -> bool:
    return bool(_finished(str(folder)))


def is_project(folder: Path) -> bool:
    """A folder that has lost its marker is known by its results."""
    return (folder / MARKER).is_file() or any(folder.glob(f"*/{RESULTS}/*/{RESULT}"))


class Project:
    """Reading it runs no driver, and any thread or process may do so."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.damaged: dict[str, str] = {}  # The files that were left out, each with the cause.
        self.failures: list[str] = []  # One for each result that it could not take whole.
        self.spare: Project | None = None  # Where those went.

    @classmethod
    def open(cls, path: PathLike, create: bool = False) -> Self:
        project = cls(folder := Path(path).expanduser().absolute())
        marker = folder / MARKER
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{path} is a file, and a project is a folder. Give a folder.")
        if marker.is_file():
            found = project._read(str(marker), _Versioned, any_version=True)
            if found and found.format_version > FORMAT_VERSION:
                raise InputError(f"{path} was made by a later release. Update sensorbench.")
        elif create:
            project._mark()
        elif not is_project(folder):
            raise InputError(f"{path} is no project. Make one: add --project to a procedure.")
        return project

    @classmethod
    def at(cls, path: PathLike) -> Self:
        """Open a project, or take a folder that becomes one when something is stored."""
        folder = Path(path).expanduser().absolute()
        return cls.open(folder) if os.path.isfile(folder) or is_project(folder) else cls(folder)  # noqa: PTH113

    def die_folder(self, die: str) -> Path:
        """Dies whose names differ only in marks share one. Each result names its own die."""
        return self.folder / (safe_name(die) or "die")

    def results(
        self, die: str | None = None, tick: Callable[[int, int], object] = lambda *_: None
    ) -> list[StoredResult]:
        """Read the results of one die or of all, oldest first. Damaged files are left out."""
        found: list[StoredResult] = []
        known = len(self.damaged)
        if die is not None:
            found = [r for r in self._read_folder(str(self.die_folder(die))) if r.die == die]
        else:
            folders = _entries(str(self.folder))
            for done, folder in enumerate(folders):
                tick(done, len(folders))
                found += self._read_folder(folder)
        for text in self.warnings[known:][:SPARE_FILES]:
            log.warning("%s", text)
        unique = {result.id: result for result in found}  # A die's folder may have been copied.
        return [unique[key] for key in sorted(unique)]

    def results_in(self, die_folder: Path) -> list[StoredResult]:
        return sorted(self._read_folder(str(die_folder)), key=lambda result: result.id)

    def dies(self) -> dict[str, list[StoredResult]]:
        return by_die(self.results())

    def newest_of_dies(self) -> list[StoredResult]:
        """The newest result in each die's folder, without reading the others."""
        folders = (self._newest(_finished(die)) for die in _entries(str(self.folder)))
        return [result for results in folders if (result := next(results, None))]

    def die_names(self) -> set[str]:
        return {result.die for result in self.newest_of_dies()}

    @property
    def warnings(self) -> list[str]:
        return [
            f"{os.path.relpath(path, self.folder)} cannot be read, and is left out: {cause}."
            for path, cause in self.damaged.items()
        ]

    def latest(self) -> StoredResult | None:
        """The newest result that was made on a bench, without reading the others."""
        folders = (f for die in _entries(str(self.folder)) for f in _finished(die))
        return next((result for result in self._newest(folders) if result.origin), None)

    def origin_of(self, result: StoredResult) -> Origin | None:
        """The bench of a result. Where a file of it is gone, the project's copy serves."""
        if not result.origin:
            return None
        files = msgspec.structs.asdict(result.origin)
        for key in ("chip", "bench_file"):
            if copy := result.copies.get(key):
                own = self.folder / files[key]
                files[key] = str(own if own.is_file() else self.folder / SETUPS / Path(copy).name)
        if files["device"].startswith(start := "py://./"):  # A driver in the project moves with it.
            files["device"] = f"py://{self.folder.as_posix()}/{files['device'][len(start) :]}"
        return Origin(**files)

    def begin(self, die: str, purpose: str) -> Path:
        """Make the folder in which a result is gathered. Readers pass it over."""
        scratch = self.die_folder(die) / RESULTS / f"{new_id(purpose)}{UNFINISHED}"
        with write_errors(scratch.parent):
            scratch.mkdir(parents=True)
            self._mark()
        return scratch

    def store(self, stored: StoredResult, result: Result, scratch: Path | None = None) -> None:
        """Add a result, which appears at once. If the disk fills, it keeps what has fitted."""
        scratch = scratch or self.begin(stored.die, stored.procedure)
        folder = scratch.with_name(stored.id)
        with write_errors(folder):
            try:
                stored.write(scratch)
                write_attachments(stored, result, scratch)
            finally:
                if (scratch / RESULT).exists():
                    scratch.rename(folder)
                    sync(folder)
                    stored.folder = str(folder)
                else:
                    with suppress(OSError):
                        scratch.rmdir()

    def annotate(self, result: StoredResult, text: str, is_set_aside: bool = False) -> None:
        """Give a result a note, in place of its earlier ones, whose files stay."""
        if len(text) > LONGEST_NOTE:
            raise InputError(f"A note holds up to {LONGEST_NOTE} characters. Shorten it.")
        text = text.encode(errors="replace").decode()
        note = _Note(result=result.id, date=timestamp(), text=text, is_set_aside=is_set_aside)
        path = Path(result.folder).parent.with_name(NOTES) / f"{new_id('note')}.json"
        _write_once(path, msgspec.json.encode(note) + b"\n")
        result.note, result.is_set_aside = text, is_set_aside

    def rename_die(self, old: str, new: str) -> None:
        """Move a die's runs, one by one, after copying the calibrations that they need."""
        before, after = self.die_folder(old), self.die_folder(new)
        results = self.results(old)
        for name in {name for r in results for name in (r.calibration, r.new_calibration) if name}:
            with write_errors(path := self.calibration_path(old, name)):
                if path.is_file():
                    self.keep_calibration(new, path.read_bytes())
        for result in results:
            with write_errors(folder := Path(result.folder)):
                (after / RESULTS).mkdir(parents=True, exist_ok=True)
                result.folder = str(moved := after / RESULTS / folder.name)
                if result.note or result.is_set_aside:
                    self.annotate(result, result.note, result.is_set_aside)
                fields = msgspec.json.decode((folder / RESULT).read_bytes()) | {"die": new}
                text = msgspec.json.format(msgspec.json.encode(fields), indent=1)
                folder.rename(moved)
            _write_once(moved / RESULT, text + b"\n")
        with suppress(OSError):
            (before / RESULTS).rmdir()
            before.rmdir()

    def regions(self) -> list[Region]:
        """The named regions, from the newest of their files that can be read."""
        paths = (p for p in _entries(str(self.folder / REGIONS)) if p.endswith("_regions.json"))
        found = (self._read(path, _Regions) for path in sorted(paths, reverse=True))
        return next((kept.regions for kept in found if kept), [])

    def keep_regions(self, regions: Sequence[Region]) -> None:
        self._mark()
        text = msgspec.json.encode(_Regions(regions=[*regions]))
        _write_once(self.folder / REGIONS / f"{new_id('')}_regions.json", text + b"\n")

    def keep_calibration(self, die: str, content: str | bytes) -> str:
        """Store a calibration file's text or bytes, and return its name."""
        data = content.encode() if isinstance(content, str) else content
        return _write_by_content(self.die_folder(die) / CALIBRATIONS, "calibration.json", data)

    def keep_copy(self, name: str, data: bytes) -> str:
        """Store a chip file or a bench file, and return the copy's name."""
        return _write_by_content(self.folder / SETUPS, name, data)

    def calibration_path(self, die: str, name: str) -> Path:
        return self.die_folder(die) / CALIBRATIONS / Path(name).name

    def calibration(self, die: str, name: str, chip: Chip[Any]) -> Calibration:
        if not name:
            return Calibration(chip, chip.default_setup)
        return read_calibration(self.calibration_path(die, name), chip)

    def latest_calibration(self, die: str) -> Path | None:
        """A gain that was measured with no calibration in use does not displace a correction."""
        last: StoredResult | None = None
        for made in (r for r in self.results(die) if r.new_calibration and not r.is_set_aside):
            is_bare = made.procedure.startswith("measure") and not made.calibration
            if not (is_bare and last and (last.corrected or last.calibration)):
                last = made
        return self.calibration_path(die, last.new_calibration) if last else None

    def _mark(self) -> None:
        if not (marker := self.folder / MARKER).is_file():
            text = f'{{"format_version": {FORMAT_VERSION}, "kind": "project"}}\n'
            _write_once(marker, text.encode())

    def _newest(self, folders: Iterable[str]) -> Iterator[StoredResult]:
        for folder in sorted(folders, key=os.path.basename, reverse=True):
            if found := self._read(f"{folder}{os.sep}{RESULT}", StoredResult):
                yield found

    def _read_folder(self, die_folder: str) -> Iterator[StoredResult]:
        paths = sorted(p for p in _entries(f"{die_folder}{os.sep}{NOTES}") if p.endswith(".json"))
        notes = {note.result: note for path in paths if (note := self._read(path, _Note))}
        for folder in _finished(die_folder):
            if found := self._read(f"{folder}{os.sep}{RESULT}", StoredResult):
                note = notes.get(found.id)
                found.folder = folder
                found.note, found.is_set_aside = (
                    (note.text, note.is_set_aside) if note else ("", False)
                )
                yield found

    def _read(self, path: str, kind: type[T], any_version: bool = False) -> T | None:
        try:
            with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (pathlib doubles the time)
                if (size := os.fstat(file.fileno()).st_size) > LIMIT_MB << 20:
                    raise InputError(f"it is over {LIMIT_MB} MB")
                data = file.read(size)
            try:
                found = _DECODERS[kind].decode(data)
            except (msgspec.MsgspecError, ValueError):  # An editor may have saved it in its way.
                found = _DECODERS[kind].decode(read_text(Path(path), LIMIT_MB))
            if found.format_version > FORMAT_VERSION and not any_version:
                raise InputError("a later release wrote it")
        except (OSError, ValueError, InputError, msgspec.MsgspecError, RecursionError) as error:
            self.damaged[path] = str(getattr(error, "strerror", None) or error).rstrip(".")
            return None
        return found  # type: ignore[no-any-return]


def by_die(results: list[StoredResult]) -> dict[str, list[StoredResult]]:
    dies: dict[str, list[StoredResult]] = {}
    for result in results:
        dies.setdefault(result.die, []).append(result)
    return dies


def _entries(folder: str) -> list[str]:
    """List a folder, less the hidden files that file managers leave."""
    try:
        with os.scandir(folder) as entries:
            return [entry.path for entry in entries if entry.name[0] != "."]
    except OSError:
        return []


def _finished(die_folder: str) -> list[str]:
    try:
        with os.scandir(f"{die_folder}{os.sep}{RESULTS}") as entries:
            return [
                entry.path
                for entry in entries
                if entry.is_dir() and entry.name[0] != "." and not entry.name.endswith(UNFINISHED)
            ]
    except OSError:
        return []


def content_name(name: str, data: bytes) -> str:
    stem, suffix = os.path.splitext(name)  # noqa: PTH122
    return f"{safe_name(stem)}_{hashlib.sha256(data).hexdigest()[:12]}{suffix}"


def _write_by_content(folder: Path, name: str, data: bytes) -> str:
    """Equal files share a name, so each is stored once. A damaged one is written again."""
    path = folder / content_name(name, data)
    with suppress(OSError):
        if path.read_bytes() == data:
            return path.name
    _write_once(path, data)
    return path.name


def _write_once(path: Path, data: bytes) -> None:
    with write_errors(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, backup=False) as scratch:
        scratch.write_bytes(data)
