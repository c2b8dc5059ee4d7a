"""The system's redis-server and PostgreSQL, started on loopback for one test session."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import redis

from tests.support.service import free_port, until


def _program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    found = shutil.which(name) or (debian and debian[-1])
    assert found, f"{name} is not installed; on Debian: apt-get install redis-server postgresql"
    return str(found)


@contextmanager
def _running(command, stop_signal, **options):
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.send_signal(stop_signal)
        process.wait(60)


def _answers(call):
    try:
        call()
    except (psycopg.OperationalError, redis.ConnectionError):
        return False
    return True


@contextmanager
def redis_server():
    """Gives its URL."""
    port, password = free_port(), secrets.token_hex(8)
    options = ["--bind", "127.0.0.1", "--port", str(port), "--save", "", "--requirepass", password]
    url = f"redis://:{password}@127.0.0.1:{port}/0"
    with _running([_program("redis-server"), *options], signal.SIGTERM), redis.Redis.from_url(url) as client:
        until(lambda: _answers(client.ping), what="Redis")
        yield url


@contextmanager
def postgresql():
    """Gives a function that makes an empty database and returns its URL."""
    with tempfile.TemporaryDirectory(prefix="tamis-postgres-") as folder:
        account = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL will not run as root
            shutil.chown(folder, "nobody")
            account["user"] = "nobody"
        create = [_program("initdb"), "-D", "data", "-U", "tamis", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run(create, check=True, stdout=subprocess.DEVNULL, **account)
        port = free_port()
        server = f"postgresql://tamis@127.0.0.1:{port}"
        command = [_program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]

        def new_database():
            name = f"tamis_{secrets.token_hex(4)}"
            with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
                connection.execute(f"CREATE DATABASE {name}")
            return f"{server}/{name}"

        with _running(command, signal.SIGINT, stderr=subprocess.DEVNULL, **account):
            until(lambda: _answers(new_database), what="PostgreSQL")
            yield new_database
