"""The truth about runs, datasets and studies: SQL for their state, files for their bulk."""

from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from tamis_worker.settings import Settings, SetupError
from tamis_worker.store.admission import Admission
from tamis_worker.store.attempts import Attempt, Attempts, Ending
from tamis_worker.store.database import connect, migrate
from tamis_worker.store.datasets import Datasets
from tamis_worker.store.files import Files
from tamis_worker.store.records import (
    STATUSES,
    Conflict,
    Dataset,
    Idempotency,
    NewRun,
    NotFound,
    Page,
    QueueFull,
    Run,
    Study,
    Worker,
)
from tamis_worker.store.runs import SORT_KEYS, Runs
from tamis_worker.store.studies import Studies
from tamis_worker.store.workers import Workers

__all__ = [
    "SORT_KEYS",
    "STATUSES",
    "Attempt",
    "Conflict",
    "Dataset",
    "Ending",
    "Idempotency",
    "NewRun",
    "NotFound",
    "Page",
    "QueueFull",
    "Run",
    "Store",
    "Study",
    "Worker",
]


class Store:
    """Safe to share between threads, but not across a fork."""

    def __init__(self, settings: Settings, durable: bool = True) -> None:
        self.files = Files(settings.data_dir)
        self.engine = connect(settings, durable)
        try:
            self.files.create()
            migrate(self.engine)
        except OSError as error:
            message = f"The data folder {settings.data_dir} cannot be used: {error.strerror}."
            raise SetupError("bad_data_dir", message) from None
        except DBAPIError as error:
            reason = str(error.orig).strip().splitlines()[0]
            raise SetupError("no_database", f"The database cannot be opened: {reason}") from None
        admission = Admission(self.engine, self.files, settings.max_queue)
        self.replay = admission.replay
        self.runs = Runs(self.engine, self.files, admission)
        self.studies = Studies(self.engine, self.files, admission)
        self.datasets = Datasets(self.engine, self.files)
        self.attempts = Attempts(self.engine, self.files, settings.max_attempts)
        self.workers = Workers(self.engine, settings.lease_seconds)

    def is_reachable(self) -> bool:
        try:
            with self.engine.connect() as connection:
                connection.execute(select(1))
        except DBAPIError:
            return False
        return self.files.runs.is_dir()

    def close(self) -> None:
        """Close the idle connections. A later call opens a new one."""
        self.engine.dispose()
