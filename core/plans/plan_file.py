"""A plan's TOML file. docs/how-to/plans.md has its keys."""

import hashlib
import json
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import msgspec
import tomlkit
from msgspec import Meta

from sensorbench.core.io.toml_files import convert, error_context, read_toml
from sensorbench.core.io.writing import PathLike, atomic_write
from sensorbench.core.report.values import Limit
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import find_path

FORMAT_VERSION = 1
MANUAL = "docs/how-to/plans.md"
RUN_ALL = "run-all"
MAX_STEPS = 1000

SetValue = bool | int | float | str
Seconds = Annotated[float, Meta(ge=0, le=86_400)]


class Settle(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """How to wait after a setting has changed, with the keys of a bench file's setting."""

    tolerance: Annotated[float, Meta(gt=0, le=1e12)] | None = None
    settle_s: Seconds = 0.0
    settle_timeout_s: Seconds = 3600.0


class PlanStep(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    run: str
    set: dict[str, SetValue] = {}
    over: dict[str, list[SetValue] | str] = {}
    settle: dict[str, Settle] = {}
    uncorrected: bool = False
    optional: bool = False
    limits: list[str] = []
    parameters: dict[str, Any] = {}  # In the file they stand beside the other keys.


class TestPlan(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    steps: Annotated[list[PlanStep], Meta(min_length=1, max_length=MAX_STEPS)]
    title: str = ""
    set: dict[str, SetValue] = {}
    settle: dict[str, Settle] = {}
    name: str = ""  # Of its file.

    __test__ = False  # For pytest, which goes by the name.

    @property
    def digest(self) -> str:
        """It changes with what the plan does, and not with its title, comments or layout."""
        text = json.dumps(msgspec.to_builtins([self.steps, self.set, self.settle]), default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    @property
    def text(self) -> str:
        fields = msgspec.to_builtins(self)
        fields.pop("name", None)
        steps = [inline_tables({**s, **s.pop("parameters", {})}) for s in fields.pop("steps")]
        steps = [{key: x for key, x in step.items() if key != "parameters"} for step in steps]
        return tomlkit.dumps(
            {"format_version": FORMAT_VERSION, **inline_tables(fields), "steps": steps}
        )

    def save(self, path: Path) -> None:
        with atomic_write(path) as scratch:
            scratch.write_text(self.text, encoding="utf-8")


def built_in_plans() -> dict[str, Path]:
    folder = Path(str(resources.files("sensorbench.resources.plans")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_plan(given: PathLike) -> TestPlan:
    """Read a file, or a built-in plan by its name."""
    path, built_in = find_path(Path(given)), built_in_plans()
    if not path.is_file() and not path.suffix:
        if str(given) not in built_in:
            raise InputError(f"There is no plan '{given}'. Give a file, or {', '.join(built_in)}.")
        path = built_in[str(given)]
    return plan_of(read_toml(path, FORMAT_VERSION), path.stem, str(given))


def plan_of(fields: dict[str, Any], name: str, source: str = "The plan") -> TestPlan:
    with error_context(source, MANUAL):
        if "limits" in fields:
            raise InputError("Limits belong to a step. Move them under the step that measures.")
        if isinstance(steps := fields.get("steps"), dict):
            raise msgspec.ValidationError("write each step as a table [[steps]]")
        if isinstance(steps, list):
            fields = fields | {"steps": [_nested(s) if isinstance(s, dict) else s for s in steps]}
        plan = convert(fields | {"name": name}, TestPlan)
        for number, step in enumerate(plan.steps, 1):
            with error_context(f"step {number}"):
                for text in step.limits:
                    Limit.parse(text)
        return plan


def _nested(step: dict[str, Any]) -> dict[str, Any]:
    own = set(PlanStep.__struct_fields__) - {"parameters"}
    found = {key: value for key, value in step.items() if key in own}
    if isinstance(found.get("limits"), str):
        found["limits"] = [found["limits"]]
    others = {key.replace("-", "_"): value for key, value in step.items() if key not in own}
    return found | {"parameters": others}


def inline_tables(fields: dict[str, Any]) -> dict[str, Any]:
    """Keep each table on its key's line, as people write them."""

    def table(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        (inline := tomlkit.inline_table()).update({key: table(x) for key, x in value.items()})
        return inline

    return {key: table(value) for key, value in fields.items()}
