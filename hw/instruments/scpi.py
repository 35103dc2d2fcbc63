"""A lamp on a programmable current source, and a light meter, both through VISA."""

import atexit
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from sensorbench.hw.errors import CheckError, InputError
from sensorbench.hw.instruments.light import Lamp, Meter

AMPS = "{amps}"
READ_BACK_SHARE = 0.02  # Of the limit: a source rounds what it is given.
OVERLOAD = 9e37  # SCPI's stand-in for a reading out of range.

Amps = Annotated[float, Meta(gt=0, le=100)]
Text = Annotated[str, Meta(min_length=1, max_length=500)]

log = logging.getLogger(__name__)


class VisaSettings(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, tag_field="kind"):
    resource: Text
    visa_library: str = ""
    termination: str = "\n"
    timeout_s: Annotated[float, Meta(gt=0, le=60)] = 2.0
    on_open: tuple[Text, ...] = ()
    on_close: tuple[Text, ...] = ()


class ScpiLampSettings(VisaSettings, kw_only=True, tag="scpi"):
    set_current: Text
    read_current: str = ""
    full_scale_amps: Amps
    limit_amps: Amps
    safe_amps: Annotated[float, Meta(ge=0)] = 0.0
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 0.2

    def __post_init__(self) -> None:
        if AMPS not in self.set_current:
            raise ValueError(f"set_current must hold {AMPS}, where the current goes")
        if self.safe_amps > self.limit_amps:
            raise ValueError("safe_amps must not be above limit_amps")


class ScpiMeterSettings(VisaSettings, kw_only=True, tag="scpi"):
    read: Text
    full_scale_reading: float
    dark_reading: float = 0.0

    def __post_init__(self) -> None:
        check_span(self.dark_reading, self.full_scale_reading)


def check_span(dark_reading: float, full_scale_reading: float) -> None:
    if not 0 < abs(full_scale_reading - dark_reading) < math.inf:
        raise ValueError("full_scale_reading must be a number other than dark_reading")


class _Session:
    """One instrument, opened when it is first needed and again after a failure."""

    def __init__(self, role: str, settings: VisaSettings, first: tuple[str, ...] = ()) -> None:
        self._role = role
        self._settings = settings
        self._first = first
        self._resource: Any = None

    def write(self, command: str) -> None:
        with self._talking() as resource:
            resource.write(command)

    def ask_number(self, query: str) -> float:
        with self._talking() as resource:
            answer = resource.query(query).strip()
        # A unit may follow, and further values after a comma.
        number = re.match(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", answer, re.IGNORECASE)
        if not number or abs(float(number[0])) >= OVERLOAD:
            raise CheckError(
                f"The {self._role} answers '{query}' with '{answer[:60]}', which is no reading. "
                "Check its range, and the command in the bench file."
            )
        return float(number[0])

    def close(self) -> None:
        if self._resource is not None:
            try:
                for command in self._settings.on_close:
                    self.write(command)
            finally:
                self._drop()

    def _drop(self) -> None:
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
                )
                for command in (*self._first, *settings.on_open):
                    self._resource.write(command)
            yield self._resource
        except Exception as error:  # The back ends raise all kinds, bare Exception among them.
            self._drop()
            cause = str(error).strip().partition("\n")[0][:200].rstrip(".")
            raise CheckError(
                f"The {self._role} at {settings.resource} failed: {cause}. "
                "Check its power and cable, and the bench file."
            ) from None


class ScpiLamp(Lamp):
    """Light is taken to go with the current. A meter puts that right where it matters."""

    def __init__(self, settings: ScpiLampSettings) -> None:
        self._settings = settings
        self.settle_s = settings.settle_s
        self.safe_level = settings.safe_amps / settings.full_scale_amps
        self._level = 0.0
        self._in_use = False
        # The source may have been left at any current, so that goes to 0 before the output is on.
        self._session = _Session("lamp", settings, first=(self._command(0),))

    @property
    def level(self) -> float:
        return self._level

    def close(self) -> None:
        if not self._in_use:
            return
        self._in_use = False
        atexit.unregister(self.close)
        try:
            self._level = min(self._level, self.safe_level)
            self._session.write(self._command(self._level * self._settings.full_scale_amps))
            self._session.close()
        except CheckError as error:
            log.error("The lamp may still be on: switch it off by hand. %s", error)

    def _command(self, amps: float) -> str:
        return self._settings.set_current.replace(AMPS, f"{amps:.9f}")

    def _drive(self, level: float) -> None:
        settings = self._settings
        amps = round(level * settings.full_scale_amps, 9)
        if amps > settings.limit_amps:
            raise InputError(
                f"A level of {level:.3g} needs {amps:.4g} A, over the lamp's limit of "
                f"{settings.limit_amps:g} A. Ask for less, or bring the lamp closer and lower "
                "full_scale_amps."
            )
        if not self._in_use:
            self._in_use = True
            atexit.register(self.close)  # For a script that never closes its bench.
        self._session.write(self._command(amps))
        self._level = level
        if settings.read_current:
            found = self._session.ask_number(settings.read_current)
            if abs(found - amps) > READ_BACK_SHARE * settings.limit_amps:
                self.close()
                raise CheckError(
                    f"The lamp was set to {amps:g} A and reports {found:g} A. "
                    "Check the source's range, and the commands in the bench file."
                )


class ScpiMeter(Meter):
    def __init__(self, settings: ScpiMeterSettings) -> None:
        self._settings = settings
        self._session = _Session("meter", settings)

    def read(self) -> float:
        settings = self._settings
        reading = self._session.ask_number(settings.read) - settings.dark_reading
        return reading / (settings.full_scale_reading - settings.dark_reading)

    def close(self) -> None:
        with suppress(CheckError):
            self._session.close()
