"""Finds the runs that a fault left behind. Every worker does this, so none of them is special."""

import logging
import time

import psutil
from sqlalchemy.exc import DBAPIError

from tamis_worker.dispatch import Dispatcher
from tamis_worker.settings import Settings
from tamis_worker.slot import log_fields
from tamis_worker.store import Attempt, Store

log = logging.getLogger(__name__)


class Reconciler:
    def __init__(self, settings: Settings, worker: str) -> None:
        self._settings = settings
        self._worker = worker
        self._store = Store(settings, durable=False)
        self._dispatcher = Dispatcher(settings)
        self._last_pass = self._watching_since = time.time()
        self._close_before_fork()

    def _close_before_fork(self) -> None:
        # The pool forks from this process, and SQLite's locks go wrong in a child that inherits a connection.
        if self._store.engine.dialect.name == "sqlite":
            self._store.close()

    def take_over(self) -> None:
        """At the start, whatever runs under this worker's name was left by its earlier life."""
        for attempt in self._store.attempts.held_by(self._worker):
            self._recover(attempt, "The worker died during the run.")
        self._close_before_fork()

    def leave(self) -> None:
        try:
            self._store.workers.leave(self._worker)
        except DBAPIError as error:
            log.warning("The database cannot be reached: %s", error.orig)

    def reconcile(self) -> None:
        try:
            self._store.workers.beat(self._worker, self._settings.cores)
            self._recover_lost_runs()
            self._send_again()
        except DBAPIError as error:
            self._watching_since = time.time()
            log.warning("The database cannot be reached: %s", error.orig)
        finally:
            self._close_before_fork()

    def _recover_lost_runs(self) -> None:
        lease = self._settings.lease_seconds
        # After an outage of the database, or a laptop's sleep, healthy runs need time to be heard again.
        if time.time() - self._last_pass > max(lease, 2 * self._settings.reconcile_seconds):
            self._watching_since = time.time()
        self._last_pass = time.time()
        for attempt in self._store.attempts.held_by(self._worker):
            if not psutil.pid_exists(attempt.process):
                self._recover(attempt, "The worker's process for this run died.")
        if time.time() - self._watching_since > lease:
            for attempt in self._store.attempts.silent_for(lease):
                self._recover(attempt, f"Worker {attempt.worker} fell silent during the run.")

    def _recover(self, attempt: Attempt, reason: str) -> None:
        log.warning("Run lost: %s", reason, extra=log_fields(attempt))
        self._store.attempts.crashed(attempt, reason)

    def _send_again(self) -> None:
        """One message is enough: the process that gets it wakes the next."""
        waiting = self._store.attempts.first_waiting()
        has_room = waiting and self._store.attempts.cores_held(self._worker) < self._settings.cores
        if waiting and has_room and self._dispatcher.backlog() == 0:
            self._dispatcher.send(waiting)
