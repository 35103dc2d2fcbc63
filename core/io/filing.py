"""Where a die's files go, and what they are called."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import count
from pathlib import Path

from sensorbench.core.io.settings import Settings
from sensorbench.hw.errors import InputError

LONGEST_NAME = 60
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9]", re.IGNORECASE)  # No files, on Windows.


def safe_name(text: str) -> str:
    """Make a name that any file system takes, in any alphabet."""
    name = re.sub(r"[^\w+-]+", "-", text)[:LONGEST_NAME].strip("-")
    return f"{name}_" if _DEVICES.fullmatch(name) else name


@dataclass(frozen=True)
class OutputNaming:
    """A die's files go to its folder in the project, and others to the last folder chosen."""

    settings: Settings
    die: str
    source: str  # The name of the chip or the file, which serves where the die has none.

    @property
    def folder(self) -> Path:
        settings, own = self.settings, safe_name(self.die)
        return settings.project / own if own else Path(settings.folder or settings.project)

    def suggestion(self, what: str, suffix: str) -> Path:
        """A name that is not taken."""
        parts = safe_name(self.die) or safe_name(self.source), str(date.today()), safe_name(what)
        stem, folder = "_".join(filter(None, parts)), self.folder
        paths = (folder / f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
        return next(path for path in paths if not path.exists())

    def free_path(self, what: str, suffix: str) -> Path:
        """Choose a path as `suggestion` does, and make its folder."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The folder {self.folder} cannot be made: {error.strerror}. Choose another."
            ) from None
        return self.suggestion(what, suffix)
