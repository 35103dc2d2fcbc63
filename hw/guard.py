"""The one handler of the signals that end a program, which must not leave an output on."""

import _thread
import atexit
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from sensorbench.hw.errors import CancelledError

# Those that report a crash are left out: no Python code can run after one.
_NAMES = "INT TERM HUP QUIT BREAK USR1 USR2 ALRM VTALRM PROF XCPU PWR STKFLT POLL"
_REAL_TIME = range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1)
_NAMED = (getattr(signal, f"SIG{name}", 0) for name in _NAMES.split())
ENDING = (*filter(None, _NAMED), *_REAL_TIME)
CONSOLE_ENDINGS = 2, 5, 6  # Windows: the console closes, the user logs off, the system stops.
CONSOLE_GRACE_S = 1.0  # Of the 5 s that Windows allows, for the program to end by itself.

log = logging.getLogger(__name__)

_shutdowns: list[Callable[[], object]] = []
_actions: list[Callable[[int], object]] = []
_earlier: dict[int, Any] = {}
_is_armed = False
_console_handler: Any = None

hurry = threading.Event()  # The process is about to be killed, so nothing may wait.


def arm() -> None:
    """Install the handlers, so that a signal that would kill switches the outputs off."""
    global _is_armed
    _install()
    if not _is_armed:
        _is_armed = True
        atexit.register(shut_down)  # For a script that never closes its bench.
        _watch_console()


def hold(shutdown: Callable[[], object], first: bool = False) -> None:
    """Call this before an output goes on. `shutdown` runs at the end, unless it is released."""
    if hurry.is_set():
        raise CancelledError("The program is ending.")
    arm()
    if shutdown not in _shutdowns:
        _shutdowns.insert(0 if first else len(_shutdowns), shutdown)


def release(shutdown: Callable[[], object]) -> None:
    with suppress(ValueError):
        _shutdowns.remove(shutdown)


def shut_down() -> None:
    """Switch off all that is held, whatever fails on the way."""
    with undisturbed():
        for shutdown in _shutdowns.copy():
            try:
                shutdown()
            except Exception:
                log.exception("An output may still be on: switch it off by hand.")
            release(shutdown)


@contextmanager
def on_ending_signal(action: Callable[[int], object]) -> Iterator[None]:
    """Call `action` for each ending signal in this block. Only on the main thread."""
    if not _is_main_thread():
        yield
        return
    depth = len(_actions)
    try:
        _actions.append(action)
        _install()
        yield
    finally:
        del _actions[depth:]
        if not (_actions or _is_armed):
            for number in list(_earlier):
                signal.signal(number, _earlier.pop(number))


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


def console_closes(event: int) -> bool:
    """Windows calls this on a thread of its own, and kills the process when it returns."""
    if event not in CONSOLE_ENDINGS:
        return False
    hurry.set()
    _thread.interrupt_main(signal.SIGTERM)
    deadline_s = time.monotonic() + CONSOLE_GRACE_S
    while _shutdowns and time.monotonic() < deadline_s:
        time.sleep(0.01)
    shut_down()
    return True


def _handle(number: int, frame: FrameType | None) -> None:
    if _actions:
        _actions[-1](number)
        return
    if not threading.main_thread().is_alive():  # Python is exiting, and would skip `shut_down`.
        shut_down()
    if callable(earlier := _earlier.get(number)):
        earlier(number, frame)
    elif earlier != signal.SIG_IGN:
        raise SystemExit(128 + number)


def _install() -> None:
    """Other signals than these two stay with a program that handles or ignores them."""
    for number in ENDING if _is_main_thread() else ():
        found = signal.getsignal(number)
        is_ours = number in (signal.SIGINT, signal.SIGTERM) or found == signal.SIG_DFL
        if is_ours and found is not _handle:
            _earlier[number] = signal.SIG_DFL if found is None else found
            signal.signal(number, _handle)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _watch_console() -> None:
    global _console_handler
    if sys.platform == "win32":
        import ctypes
        from ctypes import wintypes

        _console_handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(console_closes)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(_console_handler, True)
