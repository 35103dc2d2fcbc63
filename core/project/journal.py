"""Storing every run of a bench in a project, as it finishes."""

import hashlib
import logging
import math
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

from sensorbench.core.bench.keeper import Described, Keeper
from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.settings import Origin
from sensorbench.core.io.writing import WriteError, timestamp
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.regions import Region
from sensorbench.core.model.results import Result
from sensorbench.core.project.folder import Project, check_die_name, content_name
from sensorbench.core.project.stored import FRAMES, UNNAMED, StoredResult, new_id, stored_result
from sensorbench.core.recording.writer import RecordedFrame, RecordingWriter
from sensorbench.hw.drivers.loading import SCHEME, DriverUrl
from sensorbench.hw.errors import BenchError

BY_HAND: Described = SimpleNamespace(
    name="calibration", title="Calibration in use", method="It was loaded, or edited by hand."
)

log = logging.getLogger(__name__)


class Journal(Keeper):
    """Files each result under the die that the bench has then. Use it on the bench's thread."""

    def __init__(
        self, project: Project, bench: Workbench, keeps_frames: bool = False, goes_on: bool = False
    ) -> None:
        """With `goes_on`, a run starts even if the project cannot be written."""
        self.project, self.keeps_frames, self.goes_on = project, keeps_frames, goes_on
        self.stored: list[StoredResult] = []  # By this journal, in order.
        self.failure = ""  # Why the latest result that could not be stored was not.
        self.tags: dict[str, Any] = {}  # A plan's keys for the results that come next.
        self.readings: Mapping[str, float] = {}  # Of the settings that a plan has made.
        self._bench = bench
        self._names: WeakKeyDictionary[Calibration, tuple[str, str]] = WeakKeyDictionary()
        self._writers: list[RecordingWriter] = []
        self._origin, files, self._versions = _described(bench.origin, project.folder)
        # Read now, since the user may edit them while the bench is open.
        self._files = {key: (path.name, path.read_bytes()) for key, path in files.items()}
        self._copies: dict[str, str] = {}
        check_die_name(bench.die)

    @property
    def die(self) -> str:
        return check_die_name(self._bench.die) or UNNAMED

    @property
    def origin(self) -> Origin:
        """The bench as a result names it. An emulator's URL follows the seed of its die."""
        device = (self._bench.origin if self._bench.emulator else self._origin).device.strip()
        return Origin(self._origin.chip, device, self._origin.bench_file)

    def has_same_chip(self, result: StoredResult) -> bool:
        """Whether the chip's file is as it was for that result, as far as that is known."""
        own, theirs = self._files.get("chip"), result.copies.get("chip")
        return not (own and theirs) or content_name(*own) == theirs

    def keep(self, procedure: Described, blank: Result, work: Callable[[], Result]) -> Result:
        before, scratch = self._bench.calibration, None
        with suppress(WriteError) if self.goes_on else nullcontext():
            scratch = self.project.begin(self.die, procedure.name)  # Before bench time is spent.
        try:
            with self._recording(scratch):
                result = work()
        except (BenchError, KeyboardInterrupt) as error:
            blank.stopped = str(error) or "Cancelled."
            self.add(procedure, blank, before, scratch)
            raise
        self.add(procedure, result, before, scratch)
        return result

    def regions(self) -> list[Region]:
        return self.project.regions()

    def new_folder(self, purpose: str) -> Path:
        folder = self.project.die_folder(self.die)
        is_usable = os.access(folder, os.W_OK)
        return folder / new_id(purpose) if is_usable else super().new_folder(purpose)

    def add(
        self,
        procedure: Described,
        result: Result,
        under: Calibration | None = None,
        scratch: Path | None = None,
        made: Calibration | None = None,
    ) -> StoredResult:
        """Store a result. If that fails, it goes to the temporary folder, and `failure` says so."""
        stored = stored_result(procedure, result, self._bench)
        stored.die, stored.origin = self.die, self.origin
        stored.versions = stored.versions | self._versions
        for key, value in self.tags.items():
            setattr(stored, key, stored.point | value if key == "point" else value)
        if self.readings:
            stored.conditions["readings"] = {
                **self.readings,
                **stored.conditions.get("readings", {}),
            }
        made = made or (None if result.stopped else getattr(result, "new_calibration", None))
        try:
            stored.copies = self._copy_files()
            stored.calibration = self.name_of(under or self._bench.calibration)
            stored.new_calibration = self.name_of(made, even_blank=True) if made else ""
            self.project.store(stored, result, scratch)
        except (WriteError, OSError) as error:
            self._store_elsewhere(stored, result, made, str(error))
        self.stored.append(stored)
        return stored

    def keep_calibration(self, calibration: Calibration) -> None:
        """Make this the die's latest calibration, unless it is that already."""
        latest = self.project.latest_calibration(self.die)
        if latest is None and calibration.is_blank and not calibration.conversion:
            return
        with suppress(WriteError):  # Then `add` fails too, and says so.
            if latest and latest.name == self.name_of(calibration, even_blank=True):
                return
        conditions = {"date": timestamp(), "calibration": calibration.summary}
        self.add(BY_HAND, Result(conditions=conditions), calibration, made=calibration)

    def name_of(self, calibration: Calibration, even_blank: bool = False) -> str:
        """Store a calibration for the die, once, and give its file's name."""
        if calibration.is_blank and not (calibration.conversion or even_blank):
            return ""
        die, name = self._names.get(calibration, ("", ""))
        if die != self.die:
            name = self.project.keep_calibration(self.die, calibration.to_bytes())
            self._names[calibration] = self.die, name
        return name

    def setup(self) -> dict[str, str]:
        """Name the chip, the device and the bench file, in a way that a move does not change."""
        device = self._bench.origin.device.strip()
        if device.startswith(SCHEME):
            url = DriverUrl.parse(device)
            device = f"{url.label} {sorted(url.options.items())}"
        digests = {key: name.rpartition("_")[2] for key, name in self._copy_files().items()}
        return {
            "chip": f"{self._bench.chip.name} {digests.get('chip', '')}",
            "device": device,
            "sensor's serial": self._bench.source.die,
            "bench file": digests.get("bench_file", ""),
        }

    def _copy_files(self) -> dict[str, str]:
        for key in self._files.keys() - self._copies.keys():
            self._copies[key] = self.project.keep_copy(*self._files[key])
        return self._copies

    def _store_elsewhere(
        self, stored: StoredResult, result: Result, made: Calibration | None, why: str
    ) -> None:
        self.failure = f"The result of {stored.procedure} is not whole in the project. {why}"
        with suppress(WriteError, OSError):
            spare = self.project.spare or Project(Path(tempfile.mkdtemp(prefix="sensorbench-")))
            self.project.spare = spare
            if made:
                stored.new_calibration = spare.keep_calibration(stored.die, made.to_bytes())
            spare.store(stored, result)
            self.failure += f" For now it is in {spare.folder}: copy its die's folder over."
        self._fail(self.failure)

    @contextmanager
    def _recording(self, scratch: Path | None) -> Iterator[None]:
        """Record the raw frames. Those of a procedure within a procedure go to the inner one."""
        bench = self._bench
        if not (scratch and self.keeps_frames and bench.source.is_live):
            yield
            return
        show, lost = bench.on_frame, list[BenchError]()

        @contextmanager
        def tolerated() -> Iterator[None]:
            try:
                yield
            except BenchError as error:
                if not self.goes_on:
                    raise
                lost.append(error)

        def record(frame: Frame) -> None:
            if not lost and self._writers[-1] is writer:
                light = bench.light.level if bench.light.programmable else math.nan
                with tolerated():
                    writer.add(RecordedFrame(frame, time.perf_counter(), light))
            show(frame)

        with ExitStack() as undo:
            with tolerated():
                writer = RecordingWriter(scratch / FRAMES, bench)
                undo.push(tolerated()(writer.__exit__))
                self._writers.append(writer)
                undo.callback(self._writers.pop)
            undo.callback(setattr, bench, "on_frame", show)
            bench.on_frame = record
            yield
        if lost:
            self._fail(f"The run went on without all of its raw frames. {lost[0]}")

    def _fail(self, why: str) -> None:
        self.project.failures.append(why)
        log.error("%s", why)


def _described(origin: Origin, project: Path) -> tuple[Origin, dict[str, Path], dict[str, str]]:
    """Give the origin with paths that hold in any working folder, its files, and a driver's sum."""

    def place(path: Path) -> str:
        path, root = path.resolve(), project.resolve()
        return f"./{path.relative_to(root).as_posix()}" if root in path.parents else path.as_posix()

    given = {"chip": origin.chip, "bench_file": origin.bench_file}
    files = {key: Path(name).absolute() for key, name in given.items() if Path(name).is_file()}
    given |= {key: place(path) for key, path in files.items()}
    device, sums = origin.device.strip(), {}
    if device.startswith(SCHEME) and (path := (url := DriverUrl.parse(device)).path()):
        device = device.replace(url.place, place(path), 1)
        sums = {path.name: f"sha256 {hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"}
    return Origin(device=device, **given), files, sums
