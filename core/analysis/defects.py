"""The pixels that fail, on any chip."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sensorbench.core.analysis.stacks import Stack, good_pixels, robust_sigma
from sensorbench.core.analysis.wording import counted, places_text
from sensorbench.hw.arrays import Bools, Floats, Ints, median, pieces
from sensorbench.hw.errors import CheckError

DEAD, HOT, OFF = "dead", "hot", "out of range"
NEIGHBOURS = 3  # On each side.
SAMPLE_PIXELS = 20_000
PATCH_DEAD_SHARE = 0.01  # Within a wide patch the neighbours are dead too, so only this tells.
RTS_RATIO = 4  # Of the usual variance.
RTS_LSB = 0.8  # The least rms of the jumps.
RTS_SIGMAS = 6
LEAST_VARIANCE = 0.15  # A pixel between two codes has more than its neighbours, and is sound.
MANY_STACKS = 12
MAX_DEFECT_SHARE = 0.5
JUMP_RATIO = 9  # Of the squared mean to the variance, for a pixel that is high 90% of the time.
LISTED_PIXELS = 12
FALSE_DEFECTS = 0.001  # The chance that mismatch alone takes any pixel past a limit.
LEAST_RESPONSE = 0.1  # Of the median. No gain makes up for less.
HIT_SIGMAS = 6  # Of the temporal noise. A weaker hit is too small to make a defect.
AGAIN_SIGMAS = 4  # For a second sign in a pixel that has given one. Few pixels are so tested.
MOST_HIT_SHARE = 0.05  # Of the pixels. More are the tail of the sensor's own noise.


@dataclass(frozen=True)
class DefectLimits:
    """A pixel is defective beyond both its limit and so many sigmas of the others' spread."""

    dead_percent: float = 25  # Of the median response.
    # From the median response. A pixel any stronger would saturate them all short of TOP_LIGHT.
    response_percent: float = 14.5
    hot_lsb: float = 10  # Above the median dark value.
    response_sigmas: float = 4
    hot_sigmas: float = 8
    any_shading: bool = False  # It must then differ from its neighbours too.


IN_EVEN_LIGHT = DefectLimits()


def classify(dark: Floats, signal: Floats, limits: DefectLimits) -> dict[str, Bools]:
    """Mark the defects among pixels of one colour. `any_shading` needs rows and columns."""
    local = limits.any_shading
    dark_lsb, level = (median(sampled(x) if local else x) for x in (dark, signal))
    level = level if local else max(level, 1.0)
    offset = _outliers(dark, dark_lsb, limits.hot_sigmas, limits.hot_lsb, local)
    off = dead = np.zeros(signal.shape, bool)
    spread = 0.0 if local else robust_sigma(signal) / level
    if limits.response_sigmas * spread > limits.response_percent / 100:
        off, dead = _beyond_mismatch(signal / level, spread, limits)
    elif not local or level > limits.hot_lsb:
        least = limits.response_percent / 100 * level
        off = _outliers(signal, level, limits.response_sigmas, least, local)
        dead = (
            signal
            < np.where(off | (not local), limits.dead_percent / 100, PATCH_DEAD_SHARE) * level
        )
    return {OFF: off | offset if local else off, DEAD: dead, HOT: offset & (dark > dark_lsb)}


def _beyond_mismatch(shares: Floats, spread: float, limits: DefectLimits) -> tuple[Bools, Bools]:
    """Mark pixels as out of range and as dead, where the sound ones reach the stated limits.

    More pixels reach further. Gains multiply, so the upper tail may be log-normal.
    """
    sigmas = max(limits.response_sigmas, -NormalDist().inv_cdf(FALSE_DEFECTS / shares.size))
    low = max(1 - sigmas * spread, LEAST_RESPONSE)
    off = (shares < low) | (shares > math.exp(min(sigmas * spread, -math.log(LEAST_RESPONSE))))
    return off, shares < min(limits.dead_percent / 100, low)


