"""The Verilog controller and the emulated one, on seeded random programs."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from random_programs import clock_by_clock, program_of, random_program

from sensorbench.core import Bench
from sensorbench.hw.board.access import Access
from sensorbench.hw.board.driver import Board
from sensorbench.hw.emulator.controller import EmulatedController
from sensorbench.hw.emulator.link import LocalLink
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die
from sensorbench.hw.errors import BoardError
from sensorbench.hw.program.loops import Extra, LoopedSequence, Wait
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.steps import Steps
from sensorbench.hw.registers import WATCHDOG_CLOCKS, Register
from sensorbench.hw.simulator.stage import simulate

NO_CHAIN = np.zeros(0, dtype=bool)
CLOCK_PINS = 0b1110


class Probe(Die):
    """As probe.v."""

    def play(self, schedule, wires):
        frame = schedule.frame
        reads = frame.at(frame.places_of(frame.table.reads > 0))
        periods = (reads.steps.clocks // reads.steps.reads).repeat(reads.steps.reads)
        within = np.concatenate([np.arange(count) for count in reads.steps.reads])
        starts = reads.starts_clocks.repeat(reads.steps.reads) + within * periods
        seen = frame.at(
            frame.places_at((starts + (schedule.delay_clocks or periods) - 1) % frame.clocks)
        )
        bus = (seen.steps.lines | seen.released) >> 4
        self._words = (bus ^ bus >> 16 ^ bus >> 32 ^ seen.steps.dac_codes).astype(np.uint16)

    def convert(self, irradiance):
        return self._words


@pytest.fixture(scope="module")
def probe(verilator, tmp_path_factory):
    return Path(shutil.copy(Path(__file__).with_name("probe.v"), tmp_path_factory.mktemp("probe")))


def capture(board, program, count):
    board.choose(program, NO_CHAIN)
    board.start(count)
    frames = []
    try:
        while board.running:
            frames += filter(None, [board.poll()])
    finally:
        board.stop()
        board.access.link.close()  # With the pins as the run left them.
    return frames


def simulated(probe, program, count):
    """The frames, and the pins in each clock from the first step on."""
    frames = capture(simulate(str(probe), "", (1, 1))[0], program, count)
    log = np.loadtxt(probe.with_name("pins.txt"), dtype=np.int64)
    return frames, log[(log[:, 0] & 1).argmax() :]


@pytest.mark.parametrize("seed", range(30))
def test_both_play_a_random_program_alike(probe, seed):
    program = random_program(seed)
    if program.schedule.continuous:
        program = replace(program, schedule=replace(program.schedule, delay_clocks=seed % 4 * seed))
    schedule = program.schedule
    frames, log = simulated(probe, program, 3)
    emulated = EmulatedController(Probe(), Optics((1, 1), EmulatorOptions()), program.clock_hz)
    twins = capture(Board(Access(LocalLink(emulated))), program, 3)
    assert [f.samples.tolist() for f in frames] == [f.samples.tolist() for f in twins]

    for pin, period, rise, fall in schedule.free_clocks:
        highs = np.arange(rise, fall + period * (fall < rise)) % period
        assert np.array_equal(log[:, 0] >> pin & 1, np.isin(np.arange(len(log)) % period, highs))
    log[:, 0] &= ~CLOCK_PINS
    frame = clock_by_clock(schedule.frame)
    expected = (clock_by_clock(schedule.setup) if schedule.setup else []) + frame
    expected += frame * 2 * schedule.continuous
    assert np.array_equal(log[: len(expected)], expected)
    if not schedule.continuous:
        second = len(expected) + (log[len(expected) :, 0] & 1).argmax()
        assert np.array_equal(log[second : second + len(frame)], frame)
        assert (log[:, 0] & 1).sum() == 3 + bool(schedule.setup)
    if schedule.idle:
        assert log[-1, 0] == schedule.idle.lines | schedule.idle.released


@pytest.mark.parametrize("twin", ["verilog", "emulator"])
def test_late_copies_of_writes_drive_no_pin(probe, twin):
    is_real = twin == "verilog"
    board = simulate(str(probe), "", (1, 1))[0] if is_real else Bench.open().controller.board
    access, pins, facts = board.access, board.loader.pins, board.loader.facts
    if is_real:  # A host of the last release knows no permit.
        access.set(Register.DRIVE, 5000)
    for is_late_before_release in (False, True):
        pins.drive(facts)
        sent = [(each, access.get(each)) for each in (Register.PERMIT, Register.DRIVE)]
        if is_late_before_release:  # The permit has arrived, and the write to DRIVE has not.
            pins.release(facts)
            access.post(Register.PERMIT, permit := access.get(Register.PERMIT) | 1)
            sent[0] = Register.PERMIT, permit
        pins.release(facts)
        for register, value in sent * 2:
            access.post(register, value)
        assert sent[1][1]
        assert access.get(Register.DRIVE) == 0
    access.link.close()


def test_the_watchdog_releases_the_pins_and_stops_the_run(probe):
    board = simulate(str(probe), "", (1, 1))[0]
    one = np.ones(1, int)
    board.choose(
        program_of(Schedule(LoopedSequence(Steps(50 * one, 17 * one, 9 * one, one)))), NO_CHAIN
    )
    board.start()
    while not board.poll():
        pass
    board.access.set(Register.DRIVE, 3)
    board.access.link.idle(5 * WATCHDOG_CLOCKS)
    assert board.access.get_all([Register.DRIVE, Register.RUN]) == dict.fromkeys(
        [Register.DRIVE, Register.RUN], 0
    )
    board.access.link.close()
    log = np.loadtxt(probe.with_name("pins.txt"), dtype=np.int64)
    assert not log[0].any()
    released = len(log) - np.flatnonzero(log.any(axis=1))[-1]
    assert released == pytest.approx(2 * WATCHDOG_CLOCKS, abs=200)


def waiting_for(wait):
    """The marker for 8 clocks, tries of 2 clocks, and a read."""
    table = Steps(
        np.array([8, 2, 40]), np.array([1, 16, 32]), np.zeros(3, int), np.array([0, 0, 1])
    )
    return program_of(Schedule(LoopedSequence(table, (), {1: Extra(wait=wait)})))


def test_a_wait_ends_within_five_clocks_of_its_input(probe):
    (frame,), log = simulated(probe, waiting_for(Wait(7, True, 100)), 1)
    assert frame.samples.tolist() == [2]
    assert 20 < (log[:, 0] == 32).argmax() <= 20 + 5 + 1
    _, log = simulated(probe, waiting_for(Wait(0, False, 100)), 1)
    assert (log[:, 0] == 16).sum() == 2


@pytest.mark.parametrize(
    ("wait", "name"), [(Wait(0, True, 50), "never"), (Wait(7, True, 5), "echo")]
)
def test_a_wait_that_runs_out_is_named_and_gives_no_frame(probe, wait, name):
    with pytest.raises(BoardError, match=f"The wait for {name} runs out"):
        simulated(probe, waiting_for(wait), 1)
