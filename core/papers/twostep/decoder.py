"""From coarse and fine results to values, with the calibration column's table (equation 11)."""

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.papers.twostep.knobs import CORRECTION, TABLE, TRIM, WHOLE_CODES
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.hw.arrays import Floats, Samples
from sensorbench.hw.families.twostep.pins import CODES, FINE_BITS, SECTION_LSB, SECTIONS

TOP_SLACK_LSB = 3
EDGE_LSB = 100
MEMORY_FRAMES = 256  # The running average follows a drift over about so many.
_COARSE, _FINE = np.divmod(np.arange(1 << 16) % (SECTIONS << FINE_BITS), 1 << FINE_BITS)
# D = F - C * 2^q, where the counter's two top bits, which never change, are not stored.
_PLAIN = (_FINE + (CODES - 2 * SECTION_LSB) - _COARSE * SECTION_LSB).astype(np.float32)
_MIDDLE = SECTION_LSB + SECTION_LSB // 2  # What the calibration column gives without offsets.


def table_from(calibration_words: Samples) -> Floats:
    """Return the error of each section: its mean fine result minus the ideal one."""
    return np.asarray(_FINE[calibration_words].reshape(-1, SECTIONS).mean(axis=0)[::-1] - _MIDDLE)


def table_from_ramp(words: Samples, inputs: Floats, top_entry_lsb: float) -> Floats:
    """The offsets that put every section of a converted ramp on one straight line."""
    values, coarse = _PLAIN[words], _COARSE[words]
    inside = (values > EDGE_LSB) & (values < CODES - EDGE_LSB)
    terms = np.column_stack([coarse[inside, None] == np.arange(SECTIONS), inputs[inside]])
    offsets = np.linalg.lstsq(terms, values[inside].astype(float))[0][:SECTIONS]
    return np.asarray(offsets - offsets[0] + top_entry_lsb)


def decode(words: Samples, table_lsb: Floats | None, whole: bool = False) -> Floats:
    """The averages keep their fraction unless `whole`, which adds up to half an LSB of INL."""
    values: Floats = _PLAIN.take(words)
    if table_lsb is not None:
        shifts = np.rint(table_lsb) if whole else table_lsb
        values -= shifts.astype(np.float32).take(_COARSE.take(words))
    return values.clip(0, CODES - 1, out=values)


def table_plot(table_lsb: Floats, title: str) -> Plot:
    series = Series("table", np.arange(SECTIONS), table_lsb, "points")
    return Plot(title, "Coarse result", "Offset (LSB)", (series,))


class TwoStepDecoder:
    """Joins coarse and fine results.

    With no stored table it keeps a running one, as the chip does.
    """

    def __init__(self, columns: int, setup: HostSetup) -> None:
        self._columns = columns
        self._corrected, self._whole = bool(CORRECTION.get(setup)), bool(WHOLE_CODES.get(setup))
        self._stored = TABLE in setup.tables
        self._trim_lsb = np.array(setup.tables.get(TRIM, [0.0] * SECTIONS))
        self._frames = 0
        self.table_lsb: Floats = np.array(setup.tables.get(TABLE, [0.0] * SECTIONS))
        # The table's entry for the top section is near 0, since both ends use one reference.
        self.saturation = CODES - 1 - TOP_SLACK_LSB * self._corrected

    def __call__(self, words: Samples) -> Floats:
        lines = words.reshape(-1, self._columns + 1)
        if not self._stored:
            self._frames += 1
            change = table_from(lines[:, 0]) - self.table_lsb
            self.table_lsb = self.table_lsb + change / min(self._frames, MEMORY_FRAMES)
        return np.minimum(self.values(lines[:, 1:], self.table_lsb), self.saturation)

    def values(self, words: Samples, table_lsb: Floats) -> Floats:
        return decode(words, table_lsb + self._trim_lsb if self._corrected else None, self._whole)

    def plots(self) -> list[Plot]:
        kind = "stored" if self._stored else "running average"
        kind += ", trimmed" if self._trim_lsb.any() else ""
        state = kind if self._corrected else f"{kind}, not in use"
        return [table_plot(self.table_lsb + self._trim_lsb, f"Calibration column ({state})")]
