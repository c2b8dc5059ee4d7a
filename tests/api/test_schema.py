"""Requests made up from the OpenAPI document never give a 500, and the replies keep to it."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

import tamis
from tests.support.api import application, twin

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 5))
TOKEN = {"Authorization": "Bearer token"}


def things_to_ask_about(http):
    """A made-up id stops at the 404, so the requests are given real ones."""
    spec = twin() | {"output": {"smooth": True, "predictions": True, "forecast": {"steps": 2}, "marginals": {}}}
    run_id = http.post("runs", json=spec).json()["id"]
    store, result = http.app.state.backend.store, tamis.run(spec)
    store.workers.beat("here", 1)
    attempt = store.attempts.claim("here", os.getpid())
    result.save(store.files.result(run_id, attempt.attempt))
    store.attempts.finish(attempt, result.to_dict(series=False))
    study_id = http.post("studies", json={"spec": spec}).json()["id"]
    http.post(f"studies/{study_id}/cancel")
    dataset_id = http.post("datasets", files={"file": ("a.csv", b"t,y\n1,2\n2,3\n")}).json()["id"]
    return {"run_id": run_id, "study_id": study_id, "dataset_id": dataset_id}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with application(tmp_path_factory.mktemp("schema"), token="token") as http:
        http.headers.update(TOKEN)
        yield schemathesis.openapi.from_asgi("/openapi.json", http.app), things_to_ask_about(http)


def try_operation(operation, ids):
    modes = [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]

    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of(modes))
    def answers_properly(case):
        case.path_parameters = {name: ids.get(name, value) for name, value in (case.path_parameters or {}).items()}
        reply = case.call(headers=TOKEN)
        # No broker runs here, and health says so.
        assert reply.status_code < 500 or (operation.path, reply.status_code) == ("/api/v1/health", 503), reply.text
        case.validate_response(reply, checks=[status_code_conformance, response_schema_conformance])

    answers_properly()


def test_no_request_gives_a_server_error(api):
    schema, ids = api
    operations = [each.ok() for each in schema.get_all_operations()]
    assert len(operations) > 35
    for operation in sorted(operations, key=lambda each: each.method.upper() == "DELETE"):
        try_operation(operation, ids)
