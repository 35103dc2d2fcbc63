"""The bench file's named settings: changing them, waiting for them, and putting them back."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sensorbench.core.bench.power import Power
from sensorbench.core.model.parameters import Setting, no_setting
from sensorbench.hw.errors import BenchError, CheckError, PowerError
from sensorbench.hw.instruments.controls import Control
from sensorbench.hw.instruments.light import wait_in_steps
from sensorbench.hw.instruments.rack import Rack

FIRST_LOOK_S, SLOWEST_LOOK_S = 0.02, 1.0  # Between readings while a setting settles.

log = logging.getLogger(__name__)


class SettingState(NamedTuple):
    value: float | None
    text: str  # With its reading, and whether it has settled.


class InstrumentSettings:
    """The settings of instruments, by name. `Power` watches the biases and takes them down.

    The emulator's settings stand in where the rack has none of that name.
    """

    def __init__(self, rack: Rack, power: Power, emulated: Sequence[Control] = ()) -> None:
        self.rack, self._power = rack, power
        self._controls = {control.table.name: control for control in rack.controls}
        self.emulated = [c.table.name for c in emulated if c.table.name not in self._controls]
        self._controls |= {c.table.name: c for c in emulated if c.table.name in self.emulated}
        self.parameters = {
            name: _parameter(control)
            for name, control in self._controls.items()
            if control.table.set
        }
        power.controls = [control for control in rack.controls if control.table.bias]

    @property
    def measured(self) -> list[str]:
        return [name for name, control in self._controls.items() if control.is_measured]

    def can_read(self, name: str) -> bool:
        """Whether an instrument measures this setting, at the latest once it has been set."""
        return name in self._controls and bool(self._controls[name].table.read)

    @property
    def states(self) -> dict[str, SettingState]:
        """What is known of each, without asking the instruments."""
        return {name: SettingState(c.value, _described(c)) for name, c in self._controls.items()}

    @property
    def held(self) -> dict[str, float | None]:
        """The values that the user has set, and that still hold."""
        return {name: c.value for name, c in self._controls.items() if c.is_chosen}

    def checked(self, values: Mapping[str, float | str]) -> dict[str, float]:
        """Check values against their limits, and put them in the bench file's order."""
        known = self.parameters
        if unknown := [name for name in values if name not in known]:
            raise no_setting(unknown[0], known)
        return {name: float(known[name].checked(values[name])) for name in known if name in values}

    def set(
        self, values: Mapping[str, float | str], waiting: Callable[[], None] | None = None
    ) -> None:
        """Change settings, and do not wait for them to settle. If one is refused, none changes."""
        wanted = {self._controls[name]: value for name, value in self.checked(values).items()}
        if has_bias := any(control.table.bias for control in wanted):
            self._power.require()
        with self._guarded():
            for control in self._power.controls if has_bias else ():
                control.prepare()  # One switch may bring another bias on too.
            for control, value in wanted.items():
                if not (control.is_held and control.value == value):
                    control.put(value, waiting or self._power.watch)

    def settle(
        self, waiting: Callable[[], None] | None = None, tell: Callable[[str], object] = log.info
    ) -> float:
        """Wait until each setting has settled as the bench file says. Returns the seconds."""
        slow = [control for control in self._controls.values() if not control.is_settled]
        start_s = time.monotonic()
        for control in slow:
            table, pause_s = control.table, FIRST_LOOK_S
            with self._guarded():
                self._look(control)
                if not control.is_settled and (table.tolerance or (table.settle_s or 0) > 1):
                    tell(f"Waiting for {table.name} to settle at {control.text(control.value)}")
                while not control.is_settled:
                    if not control.is_near and time.monotonic() > start_s + table.settle_timeout_s:
                        raise CheckError(
                            f"{table.name} is still at {control.text(control.reading)}, and not "
                            f"at {control.text(control.value)}. Check that the instrument is "
                            "running, or raise tolerance or settle_timeout_s in the bench file."
                        )
                    wait_in_steps(pause_s, waiting or self._power.watch)
                    pause_s = min(2 * pause_s, SLOWEST_LOOK_S)
                    self._look(control)
        return time.monotonic() - start_s if slow else 0.0

    def read(self) -> dict[str, float]:
        """Measure each setting that can be measured. A bias that is off is left out."""
        for control in self._controls.values():
            self._look(control)
        return {n: c.reading for n, c in self._controls.items() if c.reading is not None}

    def settle_s(self, name: str) -> float:
        """The least time that a change takes, if that is an instrument's setting."""
        return (control.table.settle_s or 0) if (control := self._controls.get(name)) else 0

    def warnings(self) -> list[str]:
        """Name the settings that were outside their tolerance when they were last read."""
        return [
            f"{name} was at {c.text(c.reading)}, where {c.text(c.value)} was set."
            for name, c in self._controls.items()
            if c.is_settled and not c.is_near
        ]

    def changed_since(self, results: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """Name the biases that differ from what a calibration's steps have recorded."""
        found, states = {}, self.states
        for step, result in results.items():
            recorded = result.get("instruments")
            for name, then in recorded.items() if isinstance(recorded, dict) else ():
                is_bias = name in self._controls and self._controls[name].table.bias
                if is_bias and states[name].value != then:
                    found[name] = (
                        f"{name} was {then} for the {step} step. Set it so, or calibrate again."
                    )
        return [*found.values()]

    @contextmanager
    def restoring(self, waiting: Callable[[], None], is_outermost: bool) -> Iterator[None]:
        """Put back what the work within changes. If it fails, biases go to their safe values.

        Work that goes on after an inner failure keeps the biases that it was given.
        """
        before = {c: c.value if c.is_chosen else None for c in reversed(self._controls.values())}
        try:
            yield
            for control, value in before.items():
                _put_back(control, value, waiting)
        except BaseException:
            if is_outermost or any(c.table.bias and _has_moved(c, v) for c, v in before.items()):
                self._power.rest_biases(tells=True)
            for control, value in before.items():
                try:
                    if not control.table.bias:
                        _put_back(control, value, lambda: None)
                except BenchError as error:
                    log.error("%s was not put back. %s", control.table.name, error)
            raise

    def close(self) -> None:
        self.rack.close_controls()

    def _look(self, control: Control) -> None:
        self._power.look_at(control) if control.table.bias else control.look()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except PowerError:
            raise
        except BaseException:
            self._power.rest_biases(tells=True)
            raise


def _has_moved(control: Control, value: float | None) -> bool:
    if value is None:
        return control.is_chosen
    return control.is_held and control.value != value


def _put_back(control: Control, value: float | None, waiting: Callable[[], None]) -> None:
    if _has_moved(control, value):
        control.let_go(waiting) if value is None else control.put(value, waiting)


def _described(control: Control) -> str:
    parts = [f"set to {control.text(control.value)}"] * (control.value is not None)
    if control.table.bias and not control.is_held and parts:
        parts = ["off" if control.table.switch_off else "at its safe value"]
    if control.reading is not None:
        parts.append(f"reads {control.text(control.reading)}")
    text = ", ".join(parts + ["settling"] * (not control.is_settled)) or "not set"
    return f"{text[0].upper()}{text[1:]}."


def _parameter(control: Control) -> Setting[float]:
    table, (low, high) = control.table, control.table.limits
    return Setting(
        table.name,
        table.name,
        f"Of the instrument at {table.resource}." if control.is_real else f"Of {table.resource}.",
        table.safe_value,
        low,
        high,
        table.unit,
        table.places,
        choices=tuple(table.choices),
        get=float,
        put=lambda _, value: value,
    )
