"""An image from a file, as a scene for the emulator."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.io.frames.clip import MAX_PICTURE_PIXELS
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import InputError


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from PIL import Image

    try:
        with Image.open(path) as opened:
            if opened.width * opened.height > MAX_PICTURE_PIXELS:
                raise Image.DecompressionBombError
            yield opened
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise InputError(
            f"{path} has over {MAX_PICTURE_PIXELS // 10**6} million pixels. Scale it down first."
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or "it is not a whole image"
        raise InputError(f"{path} cannot be read: {cause}. Choose a PNG, JPEG or TIFF.") from None


def load_picture(path: Path, shape: tuple[int, int]) -> Floats:
    """An image cropped and scaled to fill the array, in grey from 0 to 1."""
    from PIL import ImageOps

    rows, columns = shape
    with _opened(path) as opened:
        grey = ImageOps.exif_transpose(opened).convert("F")
        eight_bit = opened.mode not in ("I", "F") and not opened.mode.startswith("I;")
    picture = np.nan_to_num(np.asarray(ImageOps.fit(grey, (columns, rows)), dtype=float))
    return np.asarray(picture / (255 if eight_bit else max(picture.max(), 1e-9))).clip(0, 1)
