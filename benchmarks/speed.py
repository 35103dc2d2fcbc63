"""Each kind of work beside its yardstick, in one run. docs/figures.md holds the table.

python run.py bench [PART...]

Parts: emulator, window, loops, waveforms, recording, analyze, links, stream, solve and start.
"""

import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

PARTS = {
    "emulator": "speed_data",
    "window": "speed_window",
    "loops": "speed_loops",
    "waveforms": "speed_waveforms",
    "recording": "speed_data",
    "analyze": "speed_data",
    "links": "speed_links",
    "stream": "speed_stream",
    "solve": "speed_data",
    "start": "speed_window",
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    print("| Work | Measured | Goal | Met |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["SENSORBENCH_CONFIG_DIR"] = scratch
            getattr(import_module(PARTS[name]), name)(Path(scratch))
