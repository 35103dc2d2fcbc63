"""Talking to one instrument through VISA, with its error queue read."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from sensorbench.hw.errors import CheckError, InputError

OVERLOAD = 9e37  # SCPI's stand-in for a reading out of range.
MOST_ERRORS = 100  # No queue holds more.
NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)

Text = Annotated[str, Meta(min_length=1, max_length=500, pattern=r"[^\s;]")]


class VisaSettings(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, tag_field="kind"):
    resource: Text
    visa_library: str = ""
    termination: str = "\n"
    timeout_s: Annotated[float, Meta(gt=0, le=60)] = 2.0
    on_open: tuple[Text, ...] = ()
    on_close: tuple[Text, ...] = ()
    read_errors: str = "SYST:ERR?"
    baud_rate: Annotated[int, Meta(ge=50, le=20_000_000)] | None = None
    data_bits: Literal[7, 8] | None = None
    stop_bits: Literal[1, 2] | None = None
    parity: Literal["none", "odd", "even"] | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None = None

    def __post_init__(self) -> None:
        if self.serial_line() and not self.resource.upper().startswith(("ASRL", "COM", "/DEV")):
            raise ValueError(f"{' and '.join(self.serial_line())}: only an ASRL resource has that")

    def serial_line(self) -> dict[str, Any]:
        keys = "baud_rate", "data_bits", "stop_bits", "parity", "flow_control"
        return {key: value for key in keys if (value := getattr(self, key)) is not None}


class Session:
    """It connects when it is first needed, and again after a failure."""

    def __init__(self, role: str, settings: VisaSettings) -> None:
        self._role = role
        self._settings = settings
        self._resource: Any = None
        self.has_queue = False

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def begin(self, commands: Iterable[str]) -> None:
        """Send what the instrument may need before it answers, and forget its old errors."""
        for command in commands:
            self.write(command)
        query = self._settings.read_errors
        first = self.try_ask(query) if query else ""
        self.has_queue = bool(re.match(r"[-+]?\d+\b(?!\.)", first))
        self.errors()

    def write(self, command: str) -> None:
        """The answer to a query is read, or it would pass for the next one's."""
        with self._talking() as resource:
            resource.query(command) if "?" in command else resource.write(command)

    def send(self, *commands: str) -> None:
        """As `write`, and the instrument must accept each."""
        for command in commands:
            self.write(command)
            if errors := self.errors():
                raise CheckError(
                    f"The {self._role} rejects '{command}': {errors[0][:100]}. "
                    "Check that command in the bench file against the instrument's manual."
                )

    def errors(self) -> list[str]:
        found: list[str] = []
        while self.has_queue and len(found) < MOST_ERRORS:
            answer = self.ask(self._settings.read_errors)
            if re.match(r"[-+]?0+\b(?!\.)", answer):
                break
            found.append(answer)
        return found

    def ask(self, query: str) -> str:
        with self._talking() as resource:
            return str(resource.query(query)).strip()

    def try_ask(self, query: str) -> str:
        """For what the instrument may not know. Empty if it stays silent."""
        with self._talking() as resource:
            from pyvisa import VisaIOError, constants

            try:
                return str(resource.query(query)).strip()
            except VisaIOError as error:
                if error.error_code != constants.StatusCode.error_timeout:
                    raise
        self.errors()
        return ""

    def number(self, query: str, answer: str) -> float:
        """A unit may follow it."""
        number = NUMBER.match(answer)
        if not number or abs(float(number[0])) >= OVERLOAD:
            raise CheckError(
                f"The {self._role} answers '{query}' with '{answer[:60]}', which is no reading. "
                "Check its range, and the command in the bench file."
            )
        return float(number[0])

    def drop(self) -> None:
        resource, self._resource = self._resource, None
        with suppress(Exception):
            resource.close()

    @contextmanager
    def _talking(self) -> Iterator[Any]:
        try:
            import pyvisa
        except ImportError:
            raise InputError(
                "A SCPI instrument needs pyvisa. Install it: pip install pyvisa pyvisa-py"
            ) from None
        settings = self._settings
        try:
            if self._resource is None:
                self._resource = pyvisa.ResourceManager(settings.visa_library).open_resource(
                    settings.resource,
                    read_termination=settings.termination,
                    write_termination=settings.termination,
                    timeout=1000 * settings.timeout_s,
                    **_in_visa_terms(settings.serial_line()),
                )
            yield self._resource
        except Exception as error:  # The back ends raise all kinds, bare Exception among them.
            self.drop()
            cause = str(error).strip().partition("\n")[0][:200].rstrip(".")
            raise CheckError(
                f"The {self._role} at {settings.resource} failed: {cause}. "
                "Check its power and cable, and the bench file."
            ) from None
        except BaseException:
            self.drop()  # An answer may still be on its way.
            raise


def _in_visa_terms(line: dict[str, Any]) -> dict[str, Any]:
    from pyvisa.constants import ControlFlow, Parity, StopBits

    terms: dict[str, Any] = {
        "stop_bits": {1: StopBits.one, 2: StopBits.two},
        "parity": Parity,
        "flow_control": ControlFlow,
    }
    return {key: terms[key][value] if key in terms else value for key, value in line.items()}
