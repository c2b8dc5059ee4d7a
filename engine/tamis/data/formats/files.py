"""Opening a file: its limits, its packing, and its format, which is told by content and never by name."""

import tempfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import IO

from tamis.data.columns import Request, folded
from tamis.data.encoding import open_text
from tamis.data.formats.delimited import read_delimited
from tamis.data.formats.records import looks_like_json, read_json
from tamis.data.table import Table, quoted
from tamis.errors import DataError, did_you_mean
from tamis.limits import limits

_PACKINGS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}
_PACKINGS |= {b"BZh%d1AY" % level: "bz2" for level in range(1, 9)}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"CDF\x01": "a netCDF file",
    b"MATLAB ": "a MATLAB file",
    b"SQLite format": "a database",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"<!doctype html": "a web page",
    b"<!DOCTYPE html": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
    b"version https://git-lfs": "a Git LFS pointer to a file that was not fetched",
}
# Real tables shrink 3 to 30 times. Far more than that, at some size, is a bomb: no need to unpack it to the limit.
_MOST_EXPANSION, _EXPANSION_FROM = 200, 64 * 2**20


def read_file(path: Path, request: Request) -> Table:
    label = path.name
    try:
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if not path.is_file():  # a pipe
                file = _copied(file, stack, label, None)
            size = file.seek(0, 2)
            limits().enforce("file_bytes", size, f"the size of {label} in bytes", "data", DataError)
            return _read(file, label, request, stack, size)
    except FileNotFoundError:
        hint = did_you_mean(label, [each.name for each in path.parent.glob("*")][:2000]) or ""
        raise DataError(
            "file_not_found", f"data.file: there is no file {path}. {hint}".strip(), key="data.file"
        ) from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, ValueError) as problem:
        raise unreadable(label, getattr(problem, "strerror", None) or problem) from None


def unreadable(label: str, cause: object) -> DataError:
    return DataError("unreadable_file", f"{label} cannot be read: {str(cause)[:200].rstrip('.')}.", key="data")


def enforce_unpacked(size: int, packed_size: int, label: str) -> None:
    limits().enforce("unpacked_bytes", size, f"the unpacked size of {label} in bytes", "data", DataError)
    if size > max(_EXPANSION_FROM, _MOST_EXPANSION * packed_size):
        message = f"data: {label} unpacks to more than {_MOST_EXPANSION} times its size, which is past the limit."
        raise DataError("limit_exceeded", message, key="data")


def chosen_part(names: Sequence[str], choice: int | str, label: str) -> str:
    """The sheet or packed file that `data.sheet` asks for."""
    for name in sorted(names, key=lambda name: name != str(choice)):
        if folded(name) == folded(str(choice)):
            return name
    if isinstance(choice, int) and choice <= len(names):
        return names[choice - 1]
    message = f"data.sheet: {label} has no {quoted(choice)}; it holds {', '.join(map(quoted, names[:20]))}."
    raise DataError("missing_sheet", message, key="data.sheet")


def _read(file: IO[bytes], label: str, request: Request, stack: ExitStack, size: int, depth: int = 0) -> Table:
    file.seek(0)
    start = file.read(32)
    file.seek(0)
    packing = next((name for mark, name in _PACKINGS.items() if start.startswith(mark)), None)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(file)
        enforce_unpacked(sum(member.file_size for member in archive.infolist()), size, label)
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise unreadable(label, "it has a password")
        if "xl/workbook.xml" in archive.namelist():
            from tamis.data.formats.workbook import read_workbook

            return read_workbook(file, archive, label, request)
        packing = "zip"
    if packing is None:
        return _read_unpacked(file, start, label, request)
    if depth == 2:
        raise unreadable(label, "it is packed more than twice")
    packed = archive.open(_member(archive, label, request)) if packing == "zip" else import_module(packing).open(file)
    unpacked = _copied(packed, stack, label, lambda: min(size, file.tell()))
    table = _read(unpacked, label, request, stack, size, depth + 1)
    table.reading["compression"] = "xz" if packing == "lzma" else packing
    return table


def _member(archive: zipfile.ZipFile, label: str, request: Request) -> str:
    names = [name for name in archive.namelist() if not name.endswith(("/", ".DS_Store")) and "__MACOSX" not in name]
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise DataError(
            "unknown_format", f"{label} is an office document, but not xlsx. Save it as xlsx or CSV.", key="data"
        )
    if request.data.sheet is not None and len(names) > 1:
        return chosen_part(names, request.data.sheet, label)
    if len(names) != 1:
        held = f"{', '.join(map(quoted, names[:20]))}. Name one in data.sheet" if names else "no files"
        raise DataError("ambiguous_sheet", f"{label} holds {held}.", key="data.sheet")
    return names[0]


def _copied(stream: IO[bytes], stack: ExitStack, label: str, packed_size: Callable[[], int] | None) -> IO[bytes]:
    from lzma import LZMAError

    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    try:
        while block := stream.read(2**20):
            copy.write(block)
            if packed_size is None:
                limits().enforce("file_bytes", copy.tell(), f"the size of {label} in bytes", "data", DataError)
            else:
                enforce_unpacked(copy.tell(), packed_size(), label)
    except LZMAError as problem:
        raise unreadable(label, problem) from None
    return copy


def _read_unpacked(file: IO[bytes], start: bytes, label: str, request: Request) -> Table:
    from tamis.data.formats import binary

    if start.startswith(b"PAR1"):
        return binary.read_parquet(file, label, request)
    if start.startswith(b"\x93NUMPY"):
        return binary.read_npy(file, label)
    for mark, what in _FOREIGN.items():
        if start.lstrip().startswith(mark):
            message = f"{label} is {what}. Save the table as CSV, xlsx, JSON, Parquet or npy."
            raise DataError("unknown_format", message, key="data")
    text, encoding = open_text(file, label, request.data.encoding, request.words)
    is_json = looks_like_json(text.read(4096))
    text.seek(0)
    table = (read_json if is_json else read_delimited)(text, label, request)
    table.reading["encoding"] = encoding
    return table
