"""Uploaded files."""

import hashlib
import os
import re
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sqlalchemy import Engine, Row, exists, func, select

from tamis.errors import DataError
from tamis.limits import limits
from tamis_worker.store.files import Files
from tamis_worker.store.records import ACTIVE, Conflict, Dataset, NotFound, Page, new_id
from tamis_worker.store.tables import datasets, runs

_NAME_BYTES = 200


def _file_name(upload: str) -> str:
    """The reader's messages name the file, so it keeps the user's name as far as that is safe."""
    printable = "".join(each for each in re.split(r"[/\\]", upload)[-1] if each.isprintable())
    return printable.encode()[-_NAME_BYTES:].decode(errors="ignore").lstrip(". ") or "data"


def _copy(stream: IO[bytes], path: Path) -> tuple[int, str]:
    size, digest = 0, hashlib.sha256()
    with path.open("xb") as file:
        while chunk := stream.read(2**20):
            size += len(chunk)
            limits().enforce("file_bytes", size, "the number of bytes in the file", error=DataError)
            digest.update(chunk)
            file.write(chunk)
        file.flush()
        os.fsync(file.fileno())
    return size, digest.hexdigest()


class Datasets:
    def __init__(self, engine: Engine, files: Files) -> None:
        self._engine = engine
        self._folder = files.datasets

    def add(self, name: str, stream: IO[bytes], describe: Callable[[Path], dict[str, Any]]) -> Dataset:
        """Keep the file with what `describe` says of it. If that raises, nothing is kept."""
        dataset_id = new_id()
        file = f"{dataset_id}/{_file_name(name)}"
        path = self._folder / file
        path.parent.mkdir()
        try:
            size, sha256 = _copy(stream, path)
            row = {"id": dataset_id, "name": name, "file": file, "size": size, "sha256": sha256}
            insert = datasets.insert().values(**row, reading=describe(path), created_at=time.time())
            with self._engine.begin() as connection:
                connection.execute(insert)
        except Exception:
            shutil.rmtree(path.parent, ignore_errors=True)
            raise
        return self.get(dataset_id)

    def get(self, dataset_id: str) -> Dataset:
        with self._engine.connect() as connection:
            row = connection.execute(select(datasets).where(datasets.c.id == dataset_id)).first()
        if row is None:
            raise NotFound("dataset", dataset_id)
        return self._record(row)

    def page(self, *, limit: int = 50, offset: int = 0) -> Page[Dataset]:
        newest_first = select(datasets).order_by(datasets.c.created_at.desc(), datasets.c.id)
        with self._engine.connect() as connection:
            total = connection.execute(select(func.count()).select_from(datasets)).scalar_one()
            rows = connection.execute(newest_first.limit(limit).offset(min(offset, total)))
            return Page([self._record(row) for row in rows], total)

    def delete(self, dataset_id: str) -> None:
        self.get(dataset_id)
        in_use = exists().where(runs.c.dataset_id == dataset_id, runs.c.status.in_(ACTIVE))
        with self._engine.begin() as connection:
            if not connection.execute(datasets.delete().where(datasets.c.id == dataset_id, ~in_use)).rowcount:
                raise Conflict("dataset_in_use", f"Dataset {dataset_id} is needed by runs that have not finished.")
        shutil.rmtree(self._folder / dataset_id, ignore_errors=True)

    def _record(self, row: Row[Any]) -> Dataset:
        return Dataset(row.id, row.name, self._folder / row.file, row.size, row.sha256, row.created_at, row.reading)
