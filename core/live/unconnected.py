"""A session that shows a project's die, and has opened nothing."""

from contextlib import suppress
from typing import Any

from sensorbench.core.api import DEFAULT_DEVICE, Bench
from sensorbench.core.bench.source import FrameSource
from sensorbench.core.io.settings import Origin
from sensorbench.core.live.checklist import LINES, Checklist
from sensorbench.core.live.checklist_state import STEPS, measurements_text, step_figure
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.session import LiveSession
from sensorbench.core.live.stored_state import stored_checklist
from sensorbench.core.model import marks as lines
from sensorbench.core.model.calibration import Calibration, read_header
from sensorbench.core.model.marks import Mark
from sensorbench.core.project.folder import Project
from sensorbench.core.sensors.catalog import DEFAULT_CHIP, load_chip
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.light import ManualLamp


class NoSource(FrameSource):
    is_live = False
    frame_s = 1.0
    running = False

    def choose(self, configuration: Any) -> None:
        """Nothing is there to take it."""

    def start(self, frames: int | None = None) -> None:
        raise InputError("Nothing is connected. Connect to the die first.")

    def poll(self) -> None:
        """Nothing comes, and nothing is there to load, stop or close."""

    load = stop = close = poll


class UnconnectedSession(LiveSession):
    """Its chip is a placeholder, since only running a driver would tell the real one."""

    def __init__(
        self,
        feeds: tuple[ImageFeed, ImageFeed],
        project: Project,
        die: str,
        origin: Origin | None,
        failure: str = "",
    ) -> None:
        self.origin, self.failure = origin, failure
        self._stored = _checklist(project, die)
        chip = load_chip(DEFAULT_CHIP)
        bench = Bench(
            Calibration(chip, chip.default_setup),
            NoSource(),
            (ManualLamp(), None),
            origin or Origin(DEFAULT_CHIP, DEFAULT_DEVICE),
        )
        bench.die = die
        super().__init__(bench, feeds)

    def tick(self) -> bool:
        return False

    def _checklist(self) -> Checklist:
        return self._stored


def _checklist(project: Project, die: str) -> Checklist:
    stored = stored_checklist(project, project.results(die))
    marks = dict.fromkeys([lines.SELF_TEST, lines.MEASUREMENTS, lines.REPORT], Mark("to do"))
    marks |= stored.marks
    marks.pop(lines.OPERATING_POINT, None)  # Only the chip can tell whether it is in use.
    marks[lines.MEASUREMENTS] = Mark(
        marks[lines.MEASUREMENTS].state, measurements_text(stored.headlines)
    )
    with suppress(InputError):
        if (path := project.latest_calibration(die)) and (header := read_header(path)):
            edited = ", before edits by hand" if header.edited else ""
            for key in header.results.keys() & {*STEPS}:
                marks[key] = Mark("done", step_figure(key, header.results[key]) + edited)
    return Checklist({key: marks[key] for key in LINES if key in marks})
