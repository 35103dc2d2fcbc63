"""Which of a project's dies is on the bench. No die may get another's results or calibration."""

import re
from collections.abc import Sequence
from itertools import count

from sensorbench.core.api import Bench
from sensorbench.core.io.settings import Origin
from sensorbench.core.model.calibration import ANY
from sensorbench.core.project.folder import Project
from sensorbench.core.project.stored import UNNAMED, StoredResult
from sensorbench.hw.connection import emulator_options
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.errors import InputError


def is_harmless(origin: Origin) -> bool:
    """Whether opening it reaches no port, instrument or code of the user's."""
    return _emulator(origin) is not None and not origin.bench_file


def has_given_name(bench: Bench) -> bool:
    """Whether the user has named the die. Otherwise it has its source's name, or none."""
    return re.sub(r" \([0-9]+\)$", "", bench.die) not in ("", UNNAMED, bench.identity)


def last_on_bench(results: Sequence[StoredResult]) -> StoredResult | None:
    return next((result for result in reversed(results) if result.origin), None)


def mismatch(bench: Bench, results: Sequence[StoredResult]) -> str:
    """Say why these cannot be results of the die on the bench, or nothing if they can."""
    if not results:
        return ""
    last = last_on_bench(results) or results[-1]
    if last.emulated != bench.emulated:
        stored, own = ("emulated", "real") if last.emulated else ("real", "emulated")
        return f"The project's '{last.die}' is {stored}, and the die on the bench is {own}."
    if last.identity and bench.identity and last.identity != bench.identity:
        return f"The project's '{last.die}' is {last.identity}, and this is {bench.identity}."
    if last.emulated and last.chip not in ("", ANY, bench.chip.name):
        return f"The project's '{last.die}' is a {last.chip}, and this is a {bench.chip.name}."
    if last.origin and _emulator(last.origin) != _emulator(bench.origin):
        return f"The project's '{last.die}' is the die of {last.origin.device}."
    return ""


def name_for(bench: Bench, project: Project, wanted: str = "") -> str:
    """The wanted name if it can be this die's. Or else the one that it had, or a free one."""
    if wanted and not mismatch(bench, project.results(wanted)):
        return wanted
    newest = project.newest_of_dies() if bench.identity else []
    if same := [r for r in newest if r.identity == bench.identity and not mismatch(bench, [r])]:
        return max(same, key=lambda result: result.id).die
    own, numbers = bench.identity or UNNAMED, count(2)
    name = own
    # Nothing tells whether a die with no identity is one that has been here before.
    while (results := project.results(name)) and (not bench.identity or mismatch(bench, results)):
        name = f"{own} ({next(numbers)})"
    return name


def _emulator(origin: Origin) -> EmulatorOptions | None:
    try:
        return emulator_options(origin.device)
    except InputError:
        return None
