"""Telling workers that there is work. A lost message only delays a run, since the store holds the queue."""

import logging
from typing import Any

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from tamis_worker.settings import Settings
from tamis_worker.store import Store

TASK = "tamis.run"
QUEUE = "tamis"

_BROKER_ERRORS = (KombuError, RedisError, OSError)

log = logging.getLogger(__name__)


def celery_app(broker_url: str) -> Celery:
    app = Celery("tamis", broker=broker_url, set_as_current=False, fixups=[])
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        # Early acks: with late ones, a run that outlives the visibility timeout would start twice.
        task_acks_late=False,
        worker_cancel_long_running_tasks_on_connection_loss=True,  # only affects late acks; unset, Celery warns
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        worker_pool_start_method="fork",
        worker_proc_alive_timeout=60,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_connect_timeout": 1, "socket_timeout": 5},
    )
    return app


class Dispatcher:
    """Safe to share between threads. No method raises when the broker is down."""

    def __init__(self, settings: Settings) -> None:
        self.app = celery_app(settings.broker_url.get_secret_value()) if settings.broker_url else None

    def send(self, run_id: str) -> bool:
        """Wake a worker for this run. It goes on to the runs behind it, and wakes others while some wait."""
        if self.app is None:
            return False
        try:
            with self.app.producer_or_acquire() as producer:
                producer.connection.ensure_connection(max_retries=0)
                self.app.send_task(TASK, [run_id], producer=producer, ignore_result=True)
        except _BROKER_ERRORS as error:
            log.warning("The broker is down (%s); the run will be sent again", error, extra={"run_id": run_id})
            return False
        return True

    def backlog(self) -> int | None:
        """How many messages no worker has taken yet; None when the broker cannot be reached."""
        if self.app is None:
            return None
        try:
            with self.app.pool.acquire(block=True) as connection:
                connection.ensure_connection(max_retries=0)
                return connection.default_channel.client.llen(QUEUE)
        except _BROKER_ERRORS:
            return None

    def close(self) -> None:
        if self.app:
            self.app.close()


def health(store: Store, dispatcher: Dispatcher) -> dict[str, Any]:
    """Whether a run accepted now would start."""
    store_is_up = store.is_reachable()
    broker_is_up = dispatcher.backlog() is not None
    workers = [vars(worker) for worker in store.workers.alive()] if store_is_up else []
    return {"ok": broker_is_up and bool(workers), "store": store_is_up, "broker": broker_is_up, "workers": workers}
