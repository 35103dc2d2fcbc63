"""A register table as a spreadsheet has it, read as the keys of a chip file's fields."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sensorbench.core.io.csv_tables import TITLE_ROWS, plain_heading
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import read_text

LIMIT_MB = 4
# For each column the headings that it may have, the likeliest first.
HEADINGS = {
    "name": "field fieldname bitfield bitname name registername regname register signal",
    "register": "registername regname register name",
    "address": "address addr registeraddress regaddr regaddress offset adr register reg",
    "bits": "bits bit bitrange range position bitposition",
    "msb": "msb",
    "lsb": "lsb bitoffset startbit",
    "width": "width bitwidth length size",
    "default": "default defaultvalue reset resetvalue por init value",
    "access": "access rw type mode",
    "help": "help description function comment notes",
    "choices": "choices values options enum",
    **{key: key for key in ("port", "step", "zero", "identity", "slew", "unit")},
    "min": "min minimum",
    "max": "max maximum",
}
ACCESS = dict.fromkeys(("r", "ro", "read", "readonly"), "read")
ACCESS |= dict.fromkeys(("w", "wo", "write", "writeonly", "w1c", "sc", "rwsc", "rw1c"), "write")
RESERVED = "reserved_"
BLANKS = "", "-", "–", "—", "n/a", "na", "x"
_RESERVED = re.compile(r"(reserved|rsvd|rsv|unused|not_used|rfu)(_?\d+)?|", re.IGNORECASE)
_BASED = re.compile(r"(?:\d*'|0)([xhbd])([0-9a-f]+)|[$#]([0-9a-f]+)|([0-9a-f]+)h")
_CHOICE = re.compile(r"\s*(\w+|\d*'\w+)\s*[=:]\s*(.+?)\s*")


class RegisterRow(NamedTuple):
    line: int
    name: str
    keys: dict[str, Any]


def read_fields(path: Path) -> list[RegisterRow]:
    """A row with no address belongs to the register above. Reserved bits keep their default."""
    table = _Table(path)
    rows: list[RegisterRow] = []
    address: object = None
    register, names = "", set[str]()
    for line, cells in table.rows:
        table.line = line
        if len(cells) < 2 or not cells.keys() & {"address", "bits", "lsb", "default"}:
            continue  # A heading between registers, or a footnote.
        if cells.get("address"):
            parts = re.split(r"\s*[,;/]\s*|\s+(?=0x)", cells["address"])
            found = [table.whole(part, "address") for part in parts]
            address, register = found if found[1:] else found[0], cells.get("register", "")
        keys = {"port": cells.get("port"), "address": address, "bits": table.bits(cells)}
        keys |= table.values(cells)
        name = _identifier(cells.get("name") or register)
        if _RESERVED.fullmatch(name):
            name = f"{RESERVED}{line}"
        elif name in names:
            name = _identifier(f"{register if register.lower() != name else ''} {name}")
            name = f"{name[:32]}_{line}" if name in names else name
        names.add(name)
        rows.append(
            RegisterRow(line, name, {k: v for k, v in keys.items() if v not in (None, "", {})})
        )
    if not rows:
        raise InputError(f"{path} has no fields under its header. Fill it in.")
    kept = _without_heads(rows)
    return [row for row in kept if row.keys.get("default") or not row.name.startswith(RESERVED)]


def _without_heads(rows: list[RegisterRow]) -> Iterator[RegisterRow]:
    """A row for a whole register gives its default to the fields below it that have none."""
    head: RegisterRow | None = None
    for row, after in zip(rows, [*rows[1:], None], strict=True):
        if "bits" not in row.keys:
            head = row if after and "bits" in after.keys and _place(after) == _place(row) else None
        elif head and _place(head) == _place(row) and isinstance(head.keys.get("default"), int):
            ends = [int(end) for end in str(row.keys["bits"]).split(" to ")]
            row.keys.setdefault("default", head.keys["default"] % (2 << ends[0]) >> ends[-1])
        if row is not head:
            yield row


def _place(row: RegisterRow) -> object:
    return row.keys.get("port"), row.keys.get("address")


def _identifier(text: str) -> str:
    name = re.sub(r"\W+", "_", re.sub(r"\[[\d:\s]*\]", "", text)).strip("_").lower()
    return ("r" * name[:1].isdigit() + name)[:40]


class _Table:
    def __init__(self, path: Path) -> None:
        self._path, self.line = path, 0
        self._hexadecimal: set[str] = set()  # The columns whose plain numbers are.
        try:
            self.rows = [*self._read(read_text(path, LIMIT_MB))]
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV table: {error}. Save it as CSV.") from None
        for key in ("address", "default"):
            cells = (cells.get(key, "").lower() for _, cells in self.rows)
            if any(re.fullmatch("(?!0b[01]+$)[0-9]*[a-f][0-9a-f]*", cell) for cell in cells):
                self._hexadecimal.add(key)

    def _read(self, text: str) -> Iterator[tuple[int, dict[str, str]]]:
        for delimiter in ",;\t|":
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            for header, _ in zip(reader, range(TITLE_ROWS), strict=False):
                if places := self._places(header):
                    for row in reader:
                        if row != header and not "".join(row[:1]).startswith("# "):
                            cells = {
                                k: " ".join(row[at].split())
                                for k, at in places.items()
                                if at < len(row)
                            }
                            yield (
                                reader.line_num,
                                {k: v for k, v in cells.items() if v.lower() not in BLANKS},
                            )
                    return
        raise InputError(
            f"{self._path} has no header row with the columns name and address. Add one; bits, "
            "default, access, choices, min, max, step and help may follow."
        )

    def _places(self, header: list[str]) -> dict[str, int]:
        plain = [
            re.sub("(in)?hex(adecimal)?|dec(imal)?$", "", plain_heading(cell)) for cell in header
        ]
        places: dict[str, int] = {}
        for key in ("name", "address", *HEADINGS):
            free = [plain.index(word) for word in HEADINGS[key].split() if word in plain]
            if free := [at for at in free if at not in places.values()]:
                places.setdefault(key, free[0])
        if "name" not in places or not places.keys() & {"address", "bits", "lsb"}:
            return {}
        self._hexadecimal = {key for key, at in places.items() if "hex" in header[at].lower()}
        return places

    def whole(self, text: str, column: str) -> int:
        if (number := self._number(text, column)) is None:
            raise self._wrong(column, text, "Give a whole number, as in 42 or 0x2A")
        return number

    def bits(self, cells: dict[str, str]) -> int | str | None:
        if "lsb" in cells:
            low = self.whole(cells["lsb"], "lsb")
            top = low + self.whole(cells.get("width", "1"), "width") - 1
            ends = [self.whole(cells["msb"], "msb") if "msb" in cells else top, low]
        elif text := cells.get("bits"):
            ends = [int(end) for end in re.findall("[0-9]{1,5}", text)]
            # A spreadsheet takes 7:4 for a time of day, and saves it as 07:04:00.
            ends = ends[:2] if re.fullmatch(r"\d+:\d\d:00( AM)?", text) else ends
            if not 1 <= len(ends) <= 2 or re.search(
                "[a-z]{3}", re.sub("bits?|downto", "", text.lower())
            ):
                raise self._wrong("bits", text, "Give 3 or 7:4, in a column that is kept as text")
            if len(ends) == 1 and "width" in cells:
                ends.append(ends[0] + self.whole(cells["width"], "width") - 1)
        elif "width" in cells:
            ends = [self.whole(cells["width"], "width") - 1, 0]
        else:
            return None
        return ends[0] if min(ends) == max(ends) else f"{max(ends)} to {min(ends)}"

    def values(self, cells: dict[str, str]) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for key in ("default", "min", "max", "step", "zero", "slew", "identity"):
            if text := cells.get(key):
                number, unit = self._number(text, key), cells.get("unit", "")
                is_bare = unit and re.fullmatch(r"[-+\d.,eE]+", text)
                keys[key] = f"{text} {unit}" if is_bare else text if number is None else number
        keys["access"] = ACCESS.get(plain_heading(cells.get("access", "")))
        keys["help"] = cells.get("help", "")
        if choices := self._choices(cells.get("choices", "")):
            keys["choices"] = choices
        else:
            keys["help"] = f"{keys['help']} {cells.get('choices', '')}".strip()
        return keys

    def _choices(self, text: str) -> dict[str, int]:
        """Read choices such as "0: off, 1: on" or "off|on". None if they are not all words."""
        parts = re.split(r"[;,|]\s*(?=[\w']+\s*[=:])|\s+(?=[01]+\s*[=:])", text)
        if all(pairs := [_CHOICE.fullmatch(part) for part in parts]):
            codes = [pair[1] for pair in pairs if pair]
            is_binary = all(re.fullmatch("[01]{2,}", code) for code in codes)
            numbers = [self._number("0b" * is_binary + code, "choices") for code in codes]
            names = [pair[2] for pair in pairs if pair]
        else:
            names = re.split(r"\s*[;|]\s*", text)
            numbers = [*range(len(names))]
        named = {name: n for name, n in zip(names, numbers, strict=True) if n is not None}
        are_words = not any(re.fullmatch(r"[-+\d.,\s]*", name) for name in names)
        return named if are_words and len(named) == len(names) > 1 else {}

    def _number(self, text: str, column: str) -> int | None:
        text = re.sub(r"[_\s]", "", text.lower())[:60].removeprefix("r" * (column == "address"))
        try:
            if column in self._hexadecimal and re.fullmatch("[0-9a-f]+", text):
                return int(text, 16)
            if found := _BASED.fullmatch(text):
                base = {"b": 2, "d": 10}.get(found[1], 16)
                return int(found[2] or found[3] or found[4], base)
            return int(text)
        except ValueError:
            return None

    def _wrong(self, column: str, text: str, remedy: str) -> InputError:
        return InputError(f"{self._path}, line {self.line}: {column} is '{text[:40]}'. {remedy}.")
