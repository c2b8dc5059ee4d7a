"""The container behind job, result and checkpoint files: JSON and arrays in one zip, with no pickles."""

import json
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from tamis.errors import TamisError

_HEADER = "header.json"
_ARRAY = "$array"


class ArchiveError(TamisError):
    """A stored file is missing, damaged, or from a newer release."""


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
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, header)
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            if durable:
                file.flush()
                os.fsync(descriptor)
            os.fchmod(descriptor, 0o644)
        os.replace(draft, path)
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise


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
