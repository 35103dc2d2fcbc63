"""The signals that end a program, which must not leave a lamp on."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Those that report a crash are left out: no Python code can run after one.
_NAMES = "INT TERM HUP QUIT BREAK USR1 USR2 ALRM VTALRM PROF XCPU PWR STKFLT POLL"
_REAL_TIME = range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1)
_NAMED = (getattr(signal, f"SIG{name}", 0) for name in _NAMES.split())
ENDING = (*filter(None, _NAMED), *_REAL_TIME)


def _leave(number: int, _: object) -> None:
    raise SystemExit(128 + number)


def _ours() -> list[int]:
    """Not those that the program around us handles or ignores, as under nohup."""
    if threading.current_thread() is not threading.main_thread():
        return []
    asked = signal.SIGINT, signal.SIGTERM
    return [n for n in ENDING if n in asked or signal.getsignal(n) in (signal.SIG_DFL, _leave)]


def exit_in_good_order() -> None:
    """From now on, a signal that would kill the program runs its clean-up first."""
    for number in _ours():
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _leave)


@contextmanager
def on_ending_signal(action: Callable[[int], object]) -> Iterator[None]:
    """Within, such a signal calls `action` with its number instead. Only on the main thread."""
    earlier = {n: signal.signal(n, lambda number, _: action(number)) for n in _ours()}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Such signals wait until this is over."""
    came: list[int] = []
    try:
        with on_ending_signal(came.append):
            yield
    finally:
        for number in came[:1]:
            signal.raise_signal(number)
