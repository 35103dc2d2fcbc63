"""Editing a struct's keys as text, and a TOML file without losing its comments."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import tomlkit
from msgspec import inspect

from sensorbench.core.io.toml_files import LIMIT_MB, read_toml
from sensorbench.core.io.writing import atomic_write
from sensorbench.hw.text import read_text

Table = dict[str, Any]
UNITS = {"amps": "A", "volts": "V", "s": "s", "hz": "Hz"}  # By the end of a key.
_HEX = re.compile(r"([0-9a-f]{2})+", re.IGNORECASE)


@dataclass(frozen=True)
class FormKey:
    path: tuple[str, ...]
    title: str
    help: str
    default: Any  # NODEFAULT if it must be given.
    choices: tuple[str, ...]
    kinds: tuple[inspect.Type, ...]

    @property
    def is_required(self) -> bool:
        return self.default is msgspec.NODEFAULT

    @property
    def is_number(self) -> bool:
        return self._takes(inspect.IntType, inspect.FloatType)

    @property
    def notation(self) -> str:
        if self._is_bytes:
            return r'Give bytes in hex, as FF A5; or text, as RUN\n or "AB".'
        if self._takes(inspect.DictType):
            return "Write it as in vdd = 1, vdda = 2."
        return "Put ; between them." if self._takes(inspect.VarTupleType, inspect.TupleType) else ""

    def get(self, table: Mapping[str, Any]) -> Any:
        value: Any = table
        for name in self.path:
            value = value.get(name) if isinstance(value, Mapping) else None
        return value

    def put(self, table: Table, text: str) -> None:
        """Empty text takes the key out. What does not parse stays text, for the reader to name."""
        _put(table, self.path, self.parsed(text.strip()) if text.strip() else None)

    def parsed(self, text: str) -> Any:
        if self._takes(inspect.BoolType) and text in ("true", "false"):
            return text == "true"
        if self._is_bytes:
            if _HEX.fullmatch(digits := re.sub(r"(?i)0x|[\s,]", "", text)):
                return list(bytes.fromhex(digits))
            return _toml(text if text[0] in '["' else f'"{text}"', text)
        if self._takes(inspect.DictType):
            pairs = (pair.partition("=") for pair in text.strip("{}").split(","))
            return {name.strip(): parse_scalar(value) for name, _, value in pairs if name.strip()}
        if self._takes(inspect.VarTupleType, inspect.TupleType):
            return _toml(text, text) if text[0] == "[" else [*map(parse_scalar, text.split(";"))]
        if self.is_number or self._takes_number_choices:
            return parse_scalar(text)
        return _toml(f'"{text}"', text) if self._is_line_end else text

    def text(self, value: Any) -> str:
        """The inverse of `parsed`."""
        if value in (None, msgspec.NODEFAULT, "", (), [], {}):
            return ""
        if isinstance(value, Mapping):
            return ", ".join(f"{name} = {scalar_text(own)}" for name, own in value.items())
        if isinstance(value, list | tuple):
            if self._is_bytes and all(type(own) is int and 0 <= own < 256 for own in value):
                return bytes(value).hex(" ").upper()
            plain = "; ".join(map(scalar_text, value))
            return plain if self.parsed(plain or ";") == list(value) else json.dumps(value)
        if isinstance(value, str) and (self._is_bytes or self._is_line_end):
            bare = (quoted := json.dumps(value, ensure_ascii=False))[1:-1]
            return bare if self.parsed(bare.strip() or '""') == value else quoted
        return scalar_text(value)

    def _takes(self, *types: type) -> bool:
        return any(isinstance(kind, types) for kind in self.kinds)

    @property
    def _is_bytes(self) -> bool:
        return self._takes(inspect.StrType) and self._takes(inspect.VarTupleType)

    @property
    def _is_line_end(self) -> bool:
        return bool(self.default == "\n")

    @property
    def _takes_number_choices(self) -> bool:
        return self._takes(inspect.LiteralType) and all(map(str.isdigit, self.choices))


def form_keys(struct: type, table: Mapping[str, Any]) -> list[FormKey]:
    """List a struct's keys, and those of the structs in it. `table` names those in a dict."""
    return [*_keys(inspect.type_info(struct), table, (), "", is_needed=True)]


