"""The compose file, and its commands on the system's Redis and PostgreSQL."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tamis_worker.settings import Settings
from tamis_worker.store import NewRun, Store
from tests.support.faults import EAGER, ENDLESS, LONG, QUICK, caught_midway, undisturbed, wait_until_gone
from tests.support.service import Client, Command, free_port, until

COMPOSE_FILE = Path(__file__).parents[2] / "docker-compose.yml"
SERVICES = YAML(typ="safe").load(COMPOSE_FILE)["services"]


def test_the_compose_file_follows_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE_FILE]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_the_compose_file_sets_real_settings_and_no_default_secret():
    for service in SERVICES.values():
        assert service["healthcheck"]["test"]
        for name, value in service["environment"].items():
            assert not name.startswith("TAMIS_") or name.removeprefix("TAMIS_").lower() in Settings.model_fields
            assert not name.endswith(("PASSWORD", "TOKEN", "AUTH", "URL")) or ":?" in value


@pytest.mark.cluster
def test_two_workers_share_the_queue_and_one_takes_over_from_the_other(tmp_path, new_database):
    from tests.support.cluster import redis_server

    with redis_server() as broker_url, ExitStack() as running:
        client = Client(free_port(), token="a-test-token")
        shared = {"data_dir": tmp_path / "data", "database_url": new_database(), "broker_url": broker_url}
        shared |= EAGER | {"cores": 1, "lease_seconds": 3, "port": client.port}

        def start(arguments, name, **settings):
            command = Command(arguments, tmp_path / f"{name}.log", **shared | settings)
            running.callback(command.stop)
            return command

        def probe(service):
            _, _, *arguments = SERVICES[service]["healthcheck"]["test"]
            variables = {f"TAMIS_{name.upper()}": str(value) for name, value in shared.items()}
            return subprocess.run([sys.executable, *arguments], env=os.environ | variables).returncode

        on_loopback = {"0.0.0.0": "127.0.0.1", "8000": client.port}
        start([on_loopback.get(word, word) for word in SERVICES["api"]["command"]], "api", token="a-test-token")
        workers = [start(SERVICES["worker"]["command"], name) for name in ("first", "second")]
        until(lambda: client.is_healthy() and client.get("/health")["workers"] == 2, what="two workers")
        assert (probe("api"), probe("worker")) == (0, 0)

        run_id = client.submit(LONG)
        (doomed,) = until(lambda: [each for each in workers if each.records(message="Run started", run_id=run_id)])
        (survivor,) = set(workers) - {doomed}
        study_id = client.submit({"spec": QUICK, "replicates": 20}, "studies")
        caught_midway(doomed, tmp_path / "data", run_id)
        family = doomed.family()
        doomed.process.kill()
        wait_until_gone(family)

        assert client.wait(run_id, ["succeeded"])["attempts"] == 2
        assert client.get(f"/runs/{run_id}/estimates") == undisturbed()
        assert client.wait(study_id, kind="studies")["counts"]["succeeded"] == 20
        assert survivor.stop() == 0
        assert len(survivor.records(message="Run succeeded")) == 21
        assert (probe("api"), probe("worker")) == (0, 1)
        assert not any(secret in log.read_text() for log in tmp_path.glob("*.log") for secret in ("a-test", broker_url))


@pytest.mark.cluster
def test_a_worker_rides_out_the_database_and_stops_in_order_without_its_broker(tmp_path, new_database):
    import psycopg

    from tests.support.cluster import redis_server

    server, _, name = (url := new_database()).rpartition("/")
    store = Store(Settings(data_dir=tmp_path, database_url=url))
    run_id = store.runs.create(NewRun(ENDLESS, ranks=1)).id
    with ExitStack() as running, psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
        with redis_server() as broker_url:
            settings = EAGER | {"data_dir": tmp_path, "database_url": url, "broker_url": broker_url}
            worker = Command(["worker"], tmp_path / "worker.log", **settings)
            running.callback(worker.stop)
            task, _ = caught_midway(worker, tmp_path, run_id)

            admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
            admin.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [name])
            until(lambda: "missed a heartbeat" in worker.log() and "cannot be reached" in worker.log())
            admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
            before = store.runs.get(run_id).progress["done"]
            until(lambda: store.runs.get(run_id).progress["done"] > before)

        until(lambda: "Cannot connect" in worker.log())
        family = worker.family()
        task.terminate()  # as when a scheduler signals the whole process group
        assert worker.stop() == 0
        wait_until_gone(family)
    run = store.runs.get(run_id)
    assert (run.status, run.attempt, store.workers.alive()) == ("queued", 1, [])
    store.close()
