"""What to record of the pins, in a program's own names, and as the recorder is told it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensorbench.core.analysis.wording import format_time
from sensorbench.core.model.sequenced import SequencedChip
from sensorbench.core.model.waveforms import DAC_NAME
from sensorbench.hw.errors import InputError
from sensorbench.hw.pin_record import ALL_SIGNALS, DAC, DATA, INPUT, LOW_32, PORT, Edge, Trigger
from sensorbench.hw.program.loops import LoopedSequence
from sensorbench.hw.program.steps import TimingProgram

BEFORE_SHARE = 0.25
MOST_LINES = 0xFFFF


@dataclass(frozen=True)
class TriggerRequest:
    """The trigger is at `clock` from the start of the phase or the row, or else of the frame.

    With an `edge`, it is that signal's first from then on.
    """

    phase: str = ""
    row: int | None = None
    clock: int = 0
    edge: str = ""
    rising: bool = True
    left_out: Collection[str] = ()
    before_share: float = BEFORE_SHARE  # Of the recorder's entries.
    part: str = ""  # Of a configuration's `parts`, to play in place of the frame.


def recorded_signals(program: TimingProgram) -> dict[str, int | range]:
    """Give each signal's numbers in the recorder, by name: outputs, then inputs."""
    returns, signals = program.returns, dict(program.pins)
    if program.dac.bits:
        signals[DAC_NAME] = range(DAC, DAC + min(program.dac.bits, INPUT - DAC))
    width = min(program.data_lines, *returns.replies.values(), DAC - DATA)
    answers: dict[str, int | range] = {}
    if width:
        answers[returns.data] = range(DATA, DATA + width) if width > 1 else DATA
    answers |= {name: DATA + line for name, line in returns.replies.items()}
    answers |= {name: INPUT + line for name, line in returns.inputs.items()}
    answers |= {name: PORT + line for line, name in enumerate(returns.port)}
    # Data lines that share their pins with the controller's are other pads.
    return signals | {f"{name}_in" if name in signals else name: at for name, at in answers.items()}


def wires(program: TimingProgram) -> dict[str, int]:
    """Name each single line, with a bus's as `name[0]` and so on."""
    found = {}
    for name, at in recorded_signals(program).items():
        if isinstance(at, int):
            found[name] = at
        elif at.start != DAC:
            found |= {f"{name}[{bit}]": signal for bit, signal in enumerate(at)}
    return found


def mask_of(at: int | range) -> int:
    return 1 << at if isinstance(at, int) else (1 << at.stop) - (1 << at.start)


def trigger_for(
    chip: SequencedChip[Any], program: TimingProgram, wish: TriggerRequest, entries: int
) -> Trigger:
    """Make the trigger for a recorder of this capacity."""
    if not 0 <= wish.before_share <= 1:
        raise InputError("The share before the trigger must be from 0 to 1.")
    if wish.phase and wish.row is not None:
        raise InputError("A phase and a row are two moments. Give one of them.")
    signals, frame = recorded_signals(program), program.frame
    for name in wish.left_out:
        _check_known("signal", name, signals)
    # Pads that the chip does not use may float, and would fill the recorder.
    kept = sum({mask_of(at) for name, at in signals.items() if name not in wish.left_out})
    start, edge = 0, None
    if wish.phase:
        phases = {phase.name: phase.start for phase in program.phases[::-1]}
        _check_known("phase", wish.phase, [phase.name for phase in program.phases])
        start = int(frame.starts_clocks(np.array([phases[wish.phase]]))[0])
    if wish.row is not None:
        start, edge = _row(chip, program, wish, wish.row)
    if wish.edge:
        _check_known("line", wish.edge, lines := wires(program))
        edge = Edge(lines[wish.edge], wish.rising)
    if edge and (needed := 1 << edge.signal | bool(edge.line) << PORT + 2) & ~kept:
        name = next(name for name, at in signals.items() if mask_of(at) & needed & ~kept)
        raise InputError(f"The trigger needs {name}, which is left out. Record it too.")
    if not 0 <= (clock := start + wish.clock) < frame.clocks:
        raise InputError(
            f"The trigger is at {format_time(clock / program.clock_hz)}, outside the frame. "
            f"Give a time from 0 to under {format_time(program.frame_s)}."
        )
    step = frame.places_at(np.array([clock]))
    if (within := clock - int(frame.starts_clocks(step)[0])) > LOW_32:
        raise InputError(f"The trigger is over {LOW_32} clocks into its step. Give an earlier one.")
    after = min(max(round(entries * (1 - wish.before_share)), 1), entries - 1)
    return Trigger(int(step[0]), within, after, edge, ALL_SIGNALS & ~kept)


def _row(
    chip: SequencedChip[Any], program: TimingProgram, wish: TriggerRequest, row: int
) -> tuple[int, Edge | None]:
    """A row begins where the reads of the one before it end, or with a port's line valid."""
    if wish.part or not 0 <= row < chip.shape[0]:
        rows = "Only a frame has rows" if wish.part else f"Give 0 to {chip.shape[0] - 1}"
        raise InputError(f"There is no row {row}. {rows}.")
    (line, lines), frame = chip.row_place(row), program.frame
    if port := program.schedule.port:
        if wish.edge or wish.clock or line >= MOST_LINES:
            raise InputError("This sensor times its rows itself. Give a row with no edge or time.")
        return 0, Edge(PORT + 1, not port.line_valid_low, line + 1)
    each = frame.samples // lines
    if line:
        return _read_span(frame, line * each - 1)[1], None
    lead = _read_span(frame, each)[0] - _read_span(frame, each - 1)[1] if lines > 1 else 0
    return max(_read_span(frame, 0)[0] - lead, 0), None


def _read_span(frame: LoopedSequence, sample: int) -> tuple[int, int]:
    """Find the start and the end of the reads, in clocks."""
    played = frame.at(frame.places_of(frame.table.reads > 0))
    ends = np.cumsum(reads := played.steps.reads)
    at = int(np.searchsorted(ends, sample, "right"))
    period = int(played.steps.clocks[at] // reads[at])
    start = int(played.starts_clocks[at] + (sample - ends[at] + reads[at]) * period)
    return start, start + period


def _check_known(what: str, name: str, names: Collection[str]) -> None:
    if name not in names:
        raise InputError(
            f"There is no {what} '{name}'. Choose from {', '.join(dict.fromkeys(names))}."
        )
