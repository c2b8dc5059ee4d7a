"""`tamis serve` when nothing breaks, and what it refuses."""

import re
import signal
import socket
from dataclasses import fields
from pathlib import Path

import pytest

import tamis
from tamis.limits import Limits
from tamis_api.serve import run_api, run_worker, serve
from tamis_worker.settings import Settings, SetupError, load_settings
from tests.support.faults import ENDLESS, QUICK
from tests.support.service import Command, Service, free_port, is_alive, until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    deep = tmp_path_factory.mktemp("serve") / ("a folder too deep for a socket " * 4)
    with Service(deep, "--example", cores=2) as running:
        until(lambda: f"Tamis is at {running.url}/" in running.command.log(), what="the address")
        yield running


def test_an_empty_store_gets_the_example(service):
    (run,) = service.get("/runs?search=nile")["items"]
    assert service.wait(run["id"])["summary"]["log_likelihood"] == pytest.approx(-641.59, abs=0.5)


def test_a_study_keeps_within_the_cores_and_flags_a_run_that_cannot(service):
    study = {"spec": QUICK, "variants": [{"name": str(k), "ranks": k} for k in (1, 3)], "replicates": 3}
    rows = service.wait(service.submit(study, "studies"), ["succeeded"], "studies")["rows"]
    runs = [service.get(f"/runs/{run_id}") for row in rows for run_id in row["runs"]]
    for run in runs:
        is_wide = run["summary"]["ranks"] == 3
        assert ("oversubscribed" in [warning["code"] for warning in run["warnings"]]) == is_wide
        beside = [
            each for each in runs if each["started_at"] < run["finished_at"] and run["started_at"] < each["finished_at"]
        ]
        assert not is_wide or beside == [run]
    # A replicate is prepared by its engine, and must be the run that its spec describes.
    assert (
        service.get(f"/runs/{runs[-1]['id']}/estimates") == tamis.run(runs[-1]["spec"], ranks=1).to_dict()["estimates"]
    )
    assert len({run["summary"]["log_likelihood"] for run in runs}) == 3


def test_live_data_carries_on_from_the_final_state(service):
    returns = [0.3, -1.2, 0.1, 0.8, -0.4, 2.0]

    def spec(values):
        return QUICK | {"data": {"inline": {"returns": values}}}

    parent = service.wait(service.submit(spec(returns[:4])), ["succeeded"])["id"]
    child = service.http.post(f"/runs/{parent}/observations", json={"inline": {"returns": returns[4:]}}).json()["id"]
    assert service.wait(child, ["succeeded"])["summary"]["resumed_at"] == 4
    assert service.get(f"/runs/{child}/estimates") == tamis.run(spec(returns)).to_dict()["estimates"]


def test_a_folder_in_use_is_refused_in_one_line(service, tmp_path):
    second = Command(["serve", "--port", free_port(), "--data-dir", service.data_dir], tmp_path / "log")
    assert second.process.wait(120) == 2
    (line,) = second.log().splitlines()
    assert f"in use by another tamis serve (process {service.command.process.pid})" in line
    assert service.is_healthy()


def test_the_time_limit_stops_a_run_and_ctrl_c_leaves_nothing(service):
    broker_socket = Path((service.data_dir / "serve.lock").read_text().splitlines()[1])
    family = service.command.family()
    service.command.process.send_signal(signal.SIGINT)
    assert service.command.process.wait(60) == 0
    assert not any(map(is_alive, family)) and not broker_socket.parent.exists()
    assert "Traceback" not in service.command.log()

    service.start(max_run_seconds=0.5, prewarm=False)
    error = service.wait(service.submit(ENDLESS), ["failed"])["error"]
    assert (error["code"], "0.5 s (TAMIS_MAX_RUN_SECONDS)" in error["message"]) == ("limit_exceeded", True)
    assert service.get("/runs?search=nile")["total"] == 1


@pytest.fixture
def no_logging_change(monkeypatch):
    monkeypatch.setattr("tamis_api.serve.set_up_logging", lambda settings: None)


@pytest.mark.usefixtures("no_logging_change")
def test_a_bad_setup_is_refused_before_anything_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SetupError, match="already in use"):
        serve(port=taken.getsockname()[1], data_dir=tmp_path)
    (tmp_path / "file").touch()
    # An unusable folder and no broker: were the token's check missing, these would still open no port.
    for command in (serve, run_api):
        with pytest.raises(SetupError, match="set TAMIS_TOKEN"):
            command("0.0.0.0", data_dir=tmp_path / "file")
    with pytest.raises(SetupError, match="cannot be used"):
        serve(data_dir=tmp_path / "file")
    for command in (run_api, run_worker):
        with pytest.raises(SetupError, match="TAMIS_BROKER_URL"):
            command(data_dir=tmp_path)


def test_settings_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("TAMIS_PYTHON_MODELS", "walk=models.walk:Walk, drift = models:Drift")
    monkeypatch.setenv("TAMIS_MAX_QUEUE", "1e3")
    monkeypatch.setenv("TAMIS_TOKEN", "")
    settings = load_settings(port=None)
    assert settings.python_models == {"walk": "models.walk:Walk", "drift": "models:Drift"}
    assert (settings.token, settings.port, settings.max_queue) == (None, 8000, 1000)
    monkeypatch.setenv("TAMIS_CORES", "many")
    with pytest.raises(SetupError, match="TAMIS_CORES: "):
        load_settings()


def test_the_operations_page_lists_every_setting_and_limit():
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    names = [*Settings.model_fields, *(f"max_{field.name}" for field in fields(Limits))]
    assert {f"TAMIS_{name.upper()}" for name in names} - set(re.findall(r"`(TAMIS_\w+)`", page)) == set()
