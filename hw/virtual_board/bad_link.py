"""A link's faults, for a virtual board to commit on purpose."""

import random
from collections import Counter


class BadLink:
    """One direction. Each message has the chance `share` of meeting a fault."""

    def __init__(self, share: float, seed: int, datagrams: bool) -> None:
        self.committed: Counter[str] = Counter()
        self.share = share
        self._random = random.Random(seed)
        self._faults = ["lost", "doubled", "late", "corrupted"]
        if not datagrams:
            self._faults += ["byte lost", "byte doubled"]
        self._held: list[bytes] = []

    def carry(self, message: bytes) -> list[bytes]:
        """What arrives. A late message comes after a later one."""
        if not message:
            return []
        arriving, self._held = [message, *self._held], []
        if self._random.random() >= self.share:
            return arriving
        fault, at = self._random.choice(self._faults), self._random.randrange(len(message))
        self.committed[fault] += 1
        flipped = bytes([message[at] ^ 1 << self._random.randrange(8)])
        self._held = [message] if fault == "late" else []
        arriving[:1] = {
            "doubled": [message, message],
            "corrupted": [message[:at] + flipped + message[at + 1 :]],
            "byte lost": [message[:at] + message[at + 1 :]],
            "byte doubled": [message[: at + 1] + message[at:]],
        }.get(fault, [])
        return arriving
