"""Telling whether two VISA resources are one instrument."""

import os
import re

from sensorbench.hw.claims import host_address

# Ports at which a network instrument itself listens. Others may be a gateway's, one for each.
OWN_PORTS = {111, 4880, 5024, 5025, 5555, 9221}


def address(resource: str) -> str:
    """Give one spelling for all forms of a resource. It may look up a host's name."""
    kind, *parts = re.split(r"::(?![^\[]*\])", resource.strip())
    parts = [part.lower() for part in parts]
    if parts and parts[-1] in ("instr", "socket", "raw"):
        parts.pop()
    if serial := re.fullmatch(r"(?:ASRL|(?=COM|/))(?:COM)?(.+)", kind, re.IGNORECASE):
        return f"serial {os.path.realpath(serial[1]) if '/' in serial[1] else serial[1]}"
    bus = re.sub(r"\d+$", "", kind.lower())
    if bus == "tcpip" and parts:
        device = "::".join(parts[1:])
        is_own = re.fullmatch(r"(inst0|hislip0(,\d+)?)?", device) or _number(device) in OWN_PORTS
        return f"tcpip {host_address(parts[0])} {'' if is_own else _number(device)}"
    if bus == "usb":
        return " ".join([bus, *(str(_number(part)) for part in parts[:2]), *parts[2:3]])
    return " ".join([bus, str(int(kind[len(bus) :] or 0)), *(str(_number(p)) for p in parts)])


def has_serial_number(identity: str) -> bool:
    """Whether a reply to *IDN? is that of one instrument alone."""
    return bool(re.fullmatch(r"[^,]*,[^,]*,[^,]*[1-9][^,]*(,.*)?", identity))


def _number(text: str) -> int | str:
    if re.fullmatch(r"0x[\da-f]+|\d+", text):
        return int(text, 16 if "x" in text else 10)
    return text
