"""How far a line of a die's checklist has come, as files hold it."""

from typing import Literal

import msgspec

POWER, SELF_TEST, OPERATING_POINT = "power", "selftest", "operating point"
LINEARITY, FLAT, MEASUREMENTS, REPORT = "linearity", "flat", "measurements", "report"

State = Literal["to do", "optional", "done", "failed", "outdated"]


class Mark(msgspec.Struct, frozen=True, omit_defaults=True):
    state: State
    text: str = ""  # Its metric, or why it failed.
    is_minor: bool = False  # A failure that leaves the later lines worth doing.
    settings: dict[str, float] = {}  # The values of settings that it holds for.
