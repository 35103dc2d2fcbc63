"""Talking to one instrument through VISA, with its error queue read."""

import logging
import os
import re
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from sensorbench.hw.claims import Claims
from sensorbench.hw.errors import CheckError, InputError, install_advice
from sensorbench.hw.instruments import replies
from sensorbench.hw.instruments.addresses import address, has_serial_number
from sensorbench.hw.instruments.commands import Command, Role, split

TIMEOUT_S = 2.0
MOST_ERRORS = 100  # No queue holds more.
SOURCE_METER_FIELDS = 5  # Voltage, current, resistance, time and status.

SYSTEM_FOLDERS = "/usr", "/opt", "/lib", "/lib64", "/Library"
WINDOWS_FOLDERS = "SYSTEMROOT", "PROGRAMFILES", "PROGRAMFILES(X86)"
_OLD_SOURCE_METER = re.compile(r"MODEL 24[0-4]\d")

Text = Annotated[str, Meta(min_length=1, max_length=500, pattern=r"[^\s;]")]
Position = Annotated[int, Meta(ge=1, le=100)]

log = logging.getLogger(__name__)


def about(title: str, description: str, **limits: Any) -> Meta:
    """Describe a key of the bench file, for the forms that are built from its tables."""
    return Meta(title=title, description=description, **limits)


def is_serial(resource: str) -> bool:
    return resource.upper().startswith(("ASRL", "COM", "/DEV"))


def is_safe_library(text: str) -> bool:
    """A library is a program. A data file may name one that is installed, but not bring its own."""
    place, _, back_end = text.partition("@")
    if not place or back_end == "sim" or text == os.environ.get("PYVISA_LIBRARY"):
        return True
    if "visa" not in (path := Path(place)).name.lower():
        return False
    if path.name == place:  # The system looks for it, on Windows in the working folder too.
        return not path.exists()
    folders = [*SYSTEM_FOLDERS, *filter(None, map(os.environ.get, WINDOWS_FOLDERS))]
    return any(path.resolve().is_relative_to(folder) for folder in folders)


class VisaSettings(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, tag_field="kind"):
    model: Annotated[str, about("Model", "A known model brings its own commands.")] = ""
    resource: Annotated[Text, about("Address", "As in TCPIP::192.168.1.60::INSTR.")]
    visa_library: Annotated[str, about("VISA library", "Such as @py.")] = ""
    termination: Annotated[str, about("Line end", "What ends a message.")] = "\n"
    timeout_s: Annotated[float, about("Time-out", "For each reply.", gt=0, le=60)] = TIMEOUT_S
    pause_s: Annotated[float, about("Pause", "After each command.", ge=0, le=2)] = 0.0
    on_open: Annotated[
        tuple[Text, ...], about("On open", "Commands that set it up, as OUTP ON for a lamp.")
    ] = ()
    on_close: Annotated[
        tuple[Text, ...], about("On close", "Commands at the end, as OUTP OFF.")
    ] = ()
    read_errors: Annotated[str, about("Error query", "Empty if it has none.")] = "SYST:ERR?"
    identify: Annotated[str, about("Identity query", "Empty if it has none.")] = "*IDN?"
    baud_rate: Annotated[
        Annotated[int, Meta(ge=50, le=20_000_000)] | None, about("Baud rate", "By default 9600.")
    ] = None
    data_bits: Annotated[Literal[7, 8] | None, about("Data bits", "By default 8.")] = None
    stop_bits: Annotated[Literal[1, 2] | None, about("Stop bits", "By default 1.")] = None
    parity: Annotated[Literal["none", "odd", "even"] | None, about("Parity", "Of the port.")] = None
    flow_control: Annotated[
        Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] | None,
        about("Flow control", "Of the port."),
    ] = None

    def __post_init__(self) -> None:
        if not is_safe_library(self.visa_library):
            raise ValueError(
                "visa_library names a program outside the system's folders. If you trust it, set "
                "the environment variable PYVISA_LIBRARY to the same text"
            )
        if self.serial_line() and not is_serial(self.resource):
            raise ValueError(f"{' and '.join(self.serial_line())}: only an ASRL resource has that")

    def serial_line(self) -> dict[str, Any]:
        keys = "baud_rate", "data_bits", "stop_bits", "parity", "flow_control"
        return {key: value for key in keys if (value := getattr(self, key)) is not None}


