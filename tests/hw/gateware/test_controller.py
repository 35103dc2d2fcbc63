"""The unmodified application, through LiteX's own bridges, to our controller under Verilator."""

import re
import subprocess
import sys

import numpy as np
from places import ROOT

from sensorbench.core import Bench
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.model.triggers import TriggerRequest
from sensorbench.core.procedures.pin_recording import record_pins
from sensorbench.hw import registers
from sensorbench.hw.gateware import register_map
from sensorbench.hw.program.loops import LoopedSequence
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.steps import Steps, TimingProgram
from sensorbench.hw.registers import Memory, Register

LITEX_SERVER = """
import sys
from litex.tools.litex_server import RemoteServer
from litex.tools.remote.comm_uart import CommUART
server = RemoteServer(CommUART(sys.argv[1]), "127.0.0.1", 0)
server.open()
print("port", server.socket.getsockname()[1], flush=True)
server.start(4)
sys.stdin.read()
"""


def pin_changes(steps):
    """(clock, lines, DAC code, address) at each change, as the program's table has them."""
    rows, now, address = [], 0, 0
    for clocks, lines, code, reads in zip(
        steps.clocks, steps.lines, steps.dac_codes, steps.reads, strict=True
    ):
        for _ in range(max(reads, 1)):
            if not rows or rows[-1][1:] != [lines, code, address]:
                rows.append([now, lines, code, address])
            now, address = now + clocks // max(reads, 1), address + (reads > 0)
    return rows


def frames_played(folder, steps):
    """How often the log of the pins has the whole program, right to the clock."""
    log, expected = np.loadtxt(folder / "pins.txt", dtype=int), pin_changes(steps)
    starts = np.flatnonzero((log[:, 1:] == expected[0][1:]).all(axis=1))
    return sum(
        (log[at : at + len(expected)] - [log[at, 0], 0, 0, 0]).tolist() == expected for at in starts
    )


def test_the_command_line_gets_the_emulators_frames_over_uartbone(power_up, die, tmp_path):
    correction = die.bench.calibration.setup.correction
    assert np.ptp(correction.gain_codes) > 30
    assert np.ptp(correction.offset_codes) > 1
    assert correction.global_offset < 0
    options = ["--chip", die.chip, "--calibration", die.calibration, "--device", power_up()]
    capture = [sys.executable, "-m", "sensorbench.app", "capture", "--frames", "9", "-o", "a.npy"]
    subprocess.run([*capture, *options], cwd=tmp_path, check=True)
    assert np.array_equal(np.load(tmp_path / "a.npy"), die.corrected.repeat(9, axis=0))
    assert frames_played(tmp_path, die.bench.configuration.program.steps) == 9


def test_steps_and_reads_of_a_single_clock(power_up, die, tmp_path):
    rng = np.random.default_rng(0)
    reads = rng.choice([0, 0, 0, 1, 2, 3], 100)
    reads[-1] = (
        2 - reads[:-1].sum() % 2 + 1
    )  # An odd number of samples, the last in the last clock.
    clocks = rng.choice([1, 1, 1, 2, 3], 100) * np.maximum(reads, 1)
    lines = 1 | 8 * rng.integers(2, size=100) | 16 * np.arange(100)  # In reset, so counters hold 1.
    steps = Steps(clocks, lines, rng.integers(1 << 14, size=100), reads)
    with Bench.open(die.chip, power_up()) as bench:
        own = bench.configuration.program
        program = TimingProgram(
            Schedule(LoopedSequence(steps)), own.clock_hz, own.pins, own.dac, (), 9
        )
        for _ in range(2):
            words = bench.controller.probe(program, bench.configuration.chain, lambda: None)
    assert words.tolist() == (lines >> 3 & 1).repeat(reads).tolist()
    assert frames_played(tmp_path, steps) >= 1


def test_guards_live_frames_and_the_wiring_checks(power_up, die):
    with Bench.open(die.chip, power_up()) as bench:
        access = bench.controller.board.access
        access.link.write(Memory.PROGRAM, np.zeros(40, dtype=np.uint32))
        access.link.write(2 * Register.SCRATCH, np.array([5, 5], dtype=np.uint32))
        access.post(Register.PROGRAM_STEPS, 3)
        assert access.get(Register.SCRATCH) == 0
        live = []
        while len(live) < 6:
            live += filter(None, [bench.poll_live()])
        assert all(np.array_equal(frame.pixels, die.raw[0]) for frame in live)
        assert bench.dropped_frames == live[-1].number + 1 - len(live)

        assert {check.verdict for check in bench.chip.self_checks(Run(bench, Operator()))} == {
            "passed"
        }
        seen = record_pins(Run(bench, Operator()), TriggerRequest("read-out", before_share=0.02))
        assert (seen.findings(), "`lines_in`" in seen.notes()[0]) == ([], True)
        assert seen.seen["read"].values[-1]
        pattern = np.random.default_rng(0).random(1152 + 7) < 0.5
        assert np.array_equal(bench.controller.board.loader.shift(pattern), np.roll(pattern, -7))


def test_the_real_litex_server(power_up, die):
    port = power_up().removeprefix("serial://").partition("?")[0]
    command = [sys.executable, "-c", LITEX_SERVER, port]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            line = next(line for line in server.stdout if line.startswith("port "))
            with Bench.open(
                die.chip, f"tcp://127.0.0.1:{line.split()[1]}", die.calibration
            ) as bench:
                assert np.array_equal(bench.capture(2), die.corrected.repeat(2, axis=0))
        finally:
            server.kill()


def test_the_header_and_the_manual_are_the_register_map():
    assert register_map.HEADER.read_text("utf-8") == register_map.verilog_header()
    page = ROOT / register_map.PAGE
    assert page.read_text("utf-8") == register_map.manual_page()
    verilog = (register_map.HEADER.parent / "sensorbench_registers.v").read_text()
    assert [entry.name for entry in Register if f"REG_{entry.name}:" not in verilog] == []


def test_the_example_target_elaborates(tmp_path):
    command = [sys.executable, "-m", "sensorbench.hw.gateware.arty", "--ip", "127.0.0.2"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    csr = (tmp_path / "build" / "arty" / "csr.csv").read_text()
    assert f"memory_region,sensorbench,0x{registers.DEFAULT_BASE:08x}" in csr
    (top,) = (tmp_path / "build" / "arty" / "gateware").glob("*.v")
    assert ".CLOCK_HZ" in top.read_text()
    assert not re.search(r"_<\w+>", top.read_text())  # A name that no tool would take.
