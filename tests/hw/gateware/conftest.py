"""Simulated boards: LiteX's bridges and our controller under Verilator, with a pixel row."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sensorbench.core import Bench

# timemode-128, 400 times as fast, so that a frame is 56,000 clocks.
SHORT_CHIP = """
format_version = 1
name = "short"
based_on = "timemode-128"
[timing]
time_mode_clocks = 843_750
read_clocks = 1
[emulator]
leakage_median_amps = 6e-12
leakage_max_amps = 32e-12
slow_delay_s = 1.45e-6
"""


@pytest.fixture(scope="session")
def simulator(tmp_path_factory, verilator):
    """Builds each kind of board once."""

    def build(kind):
        folder = tmp_path_factory.getbasetemp() / kind
        if not folder.exists():
            folder.mkdir()
            command = [sys.executable, Path(__file__).with_name(f"build_{kind}.py")]
            built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            assert built.returncode == 0, built.stderr[-3000:]
        return folder / "Vboard"

    return build


@pytest.fixture(scope="session")
def die(tmp_path_factory):
    """An emulated die, calibrated, looking at a gradient; and its physics for the Verilog row."""
    folder = tmp_path_factory.mktemp("die")
    chip, calibration = folder / "short.toml", folder / "short.json"
    chip.write_text(SHORT_CHIP)
    with Bench.open(chip, "emu://?seed=7") as bench:
        bench.calibrate("all")
        bench.calibration.save(calibration)
    with Bench.open(chip, "emu://?seed=7&noise=0") as bench:
        light = np.linspace(0, 1, 128) ** 3
        bench.emulator.show(light[None])
        bench.light.set(1.2)
        raw = bench.capture()
        bench.load_calibration(calibration)
        corrected, pixels = bench.capture(), bench.emulator.bus._die._die.pixels
    model, amps = pixels.model, pixels.current_amps(1.2 * light)
    own = np.column_stack([amps, pixels.delay_s(amps), pixels.size, pixels.offset_volts])
    numbers = np.array(
        [model.fixed_farads, model.junction_farads, model.junction_volts, 1.2, *own.flat]
    )
    physics = "".join(f"{word:016x}\n" for word in numbers.view(np.uint64))
    return SimpleNamespace(
        chip=chip,
        calibration=calibration,
        raw=raw,
        corrected=corrected,
        physics=physics,
        bench=bench,
    )


@pytest.fixture
def power_up(simulator, die, tmp_path):
    """Starts a board, and returns its URL. It logs its pins to pins.txt in `tmp_path`."""
    (tmp_path / "physics.hex").write_text(die.physics)
    with ExitStack() as stack:

        def start():
            port, url = _serial_port(stack)
            command = [simulator("board"), str(port)]
            stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, pass_fds=[port])
            )
            return url

        yield start


def _serial_port(stack):
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    for end in (near, far):
        stack.callback(os.close, end)
    # A low rate makes short bursts, which the simulation answers in time on a busy machine too.
    return near, f"serial://{os.ttyname(far)}?baud=57600"
