"""Turns bytes into text, however an editor or a spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from ..core.errors import InputError
from .limits import MAX_UNICODE_BYTES, check_limit

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Which of every four bytes are zero in ASCII text.
_ENCODING_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# A title such as "[draft]" above a table does not make it JSON.
_JSON_START = re.compile(r'\s*+(\{|\[\s*+([\[\]{"]|null|\Z)|//|/\*)')
# NumPy prints a matrix in brackets, but without commas.
_PRINTED_MATRIX = re.compile(r"\s*\[\[ *[\d.][\d.e+-]* +\d")
_BINARY = "this is binary data, not text. Check that it is the right file."


class IncompleteFile(InputError):
    """A file that is empty or ends too soon. Its writer may not have finished."""


def cut_off(evidence: str) -> IncompleteFile:
    """The error for a file that ends too soon. `evidence` says how that shows."""
    return IncompleteFile(f"the file is cut off: {evidence}. Copy or save it again.")


@contextmanager
def error_prefix(name: str) -> Iterator[None]:
    """Put a file's name, or a place in it, before the message of any refusal."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def shown(value: object) -> str:
    """A user's value, short and harmless enough for a message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value[:50] if isinstance(value, str) else value)
    return text if len(text) <= 44 else f"{text[:40]}…"


def plain(name: str) -> str:
    """A key or a header without letter case, spaces or punctuation, for comparing."""
    return _plain(name[:100])


@lru_cache(maxsize=256)
def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def decode_text(data: bytes, name: str) -> str:
    """As `decode`, with the file's `name` before any error message."""
    with error_prefix(name):
        return decode(data)


def decode(data: bytes, *, any_code_page: bool = False) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Lines end in `\\n`.

    With `any_code_page`, other text is read as Latin-1. Raises `InputError` for binary or
    undecodable data, and `IncompleteFile` for text that ends too soon.
    """
    encoding = _encoding(data)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        text = decoder.decode(data)
    except UnicodeDecodeError as error:
        if b"\0" in data and encoding == "utf-8":
            raise InputError(_BINARY) from None
        if not any_code_page or encoding != "utf-8":
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"line {line} is not valid {encoding.upper()} text. Save the file as UTF-8."
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    else:
        if decoder.getstate()[0]:
            raise cut_off("it ends in the middle of a character")
    if (first_zero := text.find("\0")) >= 0:
        if re.compile("\0+").fullmatch(text, first_zero):
            raise cut_off("it ends in zero bytes")
        raise InputError(_BINARY)
    # Old Windows tools end a file with Ctrl-Z, and text mode there doubles the carriage return.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode_table_or_json(data: bytes) -> tuple[str, bool]:
    """Decode a data file within the size limits, and say whether it is JSON."""
    if not data.isascii():
        check_limit(len(data), MAX_UNICODE_BYTES, "bytes of text beyond ASCII", "Use .npz")
    text = decode(data, any_code_page=True)
    if not _JSON_START.match(text) or _PRINTED_MATRIX.match(text):
        return text, False
    # JSON has no code pages, so there a guess would hide damage.
    return text if data.isascii() else decode(data), True


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    every_fourth_byte = [data[start:4096:4] for start in range(4)]
    mostly_zero = tuple(2 * sample.count(0) > len(sample) for sample in every_fourth_byte)
    return _ENCODING_BY_ZEROS.get(mostly_zero, "utf-8")
