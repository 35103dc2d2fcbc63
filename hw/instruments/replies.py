"""Reading the numbers in an instrument's reply. What is not understood raises ValueError."""

import re
from contextlib import suppress
from typing import NamedTuple

from sensorbench.hw.instruments.commands import Command

OVERLOAD = 9e37  # SCPI's stand-in for a reading out of range.
PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6}
UNITS = {
    "A": "A|ADC|AAC|AMPS?",
    "V": "V|VDC|VAC|VOLTS?",
    "W": "W|WATTS?",
    "lx": "LX|LUX",
    "ohm": "OHMS?4?W?|Ω",
    **{name: re.escape(name) for name in ("Hz", "J", "lm", "fc", "cd", "dBm", "%")},
}
# What a reply may call its value, though the query did not.
LABELS = {"A": "CURR|I|A|ADC|N?DCI|N?DCA", "V": "VOLT|U|V|VDC|N?DCV", "W": "POW|P"}

_FIELD = re.compile(
    r"(?P<header>[:*A-Za-z][\w:?]*?(?:\s*[=:]\s*|\s+|(?=[-+])))?"
    r"(?P<number>[-+]? ?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\d\s.+-]\S*(?: [AD]C)?)?"
)
_WITH_COMMA = re.compile(r"[^,.]*\d,\d+(?P<tail>\s*[^\d,.][^,.]*)?")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(,\d{3})+\.\d+\s*[^\d,]*")
_ERROR = re.compile(r"""[-+]?\d+\s*,\s*["']?[A-Za-z]+[ "'].*""")


class Value(NamedTuple):
    number: float  # In the unit with no prefix.
    unit: str = ""  # A key of UNITS, or else as it was written.
    exponent: int = 0  # Of the prefix that it had.


def fields(reply: str, has_several: bool = False) -> list[str]:
    """Split a reply into values with decimal points. With `has_several`, `12,5` is two."""
    reply = reply.strip("\0\r\n\t ;,").replace("−", "-")
    if _ERROR.fullmatch(reply):
        raise ValueError("an entry of its error queue")
    parts = [part.strip() for part in re.split(r"[;\t]|,\s+", reply)]
    return [field for part in parts for field in _at_commas(part, has_several and len(parts) == 1)]


def value(field: str, query: str) -> Value:
    if not (found := _FIELD.fullmatch(field.strip().strip("\"'"))):
        raise ValueError("no reading")
    number = float(found["number"].replace(" ", ""))
    if abs(number) >= OVERLOAD:
        raise ValueError("no reading, as it is out of range")
    exponent, unit = split_unit(found["unit"] or "")
    if header := (found["header"] or "").strip(" =:?"):
        named = _named_unit(header, query)
        unit = unit or named
    return Value(number * 10.0**exponent, unit, exponent)


def value_or_none(field: str, query: str) -> Value | None:
    with suppress(ValueError):
        return value(field, query)
    return None


def split_unit(text: str) -> tuple[int, str]:
    """The prefix as a power of ten, and the unit. One that is not known stays as it is."""
    head, slash, rest = text.replace(" ", "").partition("/")
    for prefix, word in (("", head), (head[:1], head[1:])):
        for unit, spellings in UNITS.items():
            if re.fullmatch(spellings, word, re.IGNORECASE):
                # SCPI takes no note of case: MA is a milliampere, and only MHZ and MOHM are mega.
                is_mega = prefix == "M" and unit in ("Hz", "ohm")
                if (key := prefix if is_mega else prefix.lower()) in PREFIXES:
                    return PREFIXES[key], unit + slash + rest
    if head in PREFIXES:
        return PREFIXES[head], slash + rest
    return 0, text


def _at_commas(text: str, has_several: bool) -> list[str]:
    if (one := _WITH_COMMA.fullmatch(text)) and (one["tail"] or not has_several):
        is_two = re.search(r"[eE][-+]?\d+,", text)
        return text.split(",") if is_two else [text.replace(",", ".")]
    if not has_several and _THOUSANDS.fullmatch(text):
        raise ValueError("one value with a thousands separator, or else two")
    if "." not in text and text.count(",") > 1:
        if re.fullmatch(r"([-+]?\d+,\d+[eE][-+]?\d+(,|$))+", text):
            return [field.replace(",", ".") for field in re.findall(r"[^,]+,[^,]+", text)]
        if not has_several or re.search(r",0\d", text):
            raise ValueError("unclear, as its commas may be decimal commas")
    return text.split(",")


def _named_unit(header: str, query: str) -> str:
    """The unit that a header implies. It must echo the query, or else name a quantity."""
    nodes, asked = Command(header).header.split(":"), Command(query.replace("?", " ")).header
    units = (u for u, names in LABELS.items() for node in nodes if re.fullmatch(names, node))
    unit = next(units, "")
    numbers = [re.findall(r"\d+", text.split()[0]) for text in (header, query)]
    is_echo = set(nodes) <= set(asked.split(":"))
    if not (unit or is_echo) or (all(numbers) and numbers[0] != numbers[1]):
        raise ValueError("no reading of what was asked")
    return unit
