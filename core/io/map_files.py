"""Files of JSON keys, some of which hold a code for each pixel.

Small ones are JSON text. Large ones are ZIP archives with the other keys as JSON and each map as
`.npy`, which `numpy.load` opens. In the fields, a map is an array, at the top or one level down.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Annotated, Any, cast

import msgspec
import numpy as np
from numpy.lib import format as npy

from sensorbench.hw.arrays import Ints, pieces
from sensorbench.hw.text import find_path, read_text

TEXT_VERSION, ARCHIVE_VERSION = 1, 2
MOST_LISTED = 1 << 22  # A longer map is too slow as text.
MOST_ENTRIES = 1 << 27
LIMIT_MB = 256  # Of the text that is written.
READ_LIMIT_MB = 1024  # Earlier releases wrote maps of any length as text.
KEYS = "calibration.json"
CODE = np.dtype("<i4")
PIECE, LONGEST_HEADER = 1 << 18, 1 << 12
_ARCHIVE = b"PK\x03\x04"
_Lengths = dict[str, Annotated[int, msgspec.Meta(ge=1, le=MOST_ENTRIES)]]


def json_text(fields: Mapping[str, Any]) -> str:
    """One key a line: the record stays readable above the long lists."""
    lines = (f" {_json(key)}: {_json(value)}" for key, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _json(value: object) -> str:
    """msgspec is far quicker on long lists, and the standard library takes any text."""
    encode = msgspec.json.Encoder(enc_hook=np.ndarray.tolist).encode
    if isinstance(value, list | np.ndarray):
        return f"[{b','.join(encode(value[at])[1:-1] for at in pieces(len(value))).decode()}]"
    return json.dumps(value) if isinstance(value, str) else encode(value).decode()


def write_fields(file: IO[bytes], fields: Mapping[str, Any]) -> None:
    """Write text or an archive, with its `format_version`. Equal fields give equal bytes."""
    maps = dict(_maps(fields))

    def versioned(version: int) -> dict[str, Any]:
        return {key: version if key == "format_version" else x for key, x in fields.items()}

    if all(len(codes) <= MOST_LISTED for codes in maps.values()):
        text = json_text(versioned(TEXT_VERSION)).encode()
        if len(text) <= LIMIT_MB << 20:
            file.write(text)
            return
    keys = {
        key: {k: v for k, v in x.items() if f"{key}/{k}" not in maps} if type(x) is dict else x
        for key, x in versioned(ARCHIVE_VERSION).items()
        if key not in maps
    }
    keys["maps"] = {name: len(codes) for name, codes in maps.items()}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_member(KEYS), json_text(keys))
        for name, codes in maps.items():
            _write_map(archive, _member(f"{name}.npy"), codes)


def encoded(fields: Mapping[str, Any]) -> bytes:
    write_fields(file := io.BytesIO(), fields)
    return file.getvalue()


def _maps(fields: Mapping[str, Any]) -> Iterator[tuple[str, Ints]]:
    for key, value in fields.items():
        inner = {f"{key}/{k}": x for k, x in value.items()} if type(value) is dict else {key: value}
        yield from ((name, x) for name, x in inner.items() if isinstance(x, np.ndarray))


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)  # With a fixed date.
    member.create_system, member.external_attr = 3, 0o644 << 16  # The same on every system.
    return member


def _write_map(archive: zipfile.ZipFile, member: zipfile.ZipInfo, codes: Ints) -> None:
    """zipfile's own checksum takes longer than the writing."""
    from imagecodecs import deflate_crc32

    if all((codes[at] == codes[0]).all() for at in pieces(len(codes), PIECE)):
        codes = codes[:1]
    fields = {"descr": CODE.str, "fortran_order": False, "shape": codes.shape}
    npy.write_array_header_1_0(written := io.BytesIO(), fields)
    header, file = written.getvalue(), cast(IO[bytes], archive.fp)
    data: Any = np.ascontiguousarray(codes, CODE).data.cast("B")
    member.file_size = member.compress_size = len(header) + len(data)
    member.CRC, member.header_offset = deflate_crc32(data, zlib.crc32(header)), file.tell()
    file.writelines([member.FileHeader(), header, data])
    archive.filelist.append(member)
    archive.start_dir = file.tell()


def _is_archive(path: Path) -> bool:
    with suppress(OSError), find_path(path).open("rb") as file:
        return file.read(len(_ARCHIVE)) == _ARCHIVE
    return False  # Reading it as text tells what is wrong.