def _keys(
    node: Any, table: Any, path: tuple[str, ...], above: str, is_needed: bool
) -> Iterator[FormKey]:
    for field in node.fields:
        schema: dict[str, Any] = {}
        kinds, at = _kinds(field.type, schema), (*path, field.name)
        title = schema.get("title") or field.name.replace("_", " ").capitalize()
        title, held = f"{above}: {title.lower()}" if above else title, table.get(field.name)
        held = held if isinstance(held, Mapping) else {}
        first, must = kinds[0], is_needed and field.required
        if isinstance(first, inspect.StructType):
            yield from _keys(first, held, at, "" if must else title, must)
        elif isinstance(inner := getattr(first, "value_type", None), inspect.StructType):
            for name, own in held.items():
                yield from _keys(
                    inner, own if isinstance(own, Mapping) else {}, (*at, name), name, True
                )
        else:
            choices = [*schema.get("enum", ()), *getattr(first, "values", ())]
            choices += [True, False] if isinstance(first, inspect.BoolType) else []
            default = field.default if must or field.default is not msgspec.NODEFAULT else None
            texts = tuple(filter(None, map(scalar_text, choices)))
            key = FormKey(at, title, schema.get("description", ""), default, texts, kinds)
            unit = UNITS.get(field.name.rpartition("_")[2]) if key.is_number else None
            words = filter(None, (key.help, key.notation))
            yield replace(key, title=f"{title} ({unit})" if unit else title, help=" ".join(words))


def _kinds(node: inspect.Type, schema: dict[str, Any]) -> tuple[inspect.Type, ...]:
    """The types that a key takes. Its title and the like go into `schema`."""
    if isinstance(node, inspect.Metadata):
        schema |= (node.extra_json_schema or {}) | schema
        return _kinds(node.type, schema)
    if isinstance(node, inspect.UnionType):
        return tuple(kind for one in node.types for kind in _kinds(one, {}))
    return () if isinstance(node, inspect.NoneType) else (node,)


def _put(table: Table, path: tuple[str, ...], value: Any) -> None:
    name, *rest = path
    if rest and (value is not None or isinstance(table.get(name), Mapping)):
        if not isinstance(table.get(name), Mapping):
            table[name] = {}
        _put(table[name], tuple(rest), value)
        if not table[name]:
            del table[name]
    elif value is None:
        table.pop(name, None)
    else:
        table[name] = value


def _toml(text: str, otherwise: Any) -> Any:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return otherwise


def parse_scalar(text: str) -> Any:
    """A number with either decimal mark, a switch, or else text."""
    number = re.sub(r"^(-?)\.", r"\g<1>0.", (text := text.strip()).replace(",", "."))
    found = _toml(text if text.startswith('"') else number, text)
    return found if isinstance(found, int | float | str) else text


def scalar_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class TomlDraft:
    """A file that is being edited. Only its first save makes a backup."""

    def __init__(self, format_version: int, path: Path | None = None) -> None:
        self.path, self._has_saved = path, False
        if path:
            read_toml(path, format_version)  # It says what is wrong with a file.
        text = read_text(path, LIMIT_MB) if path else f"format_version = {format_version}\n"
        self._document = tomlkit.parse(text.replace("\u00a0", " "))
        self.table: Table = self._document.unwrap()
        self._entries: dict[str, list[Table]] = {}  # Of each array of tables, as in the document.
        self._note_entries()

    @property
    def fields(self) -> Table:
        return {key: deepcopy(own) for key, own in self.table.items() if key != "format_version"}

    @property
    def is_changed(self) -> bool:
        return bool(self.table != self._saved)

    def save(self, path: Path) -> None:
        """Change only what differs, so that a key that was typed again keeps its place."""
        document = tomlkit.parse(tomlkit.dumps(self._document))
        for key, entries in self._entries.items():
            kept: Any = document[key]
            for at in reversed(range(len(entries))):
                if not any(entries[at] is one for one in self.table.get(key, ())):
                    del kept[at]
        _merge(document, self.table)
        with atomic_write(path, backup=not (self._has_saved and path == self.path)) as scratch:
            scratch.write_text(tomlkit.dumps(document), encoding="utf-8")
        self.path, self._has_saved, self._document = path, True, document
        self._note_entries()

    def _note_entries(self) -> None:
        self._saved = deepcopy(self.table)
        self._entries = {key: [*own] for key, own in self.table.items() if _are_tables(own)}


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _merge(stored: Any, wanted: Table) -> None:
    for key in [key for key in stored if key not in wanted]:
        del stored[key]
    for key, value in wanted.items():
        held = stored.get(key)
        if isinstance(value, dict) and isinstance(held, dict):
            _merge(held, value)
        elif _are_tables(value) and _are_tables(held):
            for one, own in zip(held, value, strict=False):
                _merge(one, own)
            for own in value[len(held) :]:
                held.append(own)
        elif held is None or held != value:
            stored[key] = value
