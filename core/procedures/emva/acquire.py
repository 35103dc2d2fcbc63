"""Taking a series from any chip, and writing it as other tools read it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.computer import SERIES_PIXEL_BYTES
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io import descriptor
from sensorbench.core.io.writing import new_folder
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.procedure import KNOWN_LIGHT, MIN_LEVELS, Procedure, Requirement, Values
from sensorbench.core.procedures import even_light, signal_axis
from sensorbench.core.procedures.bench_check.data_path import check_data_path, data_path_budget
from sensorbench.core.procedures.bench_check.ranging import lamp_scale
from sensorbench.core.procedures.calibration import OVERRULE, CalibratedChip
from sensorbench.core.procedures.dark_current import EXPOSURES, Darks, darks_budget, take_darks
from sensorbench.core.procedures.emva.analysis import EmvaResult, analyse, check_photons
from sensorbench.core.procedures.emva.listing import NOMINAL_PHOTONS
from sensorbench.core.procedures.emva.metrics import METHOD, METRICS
from sensorbench.core.procedures.logarithmic import notice_logarithmic
from sensorbench.core.procedures.signal_axis import EXPOSURE, LIGHT
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.drivers.calls import RejectedError
from sensorbench.hw.errors import CheckError, InputError

DESCRIPTOR = "EMVA1288_Data.txt"
LEVELS, MANUAL_LEVELS = 50, 12
TOP_LIGHT = 1.2  # Past saturation, so that the variance is seen to fall.
STACK_FRAMES, DARK_FRAMES = 32, 8
PROBES = 5  # The dark, and those that range the lamp.
DIM_LIGHT, DIM_TRIES, DIM_SHARE = 0.125, 4, 0.03
LINEAR_RATIO = 1.7  # Of the signals in one light and in half of it.
SHORT_SHARE = 0.8  # Of full scale.
STOPPED_SHARE = 0.98  # A lamp that droops would give less than this in less light.
PNG_BITS = 16
SIGNED_OFFSET_DN = 1024  # A PNG holds no negative values.


class Emva(Procedure):
    name = "emva"
    title = "Take an EMVA 1288 series, and analyse it"
    method = (
        "Even light, or the exposure under a steady light, is swept past saturation. The frames "
        "are written with a descriptor that other EMVA 1288 tools read. " + METHOD
    )
    parameters = (
        Parameter(
            "folder",
            "Folder",
            "A new folder for the series. By default one in the project, or a temporary one.",
            convert=Path,
        ),
        Parameter(
            "photons",
            "Photons at light 1",
            "On one pixel in one frame at the present exposure, if known. Quantum efficiency needs "
            "it. A manual lamp with no meter counts as light 1.",
            decimals=3,
        ),
        signal_axis.vary_parameter("the light, if a programmable lamp or a meter tells it"),
        signal_axis.STEADY_LIGHT,
        signal_axis.LONGEST,
        OVERRULE,
    )
    requires = (
        Requirement(
            f"an exposure setting, {KNOWN_LIGHT.name}",
            lambda bench: bench.knows_light or signal_axis.steps_exposure(bench),
            f"{KNOWN_LIGHT.reason} Or give the chip an exposure setting.",
        ),
    )
    labels = METRICS
    outputs = ()

    def is_corrected(self, bench: Workbench) -> bool:
        """The frames are taken as the chip delivers them, before the host's correction."""
        on_chip = bench.chip.is_tuned_on_chip(bench.calibration.setup)
        return bench.calibration.is_corrected and (on_chip or not bench.configuration.correct)

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return _acquisition(bench, Path(), values).budget(bench)

    def memory(self, budget: Budget) -> tuple[float, int]:
        return SERIES_PIXEL_BYTES, 0

    def run(self, run: Run, values: Values) -> EmvaResult:
        folder = values.folder or run.bench.keeper.new_folder("emva")
        run.overrules, run.overruled = values.overrule, {}
        path = _acquisition(run.bench, folder, values).run(run)
        found = analyse(path, run.operator)
        overruled = [f"Overruled, so the result may not hold: {t}" for t in run.overruled.values()]
        return EmvaResult(replace(found, warnings=[*overruled, *found.warnings]), path)


def _acquisition(bench: Workbench, folder: Path, values: Values) -> Acquisition:
    vary = values.vary or (LIGHT if bench.knows_light else EXPOSURE)
    return Acquisition(folder, values.photons, vary, values.light, values.longest_s)


