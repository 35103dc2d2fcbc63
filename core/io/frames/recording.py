"""Our own recordings."""

import json
from bisect import bisect_left
from pathlib import Path
from typing import Any

from sensorbench.core.io.frames.clip import Clip, check_size, keep_whole, reading, stated_exposures
from sensorbench.core.io.frames.hdf5_access import was_left_open
from sensorbench.core.io.map_files import text_or_archive
from sensorbench.hw.errors import InputError

FORMAT_VERSION = 1
MAX_STATE_BYTES = 2 << 30
PER_FRAME = "frames", "numbers", "times_s", "light", "state"


def is_recording(file: Any) -> bool:
    return "format_version" in file.attrs and "chip_description" in file.attrs


def recording_clip(path: Path, file: Any) -> Clip:
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Update sensorbench."
        )
    parts = {name: file[name] for name in PER_FRAME}
    frames, count = parts["frames"], min(map(len, parts.values()))
    check_size(path, frames.shape[1:], count)

    def is_lost(index: int) -> bool:
        try:
            state = [part[index] for part in parts.values()][-1]
            calibration_end = int(file["states/ends"][state, 0])
            file["states/calibrations"][calibration_end - 1 : calibration_end]
        except EOFError:
            return True
        except OSError as error:  # Other damage is said of the frames that it touches.
            return "addr overflow" in str(error)
        return False

    def calibration_text(state: int) -> str | bytes:
        with reading(path):
            ends = file["states/ends"]
            start, stop = int(ends[state - 1, 0]) if state else 0, int(ends[state, 0])
            text = file["states/calibrations"][start : min(stop, start + MAX_STATE_BYTES)]
            return text_or_archive(bytes(text))

    clip = Clip(path, count, frames.shape[1:], frames.dtype, frames.__getitem__)
    if is_lost(count - 1):
        keep_whole(clip, bisect_left(range(count), True, key=is_lost))
    if was_left_open(path):
        clip.warnings.append(
            f"{path.name} was interrupted, or is still being recorded. "
            "Other programs open it after 'sensorbench repair'."
        )
    clip.light, clip.times_s = parts["light"][: clip.count], parts["times_s"][: clip.count]
    clip.states = states = parts["state"][: clip.count]
    clip.calibration_text = calibration_text
    saturation = file["states/saturation"][: min(int(states.max()) + 1, 1000)]
    clip.facts = {
        **file.attrs,
        "dropped": int(file["dropped"][0]),
        "saturation": int(saturation.max(initial=0)),
    }
    if not states.any():  # Or else the settings changed during it.
        clip.facts = {**json.loads(file.attrs.get("conditions", "{}")), **clip.facts}
        clip.exposures_s = stated_exposures([clip.facts.get("exposure_s")], clip.count)
    return clip
