"""Faults between the converter and the host, which would pass for faults of the die."""

import math
from functools import cached_property

import numpy as np

from sensorbench.core.analysis import data_lines
from sensorbench.core.analysis.validation import values
from sensorbench.core.analysis.validation.pixels import where
from sensorbench.core.analysis.validation.samples import EDGE_ROWS, inner, middle, sample_places
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers, quantiles

MOST_LIGHTS = 128
ORDER_PIXELS = 512
BRIGHT_QUANTILES = 0.75, 0.95  # Within the brightest colour, and below the hot pixels.
CLEAR_SIGMAS = 5
LEAST_TOP = 128  # Fewer codes may all be used by noise.
PHASES, WILD_RATIO, LEAST_PHASE_VALUES = 4, 8, 16  # Packings repeat after two or four pixels.
MOST_CHANCE = 1e-9  # That noise leaves a line as it was.
GAIN_FALL, GAIN_RISE = 2, 1.25  # Of the variance.

SIGNED = (
    "The values wrap round to negative ones, so unsigned values were read as signed. Take them as "
    'uint16 and not int16, as with .view("u2").'
)
INVERTED = (
    "The output falls with light. Declare inverted = True in a driver, or inverted = true under "
    "[readout] in a chip file. In files, take each value from the top code."
)
UNPACK = "Check the packing and the byte order"
WILD_COLUMNS = (
    "Every second or fourth column has many times the noise of the others, as when bytes are "
    f"unpacked wrongly. {UNPACK}, and the data lines of those columns."
)
AUTOMATIC = (
    "Switch off automatic gain and exposure, and any companding. No metric holds while the gain "
    "changes."
)


