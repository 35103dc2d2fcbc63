"""What a file may leave open, so that the user has to say it."""

from collections.abc import Mapping

import msgspec

from sensorbench.hw.errors import InputError


class ReadOptions(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Each is empty until the user gives it. A file that has no use for one passes it over."""

    dataset: str = ""  # A name, or a pattern for several.
    axes: str = ""  # A letter for each: t for frames, y rows, x columns, c channels.
    channel: str = ""  # A number from 0, or red, green, blue or all.
    raw_size: str = ""  # COLUMNSxROWS
    raw_packing: str = ""
    raw_offset: int = 0  # Bytes before the first frame,
    raw_gap: int = 0  # between frames,
    raw_stride: int = 0  # and from the start of one row to the next, if rows are padded.

    def choosing(self, option: str, value: str | int) -> "ReadOptions":
        return msgspec.structs.replace(self, **{option: value})


NO_OPTIONS = ReadOptions()
MAX_LISTED = 12


class ChoiceError(InputError):
    """Ask for `option`, and open the file again. Without `choices`, the answer is typed."""

    def __init__(self, question: str, option: str, choices: Mapping[str, str]) -> None:
        self.question, self.option = question, option
        self.choices = choices  # Each value, and what it would give.
        listed = [f"{value} ({gives})" for value, gives in choices.items()][:MAX_LISTED]
        more = ", ..." if len(choices) > MAX_LISTED else ""
        flag = f"--{option.replace('_', '-')}"
        remedy = f"Choose with {flag}: {', '.join(listed)}{more}" if choices else f"Give {flag}"
        super().__init__(f"{question} {remedy}.")
