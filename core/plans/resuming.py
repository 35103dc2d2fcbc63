"""Continuing a plan's unfinished run, from the results that it has stored."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from filelock import FileLock, Timeout

from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.map_files import encoded
from sensorbench.core.io.writing import write_errors
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.plans.plan_file import TestPlan
from sensorbench.core.project.journal import Journal
from sensorbench.core.project.stored import PlanPoint, StoredResult, new_id
from sensorbench.hw.errors import InputError

WHOLE_RUN = "run"  # The procedure of the result that ends a run.
CALIBRATION = "calibration or a setting"
RESTART = "To begin again, add --restart. The earlier results stay in the project."


@dataclass
class PlanRun:
    """One run of a plan on one die, which may take several calls."""

    tag: PlanPoint
    start: Calibration
    results: Sequence[StoredResult] = field(default_factory=list)  # From the earlier calls.

    def finished(self, step: int, index: int, procedure: str, base: str) -> StoredResult | None:
        """Find a point that was measured whole, under the calibration that is now due."""
        for result in reversed(self.results):
            assert result.plan
            place = result.plan.step, result.plan.index, result.procedure, result.plan.base
            if place == (step, index, procedure, base) and not result.is_trend:
                return None if result.stopped or result.is_set_aside else result
        return None


def setup_digest(calibration: Calibration) -> str:
    data = encoded(calibration.chip.encode_setup(calibration.setup))
    return hashlib.sha256(data).hexdigest()[:12]


def unfinished_run(journal: Journal, plan: TestPlan) -> list[StoredResult]:
    """The results of this plan's last run on the die, if that has not ended."""
    tagged = [(r, r.plan) for r in journal.project.results(journal.die) if r.plan]
    own = [
        tag for _, tag in tagged if plan.name == tag.plan or plan.digest == tag.setup.get("plan")
    ]
    results = [result for result, tag in tagged if own and tag.run == own[-1].run]
    return [] if any(result.procedure == WHOLE_RUN for result in results) else results


def find_run(
    bench: Workbench, journal: Journal, plan: TestPlan, restart: bool, due: Mapping[str, float] = {}
) -> PlanRun:
    """Continue the unfinished run, or begin one. A changed plan or set-up is refused.

    `due` are the instruments' settings that will be made before it starts.
    """
    now, held = bench.calibration, sorted({**bench.settings.held, **due}.items())
    setup = journal.setup() | {"plan": plan.digest, "instruments' settings": repr(held)}
    setup[CALIBRATION] = setup_digest(now)
    earlier = [] if restart else unfinished_run(journal, plan)
    if not any(not result.stopped for result in earlier):
        return PlanRun(PlanPoint(new_id("run"), plan.name, setup, journal.name_of(now)), now)
    tags = [result.plan for result in earlier if result.plan]
    tag, start = tags[0], now
    changed = [key for key in setup if setup[key] != tag.setup.get(key)]
    if CALIBRATION in changed:  # The bench may still have what the run has made of it.
        made = [result.new_calibration for result in earlier if result.new_calibration][-1:]
        loaded = [journal.project.calibration(journal.die, name, bench.chip) for name in made]
        if setup[CALIBRATION] in (*(own.base for own in tags), *map(setup_digest, loaded)):
            changed.remove(CALIBRATION)
            start = journal.project.calibration(journal.die, tag.start_calibration, bench.chip)
    if changed:
        raise InputError(
            f"{tag.plan} is unfinished on {journal.die}, and the {' and the '.join(changed)} has "
            f"changed since {earlier[0].date}. Their results would be mixed. To continue, undo the "
            f"change. {RESTART}"
        )
    return PlanRun(PlanPoint(tag.run, tag.plan, tag.setup, tag.start_calibration), start, earlier)


@contextmanager
def alone_on_die(journal: Journal) -> Iterator[None]:
    """The system ends the lock with its process, so a crash leaves none behind."""
    folder = journal.project.die_folder(journal.die)
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".plan.lock", thread_local=False)
    try:
        with suppress(NotImplementedError, PermissionError):  # Some network drives have no locks.
            lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another window or command is running a plan on {journal.die}. Wait for it to end."
        ) from None
    try:
        yield
    finally:
        lock.release()
