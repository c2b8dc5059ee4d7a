"""The container behind job, result and checkpoint files: JSON and arrays in one zip, with no pickles."""

import io
import json
import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tamis.errors import TamisError

_HEADER = "header.json"
_ARRAY = "$array"
_SMALL_BYTES = 2**20
_unflushed: ContextVar[list[Path] | None] = ContextVar("unflushed", default=None)


class ArchiveError(TamisError):
    """A stored file is missing, damaged, or from a newer release."""


@contextmanager
def flushed_together() -> Iterator[None]:
    """Archives written inside are on the disk only once this has ended, which is quicker than a flush for each."""
    paths: list[Path] = []
    outside = _unflushed.set(paths)
    try:
        yield
    finally:
        _unflushed.reset(outside)
        for path in paths:
            with suppress(FileNotFoundError), path.open("rb") as file:
                os.fsync(file.fileno())


def write_archive(path: Path, kind: str, version: int, content: Any, durable: bool = True) -> None:
    """Write `content`, JSON values with arrays anywhere among them, so that readers see all of it or none."""
    arrays: list[np.ndarray] = []

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"{type(value).__name__} cannot be stored")
        arrays.append(value)
        return {_ARRAY: [len(arrays) - 1, None]}

    header = json.dumps({"kind": kind, "version": version, "content": content}, default=set_aside)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            if sum(array.nbytes for array in arrays) > _SMALL_BYTES:
                _write_members(file, header, arrays)
            else:
                # In memory first, since zipfile seeks back after every member.
                _write_members(whole := io.BytesIO(), header, arrays)
                file.write(whole.getbuffer())
            if durable and (unflushed := _unflushed.get()) is not None:
                unflushed.append(path)
            elif durable:
                file.flush()
                os.fsync(descriptor)
            os.fchmod(descriptor, 0o644)
        os.replace(draft, path)
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise


def _write_members(file: BinaryIO, header: str, arrays: list[np.ndarray]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, header)
        for number, array in enumerate(arrays):
            if array.dtype == float and array.nbytes <= _SMALL_BYTES:
                archive.writestr(zipfile.ZipInfo(f"{number}.npy"), _npy_header(array.shape) + array.tobytes())
                continue
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@lru_cache(maxsize=256)
def _npy_header(shape: tuple[int, ...]) -> bytes:
    """NumPy takes longer to write this than a small array's numbers."""
    header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(written := io.BytesIO(), header)
    return written.getvalue()


def read_archive(path: Path, kind: str, version: int) -> Any:
    """The content that `write_archive` stored, if it is of this kind and no newer than `version`."""
    try:
        with zipfile.ZipFile(path) as archive:

            def fetch(value: dict[str, Any]) -> Any:
                match value:
                    case {"$array": [int(number), None]} if len(value) == 1:
                        with archive.open(f"{number}.npy") as member:
                            return np.lib.format.read_array(member, allow_pickle=False)
                return value

            header = json.loads(archive.read(_HEADER), object_hook=fetch)
        found_kind, found_version, content = header["kind"], header["version"], header["content"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, NotImplementedError) as problem:
        raise ArchiveError("unreadable_file", f"{path.name} cannot be read as a Tamis {kind}: {problem}") from None
    if found_kind != kind:
        raise ArchiveError("unreadable_file", f"{path.name} holds a {found_kind}, not a {kind}.")
    if found_version > version:
        raise ArchiveError("newer_format", f"{path.name} has format {found_version}; upgrade Tamis to read it.")
    return content