class VisaSession:
    """The one connection to an instrument. It opens when needed, and again after a failure."""

    def __init__(self, role: str, settings: VisaSettings) -> None:
        self.role, self.settings = role, settings
        self.identity = ""  # Its reply to *IDN?, if it gives one.
        self.has_queue = False
        self.failures = 0  # After one, the instrument may have lost its settings.
        self.is_failing = False
        self.turn = threading.RLock()  # Windows ends a program from a thread of its own.
        self.checks: list[Callable[[str], str]] = []  # Each says what is wrong with an identity.
        self._refusal = ""
        self._remote: list[str] = []
        self._users: set[object] = set()
        self._claims = Claims()
        self._resource: Any = None
        self._is_known = self._has_begun = self._is_owed = self._warned = False
        self._unknown: set[str] = set()
        self._fields: dict[str, list[str]] = {}

    @property
    def is_in_use(self) -> bool:
        return bool(self._users)

    def needs(self, commands: Iterable[str]) -> None:
        """Note the commands among these that the instrument needs before it answers."""
        texts = (text for message in commands for text in split(message))
        self._remote += [text for text in texts if Command(text).role is Role.REMOTE]

    def begin(self, user: object) -> None:
        """Connect if need be, learn what the instrument answers, and forget its old errors."""
        self._users.add(user)
        if self._has_begun:
            return
        self._refusal = ""
        for command in dict.fromkeys(self._remote):
            self.write(command)
        if not self._is_known:
            identity = self.try_ask(self.settings.identify)
            self.identity = identity if re.match(r"\"?[A-Za-z].*,", identity) else ""
            self._refusal = next(filter(None, (check(self.identity) for check in self.checks)), "")
            self._check_refusal()
            first = self.try_ask(self.settings.read_errors)
            self.has_queue = bool(re.match(r"[-+]?\d+\b(?!\.)", first))
            self._claim_identity()
        self.errors()
        self._is_known = self._has_begun = True

    def _check_refusal(self) -> None:
        """Another instrument gets no command at all, since even "off" could harm what it feeds."""
        if self._refusal:
            raise CheckError(f"The {self.role} at {self.settings.resource} {self._refusal}")

    def _claim_identity(self) -> None:
        if has_serial_number(self.identity):
            self._claims.take(self.identity, f"The {self.role} {self.identity}")

    def leave(self, user: object) -> None:
        """The last user to leave lets go of the instrument."""
        self._users.discard(user)
        if not self._users:
            self._drop()
            self._claims.give_up()
            self._is_known = self._has_begun = False
            self._unknown.clear()

    def write(self, command: str) -> None:
        """The reply to a query is read, or it would pass for the next one's."""
        if "?" in command:
            self.ask(command)
            return
        with self.talking() as resource:
            self._write(resource, command)

    def send(self, *commands: str) -> None:
        """Write commands, and raise if the instrument rejects one."""
        for command in commands:
            if error := self.try_send(command):
                raise CheckError(
                    f"The {self.role} rejects '{command}': {error[:100]}. "
                    "Check that command in the bench file against the instrument's manual."
                )

    def try_send(self, command: str) -> str:
        """Returns the instrument's objection, if it has one."""
        with self.turn:
            self.write(command)
            return next(iter(self.errors()), "")

    def errors(self) -> list[str]:
        found: list[str] = []
        while self.has_queue and len(found) < MOST_ERRORS:
            answer = self.ask(self.settings.read_errors)
            if re.match(r"[-+]?0+\b(?![.,]\d)", answer):
                break
            found.append(answer)
        return found

    def ask(self, query: str) -> str:
        if "MEAS" in query.upper() and _OLD_SOURCE_METER.search(self.identity) and not self._warned:
            self._warned = True
            log.warning(
                "On the %s, '%s' can switch the output on and reset its limit. Use READ?, or "
                'model = "Keithley 2400".',
                *(self.role, query),
            )
        with self.talking() as resource:
            self._catch_up(resource)
            self._is_owed = True
            self._write(resource, query)
            answer = _read_line(resource)
            if answer == self.identity != "" and "IDN" not in query.upper():  # A late one.
                answer = _read_line(resource)
            self._is_owed = self.is_failing = False
            return answer

    def try_ask(self, query: str) -> str:
        """Ask what the instrument may not know. Empty if it is silent, or was before."""
        if not query or query in self._unknown:
            return ""
        with self.talking() as resource:
            self._catch_up(resource)
            self._is_owed = True
            self._write(resource, query)
            if (answer := _next_line(resource)) is not None:
                self._is_owed = False
                return answer
        self._unknown.add(query)
        self.errors()
        return ""

    def read(self, query: str, unit: str = "", field: int | None = None) -> replies.Value:
        """The value in this unit, or else the one that `field` counts from 1."""
        return self._value(query, self.ask(query), unit, field)

    def try_read(self, query: str, unit: str = "") -> float | None:
        answer = self.try_ask(query)
        with suppress(CheckError):
            return self._value(query, answer, unit, None).number if answer else None
        return None

    def field_names(self, query: str, count: int) -> list[str]:
        """Ask a source meter for the names of its values. Empty if it does not say."""
        if query not in self._fields:
            self._fields[query] = [n.strip()[:4] for n in self.try_ask("FORM:ELEM?").split(",")]
        return self._fields[query] if len(self._fields[query]) == count else []

    @contextmanager
    def understanding(self, query: str, answer: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self._is_owed = True  # It may be the reply to something else.
            raise CheckError(
                f"The {self.role} answers '{query}' with '{answer[:60]}', which is {error}. "
                "Check its range, and the command in the bench file."
            ) from None

    def _value(self, query: str, answer: str, unit: str, field: int | None) -> replies.Value:
        with self.understanding(query, answer):
            fields = replies.fields(answer, field is not None)
            field = field or self._field_of(query, fields, unit)
            if field > len(fields):
                raise ValueError(f"too short for field {field}: it gives {len(fields)}")
            found = replies.value(fields[field - 1], query)
            if unit and found.unit not in ("", unit):
                raise ValueError(f"not in {unit}")
            return found

    def _field_of(self, query: str, fields: list[str], unit: str) -> int:
        values = [replies.value_or_none(field, query) for field in fields]
        units = [found and found.unit for found in values]
        if unit and units.count(unit) == 1:
            return 1 + units.index(unit)
        if not any(re.search(r"\d[.eE]", field) for field in fields[1:]):  # A status, if anything.
            return 1
        wanted = {"V": "VOLT", "A": "CURR"}.get(unit)
        if wanted in (names := self.field_names(query, len(fields))):
            return 1 + names.index(str(wanted))
        if unit != "A":
            return 1
        if len(fields) == SOURCE_METER_FIELDS:
            return 2
        raise ValueError(f"{len(fields)} values: say which is the current, as in amps_field = 2")

    def _catch_up(self, resource: Any) -> None:
        """Pass over a late reply, which would be taken for that of the next query."""
        if not self._is_owed:
            return
        if self.identity:
            self._write(resource, self.settings.identify)
        for _ in range(MOST_ERRORS):
            line = _read_line(resource) if self.identity else _next_line(resource)
            if line == (self.identity or None):
                self._is_owed = False
                return
        raise OSError("it keeps sending what was not asked for")

    def _write(self, resource: Any, message: str) -> None:
        resource.write(message)
        if self.settings.pause_s:
            time.sleep(self.settings.pause_s)

    def _open(self) -> Any:
        import pyvisa

        settings = self.settings
        return pyvisa.ResourceManager(settings.visa_library).open_resource(
            settings.resource,
            read_termination=settings.termination,
            write_termination=settings.termination,
            timeout=1000 * settings.timeout_s,
            **in_visa_terms(settings.serial_line()),
        )

    def _close(self, resource: Any) -> None:
        resource.close()

    def _drop(self) -> None:
        resource, self._resource = self._resource, None
        with suppress(Exception):
            self._close(resource)

    @contextmanager
    def talking(self) -> Iterator[Any]:
        """Give the open connection. Any failure within drops it, and becomes a CheckError."""
        try:
            import pyvisa  # noqa: F401
        except ImportError:
            raise InputError(f"A SCPI instrument needs pyvisa. {install_advice('visa')}") from None
        settings = self.settings
        self._check_refusal()
        with self.turn:
            if self._resource is None:
                name = f"The {self.role} at {settings.resource}"
                self._claims.take(address(settings.resource), name)
            try:
                if self._resource is None:
                    # Such as that GPIB has no library, whichever bus is asked for.
                    with warnings.catch_warnings(action="ignore"):
                        self._resource = self._open()
                yield self._resource
            except Exception as error:  # The back ends raise all kinds, bare Exception among them.
                self._drop()
                self.failures += 1
                self.is_failing, self._has_begun = True, False
                cause = str(error).strip().partition("\n")[0][:200].rstrip(".")
                remedy = "Check its power and cable, and the bench file."
                if "::" not in settings.resource and not is_serial(settings.resource):
                    remedy = "Write the address as in TCPIP::192.168.1.60::5025::SOCKET."
                remedy = install_advice("visa") if "install" in cause.lower() else remedy
                raise CheckError(
                    f"The {self.role} at {settings.resource} failed: {cause}. {remedy}"
                ) from None
            except BaseException:
                self._drop()  # Half of a reply may have been read.
                raise


def _next_line(resource: Any) -> str | None:
    """Read a line, or None if nothing comes in time."""
    from pyvisa import VisaIOError, constants

    try:
        return _read_line(resource)
    except VisaIOError as error:
        if error.error_code != constants.StatusCode.error_timeout:
            raise
    return None


def _read_line(resource: Any) -> str:
    """A micro sign comes as UTF-8 or as Latin-1."""
    raw: bytes = resource.read_raw()
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()


def in_visa_terms(line: dict[str, Any]) -> dict[str, Any]:
    from pyvisa.constants import ControlFlow, Parity, StopBits

    terms: dict[str, Any] = {
        "stop_bits": {1: StopBits.one, 2: StopBits.two},
        "parity": Parity,
        "flow_control": ControlFlow,
    }
    return {key: terms[key][value] if key in terms else value for key, value in line.items()}
