"""The Verilog recorder and the emulated one, against each other and a plain interpreter."""

import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from random_programs import clock_by_clock, program_of, random_program

from sensorbench.core.model.observation import PinObservation
from sensorbench.hw.board.access import Access
from sensorbench.hw.board.driver import Board
from sensorbench.hw.board.recorder import PinRecorder
from sensorbench.hw.emulator.controller import EmulatedController
from sensorbench.hw.emulator.link import LocalLink
from sensorbench.hw.emulator.optics import Optics
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die
from sensorbench.hw.pin_record import DAC, DATA, INPUT, Edge, Trigger
from sensorbench.hw.program.loops import Extra, Loop, LoopedSequence, Wait
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.steps import Steps
from sensorbench.hw.registers import Register
from sensorbench.hw.simulator.stage import simulate

ECHO = 1 << INPUT + 7


class Counter(Die):
    """As counter.v."""

    def play(self, schedule, wires):
        self._words = (np.arange(schedule.samples) // 2 * 40503 + 1).astype(np.uint16)

    def convert(self, irradiance):
        return self._words


def emulated_board(entries=512):
    controller = EmulatedController(Counter(), Optics((1, 1), EmulatorOptions()), 10**8)
    controller._values[Register.RECORD_CAPACITY] = entries
    return Board(Access(LocalLink(controller)))


@pytest.fixture
def simulated_board(verilator):
    board = simulate(str(Path(__file__).with_name("counter.v")), "", (1, 1))[0]
    yield board
    board.close()


def record(board, program, trigger):
    return PinRecorder(board.access, board.loader).record(program, trigger, lambda: None)


def marking_reads(program, turns):
    """With the marker high in its reads alone, and its frame so many times over."""
    frame, *setup = (
        replace(s, table=replace(s.table, lines=s.table.lines & ~1 | (s.table.reads > 0)))
        for s in program.schedule.scores
    )
    if turns > 1:
        frame = LoopedSequence(frame.unrolled, (Loop(0, len(frame), turns, 0),))
    schedule = replace(program.schedule, frame=frame, setup=setup[0] if setup else None)
    return replace(program, schedule=schedule)


@pytest.mark.parametrize("seed", range(24))
def test_both_record_a_random_program_alike(simulated_board, seed):
    rng, program = random.Random(seed), marking_reads(random_program(seed), 1 + seed % 2 * 30)
    frame = program.frame
    pins, codes, _ = np.array(clock_by_clock(frame)).T
    for pin, period, rise, fall in program.schedule.free_clocks:
        highs = np.arange(rise, fall + period * (fall < rise)) % period
        pins |= np.isin(np.arange(len(pins)) % period, highs) << pin
    left_out = ECHO | rng.getrandbits(91) * (seed % 3 == 0)
    pins &= ~left_out & (1 << DATA) - 1
    step = rng.randrange(1, len(frame))
    start, stop = frame.starts_clocks(step + np.arange(2)).tolist()
    trigger = Trigger(
        step, rng.randrange(stop - start), rng.choice([1, 9, 300, 511]), None, left_out
    )
    clock = start + trigger.clock
    if seed % 4 > 1 and len(changes := np.flatnonzero(np.diff(pins)[clock - 1 :]) + clock):
        at = rng.choice(changes)
        pin = int(pins[at] ^ pins[at - 1]).bit_length() - 1
        edge = Edge(pin, bool(pins[at] >> pin & 1))
        clock += np.flatnonzero(np.diff(pins >> pin & 1)[clock - 1 :] == 2 * edge.rising - 1)[0]
        trigger = trigger._replace(edge=edge)

    real, twin = (record(board, program, trigger) for board in (simulated_board, emulated_board()))
    assert real.columns.tolist() == twin.columns.tolist()
    assert (real.reaches_end, real.step_began_clock) == (twin.reaches_end, twin.step_began_clock)
    assert real.clocks[real.trigger] == clock
    assert len(real.clocks) == 512 or real.clocks[0] == 0
    assert real.reaches_end == (len(real.clocks) - 1 - real.trigger < trigger.after)
    every = np.arange(real.clocks[0], frame.clocks if real.reaches_end else real.clocks[-1] + 1)
    held = np.searchsorted(real.clocks, every, "right") - 1
    assert np.array_equal(real.levels[0][held], pins[every])
    assert np.array_equal(real.values(DAC, 16)[held], codes[every] & ~(left_out >> DAC))


def test_the_dies_answer_is_recorded_in_its_own_clock(simulated_board):
    table = Steps(np.array([5, 3, 60]), np.array([0, 1, 0]), np.zeros(3, int), np.zeros(3, int))
    program, trigger = (
        program_of(Schedule(LoopedSequence(table))),
        Trigger(0, 0, 9, Edge(INPUT + 7, True)),
    )
    found = record(simulated_board, program, trigger)
    assert found.clocks.tolist() == [0, 5, 8, 25, 28]
    assert found.values(INPUT + 7, 1).tolist() == [0, 0, 0, 1, 0]
    assert (found.trigger, found.step_began_clock) == (3, 8)


def test_a_wait_that_runs_out_is_recorded_though_no_frame_comes(simulated_board):
    table = Steps(np.array([5, 2, 9]), np.array([0, 16, 0]), np.zeros(3, int), np.array([0, 0, 1]))
    program = program_of(Schedule(LoopedSequence(table, (), {1: Extra(wait=Wait(0, True, 50))})))
    seen = PinObservation(program, record(simulated_board, program, Trigger(0, 0, 9)))
    assert (seen.findings(), seen.notes()) == ([], ["The wait for never ran out after 1 µs."])
    assert seen.on_program(np.array([5, 55, 105, 114])).tolist() == [5, 6, 7, 16]


def test_a_whole_program_is_played_once_and_to_its_end(simulated_board):
    table = Steps(
        np.array([5, 5, 200_000]), np.array([0, 16, 0]), np.zeros(3, int), np.zeros(3, int)
    )
    recorder, link = (
        PinRecorder(simulated_board.access, simulated_board.loader),
        simulated_board.access.link,
    )
    program, trigger = program_of(Schedule(LoopedSequence(table))), Trigger(0, 0, 1, Edge(4, True))
    assert recorder.record(program, trigger, lambda: None, whole=True).clocks.tolist() == [0, 5, 10]
    assert 0.002 < link.now_s() < 0.0022


def test_a_frame_longer_than_the_counter_keeps_its_times():
    table = Steps(np.array([3 << 30, 7]), np.array([0, 1]), np.zeros(2, int), np.zeros(2, int))
    program = program_of(Schedule(LoopedSequence(table, (Loop(0, 2, 3, 0),))))
    found = record(emulated_board(4), program, Trigger(4, 0, 1))
    assert found.clocks.tolist() == [(3 << 30) + 7, (6 << 30) + 7, (6 << 30) + 14, (9 << 30) + 14]
