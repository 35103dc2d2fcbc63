"""The flat field and the metrics on cameras that we did not write.

python benchmarks/other_cameras.py DESCRIPTOR

DESCRIPTOR is an EMVA 1288 series with one flat stack and one dark one, of any real sensor.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from sensorbench.core.io.clips import open_clip

SIMULATED = "py://sensorbench.resources.drivers.emva1288_camera:Camera?gain=0.25&prnu=0.01"


def command(*words) -> dict:
    line = [sys.executable, "-m", "sensorbench.app", *map(str, words), "--json"]
    return json.loads(subprocess.run(line, check=True, capture_output=True).stdout)


def pair_fpn_lsb(frames: np.ndarray) -> float:
    """From what the two frames of each pair share, which leaves the temporal noise out."""
    away = frames - frames.mean(axis=(1, 2), keepdims=True)
    return float(np.sqrt((away[::2] * away[1::2]).mean()))


def real(descriptor: Path, folder: Path) -> None:
    """The solve gets the two stacks alone, and is judged on the pairs of the sweep."""
    with open_clip(descriptor) as clip:
        frames = np.array([clip.frame(index) for index in range(clip.count)], float)
        points = [(list(at), point.photons) for at, point in clip.points]
    dark, flat = sorted((frames[at] for at, _ in points if len(at) > 2), key=np.mean)
    top_lsb = 0.9 * frames.max()
    pairs = [at for at, lit in points if lit and len(at) == 2 and frames[at].max() < top_lsb]
    unseen = np.concatenate(pairs)
    np.save(folder / "stacks.npy", np.concatenate([dark, flat]).astype(np.uint16))
    command("solve", folder / "stacks.npy", "--chip", "any", "-o", solved := folder / "c.json")
    command("export", descriptor, "--calibration", solved, "--corrected", "-o", folder / "out.npy")
    signal = flat.mean(axis=0) - dark.mean(axis=0)
    for name, values in {
        "As stored": frames,
        "A plain two-point correction": (frames - dark.mean(axis=0)) * signal.mean() / signal,
        "solve --chip any": np.load(folder / "out.npy").astype(float),
    }.items():
        print(f"{name}: FPN {pair_fpn_lsb(values[unseen]):.3f} LSB on {len(pairs)} pairs")


def simulated(folder: Path) -> None:
    found = command("emva", "--device", SIMULATED, "-o", folder / "series")
    print(f"Given 0.25 DN/e- and 1%: {found['gain_dn_per_e']:.4f}, {found['prnu_percent']:.3f}%")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        real(Path(sys.argv[1]), Path(scratch))
        simulated(Path(scratch))
