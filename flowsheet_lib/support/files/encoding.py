"""Tells how a text file is encoded."""

import codecs
import re
from pathlib import Path

from charset_normalizer import from_bytes

from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.files.dialect import how_to_set

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp1255", "cp1256"]


def encoding_of(path: Path, stated: str | None = None) -> str:
    with path.open("rb") as file:
        head = file.read(2**16)
        for mark, name in _MARKS:
            if head.startswith(mark):
                return name
        if stated:
            try:
                b"1234".decode(stated)
            except (LookupError, UnicodeError):
                raise InputError(f"{path}: Unknown encoding {stated!r}.") from None
            return stated
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
            return "utf-16-be" if even > odd else "utf-16-le"
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) / 50:
            raise InputError(f"{path}: This is not a text file, a workbook or a Parquet file.")
        decoder, block = codecs.getincrementaldecoder("utf-8")(), head
        try:
            while block:
                decoder.decode(block)
                block = file.read(2**24)
        except UnicodeDecodeError as error:
            readable = block.decode("utf-8", "replace")
            damaged = readable.count("\ufffd")
            if len(re.findall(r"[^\x00-\x7f]", readable)) >= 3 * damaged:
                line = f"line {head.count(10, 0, error.start) + 1}" if block is head else "further on"
                raise InputError(
                    f"{path}, {line}: The file is UTF-8, but has a byte that is not. Save it again as UTF-8."
                ) from None
            return _code_page(block)
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """Western text has its accents one or two at a time; other scripts fill whole words."""
    words = re.findall(rb"[\x80-\xff]{3,}", sample)
    if sum(map(len, words)) * 3 < len(re.findall(rb"[\x80-\xff]", sample)):
        return "cp1250" if re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9\xbf\x9f][a-z]", sample) else "cp1252"
    best = from_bytes(sample[: 2**16], cp_isolation=_OTHER_SCRIPTS).best()
    letters = b"".join(words)
    # Short samples mislead the library. Russian is the one script whose bytes nearly all lie from 0xC0 up.
    cyrillic = sum(byte >= 0xC0 for byte in letters) > 0.95 * len(letters)
    greek = best is not None and best.encoding == "cp1253" and best.coherence > 0.3
    return "cp1251" if best is None or (cyrillic and not greek) else best.encoding


def undecodable(path: Path, encoding: str) -> InputError:
    return InputError(f"{path}: The text is not valid {encoding}. {how_to_set('encoding', 'cp1252', 'cp1250', '...')}")