def sampled(values: Floats) -> Floats:
    """Take whole rows from all over a large array."""
    return values[:: values.size // SAMPLE_PIXELS + 1]


def _outliers(values: Floats, centre: float, sigmas: float, least: float, local: bool) -> Bools:
    if not local:
        return np.asarray(np.abs(values - centre) > max(sigmas * robust_sigma(values), least))
    some, found = sampled(values), np.zeros(values.shape, bool)
    if some.shape[1] <= NEIGHBOURS:
        return found
    reach = max(sigmas * robust_sigma(np.diff(some)) / np.sqrt(2), least)
    rows, columns = np.nonzero(np.abs(values - centre) > reach)
    around = np.arange(2 * NEIGHBOURS + 1)
    padded = np.pad(values, NEIGHBOURS, "reflect") if len(rows) else values
    for piece in pieces(len(rows)):
        row, column = rows[piece], columns[piece]
        near = padded[row[:, None, None] + around[:, None], column[:, None, None] + around]
        medians = np.median(near.reshape(len(row), -1), axis=1)
        found[row, column] = np.abs(values[row, column] - medians) > reach
    return found


def find_defects(dark: Stack, flat: Stack, limits: DefectLimits = IN_EVEN_LIGHT) -> dict[int, str]:
    """Find defects from the dark and one unsaturated flat, colour by colour."""
    (dark, flat), _ = without_hits([dark, flat])
    failing = {kind: np.zeros(flat.pixels, bool) for kind in (OFF, DEAD, HOT)}
    for colour in flat.colours:
        darks = dark.mean[colour]
        for kind, mask in classify(darks, flat.mean[colour] - darks, limits).items():
            failing[kind][colour] = mask
    # A pixel that fails in several ways gets the last of their names.
    defects = {p: kind for kind, mask in failing.items() for p in np.flatnonzero(mask).tolist()}
    if len(defects) > MAX_DEFECT_SHARE * flat.pixels:
        raise CheckError(
            f"{len(defects)} of {flat.pixels} pixels look defective. "
            "Check the light and the data lines."
        )
    return dict(sorted(defects.items()))


def survey_defects(
    known: Mapping[int, str],
    dark: Stack,
    lit: Sequence[Stack],
    full_scale: int,
    limits: DefectLimits = IN_EVEN_LIGHT,
) -> dict[int, str]:
    """Combine the defects of the flat nearest half scale, RTS pixels and those marked."""
    (dark, *lit), _ = without_hits([dark, *lit])
    middle = min(lit, key=lambda stack: abs(stack.brightest_lsb(dark) - full_scale / 2))
    by_hand = {pixel: kind for pixel, kind in known.items() if kind == "marked"}
    jumping = dict.fromkeys(find_rts_pixels(dark, lit).tolist(), "telegraph")
    found = find_defects(dark, middle, limits)
    # A hot pixel is noisy too, and one that jumps is high on average. But its jumps are as large.
    dark_lsb, means, variances = median(dark.mean), dark.mean, dark.variance
    for at in jumping:
        if found.get(at) == "hot" and (means[at] - dark_lsb) ** 2 < JUMP_RATIO * variances[at]:
            del found[at]
    return dict(sorted((by_hand | jumping | found).items()))


def without_padding(padding: Ints, *stacks: Stack) -> Iterator[Stack]:
    """Give what is no pixel the usual value of its colour, so that it is no defect."""
    for stack in stacks:
        if len(padding):
            mean, is_pixel = stack.mean.copy(), good_pixels(stack.pixels, padding)
            for colour, pixels in stack.by_colour(is_pixel):
                mean[stack.colours[colour] & ~is_pixel] = median(mean[pixels])
            yield stack.changed(mean=mean)
        else:
            yield stack


def without_hits(stacks: Sequence[Stack]) -> tuple[list[Stack], list[str]]:
    """Take particle hits out of the stacks, and give a note on them.

    A hit is one high value in a pixel that is quiet in every other frame of every stack.
    """
    lone = [_lone_values(stack) for stack in stacks]
    cleaned, hits = [stack.changed(rise=None) for stack in stacks], set[int]()
    if not any(len(places) for places, _ in lone):
        return cleaned, []
    restless = np.zeros(stacks[0].pixels, np.uint16)  # In how many of the stacks.
    for stack, (places, _) in zip(stacks, lone, strict=True):
        odd = np.zeros(len(restless), bool)
        for colour in stack.colours if stack.frames > 1 and stack.saturated.mean() < 0.01 else ():
            odd[colour] = _stands_out([(stack.variance[colour], stack.frames - 1)], AGAIN_SIGMAS)
        odd[places] = True
        restless += odd
    for at, (stack, (places, variances)) in enumerate(zip(stacks, lone, strict=True)):
        if (once := restless[places] == 1).any() and stack.rise is not None:
            struck, mean, variance = places[once], stack.mean.copy(), stack.variance.copy()
            mean[struck] -= stack.rise[struck] / (stack.frames - 1)
            variance[struck] = variances[once]
            cleaned[at] = cleaned[at].changed(mean=mean, variance=variance)
            hits.update(struck.tolist())
    if not hits:
        return cleaned, []
    found = listing("High in one frame only", sorted(hits), "pixel", stacks[0].shape)
    return cleaned, [f"{found} Those values are left out as particle hits, and make no defects."]


def _lone_values(stack: Stack) -> tuple[Ints, Floats]:
    """The pixels whose highest value stands far above their others, and the variance of those."""
    count, none = stack.frames, (np.zeros(0, int), np.zeros(0))
    if stack.rise is None or count < 3:  # Of two frames, neither is the odd one.
        return none
    least = [HIT_SIGMAS**2 * _typical(stack.variance[colour]) for colour in stack.colours]
    rise, variance = stack.rise, stack.variance

    def split(at: slice | Ints) -> tuple[Floats, Floats]:
        excess = rise[at].astype(float) ** 2 * (count / (count - 1))  # Its part of the squares.
        return excess, np.maximum(variance[at] * (count - 1) - excess, 0) / (count - 2)

    lone = np.empty(stack.pixels, bool)
    for at in pieces(stack.pixels):
        excess, rest = split(at)
        lone[at] = excess > HIT_SIGMAS**2 * rest
        for colour, own in zip(stack.colours, least, strict=True):
            lone[at] &= (excess > own) | ~colour[at]
    if lone.mean() > MOST_HIT_SHARE:
        return none
    return (places := np.flatnonzero(lone)), split(places)[1]


def _typical(variances: Floats) -> float:
    """The mean variance, which a few wild pixels do not move."""
    most = 20 * median(variances) + 1
    return max(float(np.minimum(variances, most).mean()), LEAST_VARIANCE)


def find_rts_pixels(dark: Stack, lit: Sequence[Stack]) -> Ints:
    """Pixels that jump: within the stacks or, where there are many, from one to the next."""
    stacks = [stack for stack in (dark, *lit) if stack.saturated.mean() < 0.01]
    found = np.zeros(dark.pixels, bool)
    for colour in lit[-1].colours:
        within = ((s.variance[colour], s.frames - 1) for s in stacks if s.frames > 1)
        found[colour] = _stands_out(within)
        if len(stacks) >= MANY_STACKS:
            found[colour] |= _stands_out(_off_the_line(stacks, colour))
    return np.flatnonzero(found)


def _off_the_line(stacks: Sequence[Stack], colour: Bools) -> Iterator[tuple[Floats, float]]:
    """The square of each level's distance from the line through its neighbours."""

    def means(at: int) -> Floats:
        return stacks[at].mean[colour].astype(np.float32)

    levels = np.array([median(means(at)) for at in range(len(stacks))], np.float32)
    order = np.argsort(levels)
    for below, at, above in zip(order, order[1:], order[2:], strict=False):
        share = (levels[at] - levels[below]) / (levels[above] - levels[below] or 1)
        away = means(at) - (1 - share) * means(below) - share * means(above)
        yield (away - median(away)) ** 2 / 1.5, 0.5  # Successive ones are not independent.


def _stands_out(samples: Iterable[tuple[Floats, float]], sigmas: float = RTS_SIGMAS) -> Bools:
    """Given variances with their degrees of freedom. The quietest samples count most."""
    total: Floats | float = 0.0
    usual = weights = freedom = 0.0
    for variances, free in samples:
        typical = _typical(variances)
        weight = free / typical**2
        total += weight * variances
        usual += weight * typical
        weights, freedom = weights + weight, freedom + weight**2 * typical**2 / free
    if not weights:
        return np.zeros(1, bool)
    # Wilson and Hilferty's cube gives the tail of chi-squared.
    spread = 2 / 9 * freedom / usual**2
    ratio = max((1 - spread + sigmas * math.sqrt(spread)) ** 3, RTS_RATIO)
    return np.asarray(total > max(ratio * usual, usual + weights * RTS_LSB**2))


def listing(
    what: str, pixels: Sequence[int], noun: str, shape: tuple[int, int] | None = None
) -> str:
    """List pixels by row and column if there is a shape, and else by number."""
    return f"{what}: {counted(len(pixels), noun)} ({places_text(pixels, shape, LISTED_PIXELS)})."


def by_kind(defects: Mapping[int, str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for pixel, kind in defects.items():
        groups.setdefault(kind, []).append(pixel)
    return groups


def listings(defects: Mapping[int, str], noun: str, shape: tuple[int, int]) -> dict[str, str]:
    """A sentence for each kind."""
    return {
        kind: listing(f"Defective, {kind}", pixels, noun, shape)
        for kind, pixels in by_kind(defects).items()
    }


def marked(defects: Mapping[int, str], pixel: int, defective: bool) -> dict[int, str]:
    others = {other: kind for other, kind in defects.items() if other != pixel}
    return dict(sorted((others | {pixel: "marked"}).items())) if defective else others


def paired_defects(pixels: Sequence[int], kinds: Sequence[str]) -> dict[int, str]:
    """Pair pixels with their kinds. If the lists differ in length, all count as marked."""
    return dict(
        zip(pixels, kinds if len(kinds) == len(pixels) else ["marked"] * len(pixels), strict=True)
    )
