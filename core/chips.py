"""Finding and reading chip descriptions."""

import importlib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import Any

from sensorbench.core.chip import Chip
from sensorbench.core.files import PathLike
from sensorbench.core.toml_files import read_toml, refusing
from sensorbench.hw.errors import InputError

DEFAULT_CHIP = "timemode-128x128"
FORMAT_VERSION = 1

# Each package has `chip.make_chip(fields)` and `reproduce.rows(device)`, imported when needed.
_FAMILIES = {"timemode": "sensorbench.core.timemode"}
_BUILT_IN = resources.files("sensorbench.resources.chips")


def chip_names() -> list[str]:
    names = (entry.name for entry in _BUILT_IN.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def family_modules(name: str) -> list[ModuleType]:
    return [importlib.import_module(f"{package}.{name}") for package in _FAMILIES.values()]


def load_chip(name_or_path: PathLike, overrides: Mapping[str, Any] | None = None) -> Chip[Any]:
    """A built-in chip or a description file, with `overrides` laid over its top-level keys."""
    source = str(name_or_path)
    fields = _read(source) | dict(overrides or {})
    family = fields.pop("family", None)
    if not isinstance(family, str) or family not in _FAMILIES:
        raise InputError(
            f"{source}: the family {family!r} is not known. "
            f"Set family to one of: {', '.join(_FAMILIES)}."
        )
    with refusing(source, "docs/chips.md"):
        chip: Chip[Any] = importlib.import_module(f"{_FAMILIES[family]}.chip").make_chip(fields)
        chip.configure(chip.default_setup)
    return chip


def _read(source: str) -> dict[str, Any]:
    if source in chip_names():
        with resources.as_file(_BUILT_IN / f"{source}.toml") as path:
            fields = read_toml(path, FORMAT_VERSION)
    elif source and (Path(source).suffix or Path(source).exists()):
        fields = read_toml(Path(source), FORMAT_VERSION)
    else:
        raise InputError(
            f"There is no chip '{source}'. "
            f"Choose from {', '.join(chip_names())}, or give a description file."
        )
    base = fields.pop("based_on", None)
    if base is None:
        return fields
    if base not in chip_names():
        raise InputError(f"{source}: based_on is {base!r}. Choose from {', '.join(chip_names())}.")
    merged = _read(base)
    del merged["name"], merged["title"]
    for key, value in fields.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables else value
    return merged