def read_whole(path: Path) -> str | bytes:
    """A file's text, or an archive's bytes."""
    return find_path(path).read_bytes() if _is_archive(path) else _text(path)


def text_or_archive(data: bytes) -> str | bytes:
    return data if data.startswith(_ARCHIVE) else data.decode()


def _text(path: Path) -> str:
    return read_text(path, READ_LIMIT_MB)


def read_fields(source: Path | str | bytes, with_maps: bool = True) -> dict[str, Any]:
    """Read a file, or what `read_whole` gave. Raises ValueError, with the cause, on damage.

    Without `with_maps`, an archive's maps have the right length, and hold zeros.
    """
    with _damage_as_value_error():
        if isinstance(source, bytes):
            return _read_archive(io.BytesIO(source), with_maps)
        if isinstance(source, Path) and _is_archive(source):
            return _read_archive(find_path(source), with_maps)
        text = _text(source) if isinstance(source, Path) else source
        fields = msgspec.json.decode(text, type=dict[str, Any])
    if "maps" in fields and fields.get("format_version") == ARCHIVE_VERSION:
        raise ValueError("it was taken out of its archive, which has the maps")
    return fields


def raw_fields(path: Path) -> dict[str, bytes]:
    """Each key's text, and each map's checksum: enough to compare files, and quick."""
    sums: dict[str, bytes] = {}
    with _damage_as_value_error():
        if _is_archive(path):
            with zipfile.ZipFile(find_path(path)) as archive:
                text: str | bytes = _keys_of(archive)
                sums = {x.filename: b"%d" % x.CRC for x in archive.infolist() if x.filename != KEYS}
        else:
            text = _text(path)
        fields = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
    return {key: bytes(value) for key, value in fields.items()} | sums


@contextmanager
def _damage_as_value_error() -> Iterator[None]:
    try:
        yield
    except (msgspec.MsgspecError, RecursionError, KeyError) as error:
        raise ValueError(str(error).strip('"')) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TypeError) as error:
        raise ValueError(f"its archive is cut short or changed ({error})") from None


def _keys_of(archive: zipfile.ZipFile) -> bytes:
    if archive.getinfo(KEYS).file_size > READ_LIMIT_MB << 20:
        raise ValueError(f"its keys are over the limit of {READ_LIMIT_MB} MB")
    return archive.read(KEYS)


def _read_archive(file: Path | IO[bytes], with_maps: bool) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        fields = msgspec.json.decode(_keys_of(archive), type=dict[str, Any])
        if fields.get("format_version") != ARCHIVE_VERSION:
            return fields  # The caller refuses the version.
        for name, length in msgspec.convert(fields.pop("maps", {}), _Lengths).items():
            codes = _read_map(archive, name, length) if with_maps else np.zeros(1, CODE)
            outer, _, key = name.rpartition("/")
            holder = fields.setdefault(outer, {}) if outer else fields
            holder[key] = np.broadcast_to(codes, length)
        return fields


def _read_map(archive: zipfile.ZipFile, name: str, length: int) -> Ints:
    wrong = ValueError(f"{name} is not {length} whole numbers")
    if (member := archive.getinfo(f"{name}.npy")).file_size > 8 * length + LONGEST_HEADER:
        raise wrong
    data = _checked_bytes(archive, member)
    try:
        npy.read_magic(header := io.BytesIO(data[:LONGEST_HEADER]))
        shape, _, dtype = npy.read_array_header_1_0(header)
    except Exception as error:  # numpy parses the header as Python.
        raise ValueError(f"{name} is no array ({error})") from None
    data = data[header.tell() :]
    is_whole = shape in ((1,), (length,)) and len(data) == shape[0] * dtype.itemsize
    if dtype.kind not in "iu" or not is_whole:
        raise wrong
    return np.frombuffer(data, dtype)


def _checked_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> memoryview:
    """zipfile's own copies and checksum take twice as long as the reading."""
    from imagecodecs import deflate_crc32

    if member.compress_type != zipfile.ZIP_STORED:  # Another program has packed it again.
        return memoryview(archive.read(member))
    file = cast(io.BufferedIOBase, archive.fp)
    data: Any = np.empty(member.file_size, np.uint8).data
    file.seek(member.header_offset + 26)  # To the lengths of the two fields before the data.
    file.seek(sum(np.frombuffer(file.read(4), "<u2", 2).tolist()), io.SEEK_CUR)
    size = file.readinto(data)
    if (size, deflate_crc32(data)) != (len(data), member.CRC):
        raise zipfile.BadZipFile(f"{member.filename} has a wrong checksum")
    return memoryview(data)
