"""Tuning a host-side correction by hand."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sensorbench.core.analysis.defects import marked
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.model.parameters import Setting
from sensorbench.core.model.sameness import same
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.model.tuner import Action, PixelMap, Tuner
from sensorbench.core.sensors.host.correction import HostFlat
from sensorbench.core.sensors.host.setup import (
    AUTO_PEDESTAL,
    DARK_LIMITS,
    DARK_STEPS,
    FLOATING,
    GAIN_LIMITS,
    GAIN_STEPS,
    GROUPINGS,
    MOST_WORD_BITS,
    RESPONSES,
    HostSetup,
)
from sensorbench.core.sensors.host.word_lengths import WordLengths
from sensorbench.hw.arrays import Numbers


class HostTuner(Tuner[HostSetup]):
    map_names = "dark", "gain", "defects"

    def __init__(
        self, sensor: Sensor, own: Sequence[Setting[HostSetup]], taken: Collection[str]
    ) -> None:
        """A name that the chip has `taken` for a setting of its own gets `host_` before it."""
        self._sensor = sensor
        self._taken = taken
        shared = [replace(knob, key=self.key_of(knob.key)) for knob in _knobs(sensor)]
        self.parameters = [*own, *shared]
        self.word_keys = [*map(self.key_of, ("correct_by", "gain_bits", "dark_bits"))]
        self._lengths: tuple[HostSetup, WordLengths] | None = None
        self.maps = (
            PixelMap(
                "Gain",
                lambda setup: setup.gain_codes,
                lambda setup, codes: replace(setup, gain_codes=codes),
                lambda _: GAIN_LIMITS,
                GAIN_STEPS,
            ),
            PixelMap(
                "Dark value",
                lambda setup: setup.dark_codes,
                lambda setup, codes: replace(setup, dark_codes=codes),
                lambda _: DARK_LIMITS,
                DARK_STEPS,
                "LSB",
            ),
        )
        self.actions = (
            Action(
                "Forget the flat field",
                "Set every dark value to 0 and every gain to 1, and drop the linearity table.",
                lambda setup: replace(
                    HostSetup.neutral(len(setup.gain_codes)),
                    settings=setup.settings,
                    on_chip=setup.on_chip,
                ),
                lambda setup: setup.is_fitted,
            ),
        )

    def key_of(self, name: str) -> str:
        return f"host_{name}" if name in self._taken else name

    def word_lengths(self, setup: HostSetup, measured_lsb: float) -> tuple[str, list[Plot]]:
        if not setup.is_fitted:
            return "", []
        key = setup.tuned(gain_bits=FLOATING, dark_bits=FLOATING, correct_by="pixel")
        if not (self._lengths and same(self._lengths[0], key)):
            self._lengths = key, WordLengths.of(setup, self._sensor)
        found = replace(self._lengths[1], measured_lsb=measured_lsb)
        text = found.summary(chosen := found.deployed(setup))
        if not setup.tuning.word_bits:
            return f"Enough: {text}", found.plots(None)
        if setup.tuning.word_bits != chosen[1:]:
            text += " The view has 16 bits in the word that is not set."
        return text, found.plots(chosen)

    def readouts(self, setup: HostSetup) -> dict[str, str]:
        good = good_pixels(len(setup.gain_codes), setup.defects)
        dark = setup.dark_codes[good] / DARK_STEPS
        gain = setup.gain_codes[good] / GAIN_STEPS
        return {
            "Dark values": f"mean {dark.mean():.2f}, sigma {dark.std():.2f} LSB",
            "Gains": f"{gain.min():.3f} to {gain.max():.3f}, sigma {gain.std():.2%}",
            "Defects": str(len(setup.defects)),
        }

    def plots(self, setup: HostSetup) -> list[Plot]:
        """The column means, where a readout's mismatch and a lens's shading show."""
        if not setup.is_fitted or (shape := self._sensor.site_shape)[1] < 2:
            return []
        means = {
            "Gain": setup.gain_codes.reshape(shape).mean(axis=0) / GAIN_STEPS,
            "Dark (LSB)": setup.dark_codes.reshape(shape).mean(axis=0) / DARK_STEPS,
        }
        columns = np.arange(shape[1])
        return [Plot("", "Column", name, (Series(name, columns, y),)) for name, y in means.items()]

    def exported_maps(self, setup: HostSetup) -> dict[str, Numbers]:
        flat = HostFlat(setup, self._sensor, self._sensor.full_scale)
        defects = np.zeros(self._sensor.sites, np.uint8)
        defects[list(setup.defects)] = 1
        return {"dark": flat.dark_lsb, "gain": flat.gain, "defects": defects}

    def defects(self, setup: HostSetup) -> Mapping[int, str]:
        return setup.defects

    def with_defect(self, setup: HostSetup, pixel: int, defective: bool) -> HostSetup:
        return replace(setup, defects=marked(setup.defects, pixel, defective))


def _knob(key: str, label: str, help: str, **more: Any) -> Setting[HostSetup]:
    choices: tuple[str, ...] = more.get("choices", ())

    def get(setup: HostSetup) -> float:
        value = getattr(setup.tuning, key)
        return choices.index(value) if choices else value

    def put(setup: HostSetup, value: Any) -> HostSetup:
        return setup.tuned(**{key: choices[value] if choices else value})

    return Setting(key, label, help, get=get, put=put, **{"high": max(len(choices) - 1, 1), **more})


def _knobs(sensor: Sensor) -> list[Setting[HostSetup]]:
    knobs = [
        _knob("gain_on", "Gain correction", "Off: every gain is 1."),
        _knob("offset_on", "Offset correction", "Off: all pixels share the median dark value."),
        _knob(
            "linearity_on",
            "Linearity table",
            "Straighten the response with the table of the Linearity wizard.",
            enabled=lambda setup: setup.linearity is not None,
        ),
        _knob(
            "fill_defects",
            "Fill defects",
            "Show a defective pixel as the mean of its good neighbours of the same colour.",
        ),
        _knob(
            "pedestal_lsb",
            "Pedestal",
            "What the dark reads after the correction. On auto it stays where it was.",
            low=AUTO_PEDESTAL,
            high=sensor.full_scale,
            unit="LSB",
            decimals=1,
            zero_means="auto",
        ),
        _knob(
            "upper_limit",
            "Upper limit",
            "A value from here up counts as saturated, and reads this. Set it for a sensor that "
            "fills before its converter does.",
            high=max(sensor.full_scale, 2),
            unit="LSB",
            zero_means="auto",
        ),
        _knob(
            "correct_by",
            "Correct by",
            "By column or row, each gets the mean of its pixels' dark values and gains, as a "
            "correction with little memory would have.",
            choices=GROUPINGS,
        ),
        _knob(
            "response",
            "Response",
            "Two-point is a line from the dark. Multi-point adds each pixel's bend, fitted to all "
            "the flats; it needs flats at two or more levels.",
            choices=RESPONSES,
            enabled=lambda setup: setup.bends is not None,
        ),
        *(
            _knob(
                f"{name}_bits",
                f"{name.capitalize()} bits",
                f"The word length of each {what}. With one, the correction is made in integers, "
                "as the deployed one is. 0 leaves this part uncorrected.",
                low=FLOATING,
                high=MOST_WORD_BITS,
                zero_means="float",
            )
            for name, what in (("gain", "gain"), ("dark", "dark value"))
        ),
    ]
    return [knob for knob in knobs if knob.key != "correct_by" or min(sensor.site_shape) > 1]
