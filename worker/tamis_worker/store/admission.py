"""Accepting runs: the queue's limit, idempotency keys and the first rows."""

import hashlib
import time
from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.exc import IntegrityError

from tamis_worker.store.files import Files
from tamis_worker.store.records import Conflict, Idempotency, NewRun, QueueFull, new_id
from tamis_worker.store.tables import idempotency_keys, runs, specs


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()


class Admission:
    def __init__(self, engine: Engine, files: Files, max_queue: int) -> None:
        self._engine = engine
        self._files = files
        self._max_queue = max_queue

    def replay(self, request: Idempotency) -> str | None:
        """The id of what this request made before, if it did."""
        query = select(idempotency_keys).where(idempotency_keys.c.key == _hashed(request.key))
        with self._engine.connect() as connection:
            earlier = connection.execute(query).first()
        if earlier and earlier.fingerprint != request.fingerprint:
            raise Conflict("idempotency_key_reused", "This Idempotency-Key was already used for a different request.")
        return earlier.target_id if earlier else None

    def admit(
        self,
        new_runs: Sequence[NewRun],
        request: Idempotency | None,
        study_id: str | None = None,
        also: Callable[[Connection], Any] | None = None,
    ) -> str:
        """Queue all of `new_runs` or none. Gives the study's id, or else the first run's."""
        if request and (earlier := self.replay(request)):
            return earlier
        documents = {id(run.spec): {"id": new_id(), "document": run.spec} for run in new_runs}
        rows = [_first_row(run, documents[id(run.spec)]["id"], study_id) for run in new_runs]
        target_id = study_id or rows[0]["id"]
        saved = {row["id"]: run.job for row, run in zip(rows, new_runs, strict=True) if run.job}
        try:
            for run_id, job in saved.items():
                self._files.run(run_id).mkdir()
                job.save(self._files.job(run_id))
            with self._engine.begin() as connection:
                if request:
                    key = {"key": _hashed(request.key), "fingerprint": request.fingerprint, "target_id": target_id}
                    connection.execute(idempotency_keys.insert(), key)
                connection.execute(specs.insert(), list(documents.values()))
                self._check_room(connection, len(rows))
                connection.execute(runs.insert(), rows)
                if also:
                    also(connection)
        except Exception as error:
            for run_id in saved:
                self._files.remove_run(run_id)
            if isinstance(error, IntegrityError) and request and (earlier := self.replay(request)):
                return earlier  # the same request, sent twice at once
            raise
        return target_id

    def _check_room(self, connection: Connection, arriving: int) -> None:
        waiting = connection.execute(select(func.count()).where(runs.c.status == "queued")).scalar_one()
        if waiting + arriving > self._max_queue:
            message = (
                f"The queue would hold {waiting + arriving:,} runs, past the limit of {self._max_queue:,} "
                "(TAMIS_MAX_QUEUE). Try again when some have finished."
            )
            raise QueueFull("limit_exceeded", message)


def _first_row(run: NewRun, spec_id: Any, study_id: str | None) -> dict[str, Any]:
    run_id = new_id()
    name = run.name or run.spec.get("name")
    method = (run.spec.get("filter") or {}).get("method")
    return {
        "id": run_id,
        "status": "queued",
        "name": name,
        "method": method,
        "search_text": " ".join(filter(None, (run_id, name, method))).casefold(),
        "ranks": run.ranks,
        "memory_bytes": run.memory_bytes,
        "spec_id": spec_id,
        "dataset_id": (run.spec.get("data") or {}).get("dataset"),
        "parent_id": run.parent_id,
        "study_id": study_id,
        "variant": run.variant,
        "replicate": run.replicate,
        "created_at": time.time(),
        "attempt": 0,
        "crashes": 0,
        "overrides": run.overrides,
        "facts": run.facts,
        "warnings": run.warnings,
    }
