"""Bytes to text."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import IO

from tamis.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp932", "cp1251", "cp1250", "gbk", "cp949", "cp950", "euc_jp"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850"),
)
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850")
_SAMPLE_BYTES = 2**16


def _as_western(mistake: UnicodeError) -> tuple[str, int]:
    assert isinstance(mistake, UnicodeDecodeError)
    return mistake.object[mistake.start : mistake.end].decode("cp1252", "replace"), mistake.end


# A stray byte can never become a digit this way, so a damaged number is still reported.
codecs.register_error("tamis_western", _as_western)


def decode(content: bytes) -> str:
    """All of `content` as text, with every line ending as a newline."""
    return open_text(io.BytesIO(content), "the text")[0].read().lstrip("\ufeff")


def open_text(
    file: IO[bytes], label: str, encoding: str | None = None, words: Iterable[str] = ()
) -> tuple[IO[str], str]:
    """`file` as text, and its encoding's name. `words` are expected in it, and tell code pages apart."""
    file.seek(0)
    start = file.read(4096)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(start) or _detected(file, label, start, words)
    if codecs.lookup(encoding).name in ("utf-16", "utf-32") and not marked:
        encoding = _unmarked_utf16(start) or f"{codecs.lookup(encoding).name}-le"
    file.seek(0)
    errors = "replace" if encoding.startswith(("utf-16", "utf-32")) else "tamis_western"
    return io.TextIOWrapper(file, "utf-8-sig" if encoding == "utf-8" else encoding, errors), encoding


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _detected(file: IO[bytes], label: str, start: bytes, words: Iterable[str]) -> str:
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 50:
        message = f"{label} is not text, nor a workbook (xlsx), Parquet or npy file."
        raise DataError("unknown_format", message, key="data")
    sample = b"\n".join(_unusual_lines(file))
    as_utf8 = sample.decode("utf-8", "replace")
    faults = as_utf8.count("\ufffd")
    if not faults or len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 3 * faults:
        return "utf-8"
    readings = {page: sample.decode(page, "replace") for page in _CODE_PAGES}
    readings = {page: text for page, text in readings.items() if "\ufffd" not in text}
    expected = [_folded(word) for word in words if not word.isascii()][:100]
    found = {page: sum(word in _folded(text) for word in expected) for page, text in readings.items()}
    if any(found.values()):
        return max(found, key=found.__getitem__)
    # Detectors are unreliable on a few lone accents, which nearly always mean Western European.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if "cp1252" in readings and sum(map(len, runs)) < 1.3 * len(runs) and not re.search(rb"[\x81-\x8f]", sample):
        return "cp1252"
    if sum(map(len, runs)) >= 3 * len(runs):  # whole words of such bytes are in another alphabet
        readings = {page: text for page, text in readings.items() if page not in _LATIN} or readings
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(readings)).best()
    return best.encoding if best else next(iter(readings))


def _unusual_lines(file: IO[bytes]) -> Iterator[bytes]:
    """The first lines that are not ASCII, however far into the file they lie."""
    file.seek(0)
    size = 0
    while size < _SAMPLE_BYTES and (block := file.read(2**20) + file.readline(2**16)):
        for line in () if block.isascii() else block.splitlines():
            if size < _SAMPLE_BYTES and not line.isascii():
                size += len(line)
                yield line


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()
