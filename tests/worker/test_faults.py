"""Real processes, killed in the middle of a run. One service suffers every fault in turn."""

import resource
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import tamis
from tamis.kernels.cache import cache_folder
from tests.support.faults import (
    EAGER,
    ENDLESS,
    LONG,
    QUICK,
    caught_midway,
    ranks_of,
    started,
    undisturbed,
    wait_until_gone,
)
from tests.support.service import Service, is_alive, until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("faults"), max_attempts=2, **EAGER) as running:
        yield running


def midway(service, spec):
    run_id = service.submit(spec)
    return run_id, *caught_midway(service.command, service.data_dir, run_id)


def part(service, word):
    children = psutil.Process(service.command.process.pid).children()
    (found,) = [each for each in children if word in [each.name(), *each.cmdline()]]
    return found


def assert_finished_once(service, run_id, attempts, resumed=True):
    run = service.wait(run_id)
    assert (run["status"], run["attempts"]) == ("succeeded", attempts), run["error"]
    assert service.get(f"/runs/{run_id}/estimates") == undisturbed()
    assert len(until(lambda: service.command.records(message="Run succeeded", run_id=run_id))) == 1
    assert bool(run["summary"]["resumed_at"]) == (attempts > 1 and resumed)
    left = sorted(path.name for path in (service.data_dir / "v1" / "runs" / run_id).iterdir())
    assert left == [f"checkpoint-{attempts}", "job.zip", f"result-{attempts}.zip"]


@pytest.mark.parametrize("victim", ["rank", "mpiexec", "task", "worker"])
def test_a_run_outlives_the_death_of(service, victim):
    segments = set(Path("/dev/shm").glob("mpich_*"))
    run_id, task, engine = midway(service, LONG | {"ranks": 2})
    family = [engine, *engine.children(recursive=True)]
    {"rank": ranks_of(engine)[-1], "mpiexec": engine, "task": task, "worker": task.parent()}[victim].kill()
    wait_until_gone(family)
    assert_finished_once(service, run_id, attempts=2)
    until(lambda: set(Path("/dev/shm").glob("mpich_*")) <= segments, 30, "a clean /dev/shm")  # other tests start ranks


def test_small_runs_that_go_together_outlive_their_engine_and_keep_their_own_seeds(service):
    study_id = service.submit({"spec": QUICK | {"seed": 5}, "replicates": 400}, "studies")

    def kill_a_busy_engine():
        for record in service.command.records(message="Run started", study_id=study_id)[-1:]:
            if record.get("followers"):
                with suppress(psutil.Error):
                    psutil.Process(record["engine_pid"]).kill()
                return True
        return service.get(f"/studies/{study_id}")["status"] == "succeeded"

    until(kill_a_busy_engine)
    (row,) = service.wait(study_id, ["succeeded"], "studies")["rows"]
    records = service.command.records(message="Run started", study_id=study_id)
    assert any(record.get("followers") for record in records)
    assert (row["replicates"], row["failed"]) == (400, 0)
    runs = service.get(f"/runs?study={study_id}&limit=400")["items"]
    assert len({run["summary"]["log_likelihood"] for run in runs}) == 400
    assert all(run["created_at"] <= run["started_at"] <= run["finished_at"] for run in runs)
    for run in (service.get(f"/runs/{each['id']}") for each in runs[::57]):
        assert run["spec"]["seed"] == run["spec"]["data"]["simulate"]["seed"] == 4 + int(run["name"].rpartition("#")[2])
        assert service.get(f"/runs/{run['id']}/estimates") == tamis.run(run["spec"]).to_dict()["estimates"]


def test_a_run_outlives_the_broker_and_the_api(service):
    victims = [part(service, "valkey-server"), part(service, "api")]
    run_id, *_ = midway(service, LONG)
    for victim in victims:
        victim.kill()
    wait_until_gone(victims)
    until(service.is_healthy)
    assert_finished_once(service, run_id, attempts=1)


