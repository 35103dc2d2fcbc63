"""Telling what is wrong with the data lines, from words that should have been others."""

import numpy as np

from sensorbench.hw.arrays import Bools, Ints


def commonest(words: Ints) -> int:
    """Take the majority of the pixels, so that a few bad ones do not blame a line."""
    return int(np.bincount(words).argmax())


def _columns(words: Ints, lines: int) -> list[Bools]:
    return [np.asarray(words >> line & 1, dtype=bool) for line in range(lines)]


def likeness(expected: Ints, seen: Ints, lines: int) -> int:
    """How many lines carry the pattern of some line, if not their own."""
    known = {column.tobytes() for column in _columns(expected, lines)}
    return sum(column.tobytes() in known for column in _columns(seen, lines))


def stuck(line: int, high: bool) -> str:
    level, rail = ("high", "the supply") if high else ("low", "ground")
    return (
        f"Data line {line} is stuck {level}. Probe it at the die's pad and at the FPGA "
        f"during read-out, for an open wire or a short to {rail}."
    )


def swapped(line: int, other: int) -> str:
    return (
        f"Data lines {line} and {other} are swapped. Trace both from the die to the FPGA, "
        "and check the gateware's pins."
    )


def line_findings(expected: Ints, seen: Ints, lines: int) -> list[str]:
    """Over the expected words, each line must have a pattern that no other has."""
    should, does = _columns(expected, lines), _columns(seen, lines)
    source = [
        next((other for other in range(lines) if np.array_equal(column, should[other])), None)
        for column in does
    ]
    findings = []
    for line, (column, other) in enumerate(zip(does, source, strict=True)):
        twins = [k for k in range(lines) if k != line and np.array_equal(column, does[k])]
        if other == line:
            continue
        if column.all() or not column.any():
            findings.append(stuck(line, bool(column[0])))
        elif other is not None and source[other] == line:
            if line < other:
                findings.append(swapped(line, other))
        elif other is not None:
            findings.append(
                f"Data line {line} carries bit {other}. Trace it from the die to the FPGA."
            )
        elif np.array_equal(column, ~should[line]):
            findings.append(f"Data line {line} is inverted. Probe both sides of its buffer.")
        elif twins:
            if line < twins[0]:
                findings.append(
                    f"Data lines {line} and {twins[0]} are shorted. "
                    "Measure between them, power off."
                )
        else:
            findings.append(
                f"Data line {line} is wrong in {int((column != should[line]).sum())} of "
                f"{len(column)} patterns. Probe it during read-out, and try slower reads."
            )
    return findings
