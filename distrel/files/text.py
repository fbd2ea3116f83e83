"""Text as people save it, and text that is safe to show."""

import codecs
import re
import unicodedata
from pathlib import Path

from distrel.errors import InputError, did_you_mean

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")


def read_text(path: Path, limit: int) -> str:
    """The file's text, with plain newlines. A file of more than `limit` bytes is refused."""
    try:
        return decode(read_bytes(path, limit))
    except UnicodeError:
        raise InputError(
            f"{path}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 text."
        ) from None


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file. Give the path of one.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        siblings = [entry.name for entry in path.parent.glob("*")]
        hint = did_you_mean(path.name, siblings) or " Check the path."
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than {limit / 1e6:g} MB, the limit for such a file.")
    return data


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, or raise `UnicodeError`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(encoding) if encoding else _decode_unmarked(data)
    # Ctrl-Z ends the files of some old Windows programs.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise UnicodeError("binary data")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode_unmarked(data: bytes) -> str:
    """UTF-8 or Windows-1252, or the first with a few characters pasted in from the second."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if strays and strays > len(text) - len(text.encode("ascii", "ignore")) - strays:
        return data.decode("cp1252")
    return _STRAY_BYTE.sub(lambda s: s[0].encode(errors="surrogateescape").decode("cp1252"), text)


def printable(text: str) -> str:
    """The text with whatever could steer a terminal spelled out. Newlines and tabs stay."""
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cf", "Cs") and char not in "\n\t"
        else char
        for char in text
    )
