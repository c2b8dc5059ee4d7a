"""Studies: many runs that are accepted, cancelled and deleted together."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Engine, Select, func, select

from tamis_worker.store.admission import Admission
from tamis_worker.store.files import Files
from tamis_worker.store.records import STATUSES, Idempotency, NewRun, NotFound, Page, Run, Study, new_id
from tamis_worker.store.runs import SELECT_RUNS, cancel_where, delete_where
from tamis_worker.store.tables import idempotency_keys, runs, studies

_SELECT_STUDIES = select(studies.c.id, studies.c.name, studies.c.created_at, studies.c.cancelled_at)


def _with_counts(connection: Connection, query: Select[Any]) -> list[Study]:
    found = {row["id"]: Study(**row, counts=dict.fromkeys(STATUSES, 0)) for row in connection.execute(query).mappings()}
    groups = (runs.c.study_id, runs.c.status)
    counted = select(*groups, func.count()).where(runs.c.study_id.in_(found)).group_by(*groups)
    for study_id, status, count in connection.execute(counted):
        found[study_id].counts[status] = count
    return list(found.values())


class Studies:
    def __init__(self, engine: Engine, files: Files, admission: Admission) -> None:
        self._engine = engine
        self._files = files
        self._admission = admission

    def create(
        self,
        name: str | None,
        definition: dict[str, Any],
        new_runs: Sequence[NewRun],
        request: Idempotency | None = None,
    ) -> Study:
        """The runs start in the order given."""
        study_id = new_id()
        insert = studies.insert().values(id=study_id, name=name, created_at=time.time(), definition=definition)
        return self.get(self._admission.admit(new_runs, request, study_id, lambda link: link.execute(insert)))

    def get(self, study_id: str) -> Study:
        with self._engine.connect() as connection:
            found = _with_counts(connection, _SELECT_STUDIES.where(studies.c.id == study_id))
        if not found:
            raise NotFound("study", study_id)
        return found[0]

    def definition(self, study_id: str) -> dict[str, Any]:
        with self._engine.connect() as connection:
            found = connection.scalar(select(studies.c.definition).where(studies.c.id == study_id))
        if found is None:
            raise NotFound("study", study_id)
        return found

    def runs(self, study_id: str) -> list[Run]:
        query = SELECT_RUNS.where(runs.c.study_id == study_id).order_by(runs.c.number)
        with self._engine.connect() as connection:
            return [Run(*row) for row in connection.execute(query)]

    def page(self, *, limit: int = 50, offset: int = 0) -> Page[Study]:
        newest_first = _SELECT_STUDIES.order_by(studies.c.created_at.desc(), studies.c.id)
        with self._engine.connect() as connection:
            total = connection.execute(select(func.count()).select_from(studies)).scalar_one()
            return Page(_with_counts(connection, newest_first.limit(limit).offset(min(offset, total))), total)

    def cancel(self, study_id: str) -> Study:
        with self._engine.begin() as connection:
            if cancel_where(connection, runs.c.study_id == study_id):
                connection.execute(studies.update().where(studies.c.id == study_id).values(cancelled_at=time.time()))
        return self.get(study_id)

    def delete(self, study_id: str) -> None:
        self.get(study_id)
        key = idempotency_keys.delete().where(idempotency_keys.c.target_id == study_id)
        study = studies.delete().where(studies.c.id == study_id)
        delete_where(self._engine, self._files, runs.c.study_id == study_id, key, study)
