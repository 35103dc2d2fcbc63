"""Folders, patterns and lists of files."""

import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from PIL import Image
from places import FORMATS
from scipy.io import savemat

from sensorbench.core import InputError
from sensorbench.core.io.clips import open_clip


def save(path, *values, side=8):
    path.parent.mkdir(exist_ok=True)
    stack = np.array([np.full((side, side), value, np.uint16) for value in values])
    if path.suffix.lower() == ".png":
        Image.fromarray(stack[0]).save(path)
    elif path.suffix == ".npy":
        np.save(path, stack)
    elif path.suffix == ".mat":
        savemat(path, {"a": {"frames": stack.T} if path.stem == "struct" else stack.T})
    else:
        tifffile.imwrite(path, stack, photometric="minisblack")


def firsts(paths):
    with open_clip(paths) as clip, ThreadPoolExecutor(4) as pool:
        return [int(frame[0, 0]) for frame in pool.map(clip.frame, range(clip.count))], clip


def test_a_folder_a_pattern_and_a_list_are_one_series(tmp_path):
    folder = tmp_path / "run [1]"
    for place, ms in enumerate((0.05, 0.1, 0.5, 2, 10)):
        save(folder / f"exp_{ms}ms.TIF", 2 * place, 2 * place + 1)
    for name in ("log.txt", "table.csv", "._exp_2ms.TIF", "Thumbs.db"):
        (folder / name).write_text("1,2")
    for paths in (folder, tmp_path, folder / "exp*.tif", sorted(folder.glob("exp*"))):
        values, clip = firsts(paths)
        assert (values, clip.warnings) == ([*range(10)], [])
    assert clip.files[1] == (range(2, 4), folder / "exp_0.1ms.TIF")
    assert clip.name_of(3) == "frame 2 of exp_0.1ms.TIF"
    with pytest.raises(InputError, match="No file matches"):
        open_clip(folder / "*.png")


def test_strays_are_named(tmp_path):
    for number in range(4):
        save(tmp_path / f"im{number}.png", number)
    save(tmp_path / "mean.npy", 9)
    values, clip = firsts(tmp_path)
    assert (values, "mean.npy" in clip.warnings[0]) == ([0, 1, 2, 3], True)
    Image.new("L", (8, 8)).save(tmp_path / "icon.png")
    assert "icon.png holds uint8" in firsts(tmp_path)[1].warnings[1]
    save(tmp_path / "histogram.png", 0, side=9)
    with pytest.raises(InputError, match=r"histogram\.png is 9 x 9 pixels"):
        open_clip(tmp_path)


def test_recordings_in_a_series_keep_their_light_and_states(tmp_path):
    for name in ("a.h5", "b.h5"):
        (tmp_path / name).write_bytes((FORMATS / "recording-v1.h5").read_bytes())
    with open_clip(tmp_path) as clip:
        assert clip.light.tolist() == [0, 0, 0.5, 0.5] * 2
        assert clip.calibration_text(clip.states[-1]) == clip.calibration_text(0) != ""
        assert clip.facts["chip"] == "sample"


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="It counts open files.")  # noqa: PTH112
def test_one_file_is_open_at_a_time(tmp_path):
    def open_files():
        return len(os.listdir("/proc/self/fd"))  # noqa: PTH208

    for number in range(40):
        save(tmp_path / f"{number}.{'tif' if number % 2 else 'npy'}", *range(1 + number % 3))
    before = open_files()
    with open_clip(tmp_path) as clip:
        assert max((clip.frame(i), open_files())[1] for i in range(clip.count)) <= before + 1
    assert open_files() == before


def test_threads_share_the_arrays_of_one_file(tmp_path):
    frames = {f"frame{n}": np.full((64, 64), n, np.uint16) for n in range(200)}
    savemat(tmp_path / "a.mat", frames, do_compression=True)
    assert firsts(tmp_path / "a.mat")[0] == [*range(200)]


@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.mat", "struct.mat"])
def test_a_stack_is_never_held_whole(tmp_path, name):
    save(tmp_path / name, *range(200), side=128)
    tracemalloc.start()
    with open_clip(tmp_path / name) as clip:
        assert sum(int(clip.frame(i)[0, 0]) for i in range(clip.count)) == 19900
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / name).stat().st_size / 5
