"""A plan that is being edited. Each step takes its comments along when it moves."""

import re
import tomllib
from contextlib import suppress
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from sensorbench.core.io.filing import safe_name
from sensorbench.core.io.forms import Table, parse_scalar, scalar_text
from sensorbench.core.io.toml_files import LIMIT_MB
from sensorbench.core.io.writing import atomic_write, write_errors
from sensorbench.core.plans.plan_file import (
    TestPlan,
    built_in_plans,
    inline_tables,
    plan_of,
    read_plan,
)
from sensorbench.hw.text import read_text

_STEP_START = re.compile(r"^((?:[ \t]*#.*\n)*[ \t]*\[\[steps\]\])", re.MULTILINE)
_LAST_COMMENTS = re.compile(r"^\n(?:#.*\n|\n)*\Z", re.MULTILINE)


class PlanDraft:
    """`head` and `steps` are the file's tables, to be changed in place."""

    def __init__(self, path: Path) -> None:
        read_plan(path)  # It says what is wrong with a file.
        self.path, self.name = path, path.stem
        text = read_text(path, LIMIT_MB).replace("\u00a0", " ").replace("\r\n", "\n")
        self.head: Table = tomllib.loads(text)
        self.steps: list[Table] = self.head.pop("steps")
        text = text.rstrip("\n") + "\n"
        ending = _LAST_COMMENTS.search(text)
        body, self._ending = (text[: ending.start()], ending[0]) if ending else (text, "")
        self._opening, *parts = _STEP_START.split(body)
        texts = map(str.__add__, parts[::2], parts[1::2])
        self._texts = [*zip(self.steps, texts, strict=False)]
        self.mark_unchanged()

    @property
    def is_built_in(self) -> bool:
        return self.path.resolve() in (path.resolve() for path in built_in_plans().values())

    @property
    def is_changed(self) -> bool:
        return (self.name, self.head, self.steps) != self._unchanged

    def mark_unchanged(self) -> None:
        self._unchanged = deepcopy((self.name, self.head, self.steps))

    def plan(self, name: str) -> TestPlan:
        """The plan as a file of this name would give it. Raises InputError."""
        head = {key: value for key, value in self.head.items() if key != "format_version"}
        return plan_of(deepcopy(head | {"steps": self.steps}), name, name)

    def place_in(self, folder: Path) -> Path:
        """Choose its file in a project's folder of plans, and never that of another plan."""
        if self.path.parent == folder and self.name == self.path.stem:
            return self.path
        stem = safe_name(self.name) or "plan"
        paths = (folder / f"{stem}{f'-{n}' if n > 1 else ''}.toml" for n in count(1))
        return next(path for path in paths if not path.exists())

    def save(self, path: Path) -> None:
        plan = self.plan(path.stem)
        with write_errors(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as scratch:
            scratch.write_text(self._with_comments() or plan.text, encoding="utf-8")

    def _with_comments(self) -> str:
        """Empty for a file whose layout cannot be kept, such as one with its steps on one line."""
        with suppress(TOMLKitError, ValueError, LookupError):
            _revise(opening := tomlkit.parse(self._opening), self.head)
            parts = [opening]
            for step in self.steps:
                own = (text for table, text in self._texts if table is step)
                document: Any = tomlkit.parse(next(own, "[[steps]]").rstrip("\n") + "\n")
                _revise(document["steps"][0], step)
                parts.append(document)
            text = "\n".join(tomlkit.dumps(part).strip("\n") + "\n" for part in parts)
            if tomllib.loads(text) == self.head | {"steps": self.steps}:
                return text + self._ending
        return ""


def _revise(stored: Any, wanted: Table) -> None:
    for key in [key for key in stored if key not in wanted]:
        del stored[key]
    for key, value in wanted.items():
        if repr(stored.unwrap().get(key)) != repr(value):  # The order of `over` counts.
            stored[key] = inline_tables({key: value})[key]


def parse_values(text: str) -> list[Any] | str:
    """Read the values of `over`: a list, or a range. A comma before a digit is a decimal mark."""
    if ":" in text:
        return text.strip()
    return [parse_scalar(part) for part in re.split(r";|,\s", text) if part.strip()]


def values_text(values: Any) -> str:
    return "; ".join(map(scalar_text, values)) if isinstance(values, list) else scalar_text(values)