def test_a_run_whose_message_is_lost_is_sent_again(service):
    supervisor, broker = psutil.Process(service.command.process.pid), part(service, "valkey-server")
    supervisor.suspend()  # or the broker would be back before the run is posted
    try:
        broker.kill()
        wait_until_gone([broker])
        run_id = service.submit(QUICK)
        assert service.get(f"/runs/{run_id}")["status"] == "queued"
    finally:
        supervisor.resume()
    assert service.wait(run_id, ["succeeded"])["attempts"] == 1


def test_runs_outlive_the_whole_service(service):
    going, *_ = midway(service, LONG | {"ranks": 2})
    waiting = service.submit(QUICK)
    family = service.command.family()
    service.command.process.kill()
    wait_until_gone(family)
    service.start()
    assert service.wait(waiting)["status"] == "succeeded"
    assert_finished_once(service, going, attempts=2)


def test_a_damaged_checkpoint_costs_only_time(service):
    run_id, _, engine = midway(service, LONG)
    engine.suspend()
    for path in (service.data_dir / "v1" / "runs" / run_id / "checkpoint-1").rglob("*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    engine.kill()
    assert_finished_once(service, run_id, attempts=2, resumed=False)


def test_a_run_that_keeps_crashing_fails_with_the_reason(service):
    run_id = service.submit(ENDLESS)
    for attempt in (1, 2):
        started(service.command, run_id, attempt)[1].kill()
    error = service.wait(run_id, ["failed"])["error"]
    assert error["code"] == "engine_crashed"
    assert "after 2 attempts" in error["message"] and "SIGKILL" in error["message"]


def test_a_run_that_cannot_write_harms_no_other(service):
    run_id, _, engine = midway(service, LONG)
    engine.rlimit(resource.RLIMIT_FSIZE, (100, 100))  # writes now fail as they do on a full disk
    other = service.submit(QUICK)
    assert service.wait(run_id, ["failed"])["error"]["code"] == "disk_full"
    assert service.wait(other)["status"] == "succeeded"
    folder = service.data_dir / "v1" / "runs" / run_id
    until(lambda: [path.name for path in folder.iterdir()] == ["job.zip"], what="the space given back")


def test_cancelling_ends_the_ranks_and_frees_their_cores(service):
    run_id, _, engine = midway(service, ENDLESS | {"ranks": 2})
    family = [engine, *engine.children(recursive=True)]
    waiting = service.submit(QUICK)
    assert service.get(f"/runs/{waiting}")["status"] == "queued"
    assert service.http.post(f"/runs/{run_id}/cancel").json()["status"] == "cancelled"
    assert service.wait(waiting)["status"] == "succeeded"
    assert not any(map(is_alive, family))


def test_deleting_a_run_while_it_compiles_ends_its_engine(service):
    unseen = uuid.uuid4().int % 10**9  # by any cache
    model = {"transition": [f"log_variance ~ normal(sin(log_variance + {unseen + k}), sigma)" for k in range(100)]}
    run_id = service.submit(ENDLESS | {"model": model})
    _, engine = started(service.command, run_id)
    until(lambda: (service.get(f"/runs/{run_id}")["progress"] or {}).get("phase") == "compiling")
    assert service.http.delete(f"/runs/{run_id}").status_code == 204
    wait_until_gone([engine])
    until(lambda: service.command.records(message="Run withdrawn", run_id=run_id))
    assert not (service.data_dir / "v1" / "runs" / run_id).exists()


def test_sigterm_checkpoints_and_the_next_start_carries_on_despite_a_damaged_cache(service, tmp_path):
    service.command.stop()
    service.start(checkpoint_seconds=3600)
    run_id = service.submit(LONG)
    until(lambda: (service.get(f"/runs/{run_id}")["progress"] or {}).get("done"))
    family = service.command.family()
    assert service.command.stop() == 0
    assert not any(map(is_alive, family))
    assert any((service.data_dir / "v1" / "runs" / run_id / "checkpoint-1").iterdir())

    shutil.copytree(cache_folder(), tmp_path / "cache", ignore=shutil.ignore_patterns(".*", "*.tmp*", "checkpoints"))
    kernels = list((tmp_path / "cache").rglob("*.kernel"))
    assert kernels
    for path in kernels:
        path.write_bytes(path.read_bytes()[:100])
    service.start(cache_dir=tmp_path / "cache")
    assert_finished_once(service, run_id, attempts=2)
