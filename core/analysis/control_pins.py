"""Which control pins are stuck or shorted, from the levels that were sent and read back."""

from collections.abc import Mapping, Sequence

import numpy as np

from sensorbench.hw.arrays import Ints

_SHORT = "Switch off, and probe between them at the header and at the die."


def pin_findings(sent: Ints, driven: Ints, seen: Ints, names: Mapping[int, str]) -> list[str]:
    """Each array has a word of bits for each state of the pins."""

    def listed(pins: Sequence[int], between: str = " and ") -> str:
        return between.join(f"{pin} ({names[pin]})" for pin in pins)

    def reads_like(pin: int, other: int) -> bool:
        parted = (sent >> pin ^ sent >> other) & driven >> pin & driven >> other & 1
        return bool(parted.any() and not ((seen >> pin ^ seen >> other) & 1).any())

    # Released or not, a stuck pin keeps its level, and a shorted one has its partner's.
    wrong = (sent ^ seen) & driven
    faulty = [pin for pin in sorted(names) if (wrong >> pin & 1).any()]
    moving = [pin for pin in sorted(names) if np.ptp(seen >> pin & 1)]
    findings, named = [], set()
    for pin in (pin for pin in faulty if pin not in named):
        alike = [other for other in moving if pin in moving and reads_like(pin, other)]
        if partners := [other for other in alike if other in faulty]:
            named.update(partners)
            findings.append(f"Control pins {listed([pin, *partners])} are shorted. {_SHORT}")
        elif alike:
            pair = sorted([pin, *alike])
            which = (
                listed(pair) if len(pair) == 2 else f"{listed([pin])} and {listed(alike, ' or ')}"
            )
            findings.append(f"Control pins {which} are shorted. {_SHORT}")
        elif pin not in moving:
            level, rail = ("high", "a supply") if seen[0] >> pin & 1 else ("low", "ground")
            still = [o for o in names if o not in moving and reads_like(pin, o) and o not in faulty]
            findings.append(
                f"Control pin {listed([pin])} is stuck {level}. Switch off, and probe it for a "
                f"short to {' or '.join([rail, *(f'pin {listed([other])}' for other in still)])}."
            )
        else:
            findings.append(
                f"Control pin {listed([pin])} reads wrong in {int((wrong >> pin & 1).sum())} of "
                f"{len(seen)} states. Probe it for a second driver, such as a data line."
            )
    return findings
