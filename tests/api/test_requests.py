"""What the API does before any run has executed."""

import errno
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tamis.spec.loading import build_spec, parse_document
from tests.support.api import LEVEL, application, error_of, level

ROOT = "http://127.0.0.1:8000"


@pytest.fixture
def http(tmp_path):
    with application(tmp_path) as http:
        yield http


def test_a_run_is_accepted_once_for_each_key(http):
    post = {"content": "preset: nile\nname: =é <b>\n", "headers": {"Idempotency-Key": "k"}}
    first, again = http.post("runs", **post), http.post("runs", **post)
    assert (first.status_code, first.json()["status"], again.json()) == (202, "queued", first.json())
    run = http.get(ROOT + first.headers["location"]).json()
    assert (run["name"], run["contents"], run["can_continue"]) == ("=é <b>", None, False)
    assert http.get("runs").json()["total"] == 1
    error_of(http.post("runs", json=level(), headers=post["headers"]), 409)
    assert error_of(http.get(f"runs/{run['id']}/estimates"), 409)["code"] == "not_finished"
    error_of(http.post(f"runs/{run['id']}/observations", json={"inline": {"volume": [1]}}), 409)


def test_a_stored_spec_reads_back_the_same_from_json_and_yaml(http):
    run_id = http.post("runs", json=level(output={"quantiles": []})).json()["id"]
    as_json, as_yaml = (http.get(f"runs/{run_id}/spec", params={"format": each}).text for each in ("json", "yaml"))
    assert build_spec(parse_document(as_json)) == build_spec(parse_document(as_yaml))
    assert http.get(f"runs/{run_id}?inline=false").json()["spec"]["data"]["inline"] is None
    assert http.post("specs/yaml", content=as_yaml).json()["spec"]["data"]["inline"] == level()["data"]["inline"]


def test_runs_are_searched_sorted_paged_cancelled_and_deleted(http):
    ids = [http.post("runs", json=level(name=name)).json()["id"] for name in ("b 100%", "C", "a")]
    http.post("studies", json={"spec": level()})

    def names(**query):
        return [each["name"] for each in http.get("runs", params=query).json()["items"]]

    assert (names(), names(sort="-name"), names(search="%")) == (["a", "C", "b 100%"], ["C", "b 100%", "a"], ["b 100%"])
    assert names(sort="name", limit=1, offset=1) == ["b 100%"]
    assert http.post(f"runs/{ids[1]}/cancel").json()["status"] == "cancelled"
    assert names(status="cancelled") == ["C"]
    assert http.get(f"runs/{ids[1]}/events").text.startswith("event: done\n")
    assert http.delete(f"runs/{ids[0]}").status_code == 204
    error_of(http.get(f"runs/{ids[0]}"), 404)


def test_a_study_is_cancelled_and_deleted_with_its_runs(http):
    study_id = http.post("studies", json={"spec": level(), "vary": {"seed": [1, 5]}, "replicates": 2}).json()["id"]
    study = http.post(f"studies/{study_id}/cancel").json()
    assert (study["status"], study["counts"]["cancelled"]) == ("cancelled", 4)
    assert [http.get(f"runs/{each}").json()["spec"]["seed"] for each in study["rows"][1]["runs"]] == [5, 6]
    assert http.get("runs", params={"study": study_id}).json()["total"] == 4
    http.delete(f"studies/{study_id}")
    error_of(http.get(f"studies/{study_id}"), 404)
    error_of(http.get(f"runs/{study['rows'][0]['runs'][0]}"), 404)


def test_a_check_locates_mistakes_and_lists_methods(http):
    wrong = level(model=LEVEL | {"transition": "# drift\nlevel ~ normal(levle, 1)"})
    (problem,) = http.post("specs/check", json=wrong).json()["errors"]
    assert (problem["key"], problem["line"]) == ("model.transition", 2)
    assert error_of(http.post("runs", json=wrong), 422)["problems"] == [problem]
    found = http.post("specs/check", content="preset: volatility").json()
    fits = {each["method"]: each["fits"] for each in found["methods"]}
    assert found["valid"] and found["memory_bytes"] > 0 and fits["global"] and not fits["kalman"]
    assert {each["method"] for each in http.get("methods").json()["items"]} == set(fits)


