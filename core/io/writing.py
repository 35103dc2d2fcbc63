"""Writing files so that neither the old nor the new contents can be lost."""

import errno
import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from io import FileIO
from itertools import count
from pathlib import Path
from typing import TypeAlias

from sensorbench.hw.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

log = logging.getLogger(__name__)

_written: ContextVar[set[Path] | None] = ContextVar("written", default=None)


class WriteError(InputError):
    """A file could not be written."""


def check_output(path: Path, suffixes: tuple[str, ...] = (), replace: bool = True) -> str:
    """Refuse a bad output path now, before bench time is spent. Returns the suffix."""
    suffix = path.suffix.lower()
    if suffixes and suffix not in suffixes:
        raise InputError(
            f"The format of {path} is not known. End its name with {' or '.join(suffixes)}."
        )
    with write_errors(path):
        folder = (_target(path) if path.is_symlink() else path).parent
        if path.is_dir():
            raise WriteError(f"{path} is a folder. Give a file name.")
        if path.exists() and not path.is_file():
            raise WriteError(f"{path} is not an ordinary file. Give another name.")
        if path.exists() and not replace:
            raise WriteError(f"{path} exists already. Choose another name, or add --force.")
        if not folder.is_dir():
            raise WriteError(f"The folder {folder} does not exist. Make it, or choose another.")
        if not os.access(folder, os.W_OK):
            raise WriteError(f"The folder {folder} is read-only. Choose another.")
        if path.exists() and not os.access(path, os.W_OK):
            raise WriteError(f"{path} is read-only. Allow writing to it, or choose another name.")
    return suffix


def check_json_output(path: Path, is_record: bool) -> None:
    """A calibration and a die record may each replace their own kind, and not the other."""
    check_output(path, (".json",))
    with suppress(OSError), path.open("rb") as file:
        head = file.read(400).replace(b"\0", b"")
        if b'"format_version"' in head and (b'"die record"' in head) != is_record:
            other = "calibration" if is_record else "die record"
            raise InputError(f"{path} is a {other}, which would be lost. Choose another name.")


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Give the system's errors a cause and a remedy."""
    try:
        yield
    except OSError as error:
        remedy = "Choose another place."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Make room, or choose another disk."
        elif isinstance(error, PermissionError):  # Windows says this of a file that is open.
            remedy = "Close it in other programs, or choose another place."
        raise WriteError(f"{path} cannot be written: {error.strerror or error}. {remedy}") from None


@contextmanager
def atomic_write(path: Path, backup: bool = True) -> Iterator[Path]:
    """Yield a scratch file, which replaces `path` if the block ends without an error.

    The old file is kept as a backup, and the new one takes its permissions. A link is followed.
    """
    check_output(path)
    target = _target(path)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        with write_errors(path):
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            _copy_mode(target, scratch)
            if backup and target.exists() and target not in (_written.get() or ()):
                _announce_backup(path, _swap(scratch, target))
            else:
                scratch.replace(target)
            _note_written(target)
            sync(target)
    finally:
        with suppress(OSError):
            scratch.unlink()


class Replacement:
    """Replaces a file by one that is written in place, so that its data survive a kill.

    The old file gets a backup's name at once.
    """

    def __init__(self, path: Path) -> None:
        check_output(path)
        self._path, self.target = path, _target(path)
        with write_errors(path):
            self.old = self.target.rename(_backup_name(path)) if path.exists() else None

    def settle(self, is_empty: bool, backup: bool) -> None:
        """The old file returns if the new one is empty. Or it stays as a backup, or goes."""
        old, self.old = self.old, None
        with write_errors(self._path):
            if old and is_empty:
                old.replace(self.target)
                return
            _note_written(self.target)
            if old:
                _copy_mode(old, self.target)
                if backup:
                    _announce_backup(self._path, old)
                else:  # A power cut must not take both files.
                    sync(self.target)
                    old.unlink()


def append_whole(file: FileIO, *parts: bytes | memoryview) -> None:
    """Append all of the parts or, if that fails, none."""
    start = file.seek(0, os.SEEK_END)
    try:
        for part in parts:
            left = memoryview(part)
            while left:
                left = left[file.write(left) :]
    except BaseException:
        with suppress(OSError):
            file.truncate(start)
        raise


@contextmanager
def revising() -> Iterator[None]:
    """Within this block, only the first write to a file makes a backup."""
    outer = _written.get()
    token = _written.set(set() if outer is None else outer)
    try:
        yield
    finally:
        _written.reset(token)


def _swap(scratch: Path, target: Path) -> Path:
    """Replace `target` and return its backup, or else change nothing."""
    backup = _backup_name(target)
    try:
        backup.hardlink_to(target)
    except OSError:  # Not every file system has links.
        target.rename(backup)
    try:
        scratch.replace(target)
    except OSError:
        if target.exists():
            backup.unlink()
        else:
            backup.rename(target)
        raise
    return backup


def _copy_mode(old: Path, new: Path) -> None:
    with suppress(OSError):  # There may be no old file, or no permissions on this disk.
        shutil.copymode(old, new)


def _note_written(target: Path) -> None:
    """Tell `revising` of the file."""
    if (written := _written.get()) is not None:
        written.add(target)


def sync(target: Path) -> None:
    """Make the file and its name survive a power cut."""
    for path, mode in ((target, os.O_RDWR), (target.parent, os.O_RDONLY)):
        with suppress(OSError):  # Windows cannot open a folder, and does without.
            handle = os.open(path, mode)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _announce_backup(path: Path, backup: Path) -> None:
    log.warning("The earlier %s is kept as the backup %s.", path.name, backup)


def _backup_name(path: Path) -> Path:
    """Choose a free backup name, whose ending keeps it out of a folder's series."""
    return _free_name(_target(path), "bak")


def _free_name(path: Path, ending: str) -> Path:
    names = (f"{path.name}{f'.{number}' if number > 1 else ''}.{ending}" for number in count(1))
    return next(free for free in map(path.with_name, names) if not os.path.lexists(free))


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield `path.unfinished`, which becomes `path` if the block ends without an error."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists already, and is no empty folder. Choose another name.")
    target = _target(path)
    scratch = _free_name(target, "unfinished")
    try:
        with write_errors(path):
            scratch.mkdir()
            yield scratch
            if target.exists():
                target.rmdir()
            scratch.rename(target)
    except BaseException:
        with suppress(OSError):
            scratch.rmdir()
        if scratch.exists():
            log.warning("The work did not finish. What it has so far is in %s.", scratch)
        raise


def timestamp() -> str:
    """Now, as every stored file gives its date."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def spreadsheet_text(text: str) -> str:
    """A CSV cell that a spreadsheet shows as typed, and does not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
