"""Options that several commands share."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tamis.errors import SpecError, TamisError
from tamis.spec.loading import parse_override


def overrides_of(changes: Sequence[str], ranks: int | None = None) -> dict[str, Any]:
    return dict(map(parse_override, changes)) | ({} if ranks is None else {"ranks": ranks})


@contextmanager
def writing_to(folder: Path, error: type[TamisError] = TamisError) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise error("cannot_write", f"Nothing can be written in {folder}: {problem.strerror}.") from None


def make_folder(folder: Path | None) -> None:
    """Find out now, not after the run, that the folder cannot be written."""
    if folder:
        with writing_to(folder, SpecError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
