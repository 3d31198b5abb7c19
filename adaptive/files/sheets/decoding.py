"""Bytes to lines of text."""

import codecs
import io
import re
from itertools import islice

from charset_normalizer import from_bytes

from adaptive.errors import InvalidInput, argument

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What spreadsheets on Windows save CSV in, outside the Latin script.
_NON_LATIN_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{3}[\x40-\xff]*")
_SAMPLE_BYTES = 4096
_SAMPLE_WORDS = 2000
# Random bytes are 8% control characters. Text has at most a stray one.
_MAX_CONTROL_SHARE = 0.02
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def decode(data: bytes, encoding: str | None) -> tuple[list[str], str | None]:
    """The lines of a text file, and the code page they were read in if that is only a guess."""
    encoding = _marked_encoding(data) or encoding or _unmarked_unicode(data)
    guess = None
    if encoding is None:
        encoding = guess = _likely_code_page(data)
    try:
        text = data.decode(encoding, errors="replace" if guess else "strict")
    except LookupError:
        problem = argument("encoding") + f" {encoding!r} is unknown"
        raise InvalidInput(problem, "try utf-8 or cp1252", "encoding", encoding) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        remedy = "check " + argument("encoding") + " or save the file as UTF-8"
        raise InvalidInput(f"line {line} is not {encoding} text", remedy, "encoding", encoding) from None
    head = text[:_SAMPLE_BYTES]
    if len(_CONTROL.findall(head)) > _MAX_CONTROL_SHARE * len(head):
        raise InvalidInput("the file is binary, not CSV or xlsx")
    # Fixed-width exports pad with NUL, and joined files keep a byte-order mark from each part.
    utf8 = text.replace("\0", "").replace("\ufeff", "").encode(errors="replace")
    return io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8").readlines(), guess


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _unmarked_unicode(data: bytes) -> str | None:
    head = data[:_SAMPLE_BYTES]
    # A chain is mostly ASCII, so in UTF-16 every other byte is zero.
    even, odd = (head[start::2].count(0) > len(head) / 4 for start in (0, 1))
    if even != odd:
        return "utf-16-be" if even else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _likely_code_page(data: bytes) -> str:
    """A suggestion only: a chain has too few words for detection to be trusted."""
    words = [found[0] for found in islice(_NON_LATIN_WORD.finditer(data), _SAMPLE_WORDS)]
    best = from_bytes(b" ".join(words), cp_isolation=_NON_LATIN_CODE_PAGES).best() if words else None
    return best.encoding if best else "cp1252"
