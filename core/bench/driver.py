"""The user's own driver as a source of frames."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from sensorbench.core.bench.source import Delivery, FrameSource
from sensorbench.core.model.chip import Readout
from sensorbench.hw.drivers.camera import Camera
from sensorbench.hw.instruments.light import Lamp

UNKNOWN_DELAY_FRAMES = 2  # Skipped at each start under a manual lamp, until a change shows more.


@dataclass(frozen=True, eq=False)
class DriverReadout(Readout):
    settings: Mapping[str, float] = field(default_factory=dict)

    @property
    def digest(self) -> int:
        values = sorted((name, float(value)) for name, value in self.settings.items())
        return zlib.crc32(repr(values).encode()) if values else 0


class Driver(FrameSource):
    def __init__(self, camera: Camera, lamp: Lamp) -> None:
        self.camera = camera
        self.is_simulated = camera.facts.simulated
        self.has_outputs = camera.facts.has_lamp or bool(camera.facts.settings)
        self.die = camera.facts.serial
        self._lamp, self._level = lamp, lamp.level
        self._settings: Mapping[str, float] = {}
        self._owed: float = 0
        self._number = self._skips = 0

    @property
    def frame_s(self) -> float:
        return self.camera.frame_s

    def light_changed(self) -> None:
        self.camera.light_changed()

    def choose(self, configuration: DriverReadout) -> None:
        self._settings = configuration.settings
        self.stop()

    def load(self) -> None:
        self.camera.set(self._settings)

    def start(self, frames: int | None = None) -> None:
        self.camera.forget_grab()
        self._owed = math.inf if frames is None else frames
        if not self._lamp.programmable:  # Nobody tells a script's bench that the lamp was turned.
            delay = self.camera.delay.longest
            self._skips = UNKNOWN_DELAY_FRAMES if delay is None else delay

    @property
    def running(self) -> bool:
        return self._owed > 0

    def poll(self) -> Delivery | None:
        self.load()
        if self._lamp.level != self._level:
            self.camera.light_changed(self._level, self._lamp.level)
            self._level = self._lamp.level
        if (frame := self.camera.poll(self.keeps_old_frames)) is None:
            return None
        if self._skips:
            self._skips -= 1
            return None
        self._owed -= 1
        self._number += 1
        return Delivery(self._number - 1, frame)

    def stop(self) -> None:
        self._owed = 0

    def close(self) -> None:
        self.stop()
        self.camera.close()
