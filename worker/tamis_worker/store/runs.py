"""Runs as their users see them. The workers' side is in `attempts.py`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Engine, Executable, Select, bindparam, exists, func, select
from sqlalchemy.sql import ColumnElement

from tamis_worker.store.admission import Admission
from tamis_worker.store.files import Files
from tamis_worker.store.records import ACTIVE, STATUSES, Conflict, Idempotency, NewRun, NotFound, Page, Run
from tamis_worker.store.tables import idempotency_keys, runs, specs

if TYPE_CHECKING:
    from tamis.job import Job
    from tamis.result import Result

SORT_KEYS = ("created_at", "finished_at", "name", "status", "method", "ranks", "log_likelihood", "rms", "elapsed_s")

SELECT_RUNS = select(*(runs.c[field.name] for field in fields(Run)))
_BY_ID = SELECT_RUNS.where(runs.c.id == bindparam("run_id"))
_SPEC_BY_ID = select(specs.c.document, runs.c.overrides).where(
    runs.c.id == bindparam("run_id"), runs.c.spec_id == specs.c.id
)
_DETAILS_BY_ID = select(runs.c.details).where(runs.c.id == bindparam("run_id"))


def cancel_where(connection: Connection, which: ColumnElement[bool]) -> int:
    """The worker sees the change at its next heartbeat, ends the engine and only then frees the cores."""
    change = runs.update().where(which, runs.c.status.in_(ACTIVE))
    return connection.execute(change.values(status="cancelled", finished_at=time.time())).rowcount


def delete_where(engine: Engine, files: Files, which: ColumnElement[bool], *also: Executable) -> None:
    """Delete these runs with their files, keys and specs, and do `also` in the same transaction."""
    with engine.connect() as connection:
        found = connection.execute(select(runs.c.id, runs.c.spec_id).where(which)).all()
    for row in found:
        files.remove_run(row.id)  # first, since on a full disk SQLite needs the room
    with engine.begin() as connection:
        keys = idempotency_keys.c.target_id.in_(select(runs.c.id).where(which))
        for statement in (idempotency_keys.delete().where(keys), runs.delete().where(which), *also):
            connection.execute(statement)
        if found:
            unused = specs.delete().where(
                specs.c.id == bindparam("spec"), ~exists().where(runs.c.spec_id == specs.c.id)
            )
            connection.execute(unused, [{"spec": spec_id} for spec_id in {row.spec_id for row in found}])
    for row in found:
        files.remove_run(row.id)  # what an attempt wrote in between


class Runs:
    def __init__(self, engine: Engine, files: Files, admission: Admission) -> None:
        self._engine = engine
        self._files = files
        self._admission = admission

    def create(self, run: NewRun, request: Idempotency | None = None) -> Run:
        return self.get(self._admission.admit([run], request))

    def get(self, run_id: str) -> Run:
        return Run(*self._one(_BY_ID, run_id))

    def spec(self, run_id: str) -> dict[str, Any]:
        """The whole spec, inline data included."""
        document, overrides = self._one(_SPEC_BY_ID, run_id)
        if not overrides:
            return document
        from tamis.spec.loading import apply_overrides

        return apply_overrides(document, overrides)

    def shared_spec(self, run_id: str) -> dict[str, Any]:
        """Without the run's own seeds: the same for all that have its `spec_id`."""
        return self._one(_SPEC_BY_ID, run_id)[0]

    def details(self, run_id: str) -> dict[str, Any]:
        """The result's `fit` and `reading`; both None until the run has finished."""
        (found,) = self._one(_DETAILS_BY_ID, run_id)
        return {"fit": None, "reading": None} | (found or {})

    def result(self, run: Run) -> Result | None:
        """What the engine wrote. A failed run may have the estimates made before it stopped."""
        from tamis.result import Result

        return Result.load(self._files.run(run.id) / run.result_file) if run.result_file else None

    def job(self, run: Run) -> Job | None:
        """The job that was saved with the run; a study's runs have none."""
        from tamis.job import Job

        path = self._files.job(run.id)
        return Job.load(path) if path.exists() else None

    def page(
        self,
        *,
        search: str | None = None,
        statuses: Sequence[str] = (),
        study_id: str | None = None,
        in_studies: bool = True,
        sort: str = "created_at",
        descending: bool = True,
        limit: int = 50,
        offset: int = 0,
    ) -> Page[Run]:
        """Runs whose name, method or id hold every word of `search`. Those with no value to sort by come last."""
        if sort not in SORT_KEYS:
            raise ValueError(f"runs cannot be sorted by {sort!r}")
        words = (search or "").casefold().split()[:50]
        wanted = [runs.c.search_text.contains(word[:300], autoescape=True) for word in words]
        if statuses:
            wanted.append(runs.c.status.in_(statuses))
        if study_id is not None:
            wanted.append(runs.c.study_id == study_id)
        elif not in_studies:
            wanted.append(runs.c.study_id.is_(None))
        order: list[Any] = [runs.c.number.desc() if descending else runs.c.number.asc()]
        if sort != "created_at":
            key = func.lower(runs.c.name) if sort == "name" else runs.c[sort]
            order.insert(0, (key.desc() if descending else key.asc()).nulls_last())
        with self._engine.connect() as connection:
            total = connection.execute(select(func.count()).select_from(runs).where(*wanted)).scalar_one()
            # Sort the numbers alone: whole rows would drag their JSON through the sorter.
            numbers = select(runs.c.number).where(*wanted).order_by(*order).limit(limit).offset(min(offset, total))
            rows = connection.execute(SELECT_RUNS.where(runs.c.number.in_(numbers)).order_by(*order))
            return Page([Run(*row) for row in rows], total)

    def counts(self) -> dict[str, int]:
        with self._engine.connect() as connection:
            found = connection.execute(select(runs.c.status, func.count()).group_by(runs.c.status))
            return dict.fromkeys(STATUSES, 0) | dict(found.all())

    def cancel(self, run_id: str) -> Run:
        """A run that has already finished is left as it is."""
        with self._engine.begin() as connection:
            cancel_where(connection, runs.c.id == run_id)
        return self.get(run_id)

    def delete(self, run_id: str) -> None:
        """Deleting a run that is going stops it too."""
        if study_id := self.get(run_id).study_id:
            raise Conflict("run_in_study", f"Run {run_id} is part of study {study_id}; delete the study instead.")
        delete_where(self._engine, self._files, runs.c.id == run_id)

    def _one(self, query: Select[Any], run_id: str) -> Sequence[Any]:
        with self._engine.connect() as connection:
            row = connection.execute(query, {"run_id": run_id}).first()
        if row is None:
            raise NotFound("run", run_id)
        return row