@dataclass(frozen=True)
class Acquisition:
    """For a chip with no exposure setting, the frame's time is written as the exposure."""

    folder: Path
    photons: float | None = None  # On one pixel in one frame, at light 1.
    vary: str = LIGHT
    light: float | None = None
    longest_s: float | None = None

    def budget(self, bench: Workbench) -> Budget:
        check_photons(self.photons)
        signal_axis.check_vary(bench, self.vary, self.light)
        darks = darks_budget(bench, EXPOSURES * bool(bench.chip.exposure), DARK_FRAMES)
        darks += data_path_budget(bench)
        if self.vary == EXPOSURE:
            images = 4 * LEVELS + 2 * STACK_FRAMES
            own = Budget(images + 2 * LEVELS, 0, readings=1, images=images)
            return darks + signal_axis.RANGING + own
        if not bench.knows_light:
            raise InputError(KNOWN_LIGHT.reason)
        levels = _levels(bench)
        images = 2 * (levels + 1) + 2 * STACK_FRAMES
        frames = images + PROBES * even_light.PROBE_FRAMES
        return darks + Budget(frames, levels + PROBES + 1, readings=levels + 1, images=images)

    def run(self, run: Run) -> Path:
        """Returns the descriptor. The folder appears only once the series is whole."""
        with new_folder(self.folder) as folder, signal_axis.restoring(run, self.budget(run.bench)):
            check_data_path(run)
            chip = run.bench.chip
            caveats = [
                run.overruled.get("data path", ""),
                chip.linear_model_caveat,
                *([] if run.bench.controller else chip.warnings(run.setup)),
            ]
            take = self._by_exposure if self.vary == EXPOSURE else self._by_light
            lines = chain(self._header(run.bench), _caveat(caveats), take(run, folder, caveats))
            # Line by line, so that a series that is broken off can be read.
            with (folder / DESCRIPTOR).open("w", 1, "ascii", "replace") as file:
                file.writelines(f"{line}\n" for line in lines)
        return self.folder / DESCRIPTOR

    def _by_light(self, run: Run, folder: Path, caveats: list[str]) -> Iterator[str]:
        def point(name: str, count: int, is_lit: bool = True) -> Iterator[str]:
            images = _write_images(run, folder, name, count)
            return self._point(images, exposure_s, run.ask_light() if is_lit else None)

        run.stage("Dark")
        dark = even_light.take_dark(run, even_light.PROBE_FRAMES)
        # One for all points: readers sort and pair them by it, and a measured frame time jitters.
        exposure_s = signal_axis.exposure_s(run) if run.bench.chip.exposure else run.bench.frame_s
        yield from point("dark", 2, is_lit=False)
        yield from point("dark_stack", STACK_FRAMES, is_lit=False)
        yield from _dark_levels(run, caveats)
        is_ranged = run.bench.light.programmable and not run.is_logarithmic
        scale = _saturating_light(run, dark) if is_ranged else 1.0
        run.stage("Sweep")
        for step in range(1, (count := _levels(run.bench)) + 1):
            run.set_light(TOP_LIGHT * scale * step / count)
            yield from point(f"bright_{step:02}", 2)
        run.stage("Stack")
        run.set_light(0.5 * scale)
        yield from point("bright_stack", STACK_FRAMES)

    def _by_exposure(self, run: Run, folder: Path, caveats: list[str]) -> Iterator[str]:
        before = run.setup
        if not (run.bench.light.programmable or run.operator.can_answer):
            run.set_light(0)  # The darks need the operator, so say that now.
        run.stage("Range")
        axis, span = signal_axis.range_exposure(run, self.light, self.longest_s)
        light = run.ask_light() if run.bench.knows_light else 1.0
        most_s = min(TOP_LIGHT * span.full, axis.most) if span.is_full else span.full
        wanted_s = np.linspace(0, most_s, LEVELS + 1)[1:].clip(axis.least)
        # A coarse setting gives the same exposure for several, and the standard takes each once.
        made = {axis.nearest(seconds): seconds for seconds in wanted_s.tolist()}
        order = signal_axis.down_and_up(np.array([*made.values()]))
        rejected = dict[float, str]()

        def amounts() -> Iterator[tuple[str, int, float]]:
            yield from ((f"{step:02}", 2, s) for step, s in enumerate(order) if s not in rejected)
            taken = [s for s in order if s not in rejected]
            yield "stack", STACK_FRAMES, min(taken, key=lambda s: abs(s - span.full / 2))

        for name, is_lit in (("bright", True), ("dark", False)):
            run.stage("Sweep" if is_lit else "Dark")
            if not is_lit:
                even_light.take_dark(run, even_light.PROBE_FRAMES)
            for label, count, amount in amounts():
                try:
                    axis.go(amount)
                except RejectedError as error:
                    rejected[amount] = str(error)
                    if len(order) - len(rejected) < MANUAL_LEVELS // 2:
                        raise
                    continue
                images = _write_images(run, folder, f"{name}_{label}", count)
                share = light * (seconds := axis.read()) / (axis.start_s or 1)
                yield from self._point(images, seconds, share if is_lit else None)
        yield from _caveat(caveats, span.note)
        for why in [*rejected.values()][:1]:
            yield from _caveat(caveats, f"{len(rejected)} exposures are left out. {why}")
        run.load(before)
        yield from _dark_levels(run, caveats)

    def _header(self, bench: Workbench) -> list[str]:
        chip = bench.chip
        bits = chip.bits + (np.dtype(chip.dtype).kind == "i")
        bits = min(bits, PNG_BITS) if _fits_png(bench) else bits
        is_metered = self.vary == EXPOSURE or (bench.meter and bench.meter.sees_light)
        return [
            f"# {' '.join(f'{chip.name} {bench.die}'.split())}",
            *([descriptor.EMULATED] if bench.emulated else []),
            *([descriptor.RELATIVE_PHOTONS] if self.photons is None else []),
            *([] if is_metered else [descriptor.UNMETERED]),
            *([descriptor.MOSAIC + chip.mosaic] if chip.mosaic else []),
            "v 4.0",
            f"n {bits} {chip.shape[1]} {chip.shape[0]}",
        ]

    def _point(self, images: list[str], exposure_s: float, light: float | None) -> Iterator[str]:
        if light is None:
            yield f"d {1e9 * exposure_s:.1f}"
        else:
            photons = max(light, 1e-9) * (self.photons or NOMINAL_PHOTONS)
            yield f"b {1e9 * exposure_s:.1f} {photons:.6f}"
        yield from (f"i {image}" for image in images)


