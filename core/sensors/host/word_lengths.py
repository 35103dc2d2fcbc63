"""How many bits a flat field's gains and dark values need, and the memory that they take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis.mosaic import colour_masks, period
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import TOP_LIGHT, good_pixels
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.sensors.host.correction import HostFlat
from sensorbench.core.sensors.host.fixed_point import FINEST_DARK, FINEST_GAIN, WordFormat
from sensorbench.core.sensors.host.setup import FLOATING, GROUPINGS, MOST_WORD_BITS, HostSetup
from sensorbench.hw.arrays import Floats

SAMPLE_SITES = 4096
BITS = np.arange(MOST_WORD_BITS + 1)
ENOUGH_LSB = 12**-0.5  # The output's own rounding.


class Choice(NamedTuple):
    correct_by: str
    gain_bits: int
    dark_bits: int


@dataclass(frozen=True, eq=False)
class WordLengths:
    """The FPN that each choice leaves, as an rms from the dark to 0.85 of the range.

    It is predicted from the stored values, which stand for the pixels' true ones.
    """

    words: dict[str, int]  # In each memory, by grouping.
    of_gains: dict[str, Floats]  # The variances in LSB², for each of BITS.
    of_darks: dict[str, Floats]
    measured_lsb: float  # What the flat field itself leaves.

    @classmethod
    def of(cls, setup: HostSetup, sensor: Sensor, measured_lsb: float = 0.0) -> "WordLengths":
        setup = setup.tuned(gain_bits=FLOATING, dark_bits=FLOATING, gain_on=True, offset_on=True)
        limit = setup.tuning.upper_limit or sensor.full_scale
        groupings = GROUPINGS if min(sensor.site_shape) > 1 else GROUPINGS[:1]
        flats = {by: HostFlat(setup.tuned(correct_by=by), sensor, limit) for by in groupings}
        exact, mosaic = flats["pixel"], sensor.mosaic or setup.mosaic
        good = np.flatnonzero(good_pixels(sensor.sites, setup.defects))
        sites = np.random.default_rng(0).choice(good, min(len(good), SAMPLE_SITES), replace=False)
        colours = np.argmax([mask[sites] for mask in colour_masks(sensor.site_shape, mosaic)], 0)
        signal_lsb = TOP_LIGHT * (limit - exact.black_lsb) / math.sqrt(3)

        def variance(errors: Floats) -> float:
            means = np.bincount(colours, errors) / np.bincount(colours).clip(1)
            return float(np.square(errors - means[colours]).mean())

        def rounded(values: Floats, finest: int) -> list[Floats]:
            # The rarest values decide the format, and a sample would miss them.
            ordered = np.sort(values[good])
            some = np.concatenate([values[sites], ordered[[0, -1]]]).astype(float)
            return [
                WordFormat.fitted(some, bits, finest).rounded(values[sites])
                for bits in BITS.tolist()
            ]

        gains, darks = exact.gain[sites].clip(1e-3), exact.dark_lsb[sites]
        return cls(
            {by: word_count(sensor.site_shape, mosaic, by) for by in groupings},
            {
                by: np.array(
                    [variance(signal_lsb * x / gains) for x in rounded(flat.gain, FINEST_GAIN)]
                )
                for by, flat in flats.items()
            },
            {
                by: np.array(
                    [variance(gains * (x - darks)) for x in rounded(flat.dark_lsb, FINEST_DARK)]
                )
                for by, flat in flats.items()
            },
            measured_lsb,
        )

    def fpn_lsb(self, choice: Choice) -> float:
        by, gain_bits, dark_bits = choice
        added = self.of_gains[by][gain_bits] + self.of_darks[by][dark_bits]
        return math.sqrt(self.measured_lsb**2 + added)

    def memory_bits(self, choice: Choice) -> int:
        return self.words[choice.correct_by] * (choice.gain_bits + choice.dark_bits)

    def summary(self, choice: Choice) -> str:
        return (
            f"{choice.gain_bits} gain bits and {choice.dark_bits} dark bits by "
            f"{choice.correct_by} take {self.memory_bits(choice):,} bits of memory. The predicted "
            f"FPN is {self.fpn_lsb(choice):.2f} LSB, as an rms over the range."
        ) + (
            ""
            if self.measured_lsb
            else " What the flat field itself leaves is not known, and adds."
        )

    def deployed(self, setup: HostSetup) -> Choice:
        """The lengths that are set, and enough for those that are not."""
        tuning = setup.tuning
        by, *enough = self.enough(tuning.correct_by if tuning.correct_by in self.words else "pixel")
        given = zip((tuning.gain_bits, tuning.dark_bits), enough, strict=True)
        return Choice(by, *(least if bits == FLOATING else bits for bits, least in given))

    def enough(self, by: str) -> Choice:
        """The fewest bits that add less FPN than the output's rounding adds noise."""
        most = (int(BITS[-1]),) * 2
        allowed = math.hypot(self.fpn_lsb(Choice(by, *most)), ENOUGH_LSB)
        return next(choice for choice in self.best(by) if self.fpn_lsb(choice) <= allowed)

    def best(self, by: str) -> list[Choice]:
        """For each total of bits, the split that leaves the least."""
        every = [Choice(by, gain, dark) for gain in BITS.tolist() for dark in BITS.tolist()]
        found = {
            c.gain_bits + c.dark_bits: c for c in sorted(every, key=self.fpn_lsb, reverse=True)
        }
        return [found[total] for total in sorted(found)]

    def plots(self, chosen: Choice | None) -> list[Plot]:
        """Each word length is varied with the other one as chosen, or else as long as can be."""
        _, gain_bits, dark_bits = chosen or (None, MOST_WORD_BITS, MOST_WORD_BITS)
        curves = {
            "Gain bits": {
                by: [Choice(by, n, dark_bits) for n in BITS.tolist()] for by in self.words
            },
            "Dark bits": {
                by: [Choice(by, gain_bits, n) for n in BITS.tolist()] for by in self.words
            },
            "Memory (bits)": {by: self.best(by)[1:] for by in self.words},
        }
        places: list[Callable[[Choice], int]]
        places = [attrgetter("gain_bits"), attrgetter("dark_bits"), self.memory_bits]
        plots = []
        for (label, by_grouping), place in zip(curves.items(), places, strict=True):
            named = {f"by {by}": own for by, own in by_grouping.items()}
            series = tuple(
                Series(
                    name,
                    np.array([place(choice) for choice in own]),
                    np.array([self.fpn_lsb(choice) for choice in own]).clip(0.01),
                    "rings" if name == "chosen" else "points",
                )
                for name, own in (named | ({"chosen": [chosen]} if chosen else {})).items()
            )
            plots.append(Plot("", label, "FPN (LSB)", series, log_x="Memory" in label, log_y=True))
        return [plots[2], *plots[:2]]


def word_count(shape: tuple[int, int], mosaic: str, by: str) -> int:
    """A column or a row has a word for each of its colours."""
    rows, columns = shape
    return {
        "pixel": rows * columns,
        "column": period(mosaic) * columns,
        "row": rows * period(mosaic),
    }[by]
