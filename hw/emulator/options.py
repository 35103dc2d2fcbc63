"""What `emu://?name=value&...` can ask for."""

from typing import Annotated, Literal
from urllib.parse import parse_qsl

import msgspec
from msgspec import Meta

from sensorbench.hw.errors import InputError

Count = Annotated[int, Meta(ge=0)]


class EmulatorOptions(msgspec.Struct, frozen=True):
    seed: Count = 0
    noise: bool = True
    dead: Count = 0
    hot: Count = 0
    stuck_bit: Annotated[int, Meta(ge=0, le=15)] | None = None
    droop: Annotated[float, Meta(ge=-0.5, le=0.5)] = 0.0
    lamp: Literal["programmable", "manual"] = "programmable"
    lamp_gain: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    drift: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    stray: Annotated[float, Meta(ge=0, le=10)] = 0.0
    meter: bool = True


def parse_options(query: str) -> EmulatorOptions:
    pairs = parse_qsl(query, keep_blank_values=True)
    known = EmulatorOptions.__struct_fields__
    for name, _ in pairs:
        if name not in known:
            raise InputError(f"emu:// has no option '{name}'. It takes {', '.join(known)}.")
    values = {name: text.strip().replace(",", ".") for name, text in pairs}
    try:
        return msgspec.convert(values, EmulatorOptions, strict=False)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")
        raise InputError(
            f"An emu:// option has a bad value: {cause}. Write it as in emu://?seed=1&noise=0."
        ) from None