def test_method_fields_carry_their_types_and_bounds(http):
    methods = {each["method"]: each for each in http.get("methods").json()["items"]}
    fields = {each["name"]: (each["type"], each["minimum"], each["maximum"]) for each in methods["global"]["fields"]}
    assert (fields["particles"][:2], fields["resample_below"]) == (("integer", 1), ("number", 0, 1))
    assert (fields["resampling"][0], fields["islands"][0]) == ("choice", "json")


def test_an_upload_is_described_under_the_settings_given(http):
    text = b"day;flow\n2020-01-01;1,5\n2020-01-02;-7\n2020-01-03;2,5\n"
    dataset = http.post("datasets", files={"file": ("C:\\data\\flow.csv", text)}).json()
    assert (dataset["name"], dataset["bytes"], dataset["reading"]["rows"]) == ("flow.csv", len(text), 3)
    again = http.post(f"datasets/{dataset['id']}/describe", json={"missing": [-7]}).json()
    assert [each["reading"]["columns"][1]["missing"] for each in (dataset, again)] == [0, 1]
    assert "missing" in error_of(http.post(f"datasets/{dataset['id']}/describe", json={"mising": []}), 422)["message"]
    assert "empty.csv" in error_of(http.post("datasets", files={"file": ("empty.csv", b"")}), 422)["message"]
    assert [each["id"] for each in http.get("datasets").json()["items"]] == [dataset["id"]]
    assert http.delete(f"datasets/{dataset['id']}").status_code == 204


def test_a_preset_can_be_posted_as_it_is_served(http):
    preset = http.get("presets/nile").json()
    assert [http.post("runs", json=body).status_code for body in (preset, {"spec": preset["spec"]})] == [202, 202]
    error_of(http.post("runs", json={"spec": preset["spec"], "seed": 1}), 422)


def test_a_misspelt_query_parameter_is_refused(http):
    assert "'status'" in error_of(http.get("runs?staus=failed"), 422)["message"]
    assert "'states'" in error_of(http.get("runs/any/estimates?statess=x"), 422)["message"]


def test_all_errors_have_one_shape(http):
    error_of(http.get("nothing"), 404)
    error_of(http.get(f"{ROOT}/static/nothing.js"), 404)
    error_of(http.put("runs"), 405)
    error_of(http.get("presets/nothing"), 404)
    error_of(http.post("datasets"), 422)
    error_of(http.get("compare?runs=,"), 422)
    error_of(http.post("runs", content=b'{"preset": "nile", "seed": NaN}'), 422)
    error_of(http.post("session", content=b'{"token": NaN}', headers={"Content-Type": "application/json"}), 422)
    assert error_of(http.get("runs?limit=0"), 422)["problems"][0]["key"] == "limit"
    assert "broker" in error_of(http.get("health"), 503)["message"]


@pytest.mark.parametrize(
    ("raised", "status"), [(OSError(errno.ENOSPC, "full", "/private"), 507), (ZeroDivisionError("/private"), 500)]
)
def test_a_failure_of_the_service_has_that_shape_too_and_gives_nothing_away(http, monkeypatch, raised, status):
    def fail(*arguments):
        raise raised

    monkeypatch.setattr(http.app.state.backend.store.runs, "create", fail)
    assert "private" not in str(error_of(http.post("runs", json=level()), status))


def test_metrics_count_runs_and_requests_by_route(http):
    run_id = http.post("runs", json=level()).json()["id"]
    http.get(f"runs/{run_id}")
    http.get("runs/other")
    text = http.get(f"{ROOT}/metrics").text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    found = {(each.name, *(each.labels[key] for key in sorted(each.labels))): each.value for each in samples}
    assert (found["tamis_runs", "queued"], found["tamis_broker_up",]) == (1, 0)
    assert found["tamis_http_requests_total", "GET", "/runs/{run_id}", "404"] == 1
    assert run_id not in text


def test_the_reference_page_loads_only_what_is_served_here(http):
    page = http.get(f"{ROOT}/docs").text
    addresses = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(addresses) == 4 and all(http.get(f"{ROOT}/{each}").status_code == 200 for each in addresses)
    assert not re.search(r"<script>", page)
    script = http.get(f"{ROOT}/static/plotly.min.js")
    assert b"plotly.js" in script.content[:200] and script.headers["content-encoding"] == "gzip"
    assert http.get(script.url, headers={"If-None-Match": script.headers["etag"]}).status_code == 304
