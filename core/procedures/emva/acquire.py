"""Taking a series from any chip, and writing it as other tools read it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.files import descriptor
from sensorbench.core.files.writing import new_folder
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.emva.analysis import check_photons
from sensorbench.core.procedures.emva.listing import NOMINAL_PHOTONS
from sensorbench.hw.errors import InputError

DESCRIPTOR = "EMVA1288_Data.txt"
LEVELS, HANDS_ON_LEVELS = 50, 12
TOP_LIGHT = 1.2  # Past saturation, so that the variance is seen to fall.
STACK_FRAMES = 32
SIGNED_OFFSET_DN = 1024  # A PNG holds no negative values.


@dataclass(frozen=True)
class Acquisition:
    """The light varies, and the exposure stays. The frame's time is written as the exposure."""

    folder: Path
    photons: float | None = None  # On one pixel in one frame, at light 1.

    def budget(self, bench: Workbench) -> Budget:
        check_photons(self.photons)
        if not bench.knows_light:
            raise InputError(even_light.NO_IRRADIANCE)
        levels = HANDS_ON_LEVELS if bench.hands_on else LEVELS
        return Budget(2 * (levels + 1) + 2 * STACK_FRAMES + 2 * even_light.PROBE_FRAMES, levels + 3)

    def run(self, run: Run) -> Path:
        """Returns the descriptor. The folder appears only once the series is whole."""
        bench, budget = run.bench, self.budget(run.bench)
        with new_folder(self.folder) as folder, run.session(budget):
            run.stage("Dark")
            dark = even_light.take_dark(run, even_light.PROBE_FRAMES)
            lines = self._header(bench)
            for name, frames in (("dark", 2), ("dark_stack", STACK_FRAMES)):
                lines += self._point(run, folder, name, frames, lit=False)
            scale = even_light.range_lamp(run, dark)[0] if bench.light.programmable else 1.0
            run.stage("Sweep")
            count = budget.lamp_moves - 3
            for step in range(1, count + 1):
                run.set_light(TOP_LIGHT * scale * step / count)
                lines += self._point(run, folder, f"bright_{step:02}", 2)
            run.stage("Stack")
            run.set_light(0.5 * scale)
            lines += self._point(run, folder, "bright_stack", STACK_FRAMES)
            (folder / DESCRIPTOR).write_text(
                "\n".join(lines) + "\n", encoding="ascii", errors="replace"
            )
        return self.folder / DESCRIPTOR

    def _header(self, bench: Workbench) -> list[str]:
        chip = bench.chip
        bits = min(chip.bits + (np.dtype(chip.dtype).kind == "i"), 16)
        return [
            f"# {' '.join(f'{chip.name} {bench.die}'.split())}",
            *([descriptor.EMULATED] if bench.emulated else []),
            *([descriptor.RELATIVE_PHOTONS] if self.photons is None else []),
            *([descriptor.CAVEAT + chip.linear_model_caveat] if chip.linear_model_caveat else []),
            "v 4.0",
            f"n {bits} {chip.shape[1]} {chip.shape[0]}",
        ]

    def _point(self, run: Run, folder: Path, name: str, count: int, lit: bool = True) -> list[str]:
        from PIL import Image

        exposure_ns, lines = 1e9 * run.bench.frame_s, []
        for index, frame in enumerate(run.frames(count)):
            values = np.rint(
                frame.pixels + np.float32(SIGNED_OFFSET_DN * (frame.pixels.dtype.kind == "i"))
            )
            lines.append(f"i {name}_{index:02}.png")
            Image.fromarray(values.clip(0, 0xFFFF).astype(np.uint16)).save(folder / lines[-1][2:])
        if not lit:
            return [f"d {exposure_ns:.1f}", *lines]
        photons = max(run.ask_light(), 1e-9) * (self.photons or NOMINAL_PHOTONS)
        return [f"b {exposure_ns:.1f} {photons:.6f}", *lines]
