"""Python typed at the live bench. It runs on the bench's thread, like any other procedure."""

import code
import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from types import FrameType
from typing import Any

import numpy as np

from sensorbench.core.bench.run import Run
from sensorbench.core.bench.source import Frame
from sensorbench.hw.errors import BenchError, CancelledError

FILE_NAME = "<console>"


class Console(code.InteractiveConsole):
    def __init__(self) -> None:
        self._names: dict[str, Any] = {"np": np}
        super().__init__(self._names, FILE_NAME)
        self.output = io.StringIO()

    def enter(self, run: Run, line: str) -> bool:
        """Returns whether the statement needs more lines. A cancel ends it at a line or a frame."""
        bench, deliver = run.bench, run.bench.on_frame

        def on_frame(frame: Frame) -> None:
            deliver(frame)
            check()

        def check() -> None:
            if run.operator.cancelled:
                raise CancelledError("Cancelled.")

        def trace(frame: FrameType, _event: str, _value: object) -> Any:
            if frame.f_code.co_filename != FILE_NAME:
                return None
            frame.f_trace_opcodes = True  # A loop on one line starts no new line.
            check()
            return trace

        self._names["bench"], bench.on_frame, earlier = bench, on_frame, sys.gettrace()
        with redirect_stdout(self.output), redirect_stderr(self.output):
            sys.settrace(trace)
            try:
                return self.push(line)
            except SystemExit:
                self.resetbuffer()
                print("Close the window to leave.")
                return False
            finally:
                sys.settrace(earlier)

    def showtraceback(self) -> None:
        error = sys.exception()
        print(error if isinstance(error, BenchError) else f"{type(error).__name__}: {error}")

    def showsyntaxerror(self, *_: Any, **__: Any) -> None:
        self.showtraceback()
