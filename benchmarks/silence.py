"""The validator at the data must have nothing to say of any sound emulated die.

python benchmarks/silence.py [DIES [FIRST_SEED]]

Each die gives an EMVA series, a recorded sweep that is analysed and solved, and measurements before
and after its flat field. Every fifth is also tried without temporal noise.
"""

import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np

from sensorbench.core import Bench
from sensorbench.core.analysis.validation.validator import FrameValidator
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.io.clips import open_clip
from sensorbench.core.io.levels import LevelSurvey, every_frame
from sensorbench.core.procedures.emva.acquire import Acquisition
from sensorbench.core.procedures.emva.analysis import analyse
from sensorbench.core.procedures.flat_field.offline import solve_flat
from sensorbench.core.recording.export import capture
from sensorbench.core.sensors.catalog import chip_names, write_template

TEMPLATE = "new-chip"


@contextmanager
def overhearing():
    """All that any look says meanwhile, apart from the other notes of a procedure."""
    said, notes = [], FrameValidator.notes

    def overheard(look, **options):
        said.extend(filter(None, [*notes(look), look.broken_note()]))
        return notes(look, **options)

    with patch.object(FrameValidator, "notes", overheard):
        yield said


def remarks(chip: str, options: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch, overhearing() as said:
        folder = Path(scratch)
        if chip == TEMPLATE:
            write_template(chip := folder / "own.toml")
        with Bench.open(chip, f"emu://?{options}") as bench:
            series = Acquisition(folder / "series").run(Run(bench, Operator()))
            capture(Run(bench, Operator()), folder / "a.h5", np.linspace(0, 1.2, 9), 6)
            said += [found for path in (series, folder / "a.h5") for found in _colours(path)]
            with open_clip(folder / "a.h5") as clip:
                solve_flat(bench.chip, LevelSurvey.of(every_frame([clip])), {}, Operator())
            bench.measure("snr", levels=8, frames=4)
            bench.calibrate("flat")
            bench.measure("fpn", levels=6, frames=12)
    return said


def _colours(path: Path) -> list[str]:
    return [f"A colour {name} was noticed." for name in analyse(path, Operator()).colours]


if __name__ == "__main__":
    dies, first = (int(word) for word in [*sys.argv[1:], *["100", "0"][len(sys.argv) - 1 :]])
    print("| Chip | Runs | With a remark |\n| --- | --- | --- |")
    loud = 0
    for name in (*chip_names(), TEMPLATE):
        seeds = range(first, first + dies)
        runs = [*(f"seed={n}" for n in seeds), *(f"seed={n}&noise=0" for n in seeds[::5])]
        heard = {options: said for options in runs if (said := remarks(name, options))}
        for options, said in heard.items():
            print(name, options, *dict.fromkeys(said), sep="\n  ", file=sys.stderr)
        print(f"| {name} | {len(runs)} | {len(heard)} |", flush=True)
        loud += len(heard)
    sys.exit(bool(loud))
