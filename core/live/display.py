"""Which calibration the live view shows next: A/B, the automatic split and the host's aid."""

from dataclasses import dataclass, replace
from typing import Any

from sensorbench.core.bench.source import Frame
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.tuner import BrightnessSetups, HostCorrection

HYSTERESIS = 1.25  # The scene must pass the threshold by this factor, either way.


class AutoSplit:
    def __init__(self, base: Calibration, setups: BrightnessSetups[Any]) -> None:
        self._dim = replace(base, setup=setups.dim)
        self._bright = replace(base, setup=setups.bright)
        self.threshold_lsb = setups.threshold_lsb
        self.is_dim = False

    @property
    def calibration(self) -> Calibration:
        return self._dim if self.is_dim else self._bright

    def see(self, mean_lsb: float) -> None:
        factor = HYSTERESIS if self.is_dim else 1 / HYSTERESIS
        self.is_dim = mean_lsb < self.threshold_lsb * factor


@dataclass(frozen=True)
class LiveOptions:
    """Options of the live view alone. Calibrations and measurements never see them."""

    running: bool = True
    host_correction: bool = False
    auto_split: bool = False
    compare_with: Calibration | None = None  # Side A of the A/B view.
    compare_name: str = ""


class DisplayState:
    def __init__(self, calibration: Calibration) -> None:
        self.options = LiveOptions()
        self.on_side_a = False
        self._base = calibration
        self._auto: AutoSplit | None = None
        self._aids: dict[Any, HostCorrection | None] = {}

    @property
    def side_b(self) -> Calibration:
        """The operator's calibration, or what the automatic split has made of it."""
        return self._auto.calibration if self._auto else self._base

    @property
    def calibration(self) -> Calibration:
        """The calibration for the next frame."""
        other = self.options.compare_with
        return other if other and self.on_side_a else self.side_b

    @property
    def readouts(self) -> dict[str, str]:
        if not self._auto:
            return {}
        side = "dim" if self._auto.is_dim else "bright"
        return {"Automatic split": f"{side}; changes near {self._auto.threshold_lsb:.0f} LSB"}

    def base_on(self, calibration: Calibration) -> None:
        """Work out afresh all that follows from the calibration and the options."""
        self._base, self.on_side_a = calibration, False
        self._aids.clear()
        tuner, was_dim = calibration.chip.tuner, bool(self._auto and self._auto.is_dim)
        setups = self.options.auto_split and tuner.brightness_setups(calibration.setup)
        self._auto = AutoSplit(calibration, setups) if setups else None
        if self._auto:
            self._auto.is_dim = was_dim

    def aid(self, frame: Frame) -> HostCorrection | None:
        if not self.options.host_correction or self.on_side_a:
            return None
        if (setup := frame.calibration.setup) not in self._aids:
            self._aids[setup] = frame.calibration.chip.tuner.host_correction(setup)
        return self._aids[setup]

    def follow(self, frame: Frame) -> bool:
        """Move on from this frame. Returns whether side B is another calibration now."""
        before = self.side_b
        if self._auto and not self.on_side_a:
            self._auto.see(float(frame.pixels.mean()))
        self.on_side_a = bool(self.options.compare_with) and not self.on_side_a
        return self.side_b is not before
