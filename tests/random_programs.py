"""Seeded programs with all that the controller can do, and a plain interpreter for them."""

import random

import numpy as np

from sensorbench.hw.program.loops import Coding, Count, Extra, Loop, LoopedSequence, Ramp
from sensorbench.hw.program.schedule import PACKINGS, FreeClock, Idle, Schedule
from sensorbench.hw.program.steps import Dac, Returns, Steps, TimingProgram

PINS = {"marker": 0, "clocks": range(1, 4), "bus": range(4, 48)}
BUS = (1 << 48) - 16
INPUTS = {"never": 0, "echo": 7}


def random_score(rng, reading=True):
    """The marker is high in its first step alone."""
    rows, loops, extras = [(1, 1, 0, 0)], [], {}

    def block(around):
        for _ in range(rng.choice([1, 1, 2, 3] if around else [2, 3])):
            if len(around) < 4 and rng.random() < 0.55:
                start, turns = len(rows), rng.choice([2, 2, 3, 5])
                block([*around, turns])
                loops.append(Loop(start, len(rows), turns, len(around)))
                continue
            counts, ramp = [], None
            for pin in rng.sample([4, 17, 29, 40], rng.randrange(4) if around else 0):
                level = rng.randrange(len(around))
                wrap, coding = rng.randint(around[level], 8), rng.choice(list(Coding))
                counts.append(
                    Count(pin, level, rng.randrange(wrap), wrap, rng.random() < 0.5, coding)
                )
            if around and rng.random() < 0.5:
                slope = rng.randint(-(1 << 26), 1 << 26)
                ramp = Ramp(rng.randrange(len(around)), rng.getrandbits(16), slope)
            released = rng.getrandbits(48) & BUS * (rng.random() < 0.2)
            if any(extra := Extra(released, tuple(counts), ramp)):
                extras[len(rows)] = extra
            reads = rng.choice([0, 0, 1, 1, 3]) * reading
            lines = rng.getrandbits(48) & rng.getrandbits(48) & BUS * (rng.random() < 0.7)
            clocks = rng.choice([1, 1, 1, 2, 3]) * max(reads, 1)
            rows.append((clocks, lines, rng.randint(5000, 60000), reads))

    block([])
    # Whole periods of every free clock, and a sample in the last clock.
    spare = 12 * rng.choice([1, 4]) - len(clock_by_clock(_score(rows, loops, extras))) % 12
    rows.append((spare, 0, 0, int(reading)))
    return _score(rows, loops, extras)


def _score(rows, loops, extras):
    return LoopedSequence(Steps(*np.array(rows).T), tuple(loops), extras)


def random_program(seed):
    rng = random.Random(seed)
    frame = random_score(rng)
    periods = rng.sample([2, 3, 4, 6, 12], rng.randrange(4))
    start = rng.randrange(frame.samples)
    window = range(start, rng.randint(start + 1, frame.samples))
    schedule = Schedule(
        frame,
        random_score(rng, reading=False) if rng.random() < 0.5 else None,
        tuple(FreeClock(k, n, *rng.sample(range(n), 2)) for k, n in enumerate(periods, 1)),
        Idle(rng.getrandbits(48) & BUS, rng.getrandbits(48) & BUS) if rng.random() < 0.5 else None,
        continuous=frame.clocks >= 32 and rng.random() < 0.6,
        packing=rng.choice(PACKINGS),
        window=window if rng.random() < 0.3 and len(window) < frame.samples else None,
    )
    return program_of(schedule)


def program_of(schedule):
    return TimingProgram(schedule, 10**8, PINS, Dac(16, 1.0), (), 16, Returns(INPUTS))


def step_by_step(score):
    """(row, lines, released, DAC code) for each step, as the manual has the controller play it."""
    row, turns, played = 0, [0] * 4, []
    while row < len(score.table):
        released, counts, ramp, _ = score.extras.get(row, Extra())
        lines, code = int(score.table.lines[row]), int(score.table.dac_codes[row])
        for pin, level, first, wrap, down, coding in counts:
            n = (first + turns[level] * (-1 if down else 1)) % wrap
            lines |= {Coding.BINARY: n, Coding.GRAY: n ^ n // 2, Coding.ONE_HOT: 2**n}[
                coding
            ] << pin
        if ramp:
            code += (ramp.fraction + ramp.slope * turns[ramp.level]) // 65536
        played.append((row, lines, released, code))
        row += 1
        for loop in sorted((o for o in score.loops if o.stop == row), key=lambda o: -o.level):
            turns[loop.level] = (turns[loop.level] + 1) % loop.turns
            if turns[loop.level]:
                row = loop.start
                break
    return played


def clock_by_clock(score):
    """(lines as pull-ups leave them, DAC code, address) for each clock."""
    clocks, address = [], 0
    for row, lines, released, code in step_by_step(score):
        reads = int(score.table.reads[row])
        for _ in range(max(reads, 1)):
            clocks += [(lines | released, code, address)] * (
                score.table.clocks[row] // max(reads, 1)
            )
            address += reads > 0
    return clocks
