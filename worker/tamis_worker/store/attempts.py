"""Runs as workers see them: claiming one, keeping the claim alive, and giving it up.

Every write names its attempt and needs it to still hold the run, so an attempt that was cancelled or taken for dead
changes nothing. A *reserved* run is held but stays `queued`: it follows a running one, on that one's core.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import takewhile
from typing import Any, NamedTuple

from sqlalchemy import Connection, Engine, bindparam, func, select

from tamis.errors import RunError
from tamis.limits import limits
from tamis_worker.store.database import now
from tamis_worker.store.files import Files
from tamis_worker.store.records import ACTIVE
from tamis_worker.store.tables import runs, workers


@dataclass(frozen=True)
class Attempt:
    id: str
    attempt: int
    crashes: int
    ranks: int
    dataset_id: str | None
    parent_id: str | None
    study_id: str | None
    worker: str
    process: int
    status: str
    spec_id: str
    overrides: dict[str, Any]


class Ending(NamedTuple):
    attempt: Attempt
    outcome: dict[str, Any]  # a result without its spec and series, which the engine has written to the attempt's file
    times: dict[str, float]  # `finished_at` and, for a reserved run, `started_at`


_ATTEMPT = [runs.c[field.name] for field in fields(Attempt)]
_IN_LINE = (
    select(runs.c.id, runs.c.ranks, runs.c.memory_bytes, runs.c.study_id)
    .where(runs.c.status == "queued", runs.c.process.is_(None))
    .order_by(runs.c.number)
    .limit(1)
)
_FIRST = _IN_LINE.with_for_update(skip_locked=True)
_FIRST_SINGLE = _FIRST.where(runs.c.study_id.is_(None))
_NEXT_FEW = _FIRST.add_columns(runs.c.spec_id, runs.c.attempt).limit(100)
_HELD = select(func.sum(runs.c.ranks), func.sum(runs.c.memory_bytes)).where(
    runs.c.worker == bindparam("who"), runs.c.status != "queued"
)
_WORKER = workers.update().where(workers.c.name == bindparam("who"))
_LOCK_WORKER = _WORKER.values(cores=workers.c.cores).returning(workers.c.cores, workers.c.skipped_line)
_OWN = runs.update().where(runs.c.id == bindparam("run"), runs.c.attempt == bindparam("own"))
_OWN_AND_HELD = _OWN.where(runs.c.status != "cancelled", runs.c.process.is_not(None))
_RELEASED = {"worker": None, "process": None, "progress": None}


def _own(attempt: Attempt) -> dict[str, Any]:
    return {"run": attempt.id, "own": attempt.attempt}


def _release(connection: Connection, attempt: Attempt, values: dict[str, Any]) -> bool:
    """Lets go of the run. It takes the `values` only if it is still this attempt's."""
    if connection.execute(_OWN_AND_HELD, _own(attempt) | _RELEASED | values).rowcount:
        return True
    connection.execute(_OWN, _own(attempt) | _RELEASED)
    return False


def _next_in_line(connection: Connection, worker: str, cores: int, may_skip: bool) -> tuple[Any, bool]:
    """The next run, if the worker has room for it, and whether it goes ahead of a study.

    Nothing passes a run that does not fit, so a wide one is never starved. Single runs take every other turn
    from an earlier study, so neither waits for the other to end.
    """
    first = connection.execute(_FIRST).first()
    single = connection.execute(_FIRST_SINGLE).first() if first and first.study_id and may_skip else None
    if chosen := single or first:
        ranks, memory = connection.execute(_HELD, {"who": worker}).one()
        if ranks and (ranks + chosen.ranks > cores or memory + chosen.memory_bytes > limits().memory_bytes):
            return None, False
    return chosen, single is not None


