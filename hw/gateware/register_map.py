"""Writes the register map of `hw/registers.py` as a Verilog header and as a page of the docs.

After a change, run from the checkout: python -m sensorbench.hw.gateware.register_map
"""

from pathlib import Path

from sensorbench.hw import registers
from sensorbench.hw.image import EXTRA_WORDS
from sensorbench.hw.registers import GATES, Ability, Memory, Mode, Register

HEADER = Path(__file__).with_name("sensorbench_map.vh")
PAGE = Path("docs/reference/registers.md")
ORIGIN = "Made from hw/registers.py by hw/gateware/register_map.py. Do not edit."
CONSTANTS = (
    *("IDENTITY", "VERSION", "KEEP_PLAYING"),
    *("PACKET_WORDS", "PACKET_SAMPLE_WORDS", "RECORD_COLUMN_WORDS"),
)
TABLES = {
    "A step's extras": EXTRA_WORDS,
    "A packet of the stream": registers.PACKET_LAYOUT,
    "A request for packets": registers.REQUEST_LAYOUT,
    "An entry of the recorder": registers.RECORD_LAYOUT,
}


def verilog_header() -> str:
    words = {name: getattr(registers, name) for name in CONSTANTS}
    words |= {f"OPEN_{memory.name}": gate for memory, gate in GATES.items()}
    words |= {f"{type(f).__name__.upper()}_{f.name}": int(f) for f in (*Mode, *Ability)}
    lines = [
        f"// {ORIGIN}",
        *(f"localparam [31:0] {name} = 32'h{value:X};" for name, value in words.items()),
        *(f"localparam [6:0] REG_{entry.name} = {entry.value};" for entry in Register),
        *(f"localparam [22:0] MEM_{entry.name} = 23'h{entry.value:X};" for entry in Memory),
    ]
    return "\n".join(lines) + "\n"


def manual_page() -> str:
    def table(entries: list[tuple[int, registers.Entry]]) -> str:
        rows = (f"| 0x{at:X} | {e.name} | {e.access} | {e.meaning} |\n" for at, e in entries)
        return "| Word | Name | Access | Meaning |\n| --- | --- | --- | --- |\n" + "".join(rows)

    return (
        f"<!-- {ORIGIN} -->\n# Register map, version {registers.VERSION}\n\n"
        "Addresses count 32-bit words from the controller's base. Each register is two words: "
        "its value, then\na check word, which is zlib's CRC-32 of the value's four bytes, low "
        "byte first, started from half\nthe address. A write takes effect only when the right "
        "check word follows it.\n[Board and link](board.md) explains why. Version 1 has the "
        "registers up to SCRATCH, and no EXTRAS.\n\n"
        f"## Registers\n\n{table([(2 * entry, entry) for entry in Register])}\n"
        f"## Memories\n\n{table([(entry.value, entry) for entry in Memory])}"
    ) + "".join(
        f"\n## {title}\n\n| Word | Meaning |\n| --- | --- |\n"
        + "".join(f"| {words} | {meaning} |\n" for words, meaning in layout.items())
        for title, layout in TABLES.items()
    )


if __name__ == "__main__":
    HEADER.write_text(verilog_header(), encoding="utf-8")
    PAGE.write_text(manual_page(), encoding="utf-8")
