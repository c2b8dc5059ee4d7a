"""The Celery worker: a pool process for each core, and the reconciler on the main process's timer."""

import logging
import mmap
import secrets
import signal
import socket
from typing import Any

from celery import bootsteps, signals

from tamis.parallel.commands import Launcher
from tamis_worker.dispatch import TASK, celery_app
from tamis_worker.reconciler import Reconciler
from tamis_worker.settings import Settings, SetupError
from tamis_worker.slot import Slot

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, settings: Settings) -> None:
        if settings.broker_url is None:
            raise SetupError("bad_setting", "Set TAMIS_BROKER_URL to the Redis server, such as redis://host:6379/0.")
        Launcher.from_environment().find_program()
        self._settings = settings
        self._name = settings.worker_name or f"{socket.gethostname()}-{secrets.token_hex(3)}"
        self._app = celery_app(settings.broker_url.get_secret_value())
        self._reconciler = Reconciler(settings, self._name)
        self._stopping = mmap.mmap(-1, 1)  # a byte that the pool's processes share
        self._is_terminated = False
        self._slot: Slot | None = None

    def run(self) -> None:
        """Work until SIGTERM or Ctrl-C, which checkpoint the runs that are going and put them back in the queue."""
        reconciler, interval = self._reconciler, self._settings.reconcile_seconds

        class Reconciling(bootsteps.StartStopStep):
            """Restarts with the broker's connection."""

            requires = ("celery.worker.consumer.tasks:Tasks",)
            timer = None

            def start(self, consumer: Any) -> None:
                reconciler.reconcile()
                self.timer = consumer.timer.call_repeatedly(interval, reconciler.reconcile)

            def stop(self, consumer: Any) -> None:
                if self.timer:
                    self.timer.cancel()

        @self._app.task(name=TASK)
        def run(run_id: str) -> None:
            log.debug("Woken", extra={"run_id": run_id})
            self._work()

        self._app.steps["consumer"].add(Reconciling)
        signals.setup_logging.connect(lambda **_: None, weak=False)  # keeps Celery from replacing our handlers
        signals.worker_shutting_down.connect(self._begin_to_stop, weak=False)
        signals.worker_process_init.connect(lambda **_: self._own_slot().warm_up(), weak=False)
        signals.worker_process_shutdown.connect(lambda **_: self._own_slot().close(), weak=False)

        reconciler.take_over()
        log.info("Worker starting", extra={"worker": self._name, "cores": self._settings.cores})
        try:
            self._app.Worker(
                hostname=f"tamis@{self._name}",
                pool_cls="prefork",
                concurrency=self._settings.cores,
                without_mingle=True,
                without_gossip=True,
                without_heartbeat=True,
                redirect_stdouts=False,
                quiet=True,
            ).start()
        finally:
            reconciler.leave()

    def _work(self) -> None:
        """A SIGTERM for the whole process group reaches this process too, and must wait for the checkpoint."""
        usual = signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_is_terminated", True))
        try:
            self._own_slot().work()
        finally:
            signal.signal(signal.SIGTERM, usual)
            if self._is_terminated and not self._stopping[0]:  # a stopping worker ends its pool itself
                signal.raise_signal(signal.SIGTERM)

    def _begin_to_stop(self, **_: Any) -> None:
        self._stopping[0] = 1

    def _own_slot(self) -> Slot:
        if self._slot is None:
            self._slot = Slot(self._settings, self._name, lambda: self._is_terminated or bool(self._stopping[0]))
        return self._slot
