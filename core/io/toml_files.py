"""The TOML files that people write, and telling them where one is wrong."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from sensorbench.hw.errors import InputError
from sensorbench.hw.text import read_text

T = TypeVar("T")

LIMIT_MB = 1
# Strings and comments, which may hold anything; then the places where a table opens.
_TOKENS = re.compile(
    r'''""".*?"""|"(?:\\.|[^"\\])*"|\x27{3}.*?\x27{3}|\x27[^\x27]*\x27|#[^\n]*'''
    r"|(?P<header>^[ \t]*\[\[[\w. ]+\]\])|(?P<inline>\{)(?!\s*\})",
    re.DOTALL | re.MULTILINE,
)


def read_toml(path: Path, format_version: int) -> dict[str, Any]:
    """The keys, less `format_version`, which is checked."""
    return read_versioned(path, format_version)[1]


def read_versioned(path: Path, newest: int) -> tuple[int, dict[str, Any]]:
    text = read_text(path, LIMIT_MB).replace("\u00a0", " ")  # As pasted from a manual.
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_remedy(text, error)}") from None
    version = fields.pop("format_version", None)
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path}: format_version is {'missing' if version is None else repr(version)}, and "
            f"this release reads {newest}. Set it so, or update sensorbench."
        )
    return int(version), fields


def line_of(text: str, key: str) -> int | None:
    """Find the line, from 1, of a key such as a.b or a table such as a[0].b[2]."""
    if not key.endswith("]"):
        setting = re.compile(rf"\s*{re.escape(key.rpartition('.')[2])}\s*=")
        found = [number for number, line in enumerate(text.split("\n"), 1) if setting.match(line)]
        return found[0] if len(found) == 1 else None

    def marked(token: re.Match[str]) -> str:
        """The parser keeps no places, so each table is given its own as a key."""
        mark = {"header": "\n_at = {}", "inline": "_at = {}, "}.get(token.lastgroup or "", "")
        return token[0] + mark.format(token.start())

    try:
        table: Any = tomllib.loads(_TOKENS.sub(marked, text.replace("\u00a0", " ")))
        for part in re.findall(r"\w+", key):
            table = table[int(part) if part.isdigit() else part]
        return text.count("\n", 0, table["_at"]) + 1
    except (ValueError, LookupError, TypeError):
        return None  # The file has changed since it was read.


def _remedy(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1][:500] if place else ""
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write that number with a decimal point, and no commas."
    if "\\" in line:
        return "Put a path with backslashes in single quotes."
    return (
        "Correct that line." if "=" in line or "[" in line else "Put # before a line of plain text."
    )


@contextmanager
def error_context(source: str, manual: str = "the manual") -> Iterator[None]:
    """Name the file in any complaint about its keys."""
    try:
        yield
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")
        raise InputError(f"{source}: {cause}. Correct it; {manual} lists the keys.") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def convert(fields: Mapping[str, Any], kind: type[T]) -> T:
    """The keys as a struct. A mistyped key or choice is answered with those that there are."""
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at ")
        if "matching regex" in cause:
            raise msgspec.ValidationError(
                f"a name at {place} is not made of letters, digits and _"
            ) from None
        node = msgspec.inspect.type_info(kind)
        for name in re.findall(r"\.(\w+)", place):
            node = next((field.type for field in _fields(node) if field.name == name), node)
        if isinstance(node, msgspec.inspect.LiteralType):
            raise msgspec.ValidationError(
                f"{error}. Choose from {', '.join(map(str, node.values))}"
            ) from None
        wrong = re.search(r"unknown field `(.*)`", cause)
        if wrong and (
            near := get_close_matches(wrong[1], [field.name for field in _fields(node)], 1)
        ):
            raise msgspec.ValidationError(
                f"{error}. The nearest known key is `{near[0]}`"
            ) from None
        raise


def _fields(node: object) -> list[msgspec.inspect.Field]:
    """List the fields of the structs that a type is or holds."""
    if isinstance(node, msgspec.inspect.StructType):
        return list(node.fields)
    held = [getattr(node, name, None) for name in ("item_type", "value_type")]
    return [
        field for inner in (*held, *getattr(node, "types", ())) if inner for field in _fields(inner)
    ]
