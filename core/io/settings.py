"""What the window remembers from one start to the next."""

import logging
import os
from pathlib import Path

import msgspec
import platformdirs

from sensorbench.core.io.writing import atomic_write
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import read_text

FORMAT_VERSION = 1
LIMIT_MB = 1
RECENT_BOARDS = RECENT_PROJECTS = 8
WORKSPACES = "bring-up", "timing", "tuning", "measure", "history"

log = logging.getLogger(__name__)


class Origin(msgspec.Struct, frozen=True):
    """The chip, device and bench file that a bench is opened from."""

    chip: str
    device: str
    bench_file: str = ""


class SignalOrder(msgspec.Struct):
    """The user's order of a chip's waveforms."""

    names: list[str] = []
    hidden: list[str] = []


class ViewChoice(msgspec.Struct, frozen=True):
    """How the live image is shown. A name that a source does not have gives its first choice."""

    name: str = ""
    colour: str = ""  # A plane of a mosaic, or a demosaic.
    scale: str = "linear"
    gamma: float = 2.2
    bit: int = 0
    bits: tuple[int, int] = 3, 0  # The highest and the lowest of a window.
    range_lsb: float = 0.0  # Of the residual. With 0 it suits the chip.
    average: int = 1
    marks: bool = True


class Settings(msgspec.Struct):
    format_version: int = FORMAT_VERSION
    geometry: bytes = b""
    layout: bytes = b""  # From before there were workspaces. It is kept, and can be put in use.
    layouts: dict[str, bytes] = {}
    workspace: str = WORKSPACES[0]
    signals: dict[str, SignalOrder] = {}  # By the name of the chip.
    theme: str = ""  # Or else the desktop's.
    colour_map: str = "grey"
    view: ViewChoice = ViewChoice()
    folder: str = ""
    recent: list[Origin] = []
    projects: list[str] = []  # Their folders, the last one first.
    die: str = ""  # The last one, in the last project.
    keeps_frames: bool = False

    @property
    def project(self) -> Path:
        return Path(self.projects[0]) if self.projects else first_project()

    def remember_project(self, folder: Path) -> None:
        self.projects = list(dict.fromkeys([str(folder), *self.projects]))[:RECENT_PROJECTS]

    def remember(self, origin: Origin) -> None:
        self.recent = list(dict.fromkeys([origin, *self.recent]))[:RECENT_BOARDS]

    @classmethod
    def load(cls) -> "Settings":
        """A damaged file is set aside, since it must not keep the window shut."""
        path = settings_path()
        if not path.is_file():
            return cls()
        try:
            return msgspec.json.decode(read_text(path, LIMIT_MB), type=cls)
        except (InputError, msgspec.MsgspecError, RecursionError) as error:
            aside = path.with_suffix(".damaged")
            log.warning("The settings are damaged (%s), and were moved to %s.", error, aside)
            if os.access(path.parent, os.W_OK):
                path.replace(aside)
            return cls()

    def save(self) -> None:
        if self.format_version > FORMAT_VERSION:
            return  # A later release wrote it, and its other keys would be lost.
        path = settings_path()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(path, backup=False) as scratch:
                scratch.write_bytes(msgspec.json.format(msgspec.json.encode(self)) + b"\n")
        except (InputError, OSError) as error:
            log.warning("The settings were not saved: %s", error)


def first_project() -> Path:
    folder = os.environ.get("SENSORBENCH_PROJECT_DIR")
    return Path(folder or Path(platformdirs.user_documents_dir(), "sensorbench")).absolute()


def settings_path() -> Path:
    folder = os.environ.get("SENSORBENCH_CONFIG_DIR") or platformdirs.user_config_dir(
        "sensorbench", appauthor=False
    )
    return Path(folder) / "settings.json"
