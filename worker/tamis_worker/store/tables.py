"""The SQL schema. A change here needs a migration, and `REVISION` moved on to it."""

from typing import Any

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Index, Integer, MetaData, Table, Text, TypeDecorator

REVISION = "0001"


class AnyText(TypeDecorator[str]):
    """Text that may hold what databases refuse: NUL and lone surrogates."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Any) -> str | None:
        return value and value.encode(errors="replace").decode().replace("\0", "\ufffd")


metadata = MetaData()

# Apart from `runs`, so that status reads never touch inline data and a variant's replicates share one copy.
specs = Table(
    "specs",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("document", JSON, nullable=False),
)

runs = Table(
    "runs",
    metadata,
    Column("number", Integer, primary_key=True),  # the order of arrival
    Column("id", AnyText, nullable=False, unique=True),
    Column("status", AnyText, nullable=False),
    Column("name", AnyText),
    Column("method", AnyText),
    Column("search_text", AnyText, nullable=False),
    Column("ranks", Integer, nullable=False),
    Column("memory_bytes", BigInteger, nullable=False),
    Column("spec_id", AnyText, nullable=False),
    Column("dataset_id", AnyText),
    Column("parent_id", AnyText),
    Column("study_id", AnyText),
    Column("variant", Integer),
    Column("replicate", Integer),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("attempt", Integer, nullable=False),
    Column("crashes", Integer, nullable=False),
    Column("worker", AnyText),  # set for as long as the run holds that worker's cores, or is reserved by it
    Column("process", Integer),
    Column("heartbeat_at", Double),
    Column("log_likelihood", Double),
    Column("rms", Double),
    Column("elapsed_s", Double),
    Column("result_file", AnyText),
    Column("overrides", JSON, nullable=False),
    Column("facts", JSON, nullable=False),
    Column("progress", JSON),
    Column("summary", JSON),
    Column("error", JSON),
    Column("warnings", JSON, nullable=False),
    Column("details", JSON),  # last, since SQLite reads a row only as far as the columns asked for
    Index("runs_in_line", "status", "study_id", "number"),
    Index("runs_by_status", "status", "number"),
    Index("runs_by_study", "study_id", "status"),
    # Answers the usual searches and sorts without reading a row.
    Index("runs_listed", "study_id", "number", "elapsed_s", "rms", "log_likelihood", "method", "name", "search_text"),
    Index("runs_by_worker", "worker"),
    Index("runs_by_spec", "spec_id"),
    Index("runs_by_dataset", "dataset_id"),
)

studies = Table(
    "studies",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("name", AnyText),
    Column("created_at", Double, nullable=False),
    Column("cancelled_at", Double),
    Column("definition", JSON, nullable=False),
)

datasets = Table(
    "datasets",
    metadata,
    Column("id", AnyText, primary_key=True),
    Column("name", AnyText, nullable=False),
    Column("file", AnyText, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("sha256", AnyText, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("reading", JSON, nullable=False),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("key", AnyText, primary_key=True),  # a hash, so that any length fits the index
    Column("fingerprint", AnyText, nullable=False),
    Column("target_id", AnyText, nullable=False, index=True),
)

workers = Table(
    "workers",
    metadata,
    Column("name", AnyText, primary_key=True),
    Column("cores", Integer, nullable=False),
    Column("skipped_line", Boolean),  # whether its last run went ahead of a study
    Column("heartbeat_at", Double, nullable=False),
)
