"""The activation energy and the quantum efficiency against models with known truth.

Run `python benchmarks/trends.py [SEEDS]`.
"""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import lab_cameras as lab
import physical

from sensorbench.core import Bench

TEMPLATE = str(Path(__file__).parent.parent / "resources/new-chip.toml")
CHIPS = {
    "timemode-128x128": "",
    "timemode-128": "preset=lab",
    "hdr-pixel": "",
    TEMPLATE: "dark_current=0.003",
}
WARM = "offset_c=4&reach=0.9&noise_c=0.05&hot=5&drift=0.01"
FLAWED = "ipc=0.02&lag=0.05&bend=0.1&flicker=0.014&dark=3000&extra_ms=0.2&delay=1&hot=5"
ENERGIES_EV, TEMPERATURES_C = (0.35, 0.6, 1.12), (20, 30, 40, 50)
WAVELENGTHS_NM = range(400, 1001, 100)


def energy_row(name, chip, device, seeds, frames=None):
    cells = []
    for true_ev in ENERGIES_EV:
        errors = []
        for seed in range(seeds):
            with Bench.open(*chip, device=f"{device}{true_ev}&seed={seed}") as bench:
                step = "measure dark", "temperature_c", TEMPERATURES_C
                trend, _ = lab.over(bench, *step, frames=frames)
            errors.append(trend.figures["activation_energy_ev"] - true_ev)
        cells.append(f"{np.abs(errors).max():.3f}")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def efficiency_row(options, seeds, folder):
    errors, in_sigmas = [], []
    for seed in range(seeds):
        with closing(lab.Optics()) as optics:
            (path := folder / "bench.toml").write_text(lab.bench_text(optics))
            device = lab.url("SpectralLit", f"rows=64&columns=64&seed={seed}&{options}")
            with Bench.open(device=device, bench_file=path) as bench:
                optics.camera, optics.noise = physical.opened.pop(), 0.002
                bench.run("measure ptc")
                given = {"pixel_um": lab.PIXEL_UM, "detector_mm2": lab.DETECTOR_MM2}
                name, given["meter_percent"] = "measure responsivity", 0
                table = lab.over(bench, name, "wavelength_nm", WAVELENGTHS_NM, **given)[0].table
        true = 100 * lab.true_qe(table["wavelength_nm"])
        errors.append(100 * (table["qe_percent"] / true - 1))
        in_sigmas.append((table["qe_percent"] - true) / table["qe_sigma_percent"])
    rms, in_sigmas = (np.sqrt(np.square(x).mean()) for x in (errors, in_sigmas))
    print(
        f"| {options or None} | {rms:.1f}% | {np.abs(errors).max():.1f}% | {in_sigmas:.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    energy_row("Camera", (), lab.url("Warm", f"{WARM}&ev="), count, frames=16)
    with tempfile.TemporaryDirectory() as scratch:
        for case in ("", FLAWED):
            efficiency_row(case, count, Path(scratch))
    for own, flaws in CHIPS.items():
        energy_row(
            Path(own).stem,
            (own,),
            f"emu://?{flaws}&activation_ev=",
            count,
            16 if own == TEMPLATE else None,
        )