class Pair:
    """Samples of two frames in one light."""

    def __init__(self, is_dark: bool, first: Numbers, second: Numbers) -> None:
        self.is_dark, places = is_dark, sample_places(first.shape)
        self.samples = np.array([inner(x.take(places).astype(np.float32)) for x in (first, second)])
        side = max(values.PATCH_SIDE, ORDER_PIXELS // len(first))
        self._patches = values.patch_of(first, side), values.patch_of(second, side)

    @cached_property
    def _bright(self) -> tuple[float, Floats, float]:
        a, b = self.samples
        image, change = (a + b) / 2, a - b
        low, high = quantiles(image, BRIGHT_QUANTILES)
        bright = (image >= low) & (image <= high)
        # Flicker moves pixels of one row and one level alike.
        in_row = np.diff(np.nonzero(bright)[0]) == 0
        steps = np.append(np.diff(change[bright])[in_row], 0)
        return float(image[bright].mean()), steps, float(np.abs(change[bright]).mean())

    @property
    def level(self) -> float:
        return self._bright[0]

    @cached_property
    def variance(self) -> float:
        """Temporal, of the brighter pixels, without flicker."""
        return float(np.square(self._bright[1]).mean()) / 4

    def is_steady(self, black: float) -> bool:
        """Whether both frames had nearly the same light."""
        return self._bright[2] < (self.level - black) / 10 + 2 * math.sqrt(self.variance)

    @property
    def doubt(self) -> float:
        """The relative sigma of a ratio of two such variances."""
        return 2.5 / math.sqrt(len(self._bright[1]))

    @cached_property
    def step(self) -> float:
        gap = values.least_gap(values.gaps_of(self.samples))
        return gap if math.isfinite(gap) else 1.0

    @property
    def top(self) -> float:
        """The power of two that holds the values."""
        return float(1 << max(int(np.abs(self.samples).max()) - 1, 0).bit_length())

    def wraps(self) -> bool:
        """Whether the values lie at both ends of a signed range, and not between."""
        shares = self.samples / self.top
        has_ends = min((shares > 0.9).mean(), (shares < -0.9).mean()) > 0.01
        return bool(self.top >= LEAST_TOP and has_ends and (abs(shares) < 0.5).mean() < 0.01)

    def is_random(self) -> bool:
        """Whether each pixel jumps about over the whole range."""
        if self.samples.size < ORDER_PIXELS:
            return False
        a, b = shares = self.samples / self.top
        has_ends = min((shares > 0.75).mean(), (abs(shares) < 0.25).mean()) > 0.1
        return bool(self.top > LEAST_TOP * self.step and has_ends and scatter(a - b) > 0.15)

    def has_wild_columns(self) -> bool:
        """Whether every second or fourth column has far more noise, in odd and even rows alike."""
        change = np.subtract(*self._patches)
        change = change[:, : change.shape[1] // PHASES * PHASES]
        halves = [change[0::2], change[1::2]] if len(change) > 1 else [change]
        if halves[-1].size < PHASES * LEAST_PHASE_VALUES:
            return False
        phases = [[rows[:, n::PHASES] for rows in halves] for n in range(PHASES)]
        loud = [min(map(scatter, phase)) for phase in phases]
        if max(loud) <= WILD_RATIO:
            return False
        # A mean, since the median is 0 where half of the pixels are clipped.
        quiet = [max(np.abs(x - middle(x.ravel())).mean() for x in phase) for phase in phases]
        if max(loud) <= WILD_RATIO * max(min(quiet) + min(self.step, 16) / 2, 1):
            return False
        # Stripes of a colour that is saturated are quiet too.
        wild, still = (self._patches[0][:, n::PHASES] for n in (np.argmax(loud), np.argmin(quiet)))
        return bool(len(halves) > 1 or np.median(still) < np.quantile(wild, 0.9))


def packing_note(frame: Numbers) -> str:
    """Judge a single frame, in which rows of one colour stand in for a second."""
    return (
        WILD_COLUMNS
        if len(frame) > 2 and Pair(False, frame[:-2], frame[2:]).has_wild_columns()
        else ""
    )


def scatter(change: Floats) -> float:
    """The median absolute deviation, which for a difference of two frames is about their noise."""
    return float(middle(np.abs(change.ravel() - middle(change.ravel()))))


class DataPathWatch:
    def __init__(self) -> None:
        self.pairs: list[Pair] = []
        self.frozen: Ints = np.zeros(0, int)  # Pixels of lines that do not change, row-major.
        self.is_stale = False  # They hold an image, and are too many for embedded data.
        self._all_moved = False  # Each line has shown noise.
        self._shape: tuple[int, ...] = ()
        self._found: dict[bool, str] = {}  # Of the words, until more frames come.

    def see(self, is_dark: bool, first: Numbers, second: Numbers) -> None:
        """Take two frames of one light."""
        if len(self.pairs) < MOST_LIGHTS and first.size >= data_lines.LEAST_VALUES:
            self.pairs.append(Pair(is_dark, first, second))
            self._shape, self._found = first.shape, {}
            if len(self.frozen):
                self.frozen = self.frozen[first.take(self.frozen) == second.take(self.frozen)]
            elif min(first.shape) > 1 and not self._all_moved:
                moved = first != second
                self._all_moved = bool(moved.any(axis=0).all() and moved.any(axis=1).all())
                self.frozen = _frozen(first, moved, is_dark)
                is_many = len(self.frozen) > EDGE_ROWS * max(first.shape)
                self.is_stale = is_many and bool(np.ptp(first.take(self.frozen)))

    @property
    def padding(self) -> Ints:
        return self.frozen[:0] if self.is_stale else self.frozen

    def frozen_note(self) -> str:
        if not len(self.frozen):
            return ""
        return (
            f"There is no noise at all in {where(self.frozen, self._shape)}, so no metric counts "
            "them. They are padding, embedded data, or a part of the buffer that is not refreshed: "
            "check the frame's size and stride, and cut off what is no image."
        )

    def fault(self) -> str:
        """Name the first fault that is found. It would cause signs of the others."""
        stale = self.frozen_note() if self.is_stale else ""
        return self.word_fault() or stale or self.response_fault()

    def word_fault(self, is_sweep: bool = False) -> str:
        """`is_sweep` says that the light rose from pair to pair, and asks for a closer look."""
        if is_sweep not in self._found:
            self._found[is_sweep] = self._word_fault(is_sweep)
        return self._found[is_sweep]

    def _word_fault(self, is_sweep: bool) -> str:
        if any(pair.wraps() for pair in self.pairs):
            return SIGNED
        if any(pair.has_wild_columns() for pair in self.pairs):
            return WILD_COLUMNS
        if (words := self._words()) is not None and (
            found := data_lines.order_finding(words, is_sweep)
        ):
            return found
        if any(pair.is_random() for pair in self.pairs):
            return f"The values jump over their whole range, like random numbers. {UNPACK}."
        return ""

    def response_fault(self) -> str:
        darks, lits = ([p for p in self.pairs if p.is_dark == kind] for kind in (True, False))
        if not (darks and lits):
            return ""
        dark, lowest = (min(pairs, key=lambda pair: pair.level) for pairs in (darks, lits))
        clear = 2 * CLEAR_SIGMAS * (math.sqrt(dark.variance) + dark.step) + abs(dark.level) / 20
        rises = max(p.level for p in lits) > max(p.level for p in darks) + clear
        if lowest.level < dark.level - clear:
            if lowest.level < -clear < dark.level:
                return SIGNED if rises else f"{SIGNED} If they are signed, the output is inverted."
            return "" if rises else INVERTED
        # In files, the lowest frames are taken for the dark.
        is_high = abs(dark.level) > abs(lowest.level) / 5
        if rises and is_high and all(p.step**2 / 4 < p.variance < dark.variance / 4 for p in lits):
            spreads = [scatter(p.samples.mean(axis=0)) for p in (dark, *lits)]
            if spreads[0] > 2 * max(spreads[1:]):
                cause = SIGNED if dark.level < -clear else INVERTED
                return f"The lowest frames have the most noise and pattern, as if lit. {cause}"
        if _changes_gain(dark.level, lits):
            return " ".join(self.stuck_bits()) or (
                "The noise falls as the signal rises, and then grows again. Unless the self-test "
                f"finds a bad data bit, the camera's gain changes with the light. {AUTOMATIC}"
            )
        return ""

    def stuck_bits(self) -> list[str]:
        return [] if (words := self._words()) is None else data_lines.stuck_findings(words)

    def _words(self) -> Ints | None:
        """Some rows of each pair, by light, frame, row and column, if they are whole numbers."""
        if len({pair.samples.shape for pair in self.pairs}) != 1:
            return None
        stride = self.pairs[0].samples[0].size // ORDER_PIXELS | 1
        words = np.array([pair.samples[:, ::stride] for pair in self.pairs])
        is_whole = 0 <= words.min() <= words.max() < 1 << 24 and not (words % 1).any()
        return words.astype(int) if is_whole else None


def _changes_gain(black: float, lits: list[Pair]) -> bool:
    """Shot noise only grows with the signal, until it falls for good as the pixels fill."""
    # Noise that rows share may put the dimmest lights out of order.
    least = black + max(max(pair.level for pair in lits) - black, 0) / 20
    noisy = [pair for pair in lits if pair.variance > 4 * pair.step**2 and pair.level > least]
    noisy = [pair for pair in noisy if pair.is_steady(black)]
    signal, variance = np.array([(p.level - black, p.variance) for p in noisy]).reshape(-1, 2).T
    for pair, own in zip(noisy, signal, strict=True):
        sure = math.exp(CLEAR_SIGMAS * pair.doubt)
        before, after = variance[signal < 1.05 * own], variance[signal > 1.2 * own]
        has_fallen = before.max() > max(GAIN_FALL, sure) * pair.variance
        if has_fallen and after.max(initial=0) > max(GAIN_RISE, sure) * pair.variance:
            return True
    return False


def _frozen(first: Numbers, moved: Bools, is_dark: bool) -> Ints:
    """Find rows and columns that stand still where noise could not let them."""
    found = np.zeros(first.shape, bool)
    for changes, image, marks in ((moved, first, found), (moved.T, first.T, found.T)):
        still = np.asarray(~changes.any(axis=1))
        if not still.any() or still.all():
            continue
        # Against the stillest of the other lines, since clipping stills a frame by degrees.
        chance = (1 - np.quantile(changes[~still].mean(axis=1), 0.02)) ** image.shape[1]
        lines, others = image[still], image[~still]
        if not is_dark and lines.min() >= others.max():  # Saturated.
            continue
        is_clipped = (lines == image.max()) | (lines == image.min())
        if chance * len(still) > MOST_CHANCE or np.isin(others, lines[is_clipped]).mean() > 0.01:
            continue
        # A dead line of the die has one value too, but it does not lie at the edge by design.
        at_edge = np.logical_and.accumulate(still) | np.logical_and.accumulate(still[::-1])[::-1]
        is_old = np.zeros_like(still)
        is_old[still] = (np.ptp(lines, axis=1) > 0) & (is_clipped.mean(axis=1) < 0.5)
        marks[at_edge | (is_old & (is_old.sum() > 2))] = True
    return np.flatnonzero(found)
