"""The TOML files that people write, and telling them where one is wrong."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from sensorbench.hw.errors import InputError
from sensorbench.hw.text import read_text

LIMIT_MB = 1


def read_toml(path: Path, format_version: int) -> dict[str, Any]:
    """The keys, less `format_version`, which is checked."""
    text = read_text(path, LIMIT_MB)
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    version = fields.pop("format_version", None)
    if version != format_version:
        raise InputError(
            f"{path}: format_version is {'missing' if version is None else repr(version)}, and "
            f"this release reads {format_version}. Set it so, or update sensorbench."
        )
    return fields


@contextmanager
def refusing(source: str, manual: str) -> Iterator[None]:
    """Name the file in any complaint about its keys."""
    try:
        yield
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")
        raise InputError(f"{source}: {cause}. Correct it; {manual} lists the keys.") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
