"""DSNU and PRNU with their parts, spectrograms and defect histograms."""

import math
from functools import reduce

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.procedures.emva.metrics import EmvaMetrics
from sensorbench.core.procedures.emva.series import EmvaSeries, SpatialStack
from sensorbench.hw.arrays import Floats

# Boxes that are applied in turn to give the slow part. Two of 2 make release 4.0's 3 x 3 binomial.
RELEASE_3, RELEASE_4 = (5,), (7, 11, 2, 2)
HISTOGRAM_BINS = 128
SHADING_RATIO = 2
NEGATIVE = "Its variance comes out negative: the temporal noise of so few frames hides it."


def analyse_spatial(measured: EmvaSeries, found: EmvaMetrics, gain: float | None) -> None:
    dark = next((stack for stack in measured.spatial if stack.photons is None), None)
    lit = next((stack for stack in measured.spatial if stack.photons is not None), None)
    if dark is None or dark.mean_dn.size < 2:
        found.withhold("It needs a stack of three or more dark images.", "dsnu", "prnu")
        return
    dark_parts = variances(dark)
    found.plots += _plots("DSNU", "DN", dark.mean_dn)
    if gain:
        for part, variance in dark_parts.items():
            if part != "_highpass":
                _give_root(found, f"dsnu{part}_e", variance, 1 / gain)
    else:
        found.withhold("It is given in electrons, and there is no gain.", "dsnu")
    if lit is None or (signal_dn := float(lit.mean_dn.mean() - dark.mean_dn.mean())) <= 0:
        found.withhold(
            "It needs a stack of three or more images that is brighter than the dark.", "prnu"
        )
    else:
        for part, variance in variances(lit).items():
            _give_root(found, f"prnu{part}_percent", variance - dark_parts[part], 100 / signal_dn)
        response_percent = 100 * (lit.mean_dn - dark.mean_dn) / signal_dn
        found.plots += _plots(
            "PRNU", "%", response_percent, high_pass(response_percent, RELEASE_3)[0]
        )
    found.withhold("The array has too few rows or columns for it.", "dsnu", "prnu")
    whole, fine = found.figures["prnu_percent"], found.figures["prnu_highpass_percent"]
    if whole and fine and whole > SHADING_RATIO * fine:
        found.warnings.append(
            "Most of the unfiltered PRNU is slow shading, as from a lens or uneven light. "
            "The high-passed metric is the sensor's own."
        )


def variances(stack: SpatialStack) -> dict[str, float]:
    """The mean frame's spatial variance and its parts, less the temporal noise that is left."""
    frame, left = stack.mean_dn, stack.variance_dn2 / stack.frames
    rows, columns = frame.shape
    found = {"": (total := float(frame.var(ddof=1)) - left)}
    for part, boxes in (("_highpass", RELEASE_3), ("_highpass4", RELEASE_4)):
        filtered, passed = high_pass(frame, boxes)
        if passed and filtered.size > 1:
            found[part] = float(filtered.var(ddof=1)) / passed - left
    if (free := rows * columns - rows - columns) > 0:
        of_columns = float(frame.mean(axis=0).var()) - left / rows
        of_rows = float(frame.mean(axis=1).var()) - left / columns
        pixel = rows * columns * (total - of_columns - of_rows) / free
        found |= {
            "_pixel": pixel,
            "_column": of_columns - pixel / rows,
            "_row": of_rows - pixel / columns,
        }
    return found


def high_pass(frame: Floats, boxes: tuple[int, ...]) -> tuple[Floats, float]:
    """The frame less its slow part and its border; and the share of white noise that passes."""
    kernel = reduce(np.convolve, (np.full(side, 1 / side) for side in boxes))
    border, slow, centre, power = len(kernel) // 2, frame, 1.0, 1.0
    for size in frame.shape:  # Importing scipy's filter would take longer than this.
        if size >= len(kernel):
            for side in boxes:
                slow = _running_mean(slow, side)
            frame = frame[border:-border]
            centre, power = centre * kernel[border], power * float(kernel @ kernel)
        frame, slow = frame.T, slow.T
    return frame - slow, 1 - 2 * centre + power


def _running_mean(values: Floats, side: int) -> Floats:
    count = len(values) - side + 1
    total = values[:count] + values[1 : count + 1]
    for start in range(2, side):
        total += values[start : start + count]
    return total / side


def _give_root(found: EmvaMetrics, key: str, variance: float, scale: float) -> None:
    if variance < 0:
        found.withhold(NEGATIVE, key)
    else:
        found.give(key, math.sqrt(variance) * scale)


def _plots(name: str, unit: str, frame: Floats, fine: Floats | None = None) -> list[Plot]:
    spectra = []
    for direction, lines in (("horizontal", frame), ("vertical", frame.T)):
        if (size := lines.shape[1]) >= 4:
            power = (np.abs(np.fft.rfft(lines - frame.mean())) ** 2).mean(axis=0) / size
            spectra.append(Series(direction, np.fft.rfftfreq(size)[1:], np.sqrt(power[1:])))
    away = (frame - frame.mean() if fine is None else fine).ravel()
    furthest = max(float(np.abs(away).max()), 1e-6)
    counts, edges = np.histogram(away, HISTOGRAM_BINS, (-furthest, furthest))
    beyond, reach = np.histogram(np.abs(away), HISTOGRAM_BINS, (0, furthest))
    histogram = Series(
        "pixels", (edges[1:] + edges[:-1])[counts > 0] / 2, counts[counts > 0], "points"
    )
    tail = Series("pixels", reach[:-1], 100 * beyond[::-1].cumsum()[::-1] / away.size)
    axis = f"From the {'mean' if fine is None else '5 x 5 box mean'} ({unit})"
    return [
        Plot(
            f"{name} spectrogram",
            "Cycles for each pixel",
            f"Sigma ({unit})",
            tuple(spectra),
            log_y=True,
        ),
        Plot(f"{name} defect histogram", axis, "Pixels", (histogram,), log_y=True),
        Plot(f"{name} accumulated histogram", axis, "Pixels further away (%)", (tail,), log_y=True),
    ]
