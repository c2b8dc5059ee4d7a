"""What the routes work with: the store, the checks on a job, and caches of what never changes."""

import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import anyio
import numpy as np
from cachetools import LRUCache, cached

from tamis import job as jobs
from tamis.archive import ArchiveError
from tamis.errors import SpecError
from tamis.result import SERIES, Result
from tamis.spec.data import DataSpec
from tamis.spec.job import Spec
from tamis_api.schemas import Contents
from tamis_api.tables import LiveTable
from tamis_api.views.contents import contents_of
from tamis_worker.dispatch import Dispatcher
from tamis_worker.settings import Settings
from tamis_worker.store import Conflict, NotFound, Run, Store

Value = TypeVar("Value")

_CACHED_RESULT_BYTES = 2**30
_HEAVY_THREADS = 4


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.dispatcher = Dispatcher(settings)
        self._heavy = anyio.CapacityLimiter(_HEAVY_THREADS)
        # A page asks for several views of a result at once; the condition lets one of them load it.
        results: LRUCache[Any, Result] = LRUCache(_CACHED_RESULT_BYTES, _bytes_of)
        self._loaded = cached(results, _file_key, condition=threading.Condition())(self._load)
        self._contents = cached(LRUCache(64), _file_key, threading.Lock())(self._read_contents)
        self.outline = lru_cache(64)(self._outline)
        self.table = lru_cache(32)(lambda study_id: LiveTable(self.store, study_id))

    def close(self) -> None:
        self.dispatcher.close()
        self.store.close()

    async def heavy(self, work: Callable[..., Value], *arguments: Any) -> Value:
        """Run `work` off the event loop, on threads of its own so that status reads never queue behind it."""
        return await anyio.to_thread.run_sync(work, *arguments, limiter=self._heavy)

    def source(self, data: DataSpec) -> Path | None:
        """The uploaded file that `data` names. No other file is ever opened."""
        if data.file is not None:
            message = (
                "data.file: the service opens no paths. Upload the file to /api/v1/datasets and give its id as "
                "data.dataset, as `tamis submit` does."
            )
            raise SpecError("path_not_allowed", message, key="data.file")
        try:
            return None if data.dataset is None else self.store.datasets.get(data.dataset).path
        except NotFound as missing:
            raise SpecError("unknown_dataset", f"data.dataset: {missing.message}", key="data.dataset") from None

    def prepare(self, spec: Spec) -> jobs.Job:
        cores = max((each.cores for each in self.store.workers.alive()), default=self.settings.cores)
        return jobs.prepare(spec, self.source(spec.data), self.settings.python_models, cores)

    def check(self, spec: Spec) -> dict[str, Any]:
        return jobs.check(spec, self.source(spec.data), self.settings.python_models)

    def result(self, run: Run) -> Result:
        if not run.finished:
            raise Conflict("not_finished", f"Run {run.id} is {run.status}; its result comes when it has finished.")
        if not run.result_file:
            raise Conflict("no_result", f"Run {run.id} has no result: its status is {run.status}.")
        return self._loaded(run)

    def contents(self, run: Run) -> Contents | None:
        try:
            return self._contents(run) if run.result_file else None
        except ArchiveError:
            return None  # the run itself can still be shown, and deleted

    def _load(self, run: Run) -> Result:
        try:
            result = self.store.runs.result(run)
        except ArchiveError as error:
            if error.code == "newer_format":
                raise
            raise ArchiveError(error.code, f"The result file of run {run.id} is missing or damaged.") from None
        assert result is not None
        return result

    def _read_contents(self, run: Run) -> Contents | None:
        return contents_of(self._loaded(run))

    def _outline(self, run_id: str) -> dict[str, Any]:
        return without_inline(self.store.runs.spec(run_id))


def without_inline(spec: dict[str, Any]) -> dict[str, Any]:
    data = spec.get("data")
    return spec | {"data": data | {"inline": None}} if isinstance(data, dict) and data.get("inline") else spec


def _file_key(run: Run) -> tuple[str, str | None]:
    return run.id, run.result_file


def _bytes_of(result: Result) -> int:
    """Roughly. The spec's inline data and the marginals are lists, at about 32 bytes a number."""
    parts = [vars(part) for name in SERIES if (part := getattr(result, name))]
    tables = [*parts, *(part["truth"] or {} for part in parts), result.observations or {}]
    arrays = sum(each.nbytes for table in tables for each in table.values() if isinstance(each, np.ndarray))
    inline = ((result.spec or {}).get("data") or {}).get("inline") or {}
    densities = [pair["density"] for each in result.marginals or [] for pair in each.get("pairs", [])]
    numbers = sum(map(len, inline.values())) + sum(len(each) * len(each[0]) for each in densities)
    return 2**20 + arrays + 32 * numbers
