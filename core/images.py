"""Frames to files, and pictures from files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorbench.core.bench import Bench
from sensorbench.core.files import check_output, replacing
from sensorbench.core.procedure import Budget, Run
from sensorbench.hw.arrays import Floats, Numbers
from sensorbench.hw.errors import InputError

FRAME_SUFFIXES = (".npy", ".tif", ".tiff", ".h5")
H5_FORMAT_VERSION = 1
MAX_PICTURE_PIXELS = 64_000_000


@dataclass(frozen=True, eq=False)
class Capture:
    frames: Numbers  # With the shape (frames, rows, columns).
    light: Floats  # For each frame: the meter's reading, else the lamp's setting, else NaN.
    chip: str
    emulated: bool

    @classmethod
    def of_frame(cls, bench: Bench, pixels: Numbers, light: float | None) -> "Capture":
        reading = np.array([math.nan if light is None else light])
        return cls(pixels[None], reading, bench.chip.name, bench.emulator is not None)


def capture_levels(
    run: Run, levels: Sequence[float | None], frames: int, corrected: bool = False
) -> Capture:
    """So many frames at each level. None leaves the lamp alone."""
    bench = run.bench
    stack = bench.empty_stack(frames, len(levels), corrected)
    light = np.full(len(stack), math.nan)
    with run.session(Budget(len(stack), len(levels))):
        run.stage("Capture")
        for start, level in zip(range(0, len(stack), frames), levels, strict=True):
            if level is not None:
                run.set_light(level)
            for index, frame in enumerate(run.frames(frames), start):
                stack[index] = frame.corrected if corrected else frame.pixels
            light[start : start + frames] = run.read_light()
    return Capture(stack, light, bench.chip.name, bench.emulator is not None)


def save_frames(path: Path, capture: Capture) -> None:
    suffix = check_output(path, FRAME_SUFFIXES)
    with replacing(path) as scratch, scratch.open("w+b") as file:
        if suffix == ".npy":
            np.save(file, capture.frames)
        elif suffix == ".h5":
            import h5py

            with h5py.File(file, "w") as h5:
                h5["frames"], h5["light"] = capture.frames, capture.light
                h5.attrs.update(
                    format_version=H5_FORMAT_VERSION, chip=capture.chip, emulated=capture.emulated
                )
        else:
            import tifffile

            tifffile.imwrite(file, capture.frames, photometric="minisblack")


def load_picture(path: Path, shape: tuple[int, int]) -> Floats:
    """A picture cropped and scaled to fill the array, in grey from 0 to 1."""
    from PIL import Image, ImageOps

    rows, columns = shape
    try:
        with Image.open(path) as opened:
            if opened.width * opened.height > MAX_PICTURE_PIXELS:
                raise Image.DecompressionBombError
            grey = ImageOps.exif_transpose(opened).convert("F")
            eight_bit = opened.mode not in ("I", "F") and not opened.mode.startswith("I;")
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise InputError(
            f"{path} has over {MAX_PICTURE_PIXELS // 10**6} million pixels. Scale it down first."
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or "it is not a whole picture"
        raise InputError(f"{path} cannot be read: {cause}. Choose a PNG, JPEG or TIFF.") from None
    picture = np.nan_to_num(np.asarray(ImageOps.fit(grey, (columns, rows)), dtype=float))
    return np.asarray(picture / (255 if eight_bit else max(picture.max(), 1e-9))).clip(0, 1)