def _caveat(caveats: list[str], new: str | None = None) -> Iterator[str]:
    """Add to the caveats. Only a descriptor's last is read, so each repeats those before it."""
    caveats += [new] if new else []
    if new != "" and any(caveats):
        yield descriptor.CAVEAT + " ".join(filter(None, caveats)).replace("µ", "u")


def _levels(bench: Workbench) -> int:
    return MANUAL_LEVELS if bench.is_manual else LEVELS


def _write_images(run: Run, folder: Path, name: str, count: int) -> list[str]:
    suffix, write = (".png", _write_png) if _fits_png(run.bench) else (".tif", _write_tiff)
    names = [f"{name}_{index:02}{suffix}" for index in range(count)]
    for frame, file in zip(run.frames(count), names, strict=True):
        write(folder / file, frame.pixels)
    return names


def _dark_levels(run: Run, caveats: list[str]) -> Iterator[str]:
    """Take dark frames at other exposures, with no host correction. The light must be off."""
    bench, before, darks = run.bench, run.setup, Darks()
    if not bench.chip.exposure or run.is_logarithmic:
        return
    run.load(bench.chip.as_delivered(before) if isinstance(bench.chip, CalibratedChip) else before)
    try:
        with suppress(CheckError):  # The series is good without them.
            take_darks(run, darks, EXPOSURES, DARK_FRAMES, None)
    except RejectedError as error:
        yield from _caveat(caveats, f"The darks at other exposures were cut short. {error}")
    run.load(before)
    if len(darks.taken.exposures_s) < MIN_LEVELS:
        return
    slopes = darks.taken.slopes(run.good)
    offset_dn = SIGNED_OFFSET_DN * (np.dtype(bench.chip.dtype).kind == "i")
    for exposure_s, mean_dn, _ in slopes.levels.tolist():
        yield f"{descriptor.DARK_LEVEL}{1e9 * exposure_s:.1f} {max(offset_dn + mean_dn, 0):.5f}"
    numbers = (f"{max(x, 0):.6f}" for x in (slopes.sound, *slopes.variance))
    yield descriptor.DARK_SLOPES + " ".join(numbers)


def _saturating_light(run: Run, dark: Stack) -> float:
    """The lamp's setting that just fills the pixels. That may be well short of the top code."""

    def signal(level: float) -> float:
        run.set_light(level)
        return even_light.signal(run.bench.chip, dark, run.take(even_light.PROBE_FRAMES))

    level = DIM_LIGHT
    for _ in range(DIM_TRIES):
        seen = signal(level)
        if seen < DIM_SHARE:
            break
        if seen > LINEAR_RATIO * (half := signal(level / 2)):
            level, seen = level / 2, half
            break
        level /= 8
    if level < DIM_LIGHT / 2 and notice_logarithmic(run):
        return 1.0
    if seen > 0:
        top = min(level / seen, even_light.MAX_LAMP_SCALE * TOP_LIGHT)
        is_short = LINEAR_RATIO * seen < (most := signal(top)) < SHORT_SHARE * top * seen / level
        if is_short and signal(top * (1 + SHORT_SHARE) / 2) > STOPPED_SHARE * most:
            return most * level / seen
    return lamp_scale(run, dark)


def _fits_png(bench: Workbench) -> bool:
    """A driver's fractions may be all that it has. A chip's own are small beside its steps."""
    is_float = np.dtype(bench.chip.dtype).kind == "f"
    return bench.chip.bits <= PNG_BITS and not (is_float and bench.controller is None)


def _write_png(path: Path, pixels: Numbers) -> None:
    from PIL import Image

    values = np.rint(pixels + np.float32(SIGNED_OFFSET_DN * (pixels.dtype.kind == "i")))
    # Noise hardly compresses, and the default level takes several times as long to find that out.
    Image.fromarray(values.clip(0, 0xFFFF).astype(np.uint16)).save(path, compress_level=1)


def _write_tiff(path: Path, pixels: Numbers) -> None:
    import tifffile

    tifffile.imwrite(path, pixels, photometric="minisblack")
