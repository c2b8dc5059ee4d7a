"""The API, its client and `tamis submit`, against a real service."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tamis
from tamis_api.client import Client, ServiceError
from tests.support.api import LEVEL, VOLUMES, error_of, level, twin
from tests.support.service import TAMIS, Service

KALMAN = {"method": "kalman"}
EVERYTHING = {"smooth": True, "predictions": True, "forecast": {"steps": 3}}
TOKEN = "a-long-and-private-token"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), token=TOKEN, cores=1) as service:
        yield service
    assert TOKEN not in service.command.log() and "Traceback" not in service.command.log()


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url, TOKEN) as client:
        yield client


@pytest.fixture(scope="module")
def finished(client):
    """A particle run and an exact one, on the same simulated rows."""
    specs = [twin() | {"output": EVERYTHING | {"marginals": {"count": 2}}}, twin() | {"filter": KALMAN}]
    return [client.wait(each) for each in map(client.submit, specs)]


def command(service, *arguments, folder=None):
    environment = os.environ | {"TAMIS_URL": service.url, "TAMIS_TOKEN": TOKEN}
    return subprocess.run(list(map(str, arguments)), env=environment, cwd=folder, capture_output=True, text=True)


def test_every_series_is_what_the_library_gives(service, client, finished):
    run = finished[0]
    expected = tamis.run(run.spec).to_dict()
    for part in ("estimates", "smoothed", "forecast", "predictions"):
        assert service.get(f"/runs/{run.id}/{part}") == expected[part]
    for whole in (service.get(f"/runs/{run.id}/result"), client.result(run.id).to_dict()):
        assert whole | {"summary": None} == expected | {"summary": None}
    assert service.get(f"/runs/{run.id}/observations")["values"] == expected["observations"]
    assert service.get(f"/runs/{run.id}/marginals/1") == expected["marginals"][1]
    assert (run.contents.measures, run.contents.rows, run.contents.marginals) == ({"volume": "level"}, 20, 2)
    assert "output.smooth" in error_of(service.http.get(f"/runs/{finished[1].id}/smoothed"), 404)["message"]


def test_series_are_cut_thinned_and_summarised(service, client, finished):
    run = finished[0]
    whole = client.series(run.id, observations="true")
    part = client.series(run.id, states="level", start=whole.time[3], end=whole.time[5], observations="volume")
    assert (part.mean["level"], part.observations["volume"]) == (
        whole.mean["level"][3:6],
        whole.observations["volume"][3:6],
    )
    assert client.series(run.id, state="level", to=whole.time[5], **{"from": whole.time[3]}).mean == part.mean
    thin = client.series(run.id, points=12)
    assert len(thin.time) <= 12 and thin.rows == 20 and max(thin.mean["level"]) == max(whole.mean["level"])
    errors = np.subtract(whole.mean["level"], whole.truth["level"])
    assert service.get(f"/runs/{run.id}/rms")["rms"] == pytest.approx(abs(errors))
    assert service.get(f"/runs/{run.id}/heatmap?figure=error")["values"] == [errors.tolist()]
    assert service.get(f"/runs/{run.id}/calibration")["total"] == 20
    table = list(csv.reader(io.StringIO(service.http.get(f"/runs/{run.id}/estimates?format=csv").text)))
    assert len(table) == 21 and whole.mean["level"][0] in [
        float(cell) for cell in table[1] if cell[:1] in "-0123456789"
    ]
    for view in ("estimates", "observations", "heatmap", "rms", "calibration"):
        thinned = "" if view == "calibration" else "&points=10"
        assert service.http.get(f"/runs/{run.id}/{view}?start=1e9{thinned}").status_code == 200


def test_a_comparison_measures_the_gap_and_says_what_is_unfair(client, finished):
    particles, exact = finished
    found = client.compare(exact.id, particles.id)
    assert [run.summary for run in found.runs] == [exact.summary, particles.summary]
    assert found.differences["filter.method"] == ["kalman", "global"] and not found.unfair
    gap = client.result(exact.id).mean["level"] - client.result(particles.id).mean["level"]
    assert (found.distances[0].rms, found.distances[0].max) == pytest.approx((np.sqrt(np.mean(gap**2)), max(abs(gap))))
    changed = LEVEL | {"parameters": {"q": 5, "r": 15099}}
    for spec, codes in [
        (twin() | {"seed": 2}, {"different_data"}),
        (twin() | {"model": changed}, {"different_data", "different_model"}),
        (twin(parameters={"q": 1469.1}) | {"model": changed}, {"different_model"}),
    ]:
        other = client.wait(client.submit(spec | {"filter": KALMAN}))
        assert {each.code for each in client.compare(exact.id, other.id).unfair} == codes


def test_rows_added_later_give_the_bits_of_one_run(service, client, tmp_path):
    first = client.wait(client.submit(level(rows=6)))
    second = client.wait(client.append(first.id, {"inline": {"year": [1877, 1878], "volume": VOLUMES[6:8]}}))
    (tmp_path / "more.csv").write_text(f"year,volume\n1879,{VOLUMES[8]}\n1880,{VOLUMES[9]}\n")
    third = client.wait(client.append(second.id, {"file": tmp_path / "more.csv"}))
    whole = tamis.run(level())
    assert service.get(f"/runs/{third.id}/estimates") == whole.to_dict()["estimates"]
    assert (third.summary["log_likelihood"], third.parent_id) == (whole.log_likelihood, second.id)
    assert tamis.run(second.spec).log_likelihood == second.summary["log_likelihood"]
    assert [[each.code for each in run.warnings] for run in (second, third)] == [[], ["spec_incomplete"]]
    with pytest.raises(ServiceError) as refusal:
        client.append(third.id, {"inline": {"year": [1800], "volume": [1]}})
    assert refusal.value.status == 422


def test_progress_is_streamed_until_the_run_is_cancelled(client):
    run_id = client.submit(level(data={"inline": {"volume": [1000] * 200_000}}, filter={"particles": 200_000}))
    for now in client.follow(run_id):
        if now.progress and now.progress.phase == "filtering" and now.progress.done:
            assert now.progress.total == 200_000
            client.cancel(run_id)
    assert now.status == client.result(run_id).status == "cancelled"


def test_a_study_gives_the_command_lines_table_and_outlives_a_failure(service, client, tmp_path):
    variants = [
        {"name": "=few", "filter.particles": 500},
        {"name": "doomed", "model.observation": "volume ~ uniform(level, level + 1e-9)", "filter.particles": 2},
        {"name": "exact", "filter": KALMAN},
    ]
    document = {"spec": twin(seed=5), "variants": variants, "replicates": 3}
    *_, study = client.follow_study(client.submit_study(document))
    assert (study.status, study.counts.succeeded, study.counts.failed) == ("succeeded", 6, 3)
    (tmp_path / "study.json").write_text(json.dumps(document))
    done = command(service, TAMIS, "study", tmp_path / "study.json", "--json")
    assert done.returncode == 1
    for here, there in zip(json.loads(done.stdout)["rows"], study.rows, strict=True):
        for key in ("name", "replicates", "failed", "errors", "rms", "mse_se", "log_likelihood", "variance"):
            assert here[key] == getattr(there, key)
    assert study.rows[0].variance > 0 and study.rows[1].errors
    table = list(csv.DictReader(io.StringIO(service.http.get(f"/studies/{study.id}?format=csv").text)))
    assert (table[0]["name"], float(table[0]["rms"])) == ("'=few", study.rows[0].rms)


def test_the_commands_upload_the_file_and_follow(service, tmp_path):
    (tmp_path / "flow.csv").write_text("year,volume\n" + "".join(f"{k},{v or ''}\n" for k, v in enumerate(VOLUMES)))
    (spec := tmp_path / "spec.json").write_text(json.dumps(level(data={"file": "flow.csv", "time": "year"})))
    done = command(service, TAMIS, "submit", spec, "--json", "--set", "seed=9")
    assert json.loads(done.stdout)["estimates"] == tamis.run(spec, seed=9).to_dict()["estimates"]
    done = command(service, TAMIS, "study", spec, "--vary", "ranks=1,2", "--url", service.url, "--json")
    one, two = json.loads(done.stdout)["rows"]
    assert (one["oversubscribed"], two["oversubscribed"], one["speedup"]) == (False, True, 1)
    assert one["log_likelihood"] == two["log_likelihood"]


def test_the_client_says_when_the_token_is_wrong(service):
    with Client(service.url, "wrong") as client, pytest.raises(ServiceError, match="TAMIS_TOKEN"):
        client.runs()


def test_the_examples_on_the_reference_page_run(service, client, tmp_path):
    (tmp_path / "flow.csv").write_text("volume\n1\n-99.99\n")
    ids = {"run_id": client.wait(client.submit("nile")).id, "dataset_id": client.upload(tmp_path / "flow.csv").id}
    tried = 0
    for path, methods in service.get(f"{service.url}/openapi.json")["paths"].items():
        content = methods.get("post", {}).get("requestBody", {}).get("content", {})
        for example in content.get("application/json", {}).get("examples", {}).values():
            reply = service.http.post(service.url + path.format(**ids), json=example["value"])
            assert reply.is_success and reply.json().get("valid", True), reply.text
            if reply.status_code == 202:
                service.wait(reply.json()["id"], ["succeeded"], "studies" if "studies" in path else "runs")
            tried += 1
    assert tried > 10


def test_the_manuals_client_example_runs(service):
    root = Path(__file__).parents[2]
    (example,) = re.findall(r"```python\n(.*?)```", (root / "docs" / "api.md").read_text(), re.DOTALL)
    done = command(service, sys.executable, "-c", example, folder=root / "examples")
    assert done.returncode == 0 and "-641.5" in done.stdout, done.stderr
