"""Natural order: frame 2 before frame 10, and 0.05 before 0.5."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import TypeVar

T = TypeVar("T")

# A number with two marks, as in a date, is several whole ones.
_DECIMAL = re.compile(
    r"((?:(?<![^_ =(])-)?(?:(?<!\d[.,])(?<!\d)\d+[.,]\d+(?![.,]?\d)|\d+)(?:e[-+]\d\d?(?!\d))?)",
    re.ASCII,
)
_WHOLE = re.compile(r"(\d+)", re.ASCII)


def in_natural_order(items: Iterable[T], name: Callable[[T], str] = str) -> list[T]:
    def keys(number: re.Pattern[str]) -> list[tuple[str | Decimal, ...]]:
        return [
            tuple(
                Decimal(part.replace(",", ".")) if place % 2 else part
                for place, part in enumerate(number.split(name(item).lower()))
            )
            for item in found
        ]

    found = sorted(items, key=name)
    decimal, whole = keys(_DECIMAL), keys(_WHOLE)
    # Where both 1.1 and 1.10 occur, what follows the point is a count.
    best = decimal if len(set(zip(decimal, whole, strict=True))) == len(set(decimal)) else whole
    return [found[place] for place in sorted(range(len(found)), key=best.__getitem__)]
