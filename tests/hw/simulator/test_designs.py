"""What sim:// takes of a design, and what it says of one that is wrong."""

import logging

import pytest

from sensorbench.core import Bench, BoardError, InputError

CHIP = """
format_version = 2
name = "level"
rows = 1
columns = 2
bits = 8
pins = { hold = 0, stop = 1 }
dac = { bits = 12, full_scale = "2 V" }
parameters = { level = "1 V", read_time = "100 ns", stop = 0 }
sequence = [
    { time = "1 us", dac = "level", high = ["hold"] },
    { time = "read_time", read = 2, set = { stop = "stop" } },
]
"""
TOP = """`include "scale.vh"
module top (input hold, stop, input real dac, light, input [3:0] address, output [7:0] data);
    real held;
    wire [3:0] too_narrow = 255;  // Lint warnings do not stop it.
    always @(negedge hold) held = dac;
    always @(posedge stop) $finish;
    adc adc (address ? light : held, data);
endmodule
"""
ADC = """module adc (input real volts, output [7:0] code);
    assign #45 code = int'(volts * `SCALE);
endmodule
"""


@pytest.fixture
def folder(verilator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"chip.toml": CHIP, "a.v": TOP, "b.v": ADC, "scale.vh": "`define SCALE 100"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_reals_delays_and_a_build_that_is_kept_until_a_file_changes(folder, caplog):
    caplog.set_level(logging.INFO)
    for builds in (1, 1):
        with Bench.open("chip.toml", "sim://a.v,b.v?top=top") as bench:
            bench.light.set(0.25)
            bench.set(level=1.5)
            assert bench.capture().tolist() == [[[150, 25]]]
            bench.set(read_time=40)  # Before the ADC has answered.
            assert bench.capture()[0, 0, 1] != 25
            bench.set(stop=1)
            with pytest.raises(BoardError, match=r"has ended: .*a\.v:6"):
                bench.capture()
        assert caplog.text.count("Compiling a.v, b.v") == builds
    (folder / "scale.vh").write_text("`define SCALE 100 +")
    with pytest.raises(InputError, match=r"does not compile:\n.*b\.v:2:\d+: syntax error"):
        Bench.open("chip.toml", "sim://a.v,b.v?top=top")


@pytest.mark.parametrize(
    ("place", "complaint"),
    [
        ("a.v,b.v", r"no module 'a' in a.v, b.v.*\?top=NAME"),
        ("a.v?top=top", r"a\.v:7:\d+: .*'adc'"),
        ("c.v", "There is no file c.v"),
        ("", "names no file"),
    ],
)
def test_mistakes(folder, place, complaint):
    with pytest.raises(InputError, match=complaint):
        Bench.open("chip.toml", f"sim://{place}")
