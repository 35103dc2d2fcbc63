"""Reading text as people save it."""

import codecs
import logging
import os
import re
from functools import lru_cache
from pathlib import Path

from sensorbench.hw.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Such as #REF!, in any language, where a line or a cell starts. It is no comment.
SPREADSHEET_ERROR = re.compile(
    r'#[¡¿]?[^\W\d_a-z][^\s,;|"a-z]*[!?]|#(N/?[ABDV]|\u041d/\u0414)\b|#{3,}[,;\t]|Err:\d'
)
_IN_DOUBT = re.compile(r"[^\0-\x7f\xa0µ°±·–—]")  # The code pages for alphabets agree on these.

log = logging.getLogger(__name__)


def read_text(path: Path, limit_mb: int) -> str:
    """The text with plain line ends, from UTF-8, UTF-16 or UTF-32, or else Windows-1252.

    Nothing tells one code page from another, so a letter that depends on it is warned of.
    """
    limit = limit_mb << 20
    try:
        if (size := (path := find_path(path)).stat().st_size) > limit:
            raise InputError(f"{path} is over the limit of {limit_mb} MB. Is it the right file?")
        with path.open("rb") as file:
            data = file.read(size or limit)  # A pipe has no size.
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return _with_plain_ends(data.decode(encoding or "utf-8"))
    except UnicodeDecodeError:
        if encoding or re.search(rb"[\0-\x08]", data):
            raise InputError(
                f"{path} is not a text file. Choose another, or save it as UTF-8."
            ) from None
    text = _with_plain_ends(data.decode("cp1252", "replace"))
    if doubt := _IN_DOUBT.search(text):
        words = text[doubt.start() :][:20].partition("\n")[0]
        _warn_once(path, hash(data), text.count("\n", 0, doubt.start()) + 1, words)
    return text


def _with_plain_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


@lru_cache(16)
def _warn_once(path: Path, _content: int, line: int, words: str) -> None:
    log.warning(
        "Warning: %s is not UTF-8, so it is read in the encoding Windows-1252, and line %d has "
        "'%s'. If that is garbled, save the file as UTF-8.",
        *(path, line, words),
    )


def with_decimal_point(number: str) -> str:
    """A lone comma is a decimal mark. Where both marks occur, the last one is."""
    if "," in number and "." in number:
        number = number.replace(min(".,", key=number.rfind), "")
    return number.replace(",", ".")


def find_path(given: str | Path, folder: Path = Path()) -> Path:
    """A path as another system wrote it: in quotes, with backslashes, or in another letter case.

    If nothing fits, it is returned as it was meant, for the caller to complain of.
    """
    if os.path.lexists(exact := folder / given):
        return exact
    path = Path(str(given).strip().strip('"').replace("\\", "/"))
    found = Path(path.anchor) if path.anchor else folder
    for part in path.parts[bool(path.anchor) :]:
        if not os.path.lexists(found / part) and os.path.isdir(found):  # noqa: PTH112
            alike = [entry.name for entry in found.iterdir() if entry.name.lower() == part.lower()]
            if len(alike) > 1:
                raise InputError(
                    f"'{part}' could be {' or '.join(alike)} in {found}. Mind its case."
                )
            part = alike[0] if alike else part
        found /= part
    return found
