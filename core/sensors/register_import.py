"""Adding the fields of a register table to a chip file, whose other text stays as it is."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from sensorbench.core.io.register_tables import RegisterRow, read_fields
from sensorbench.core.io.toml_files import LIMIT_MB, read_versioned
from sensorbench.core.io.writing import atomic_write, check_output
from sensorbench.core.sensors.catalog import FORMAT_VERSION, chip_names, load_chip
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import read_text

HEXADECIMAL = "address", "default", "identity"


class Imported(NamedTuple):
    added: list[str]
    kept: list[str]  # Those that the file had already.

    def text(self, path: Path) -> str:
        kept = f" It had {len(self.kept)} of them already, and those are unchanged."
        return f"Added {len(self.added)} of the table's fields to {path}." + kept * bool(self.kept)


def import_registers(
    table: Path, chip: str, port: str = "", output: Path | None = None
) -> Imported:
    """Nothing is written unless the whole file then loads. The old one is kept as a backup."""
    if not chip or chip in chip_names():
        raise InputError(
            "A register table goes into a chip file of your own. Give that as the chip."
        )
    source, rows = Path(chip), read_fields(table)
    check_output(output := output or source, (".toml",))
    taken = load_chip(source)
    own = read_versioned(source, FORMAT_VERSION)[1].get("fields", {})
    names = {*taken.parameters, "rows", "columns", "pixels"} - own.keys()
    rows = [_fitted(row, port, names) for row in rows]
    fresh = [row for row in rows if row.name not in own]
    try:
        load_chip(source, {"fields": own | {row.name: row.keys for row in fresh}})
    except InputError as error:
        named = re.search(r"fields\.(\w+)", cause := str(error).removeprefix(f"{source}: "))
        line = next((f", line {r.line}" for r in fresh if named and r.name == named[1]), "")
        raise InputError(f"{table}{line}: {cause}") from None
    if fresh or output != source:
        text = _with_fields(read_text(source, LIMIT_MB), fresh)
        if len(text.encode()) > LIMIT_MB << 20:
            raise InputError(f"{output} would be over {LIMIT_MB} MB. Shorten the table's help.")
        with atomic_write(output) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return Imported([row.name for row in fresh], [row.name for row in rows if row.name in own])


def _fitted(row: RegisterRow, port: str, taken: set[str]) -> RegisterRow:
    name = f"{row.name[:34]}_field" if row.name in taken else row.name
    return RegisterRow(row.line, name, ({"port": port} if port else {}) | row.keys)


def _with_fields(text: str, rows: list[RegisterRow]) -> str:
    lines = "".join(f"{_key(row.name)} = {_toml(row.keys)}\n" for row in rows)
    if table := re.search(r"^\s*\[ *fields *\].*\n?((?![ \t]*\[).*\n?)*", text, re.MULTILINE):
        end = len(text[: table.end()].rstrip())
        text = f"{text[:end]}\n{lines}{text[end + 1 :]}"
    else:
        text = f"{text.rstrip()}\n\n[fields]\n{lines}"
    try:
        if {row.name for row in rows} <= tomllib.loads(text.replace("\u00a0", " "))[
            "fields"
        ].keys():
            return text
    except ValueError:
        pass
    raise InputError("The chip file has its fields in a form that takes no more. Use [fields].")


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else _toml(name)


def _toml(value: Any, key: str = "") -> str:
    if isinstance(value, dict):
        pairs = (f"{_key(k)} = {_toml(v, '' if key else k)}" for k, v in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(_toml(part, key) for part in value)}]"
    if isinstance(value, int) and key in HEXADECIMAL and value > 1 - 2 * (key == "address"):
        return f"0x{value:02X}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")
