"""The connection to SQLite or PostgreSQL, and bringing its schema up to date."""

import sqlite3
import time
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Double, Engine, cast, create_engine, event, func, inspect, literal, make_url, text
from sqlalchemy.exc import ArgumentError
from sqlalchemy.sql import ColumnElement

from tamis_worker.settings import Settings, SetupError
from tamis_worker.store.tables import REVISION

_BUSY_SECONDS = 30
_MIGRATION_LOCK = int.from_bytes(b"tamis")


def connect(settings: Settings, durable: bool) -> Engine:
    """With `durable`, a SQLite commit also outlives a power cut, at the price of a disk flush."""
    chosen = settings.database_url
    try:
        url = make_url(chosen.get_secret_value() if chosen else "sqlite://")
    except (ArgumentError, ValueError):
        raise SetupError("bad_setting", "TAMIS_DATABASE_URL is not a URL such as postgresql://user@host/db.") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        try:
            url = url.set(drivername="postgresql+psycopg")
            return create_engine(url, pool_pre_ping=True, hide_parameters=True, connect_args={"connect_timeout": 5})
        except ImportError:
            raise SetupError("bad_setting", "PostgreSQL needs its driver: pip install 'psycopg[binary]'.") from None
    if url.get_backend_name() != "sqlite":
        raise SetupError("bad_setting", "TAMIS_DATABASE_URL must start with postgresql:// or sqlite://.")

    url = url.set(database=url.database or str(settings.data_dir / "tamis.db"))
    # IMMEDIATE takes the write lock at a transaction's first write, waiting for it if need be.
    options = {"timeout": _BUSY_SECONDS, "isolation_level": "IMMEDIATE"}
    engine = create_engine(url, pool_size=10, max_overflow=-1, hide_parameters=True, connect_args=options)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        _use_write_ahead_log(connection)
        connection.execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")

    return engine


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    # This switch ignores the busy timeout when two processes open a new database together.
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def now(engine: Engine) -> ColumnElement[float]:
    """The database's clock, so that hosts whose own clocks differ agree on the age of a heartbeat."""
    if engine.dialect.name == "postgresql":
        return cast(func.extract("epoch", func.clock_timestamp()), Double)
    return cast((func.julianday("now") - literal(2440587.5)) * literal(86400.0), Double)


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def migrate(engine: Engine) -> None:
    """Safe to call from several processes at once. Alembic is imported only when there is work for it."""
    with engine.begin() as connection:
        found = _revision(connection)
        if found == REVISION:
            return
        if found and found > REVISION:
            raise SetupError("newer_format", f"The database has schema {found}; upgrade Tamis to use it.")

        from alembic import command
        from alembic.config import Config

        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.execute(func.pg_advisory_xact_lock(_MIGRATION_LOCK).select())
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        command.upgrade(config, "head")