class Attempts:
    def __init__(self, engine: Engine, files: Files, max_attempts: int) -> None:
        self._engine = engine
        self._files = files
        self._max_attempts = max_attempts
        self._beat = _OWN_AND_HELD.values(heartbeat_at=now(engine))
        take = runs.update().values(attempt=runs.c.attempt + 1, heartbeat_at=now(engine)).returning(*_ATTEMPT)
        self._reserve = take.where(runs.c.id.in_(bindparam("chosen", expanding=True)))
        self._start = take.where(runs.c.id == bindparam("run")).values(
            status="running", started_at=func.coalesce(runs.c.started_at, bindparam("began"))
        )

    def claim(self, worker: str, process: int) -> Attempt | None:
        """Take the next run, unless that would put more ranks on `worker` than it has cores."""
        with self._engine.begin() as connection:
            # Writing the worker's row first makes its processes claim one at a time.
            if not (known := connection.execute(_LOCK_WORKER, {"who": worker}).first()):
                return None
            chosen, skipped = _next_in_line(connection, worker, known.cores, not known.skipped_line)
            if chosen is None:
                return None
            if skipped != bool(known.skipped_line):
                connection.execute(_WORKER, {"who": worker, "skipped_line": skipped})
            values = {"run": chosen.id, "began": time.time(), "worker": worker, "process": process}
            return Attempt(*connection.execute(self._start, values).one())

    def reserve(self, leader: Attempt, usual_seconds: Mapping[str, float], seconds: float) -> list[Attempt]:
        """The next runs of the leader's study, as many as should be done within `seconds` of its start.

        `usual_seconds` is by spec id. Only first attempts on one rank go together.
        """

        def fits(run: Any, attempt: int) -> bool:
            nonlocal seconds
            seconds -= usual_seconds.get(run.spec_id, float("inf"))
            return seconds > 0 and run.study_id == leader.study_id and run.ranks == attempt == 1

        if leader.study_id is None or not fits(leader, leader.attempt):
            return []
        with self._engine.begin() as connection:
            connection.execute(_LOCK_WORKER, {"who": leader.worker})
            line = connection.execute(_NEXT_FEW).all()
            line = line[: (len(line) + 1) // 2]  # so that the cores end a study together
            if not (chosen := [run.id for run in takewhile(lambda run: fits(run, run.attempt + 1), line)]):
                return []
            values = {"chosen": chosen, "worker": leader.worker, "process": leader.process}
            reserved = {row.id: Attempt(*row) for row in connection.execute(self._reserve, values)}
        return [reserved[run_id] for run_id in chosen if run_id in reserved]

    def first_waiting(self) -> str | None:
        with self._engine.connect() as connection:
            return connection.scalar(_IN_LINE)

    def cores_held(self, worker: str) -> int:
        with self._engine.connect() as connection:
            return connection.scalar(_HELD, {"who": worker}) or 0

    def beat(self, attempt: Attempt, progress: dict[str, Any] | None) -> bool:
        """False once the run has been cancelled, deleted or given to another attempt."""
        with self._engine.begin() as connection:
            return bool(connection.execute(self._beat, _own(attempt) | {"progress": progress}).rowcount)

    def finish(self, attempt: Attempt, outcome: dict[str, Any]) -> bool:
        return self.finish_together([Ending(attempt, outcome, {"finished_at": time.time()})])[0]

    def finish_together(self, endings: Sequence[Ending]) -> list[bool]:
        """Record the results in one transaction. False for each that is no longer wanted."""
        with self._engine.begin() as connection:
            recorded = [_release(connection, each.attempt, self._values_of(each)) for each in endings]
        for (attempt, outcome, _), is_recorded in zip(endings, recorded, strict=True):
            if not is_recorded or attempt.attempt > 1 or outcome["error"] or self._checkpoint_is_spent(attempt):
                self.tidy(attempt.id)
        return recorded

    def _values_of(self, ending: Ending) -> dict[str, Any]:
        attempt, outcome, times = ending
        values = {name: outcome[name] for name in ("status", "error", "warnings", "summary")}
        values |= {name: (outcome["summary"] or {}).get(name) for name in ("log_likelihood", "rms", "elapsed_s")}
        values["details"] = {"fit": outcome["fit"], "reading": outcome["reading"]}
        return values | times | {"result_file": self._files.result(attempt.id, attempt.attempt).name}

    def _checkpoint_is_spent(self, attempt: Attempt) -> bool:
        return attempt.study_id is not None and self._files.checkpoint(attempt.id, attempt.attempt).exists()

    def fail(self, attempt: Attempt, error: RunError) -> bool:
        # First, since on a full disk SQLite needs the room to record the failure.
        self._files.remove_checkpoint(attempt.id, attempt.attempt)
        recorded = self._end(attempt, {"status": "failed", "error": error.to_dict(), "finished_at": time.time()})
        self.tidy(attempt.id)
        return recorded

    def give_back(self, attempt: Attempt) -> None:
        """Free the cores, and queue the run again if it is still this attempt's. It keeps its place in line."""
        self._end(attempt, {"status": "queued"})
        self.tidy(attempt.id)

    def crashed(self, attempt: Attempt, reason: str) -> None:
        """Queue the run again, or fail it if it has crashed too often. A reserved run is not to blame."""
        crashes = attempt.crashes + 1
        if attempt.status == "queued":
            self.give_back(attempt)
        elif crashes >= self._max_attempts:
            message = f"Gave up after {crashes} attempts (TAMIS_MAX_ATTEMPTS). {reason}"
            self.fail(attempt, RunError("engine_crashed", message))
        else:
            self._end(attempt, {"status": "queued", "crashes": crashes})
            self.tidy(attempt.id)

    def _end(self, attempt: Attempt, values: dict[str, Any]) -> bool:
        with self._engine.begin() as connection:
            return _release(connection, attempt, values)

    def held_by(self, worker: str) -> list[Attempt]:
        with self._engine.connect() as connection:
            return [Attempt(*row) for row in connection.execute(select(*_ATTEMPT).where(runs.c.worker == worker))]

    def silent_for(self, seconds: float) -> list[Attempt]:
        # A range, since SQLite uses no index for IS NOT NULL.
        silent = select(*_ATTEMPT).where(runs.c.worker > "", runs.c.heartbeat_at < now(self._engine) - seconds)
        with self._engine.connect() as connection:
            return [Attempt(*row) for row in connection.execute(silent)]

    def tidy(self, run_id: str) -> None:
        """Once a run is over, keep only its job, its result and the final state that live data carries on from."""
        query = select(runs.c.status, runs.c.attempt, runs.c.study_id, runs.c.result_file).where(runs.c.id == run_id)
        with self._engine.connect() as connection:
            run = connection.execute(query).first()
        if run is None:
            self._files.remove_run(run_id)
        elif run.status not in ACTIVE:
            keep = [self._files.result(run_id, run.attempt)] if run.result_file else []
            if run.status == "succeeded" and run.study_id is None:
                keep.append(self._files.checkpoint(run_id, run.attempt))
            self._files.tidy(run_id, keep)
