import re
import shutil
import subprocess

import pytest

from sensorbench.app.cli import main
from sensorbench.core.model.waveform_files import export_waveforms
from sensorbench.core.sensors.catalog import load_chip
from sensorbench.hw.program.steps import Dac, ProgramBuilder

# For each clock: the bus is 2, 1 and 3, with no read, two of 3 clocks, and two of one.
EXPECTED = {"row[0]": "00111111110", "row[1]": "11000000110", "sample_strobe": "00001001110"}
LOOPED = """
format_version = 2
name = "looped"
rows = 3
columns = 2
bits = 8
clock_hz = 1_000_000_000
pins = { row = [0, 1], go = { pin = 2, idle = "released" } }
clocks.tick = { pin = 3, period = "3 ns", delay = "1 ns" }
readout = { latency = 1, phase = "50 %" }

[[sequence]]
repeat = "rows"
gray_count_on = "row"
steps = [{ time = "2 ns", high = ["go"] }, { time = "2 ns", read = "columns" }]
"""


@pytest.fixture
def vcd(tmp_path):
    builder = ProgramBuilder(10**9, {"row": range(2)}, Dac(8, 1), 8)
    builder.phase("all")
    for clocks, lines, reads in ((2, 2, 0), (6, 1, 2), (2, 3, 2), (1, 0, 0)):
        builder.step(clocks, lines, lines / 4, reads)
    program = builder.build()
    export_waveforms(tmp_path / "a.vcd", program)
    return tmp_path / "a.vcd"


def wires_of(vcd, ticks, scope=""):
    """The level of each in every tick."""
    head, _, body = vcd.read_text().partition("$enddefinitions")
    head = head.partition(f"module {scope} ")[2].partition("$upscope")[0] if scope else head
    wires = dict(re.findall(r"\$var wire 1 (\S+) (\S+)", head))
    levels, now = dict.fromkeys(wires.values(), ""), 0
    for line in body.splitlines():
        if line[0] == "#":
            now = int(line[1:])
        elif line[0] in "01z" and line[1:] in wires:
            levels[wires[line[1:]]] = levels[wires[line[1:]]][:now] + line[0] * (ticks - now)
    assert now == ticks
    return levels


def test_a_vcd_has_a_wire_for_each_bit_and_the_sample_strobe(vcd):
    assert wires_of(vcd, 11) == EXPECTED


def test_loops_a_free_clock_a_released_pin_and_a_late_sample(tmp_path):
    (path := tmp_path / "a.toml").write_text(LOOPED)
    chip = load_chip(path)
    export_waveforms(tmp_path / "a.vcd", chip.configure(chip.default_setup).program)
    assert wires_of(tmp_path / "a.vcd", 18) == {
        "row[0]": "000000111111111111",
        "row[1]": "000000000000111111",
        "go": "11zzzz" * 3,
        "tick": "010" * 6,
        # The first is the last read's of the frame before.
        "sample_strobe": "100010100010100010",
    }


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="It needs sigrok-cli.")
def test_sigrok_loads_it(vcd):
    line = ["sigrok-cli", "-I", "vcd", "-i", vcd, "-O", "bits"]
    shown = subprocess.run(line, capture_output=True, text=True).stdout.replace(" ", "")
    assert all(f"{name}:{levels}" in shown for name, levels in EXPECTED.items()), shown


def test_a_record_is_exported_beside_what_was_meant(tmp_path):
    (path := tmp_path / "a.toml").write_text(LOOPED)
    line = ["pins", "--chip", str(path), "--device", "emu://?stuck_pin=1", "--rise", "row[0]"]
    assert main([*line, "-o", str(tmp_path / "a.vcd")]) == 0
    recorded, intended, differs, own = (
        wires_of(tmp_path / "a.vcd", 18, scope)
        for scope in ("recorded", "intended", "differs", "controller")
    )
    assert (recorded["row[1]"], intended["row[1]"]) == ("0" * 18, "0" * 12 + "1" * 6)
    assert (recorded["go"], intended["go"]) == ("1" * 18, "11zzzz" * 3)
    assert recorded["tick"] == intended["tick"] == "010" * 6
    assert differs == {"row": intended["row[1]"], "go": "0" * 18, "tick": "0" * 18}
    assert own == {"triggered": "0" * 6 + "1" * 12}
