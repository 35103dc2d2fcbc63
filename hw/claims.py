"""Keeping a second program on this computer away from a board or an instrument that is in use."""

import hashlib
import ipaddress
import logging
import socket
import tempfile
import threading
from collections import Counter
from pathlib import Path

from filelock import FileLock, Timeout

from sensorbench.hw.errors import BusyError

log = logging.getLogger(__name__)

_locks: dict[str, FileLock] = {}
_holders: Counter[str] = Counter()
_turn = threading.Lock()


class Claims:
    """The system ends a claim with its process, so a crash leaves none behind."""

    def __init__(self) -> None:
        self._keys: set[str] = set()

    def take(self, key: str, name: str) -> None:
        with _turn:
            if key not in self._keys:
                if not _holders[key]:
                    _locks[key] = _locked(key, name)
                _holders[key] += 1
                self._keys.add(key)

    def give_up(self) -> None:
        with _turn:
            while self._keys:
                _holders[key := self._keys.pop()] -= 1
                if not _holders[key]:
                    _locks.pop(key).release()


def host_address(host: str) -> str:
    """One spelling for all names of a host."""
    try:
        found = {str(entry[4][0]) for entry in socket.getaddrinfo(host.strip("[]"), None)}
    except (OSError, UnicodeError):
        return host.lower()
    first = min(map(ipaddress.ip_address, found), key=lambda ip: (ip.version, int(ip)))
    return str(first)


def _locked(key: str, name: str) -> FileLock:
    digest = hashlib.sha256(key.encode()).hexdigest()[:24]
    path = Path(tempfile.gettempdir()) / f"sensorbench-{digest}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)  # Other users' programs count too.
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise BusyError(
            f"{name} is in use by another sensorbench window, command or script. "
            "Close that one first."
        ) from None
    except (OSError, NotImplementedError) as error:
        log.warning("%s cannot be locked, so let no other program use it: %s", name, error)
    return lock
