"""Checkpoints: a folder with one file of state for each rank, and a manifest that is written last.

Pieces of state are named by island or by plane, never by rank, so any number of ranks can resume.
"""

import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from tamis.archive import ArchiveError, read_archive, write_archive
from tamis.parallel.world import World

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.zip"
DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, ArchiveError)


def write_checkpoint(folder: Path, world: World, pieces: dict[str, np.ndarray], notes: dict[str, Any]) -> str | None:
    """On every rank. If it cannot be written, the one before stays whole and the reason is returned."""
    generation = world.broadcast(uuid.uuid4().hex)
    mine, failure = folder / f"state-{generation}-{world.rank}.npz", None
    try:
        folder.mkdir(exist_ok=True)
        with mine.open("wb") as file:
            np.savez(file, allow_pickle=False, **pieces)
            file.flush()
            os.fsync(file.fileno())
    except OSError as problem:
        failure = problem.strerror or str(problem)
    reports = world.collect((failure, mine.name, list(pieces)))
    failure = next((report[0] for report in reports if report[0]), None)
    if world.rank == 0 and not failure:
        try:
            files = {piece: name for _, name, held in reports for piece in held}
            write_archive(folder / _MANIFEST, "checkpoint", FORMAT_VERSION, {"files": files, "notes": notes})
            for old in folder.glob("state-*.npz"):
                if generation not in old.name:
                    with suppress(OSError):
                        old.unlink()
        except OSError as problem:
            failure = problem.strerror or str(problem)
    if failure := world.broadcast(failure):
        with suppress(OSError):
            mine.unlink()
    return failure


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        """Raises one of `DAMAGE` if the folder holds none that can be read."""
        manifest = read_archive(folder / _MANIFEST, "checkpoint", FORMAT_VERSION)
        self.folder, self.notes, self._files = folder, manifest["notes"], manifest["files"]

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / _MANIFEST).exists()

    @contextmanager
    def pieces(self) -> Iterator[Mapping[str, np.ndarray]]:
        """Read only when asked for, so that no rank holds the whole state."""
        with ExitStack() as files:
            opened = {
                name: np.load(files.enter_context((self.folder / Path(name).name).open("rb")))
                for name in set(self._files.values())
            }
            yield _Pieces({piece: opened[name] for piece, name in self._files.items()})

    def verify(self, world: World) -> None:
        """Checks this rank's share of the files against their checksums."""
        for name in sorted(set(self._files.values()))[world.rank :: world.size]:
            with zipfile.ZipFile(self.folder / Path(name).name) as archive:
                if damaged := archive.testzip():
                    raise ValueError(f"{damaged} is damaged")


class _Pieces(Mapping[str, np.ndarray]):
    def __init__(self, holders: dict[str, Any]) -> None:
        self._holders = holders

    def __getitem__(self, name: str) -> np.ndarray:
        return self._holders[name][name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._holders)

    def __len__(self) -> int:
        return len(self._holders)
