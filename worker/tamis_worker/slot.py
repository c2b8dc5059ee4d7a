"""One process of a worker's pool: it claims runs, and supervises each on a warm engine."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sqlalchemy.exc import DBAPIError

from tamis.errors import RunError
from tamis.parallel.commands import Launcher
from tamis.parallel.launcher import Engine, Engines
from tamis.parallel.protocol import Message, Order, Source
from tamis_worker.dispatch import Dispatcher
from tamis_worker.settings import Settings
from tamis_worker.store import Attempt, Ending, NotFound, Store

log = logging.getLogger(__name__)

# Claiming, waking the engine and recording cost more than a small run does, so a study's go several to a turn.
_TURN_SECONDS, _LONGEST_TURN_SECONDS = 0.15, 1.0
_MOST_TIMED = 10_000


def log_fields(attempt: Attempt) -> dict[str, Any]:
    return {"run_id": attempt.id, "attempt": attempt.attempt, "study_id": attempt.study_id}


class Slot:
    def __init__(self, settings: Settings, worker: str, is_stopping: Callable[[], bool]) -> None:
        self._settings = settings
        self._worker = worker
        self._is_stopping = is_stopping
        # A commit lost to a power cut only makes a run repeat, so these need no disk flush.
        self._store = Store(settings, durable=False)
        self._attempts = self._store.attempts
        self._dispatcher = Dispatcher(settings)
        # The API must answer promptly while every core filters.
        self._launcher = replace(Launcher.from_environment(), in_background=True)
        self._engines = Engines(self._launcher)
        self._usual_seconds: dict[str, float] = {}  # by spec id

    def warm_up(self) -> None:
        """Start the engine that small jobs use, without waiting for it."""
        if self._settings.prewarm and self._launcher.is_local and not self._is_stopping():
            with suppress(RunError):
                self._engines.get(1)

    def close(self) -> None:
        self._engines.close()

    def work(self) -> None:
        """Carry out queued runs until none is left that the worker has room for."""
        ranks_before = None
        while not self._is_stopping() and (attempt := self._attempts.claim(self._worker, os.getpid())):
            # Another process may have room too when this one has just woken, or has freed more cores than it took.
            may_have_room = ranks_before is None or ranks_before > attempt.ranks
            if may_have_room and (waiting := self._attempts.first_waiting()):
                self._dispatcher.send(waiting)
            ranks_before = attempt.ranks
            self._carry_out(attempt)
        self.warm_up()

    def _carry_out(self, attempt: Attempt) -> None:
        fields = log_fields(attempt)
        followers: list[Attempt] = []
        try:
            followers = self._attempts.reserve(attempt, self._usual_seconds, _TURN_SECONDS)
            order = self._order(attempt, followers)
            engine = self._engines.get(attempt.ranks)
            earlier = order.resume_from and os.path.relpath(order.resume_from, self._store.files.runs)
            details = {"ranks": attempt.ranks, "engine_pid": engine.pid, "resumes_from": earlier}
            log.info("Run started", extra=fields | details | {"followers": len(followers) or None})
            reply = self._supervise(engine, order, attempt)
        except Exception as error:
            if followers:
                # Nothing tells which of them is at fault, until each has been tried alone.
                log.warning("Runs broke off: %s", error, extra=fields)
                self._give_back([*followers, attempt], is_wanted=True)
            else:
                self._broke_off(attempt, error)
        else:
            finished = reply["finished"] if reply else []
            self._record([attempt, *followers], finished)
            self._give_back([attempt, *followers][len(finished) :], is_wanted=bool(finished) or self._is_stopping())

    def _broke_off(self, attempt: Attempt, error: Exception) -> None:
        fields = log_fields(attempt)
        if isinstance(error, RunError):
            log.warning("Run broke off: %s", error, extra=fields | {"code": error.code})
            if error.code == "engine_crashed":
                self._attempts.crashed(attempt, error.message)
            else:
                self._attempts.fail(attempt, error)
        elif isinstance(error, NotFound):
            self._attempts.fail(attempt, RunError(error.code, error.message))
        elif isinstance(error, OSError):
            log.warning("Run could not start: %s", error, extra=fields)
            self._attempts.fail(attempt, RunError("disk_full", f"The run's folder cannot be made: {error.strerror}."))
        else:
            log.error("The worker failed", exc_info=error, extra=fields)
            self._attempts.crashed(attempt, f"The worker failed with {type(error).__name__}; see its log.")

    def _record(self, attempts: list[Attempt], finished: list[dict[str, Any]]) -> None:
        if len(self._usual_seconds) > _MOST_TIMED:
            self._usual_seconds.clear()
        endings, clock = [], time.time() - sum(run["seconds"] for run in finished)
        for attempt, run in zip(attempts, finished, strict=False):
            self._usual_seconds[attempt.spec_id] = run["seconds"]
            started = {"started_at": clock} if attempt.status == "queued" else {}
            clock += run["seconds"]
            endings.append(Ending(attempt, run["outcome"], started | {"finished_at": clock}))
        for ending, recorded in zip(endings, self._attempts.finish_together(endings), strict=True):
            log.info("Run %s", ending.outcome["status"] if recorded else "withdrawn", extra=log_fields(ending.attempt))

    def _give_back(self, attempts: list[Attempt], is_wanted: bool) -> None:
        for attempt in attempts:
            self._attempts.give_back(attempt)
            log.info("Run %s", "put back in the queue" if is_wanted else "withdrawn", extra=log_fields(attempt))

    def _order(self, attempt: Attempt, followers: list[Attempt]) -> Order:
        files = self._store.files
        earlier = files.newest_checkpoint(attempt.id) if attempt.attempt > 1 else None
        if earlier is None and attempt.parent_id:
            earlier = files.newest_checkpoint(attempt.parent_id)
        order = Order(
            result=self._result_file(attempt),
            checkpoint=str(files.checkpoint(attempt.id, attempt.attempt)),
            checkpoint_seconds=self._settings.checkpoint_seconds,
            resume_from=str(earlier) if earlier else None,
            keep_final_state=attempt.study_id is None,
            python_models=self._settings.python_models,
            warnings=self._warnings(attempt),
        )
        if files.job(attempt.id).exists():
            return replace(order, job=str(files.job(attempt.id)))
        examples = {each.spec_id: each for each in (attempt, *followers)}
        return replace(
            order,
            specs={spec_id: self._source(each) for spec_id, each in examples.items()},
            replicate=(attempt.spec_id, attempt.overrides),
            followers=[(self._result_file(each), (each.spec_id, each.overrides)) for each in followers],
            followers_seconds=_LONGEST_TURN_SECONDS,
        )

    def _result_file(self, attempt: Attempt) -> str:
        self._store.files.run(attempt.id).mkdir(exist_ok=True)
        return str(self._store.files.result(attempt.id, attempt.attempt))

    def _source(self, attempt: Attempt) -> Source:
        path = str(self._store.datasets.get(attempt.dataset_id).path) if attempt.dataset_id else None
        return self._store.runs.shared_spec(attempt.id) | {"ranks": attempt.ranks}, path

    def _warnings(self, attempt: Attempt) -> list[dict[str, str]]:
        if attempt.ranks <= self._settings.cores:
            return []
        message = (
            f"The run had {attempt.ranks} ranks on a worker with {self._settings.cores} cores, "
            "so its time is not comparable with that of other runs."
        )
        return [{"code": "oversubscribed", "message": message}]

    def _supervise(self, engine: Engine, order: Order, attempt: Attempt) -> Message | None:
        """The engine's reply. If there is none, the engine has been ended and its cores are free."""
        settings = self._settings
        time_is_up = time.monotonic() + settings.max_run_seconds
        stop_by = None
        reply = None
        try:
            engine.submit(order)
            while not (reply := engine.wait(settings.heartbeat_seconds)) and self._is_wanted(attempt, engine):
                if time.monotonic() > time_is_up:
                    limit = f"{settings.max_run_seconds:,g} s (TAMIS_MAX_RUN_SECONDS)"
                    raise RunError("limit_exceeded", f"The run was stopped at the time limit of {limit}.")
                if self._is_stopping():
                    stop_by = stop_by or time.monotonic() + settings.stop_seconds
                    if time.monotonic() > stop_by or not engine.ask_to_stop():
                        break
            return reply
        finally:
            if reply is None:
                engine.close()

    def _is_wanted(self, attempt: Attempt, engine: Engine) -> bool:
        try:
            return self._attempts.beat(attempt, engine.progress)
        except DBAPIError as error:
            # Go on: should the run have been given to another worker meanwhile, this attempt's result is refused.
            log.warning("The database missed a heartbeat: %s", error.orig, extra=log_fields(attempt))
            return True
