"""Taking a series from any chip, and writing it as other tools read it."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io import descriptor
from sensorbench.core.io.writing import new_folder
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.procedure import KNOWN_LIGHT, Procedure, Values
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check.ranging import lamp_scale
from sensorbench.core.procedures.dark_current import (
    EXPOSURES,
    FULL_SHARE,
    dark_setups,
    exposed,
)
from sensorbench.core.procedures.emva.analysis import EmvaResult, analyse, check_photons
from sensorbench.core.procedures.emva.listing import NOMINAL_PHOTONS
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

DESCRIPTOR = "EMVA1288_Data.txt"
LEVELS, MANUAL_LEVELS = 50, 12
TOP_LIGHT = 1.2  # Past saturation, so that the variance is seen to fall.
STACK_FRAMES, DARK_FRAMES = 32, 4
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
        "Even light is swept past saturation. The frames are written with a descriptor that "
        "other EMVA 1288 tools read."
    )
    parameters = (
        Parameter(
            "folder",
            "Folder",
            "A new folder for the series. In a script, a temporary one by default.",
            convert=Path,
        ),
        Parameter(
            "photons",
            "Photons at light 1",
            "On one pixel in one frame, if known. Quantum efficiency needs it.",
            decimals=3,
        ),
    )
    requires = (KNOWN_LIGHT,)
    outputs = ()

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return Acquisition(Path(), values.photons).budget(bench)

    def run(self, run: Run, values: Values) -> EmvaResult:
        folder = values.folder or Path(tempfile.mkdtemp(prefix="sensorbench-emva-"))
        path = Acquisition(folder, values.photons).run(run)
        return EmvaResult(analyse(path, run.operator), path)


@dataclass(frozen=True)
class Acquisition:
    """The light varies, and the exposure stays. The frame's time is written as the exposure."""

    folder: Path
    photons: float | None = None  # On one pixel in one frame, at light 1.

    def budget(self, bench: Workbench) -> Budget:
        check_photons(self.photons)
        if not bench.knows_light:
            raise InputError(KNOWN_LIGHT.reason)
        levels = MANUAL_LEVELS if bench.is_manual else LEVELS
        frames = 2 * (levels + 1) + 2 * STACK_FRAMES + PROBES * even_light.PROBE_FRAMES
        frames += EXPOSURES * (DARK_FRAMES + 1) * bool(bench.chip.exposure)
        return Budget(frames, levels + PROBES + 1, readings=levels + 1)

    def run(self, run: Run) -> Path:
        """Returns the descriptor. The folder appears only once the series is whole."""
        bench, budget = run.bench, self.budget(run.bench)
        with new_folder(self.folder) as folder, run.session(budget):
            run.stage("Dark")
            dark = even_light.take_dark(run, even_light.PROBE_FRAMES)
            note = partial(_append, folder / DESCRIPTOR)
            for name, frames in (("dark", 2), ("dark_stack", STACK_FRAMES)):
                lines = self._point(run, folder, name, frames, lit=False)
                note(self._header(bench) * (name == "dark") + lines)
            note(_dark_levels(run))
            scale = _saturating_light(run, dark) if bench.light.programmable else 1.0
            run.stage("Sweep")
            count = budget.lamp_moves - PROBES - 1
            for step in range(1, count + 1):
                run.set_light(TOP_LIGHT * scale * step / count)
                note(self._point(run, folder, f"bright_{step:02}", 2))
            run.stage("Stack")
            run.set_light(0.5 * scale)
            note(self._point(run, folder, "bright_stack", STACK_FRAMES))
        return self.folder / DESCRIPTOR

    def _header(self, bench: Workbench) -> list[str]:
        chip = bench.chip
        bits = chip.bits + (np.dtype(chip.dtype).kind == "i")
        bits = min(bits, PNG_BITS) if _fits_png(bench) else bits
        return [
            f"# {' '.join(f'{chip.name} {bench.die}'.split())}",
            *([descriptor.EMULATED] if bench.emulated else []),
            *([descriptor.RELATIVE_PHOTONS] if self.photons is None else []),
            *([descriptor.CAVEAT + chip.linear_model_caveat] if chip.linear_model_caveat else []),
            *([descriptor.MOSAIC + chip.mosaic] if chip.mosaic else []),
            "v 4.0",
            f"n {bits} {chip.shape[1]} {chip.shape[0]}",
        ]

    def _point(self, run: Run, folder: Path, name: str, count: int, lit: bool = True) -> list[str]:
        suffix, write = (".png", _write_png) if _fits_png(run.bench) else (".tif", _write_tiff)
        exposure_ns, lines = 1e9 * run.bench.frame_s, []
        for index, frame in enumerate(run.frames(count)):
            write(folder / (file := f"{name}_{index:02}{suffix}"), frame.pixels)
            lines.append(f"i {file}")
        if not lit:
            return [f"d {exposure_ns:.1f}", *lines]
        photons = max(run.ask_light(), 1e-9) * (self.photons or NOMINAL_PHOTONS)
        return [f"b {exposure_ns:.1f} {photons:.6f}", *lines]


def _dark_levels(run: Run) -> list[str]:
    """Take dark frames at other exposures, with no host correction. The light must be off."""
    bench, before = run.bench, run.bench.calibration
    offset_dn = SIGNED_OFFSET_DN * (np.dtype(bench.chip.dtype).kind == "i")
    lines = []
    for exposure_s, scale in exposed(run, dark_setups(bench, EXPOSURES)):
        frames = [frame.pixels for frame in run.frames(DARK_FRAMES)]
        if np.mean(frames[0] >= bench.configuration.saturation) > FULL_SHARE:
            break
        mean_dn = offset_dn + np.mean([frame.mean(dtype=float) for frame in frames]) / scale
        lines.append(f"{descriptor.DARK_LEVEL}{1e9 * exposure_s:.1f} {max(mean_dn, 0):.5f}")
    run.with_reconnect(lambda: bench.apply(before))
    return lines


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


def _append(path: Path, lines: list[str]) -> None:
    with path.open("a", encoding="ascii", errors="replace") as file:
        file.writelines(f"{line}\n" for line in lines)


def _write_png(path: Path, pixels: Numbers) -> None:
    from PIL import Image

    values = np.rint(pixels + np.float32(SIGNED_OFFSET_DN * (pixels.dtype.kind == "i")))
    Image.fromarray(values.clip(0, 0xFFFF).astype(np.uint16)).save(path)


def _write_tiff(path: Path, pixels: Numbers) -> None:
    import tifffile

    tifffile.imwrite(path, pixels, photometric="minisblack")
