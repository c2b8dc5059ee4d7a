import logging

import pytest

from tamis.limits import limits
from tests.support.api import LEVEL, application, error_of, level

TOKEN = "a-long-and-private-token"


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with application(tmp_path_factory.mktemp("open"), allowed_hosts=["tamis.test"]) as http:
        yield http


@pytest.fixture
def locked(tmp_path):
    with application(tmp_path, "http://tamis.test", token=TOKEN) as http:
        yield http


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1", "[::1]:9", "LOCALHOST", "tamis.test:443"])
def test_own_names_are_answered(http, host):
    assert http.get("runs", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1.other.test", "other.test@localhost", "localhost/x", "[", ""])
def test_other_names_are_refused(http, host):
    assert error_of(http.get("runs", headers={"Host": host}), 403)["code"] == "forbidden_host"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:9000"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ],
)
def test_another_page_cannot_start_a_run(http, headers):
    before = http.get("runs").json()["total"]
    assert error_of(http.post("runs", json=level(), headers=headers), 403)["code"] == "forbidden_origin"
    assert http.get("runs").json()["total"] == before


def test_the_dashboard_and_links_to_it_are_let_in(http):
    for origin in ("http://127.0.0.1:8000", "https://tamis.test"):
        assert http.post("runs", json=level(), headers={"Origin": origin}).status_code == 202
    assert http.get("runs", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}).status_code == 200
    assert http.get("runs", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}).status_code == 403


def test_without_a_token_only_loopback_is_served(tmp_path):
    with application(tmp_path, "http://tamis.test") as http:
        error_of(http.get("runs", headers={"Host": "localhost"}), 403)


def test_every_route_but_health_and_login_needs_the_token(locked):
    for path, methods in locked.get("http://tamis.test/openapi.json").json()["paths"].items():
        for method in methods:
            reply = locked.request(method, f"http://tamis.test{path}", headers={"Authorization": "Bearer wrong"})
            assert (reply.status_code == 401) == (path not in ("/api/v1/health", "/api/v1/session")), path
    error_of(locked.get("http://tamis.test/metrics"), 401)
    error_of(locked.get("runs", params={"token": TOKEN}), 401)
    assert locked.get("runs", headers={"Authorization": f"bearer {TOKEN}"}).status_code == 200
    assert locked.get("http://tamis.test/").status_code == 200


def test_the_dashboard_logs_in_once_and_the_token_is_kept_nowhere(locked, caplog):
    caplog.set_level(logging.DEBUG)
    assert locked.get("session").json() == {"token_required": True, "authenticated": False}
    error_of(locked.post("session", json={"token": "wrong é"}), 401)
    assert TOKEN not in locked.post("session", json={"token": [TOKEN]}).text
    cookie = locked.post("session", json={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and TOKEN not in cookie + caplog.text
    assert locked.get("runs").status_code == 200
    locked.delete("session")
    error_of(locked.get("runs"), 401)


def test_no_spec_names_a_path_a_module_or_a_launcher(http, tmp_path):
    (own_file := tmp_path / "flow.csv").write_text("volume\n1\n")
    unregistered = {"python": "collections:Counter"}
    for key, change in {
        "data.file": {"data": {"file": str(own_file)}},
        "data.dataset": {"data": {"dataset": str(own_file)}},
        "model.python": {"model": unregistered},
        "data.simulate": {"model": LEVEL, "data": {"simulate": {"steps": 2, "model": unregistered}}},
        "preset": {"preset": str(own_file)},
        "ranks": {"ranks": "2 -hosts other.test"},
        "launcher": {"launcher": "srun"},
    }.items():
        assert error_of(http.post("runs", json=level(**change)), 422)["problems"][0]["key"] == key
        assert http.post("specs/check", json=level(**change)).json()["errors"][0]["key"] == key
        study = {"spec": level(), "variants": [{"name": "fine"}, {"name": "not", **change}]}
        assert "In 'not'" in error_of(http.post("studies", json=study), 422)["message"]
    error_of(http.post("studies", json={"spec": str(own_file)}), 422)


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setenv("TAMIS_MAX_SPEC_BYTES", "20000")
    monkeypatch.setenv("TAMIS_MAX_FILE_BYTES", "50000")
    limits.cache_clear()
    yield
    limits.cache_clear()


def test_large_bodies_are_refused_by_name(http, small_limits):
    for content in (b" " * 20_001, iter([b" " * 15_000] * 2)):
        assert "TAMIS_MAX_SPEC_BYTES" in error_of(http.post("runs", content=content), 413)["message"]
    assert http.post("datasets", files={"file": ("a.csv", b"y\n" + b"1\n" * 20_000)}).status_code == 201
    for rows, status in ((26_000, 422), (50_000, 413)):
        reply = http.post("datasets", files={"file": ("a.csv", b"y\n" + b"1\n" * rows)})
        assert "TAMIS_MAX_FILE_BYTES" in error_of(reply, status)["message"]


def test_a_full_queue_and_a_large_study_are_refused_by_name(tmp_path):
    with application(tmp_path, max_queue=3, max_study_runs=5) as http:
        reply = http.post("studies", json={"spec": level(), "replicates": 6})
        assert "TAMIS_MAX_STUDY_RUNS" in error_of(reply, 422)["message"]
        reply = http.post("studies", json={"spec": level(), "replicates": 4})
        assert "TAMIS_MAX_QUEUE" in error_of(reply, 429)["message"]
        assert http.get("studies").json()["total"] == 0


@pytest.mark.parametrize("path", ["/", "/docs", "/static/plotly.min.js", "/api/v1/nothing"])
def test_pages_carry_a_strict_policy(http, path):
    policy = http.get(f"http://127.0.0.1:8000{path}").headers["content-security-policy"]
    assert (
        policy.startswith("default-src 'self';") and "script-src" not in policy and "frame-ancestors 'none'" in policy
    )
