"""The simulator as a link. It is a process of its own, whose time passes only when it is asked."""

import logging
import os
import select
import struct
import subprocess
import threading
from collections import deque
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import IO

import numpy as np

from sensorbench.hw.arrays import Words
from sensorbench.hw.errors import BoardError, LinkError
from sensorbench.hw.links.link import Link
from sensorbench.hw.program.steps import TimingProgram
from sensorbench.hw.registers import Register
from sensorbench.hw.simulator.build import build
from sensorbench.hw.simulator.wiring import wiring

Request = IntEnum("Request", "READ WRITE RUN SET_LIGHT WIRE IDLE", start=0)  # As in harness.cpp.
STATE = struct.Struct("=QQ")
BURST_WORDS = 4096
RUN_US = 20_000  # Of the host's time, for each wait.
SILENCE_S = 60
LOGGED_LINES = 200
UNIT_LIGHT = 32768
NO_WORDS = np.zeros(0, dtype=np.uint32)

log = logging.getLogger(__name__)


class SimulatorLink(Link):
    slack = 0.01

    def __init__(self, name: str, files: list[Path], top: str, vcd: Path | None = None) -> None:
        super().__init__(name, 0, BURST_WORDS)
        self._files, self._top, self._vcd = files, top, vcd
        self._process: subprocess.Popen[bytes] | None = None
        self._program: TimingProgram | None = None
        self._printed = deque[str](maxlen=5)
        self._now_ps = self._light = 0
        self._running = False
        self._start()

    def wire(self, program: TimingProgram) -> None:
        before, self._program = self._program, program
        if not before or _signals(before) != _signals(program):
            try:
                self._ask(Request.WIRE, 0, wiring(self._ports, program))
            except BaseException:
                self._program = before
                raise

    def set_light(self, level: float) -> None:
        self._light = min(round(level * UNIT_LIGHT), 0xFFFF)
        if self._process:
            self._ask(Request.SET_LIGHT, self._light)

    def now_s(self) -> float:
        return self._now_ps * 1e-12

    def wait(self, seconds: float) -> None:
        watched = Register.FRAMES_STORED if self._running else Register.SHIFT_DONE
        self._ask(Request.RUN, 2 * watched, count=RUN_US)

    def idle(self, clocks: int) -> None:
        """Let so many pass with the bus silent."""
        self._ask(Request.IDLE, clocks)

    def close(self) -> None:
        if process := self._process:
            self._process, self._running = None, False
            assert process.stdin
            with process, suppress(OSError):
                process.stdin.close()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)
                process.kill()
                self._listener.join()

    def _read(self, word: int, count: int) -> Words:
        return self._ask(Request.READ, word, count=count)

    def _write(self, word: int, words: Words) -> None:
        # Until a program runs, the controller knows nothing of which pins to release.
        if is_run := word == 2 * Register.RUN:
            self._running = False
        self._ask(Request.WRITE, word, words)
        self._running |= is_run and bool(words[0])

    def _resynchronise(self) -> None:
        pass

    def _start(self) -> None:
        made = build(self._files, self._top, traces=bool(self._vcd))
        self._ports, pipe = made.ports, subprocess.PIPE
        self._printed.clear()
        self._process = subprocess.Popen(
            [made.program, self._vcd] if self._vcd else made.program,
            cwd=self._files[0].parent,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,  # Ctrl+C is for us, and we still want to tidy up.
        )
        self._listener = threading.Thread(
            target=self._listen, args=[self._process.stderr], daemon=True
        )
        self._listener.start()
        self._ask(Request.SET_LIGHT, self._light)
        if self._program:
            self._ask(Request.WIRE, 0, wiring(self._ports, self._program))

    def _listen(self, printed: IO[bytes]) -> None:
        for number, line in enumerate(iter(lambda: printed.readline(500), b"")):
            self._printed.append(text := line.decode(errors="replace").rstrip())
            if number < LOGGED_LINES:
                log.info("The design says: %s", text)

    def _ask(
        self, request: Request, address: int, words: Words = NO_WORDS, count: int = 0
    ) -> Words:
        if not self._process:
            self._start()
        assert self._process
        assert self._process.stdin
        head = np.array([request, address, count or len(words)], dtype=np.uint32)
        try:
            with suppress(BrokenPipeError):
                self._process.stdin.write(head.tobytes() + words.astype(np.uint32).tobytes())
                self._process.stdin.flush()
            reply = self._receive(STATE.size + 4 * count * (request == Request.READ))
        except BaseException:
            self.close()  # Half a reply would be taken for the next.
            raise
        self.statistics.bytes_sent += 4 * len(words)
        self.statistics.bytes_received += len(reply)
        self._now_ps, clashes = STATE.unpack_from(reply)
        if clashes and self._running:
            self._running = False
            raise self._clash(clashes)
        return np.frombuffer(reply, dtype=np.uint32, offset=STATE.size)

    def _receive(self, size: int) -> bytearray:
        assert self._process
        assert self._process.stdout
        reply, port = bytearray(), self._process.stdout.fileno()
        while len(reply) < size:
            if not select.select([port], [], [], SILENCE_S)[0]:
                raise LinkError(
                    f"The simulation at {self.name} hangs. Look for a loop with no delay in it."
                )
            if not (part := os.read(port, size - len(reply))):
                self.close()
                raise BoardError(
                    f"The simulation at {self.name} has ended: {' '.join(self._printed)} "
                    "Correct the design, and take any $finish out."
                )
            reply += part
        return reply

    def _clash(self, clashes: int) -> BoardError:
        assert self._program
        names = [
            name
            for name, pin in self._program.pins.items()
            if any(clashes >> k & 1 for k in (pin if isinstance(pin, range) else [pin]))
        ]
        return BoardError(
            f"{' and '.join(names)} has two drivers: the controller and the design drive it to "
            f"different levels, by {self.now_s() * 1e6:.2f} µs. Put it in `release` for the steps "
            "in which the die drives it."
        )


def _signals(program: TimingProgram) -> object:
    return program.clock_hz, program.pins, program.dac, program.returns, program.schedule.waits_on
