"""The keys of a stream's chip file. docs/how-to/streams.md says more of each."""

from typing import Annotated, Literal

from msgspec import Meta, field

from sensorbench.core.io.frames.raw import PACKINGS
from sensorbench.core.sensors.chip_file.keys import Frames, Name, Table
from sensorbench.hw.drivers.loading import MAX_DELAY_FRAMES, MAX_SETTINGS, TIMEOUT_S
from sensorbench.hw.links.query import key

TEXT = "text"
NUMBER_TYPES = {"u8": "<u1", "u16le": "<u2", "u16be": ">u2", "u32le": "<u4", "u32be": ">u4"}

# Text, or a list of byte values and pieces of text.
Bytes = str | tuple[Annotated[int, Meta(ge=0, le=255)] | str, ...]
Count = Annotated[int, Meta(ge=0, le=1 << 20)]
Number = int | float


class CounterTable(Table, frozen=True):
    type: Annotated[
        Literal["u8", "u16le", "u16be", "u32le", "u32be"],
        key("Type", "Its bits, and whether its low or its high byte is first."),
    ]
    at: Annotated[Count, key("Place", "In the header, from 0.")] = 0


class ChecksumTable(Table, frozen=True):
    kind: Annotated[
        Literal["crc32", "crc16-ccitt", "crc16-xmodem", "sum8", "sum16", "xor8"],
        key("Kind", "Of a checksum after the pixels."),
    ]
    byte_order: Annotated[Literal["little", "big"], key("Byte order", "As it is sent.")] = "little"
    starts_at: Annotated[
        Literal["sync", "header", "pixels"], key("Starts at", "The first part that it covers.")
    ] = "header"


class SettingTable(Table, frozen=True):
    value: Annotated[Number, key("Value", "At the start, and again at the end.")]
    min: Annotated[Number, key("Least", "The lower limit.")]
    max: Annotated[Number, key("Most", "The upper limit.")]
    command: Annotated[Bytes, key("Command", "With {value} or {code}, as in EXP {value}\\n.")] = ""
    step: Annotated[Number, key("Step", "What one code is worth.")] = 0
    zero: Annotated[Number, key("Zero", "The value at code 0.")] = 0


class StreamTable(Table, frozen=True):
    packing: Annotated[
        str,
        Meta(extra_json_schema={"enum": [*PACKINGS, TEXT]}),
        key("Packing", "How the pixels lie in the bytes."),
    ]
    sync: Annotated[Bytes, key("Sync word", "Before each frame.")] = ""
    header_bytes: Annotated[Count, key("Header bytes", "After the sync word.")] = 0
    header_values: Annotated[Count, key("Header values", "In text, before the pixels.")] = 0
    counter: Annotated[CounterTable | None, key("Counter", "It counts the frames.")] = None
    checksum: Annotated[ChecksumTable | None, key("Checksum", "After the pixels.")] = None
    trailer_bytes: Annotated[Count, key("Trailer bytes", "After pixels and checksum.")] = 0
    end: Annotated[Bytes, key("End word", "The last bytes of each frame.")] = ""
    shift: Annotated[
        int, Meta(ge=0, le=15), key("Shift", "Unused bits below each value that is aligned left.")
    ] = 0
    ignore_high_bits: Annotated[
        bool, key("Ignore high bits", "The bits above each value hold flags.")
    ] = False
    line_sync: Annotated[Bytes, key("Line sync word", "Before each line.")] = ""
    line_header_bytes: Annotated[Count, key("Line header bytes", "After the line's sync.")] = 0
    line_counter: Annotated[
        CounterTable | None, key("Line counter", "It counts the lines of a frame.")
    ] = None
    line_trailer_bytes: Annotated[Count, key("Line trailer bytes", "After each line.")] = 0
    packet_header_bytes: Annotated[
        Count, key("Packet header bytes", "At the start of each UDP datagram.")
    ] = 0
    start: Annotated[Bytes, key("Start command", "It makes the frames begin.")] = ""
    stop: Annotated[Bytes, key("Stop command", "It is sent at the end.")] = ""
    request: Annotated[Bytes, key("Request command", "It asks for one frame.")] = ""
    settings: Annotated[
        dict[Name, SettingTable],
        Meta(max_length=MAX_SETTINGS),
        key("Settings", "Each with its limits and its command."),
    ] = field(default_factory=dict)
    exposure: Annotated[
        str, key("Exposure setting", "The name of a setting that you add, such as exposure_us.")
    ] = ""
    delay_frames: Annotated[
        Annotated[int, Meta(ge=0, le=MAX_DELAY_FRAMES)] | None,
        key("Delay", "Old frames that follow a change. Without it, that is found."),
    ] = None
    pause_s: Annotated[
        float, Meta(ge=0.001, le=60), key("Pause", "Seconds of silence that end a frame.")
    ] = 0.05
    timeout_s: Annotated[
        float, Meta(ge=0.01, le=1e5), key("Timeout", "Seconds with no frame that are an error.")
    ] = TIMEOUT_S


class StreamFile(Frames, frozen=True, kw_only=True):
    stream: StreamTable


def as_bytes(given: Bytes) -> bytes:
    parts = [given] if isinstance(given, str) else given
    return b"".join(part.encode() if isinstance(part, str) else bytes([part]) for part in parts)
