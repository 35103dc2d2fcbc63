"""Writing files that are whole or not there at all."""

import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TypeAlias

from sensorbench.hw.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

log = logging.getLogger(__name__)


def check_output(path: Path, suffixes: tuple[str, ...] = (), replace: bool = True) -> str:
    """Refuse a bad output path now, before bench time is spent. Returns the suffix."""
    suffix = path.suffix.lower()
    if suffixes and suffix not in suffixes:
        raise InputError(
            f"The format of {path} is not known. End its name with {' or '.join(suffixes)}."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Give another name.")
    if path.exists() and not replace:
        raise InputError(f"{path} exists already. Choose another name, or add --force.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Make it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} is read-only. Choose another.")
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
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once the block ends well."""
    check_output(path)
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another place."
        ) from None
    finally:
        scratch.unlink(missing_ok=True)


def keep_backup(path: Path) -> None:
    """Call this just before `replacing` ends, or begins: any file there gets a second name."""
    if path.is_file():
        try:
            (backup := _backup_name(path)).hardlink_to(path.resolve())
        except OSError:  # Not every file system has links.
            backup = set_aside(path)
        announce_backup(path, backup)


def set_aside(path: Path) -> Path:
    """Gives the file a backup's name. A program that has it open goes on unharmed."""
    try:
        return path.resolve().rename(_backup_name(path))
    except OSError as error:
        raise InputError(
            f"{path} cannot be replaced: {error.strerror}. "
            "Close it in other programs, or choose another name."
        ) from None


def announce_backup(path: Path, backup: Path) -> None:
    log.warning("The earlier %s is kept as the backup %s.", path.name, backup)


def _backup_name(path: Path) -> Path:
    """Its ending keeps it out of a folder's series, and no earlier backup is replaced."""
    target = path.resolve()
    names = (f"{target.name}{f'.{number}' if number > 1 else ''}.bak" for number in count(1))
    return next(free for free in map(target.with_name, names) if not os.path.lexists(free))


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A scratch folder that becomes `path` once the block ends well. Nothing is replaced."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists already, and is no empty folder. Choose another name.")
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}")
    try:
        scratch.mkdir()
        yield scratch
        if target.exists():
            target.rmdir()
        scratch.rename(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another place."
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def timestamp() -> str:
    """Now, as every stored file gives its date."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def spreadsheet_text(text: str) -> str:
    """A CSV cell that a spreadsheet shows as typed, and does not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
