"""Each kind of work beside its yardstick, in one run. docs/methods/figures.md holds the table.

python run.py bench [PART...]

Parts: emulator, window, viewer, loops, waveforms, recording, analyze, links, stream, firmware,
solve, project, start, large, largest and stacks.
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

PARTS = {
    "emulator": "speed_data",
    "window": "speed_window",
    "viewer": "speed_viewer",
    "loops": "speed_loops",
    "waveforms": "speed_waveforms",
    "recording": "speed_data",
    "analyze": "speed_data",
    "links": "speed_links",
    "stream": "speed_stream",
    "firmware": "speed_firmware",
    "solve": "speed_data",
    "project": "speed_project",
    "start": "speed_window",
    "large": "speed_large",
    "largest": "speed_large",
    "stacks": "speed_large",
}


def run(name: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SENSORBENCH_CONFIG_DIR"] = scratch
        getattr(import_module(PARTS[name]), name)(Path(scratch))


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    print("| Work | Measured | Goal | Met |\n| --- | --- | --- | --- |", flush=True)
    for part in sys.argv[1:] or PARTS:
        # A process for each, or the windows and threads of one part would slow the next.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(run, part).result()
