import re
import shutil
import subprocess

import pytest

from sensorbench.core.model.waveform_files import export_waveforms
from sensorbench.hw.program.steps import Dac, ProgramBuilder

# For each clock: the bus is 2, 1 and 3, with no read, two of 3 clocks, and two of one.
EXPECTED = {"row[0]": "00111111110", "row[1]": "11000000110", "sample_strobe": "00001001110"}


@pytest.fixture
def vcd(tmp_path):
    builder = ProgramBuilder(10**9, {"row": range(2)}, Dac(8, 1), 8)
    builder.phase("all")
    for clocks, lines, reads in ((2, 2, 0), (6, 1, 2), (2, 3, 2), (1, 0, 0)):
        builder.step(clocks, lines, lines / 4, reads)
    program = builder.build()
    export_waveforms(tmp_path / "a.vcd", program)
    return tmp_path / "a.vcd"


def test_a_vcd_has_a_wire_for_each_bit_and_the_sample_strobe(vcd):
    head, _, body = vcd.read_text().partition("$enddefinitions")
    wires = dict(re.findall(r"\$var wire 1 (\S+) (\S+)", head))
    levels, now = dict.fromkeys(wires.values(), ""), 0
    for line in body.splitlines():
        if line[0] == "#":
            now = int(line[1:])
        elif line[0] in "01":
            levels[wires[line[1:]]] = levels[wires[line[1:]]][:now] + line[0] * (11 - now)
    assert (levels, now) == (EXPECTED, 11)


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="It needs sigrok-cli.")
def test_sigrok_loads_it(vcd):
    line = ["sigrok-cli", "-I", "vcd", "-i", vcd, "-O", "bits"]
    shown = subprocess.run(line, capture_output=True, text=True).stdout.replace(" ", "")
    assert all(f"{name}:{levels}" in shown for name, levels in EXPECTED.items()), shown
