"""The dashboard's logic, run in the browser without a service."""

import ast
import json
import random
import re
import subprocess
from datetime import date, timedelta

import numpy as np
import pytest

from tamis.data.reader import describe
from tamis.job import check
from tamis.spec.loading import build_spec
from tamis_frontend import STATIC

HOSTILE = 'it\'s "$(echo run)" `echo run` \\ \nSPEC\n\'\'\' """ {0} \u2028 🎲'


@pytest.fixture(scope="module")
def call(browser):
    """call(module, function, *arguments), with the modules served from the package's folder."""
    page = browser.new_page()
    origin = "http://localhost/"

    def serve(route):
        if path := route.request.url.removeprefix(origin):
            return route.fulfill(path=STATIC / path, content_type="text/javascript")
        return route.fulfill(body="<!doctype html>", content_type="text/html")

    page.route("**/*", serve)
    page.goto(origin)
    script = """async ([path, name, text]) => {
        const { parseJson } = await import("/js/service/json.js");
        return JSON.stringify((await import(path))[name](...parseJson(text)) ?? null);
    }"""
    return lambda path, name, *values: json.loads(page.evaluate(script, [f"/js/{path}.js", name, json.dumps(values)]))


def test_nothing_parses_text_as_html_or_code():
    sinks = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|\beval\(|new Function")
    scripts = list(STATIC.rglob("*.js"))
    assert scripts
    assert [path.name for path in scripts if sinks.search(path.read_text())] == []


def test_copied_code_carries_the_spec_exactly(call):
    spec = {"name": HOSTILE, "seed": 2**63 - 1, "output": {"smooth": True}, "data": {"inline": {HOSTILE: [1.5, None]}}}
    command = call("views/run/snippets", "asCurl", spec, "http://localhost/api/v1/runs", False)
    sent = subprocess.run(["sh"], input=f"curl() {{ cat; }}\n{command}", capture_output=True, text=True, check=True)
    assert json.loads(sent.stdout) == spec

    statements = ast.parse(call("views/run/snippets", "asPython", spec, None)).body
    assert len(statements) == 4
    assert ast.literal_eval(statements[1].value) == spec


def test_values_survive_being_shown_and_read(call):
    chance = random.Random(1)
    words = ["systematic", "a, b", 'say "so"', "12", "true", "[x", "x[0]", " padded ", "", "1e3", "{", "2020-01-31"]

    def value(depth):
        if depth and chance.random() < 0.3:
            return [value(depth - 1) for _ in range(chance.randrange(4))]
        return chance.choice([chance.choice(words), chance.randrange(-9, 10**6), chance.gauss(0, 1) * 1e-9, True])

    for _ in range(10):
        values = [value(2) for _ in range(20)]
        assert call("views/editor/values", "parseList", call("views/editor/values", "showList", values)) == values


def test_a_bad_parameter_is_named_with_its_line(call):
    found = call("views/editor/values", "parseParameters", "a = .5  # half\n\nb = 1,5\nQ: [[1, 0], [0, 1]]\na = 2\nc")
    assert found["parameters"] == {"a": 0.5, "Q": [[1, 0], [0, 1]]}
    assert [problem["line"] for problem in found["problems"]] == [3, 5, 6]


def test_a_setting_is_varied_only_for_the_methods_that_have_it(call):
    methods = [{"method": "global", "fields": [{"name": "particles"}]}, {"method": "kalman", "fields": []}]
    vary = [["filter.particles", [10, 20]], ["ranks", [1, 2]]]
    plan = call("views/study/plan", "planStudy", {"filter": {"particles": 5}}, methods, vary)
    assert plan["vary"] == {"ranks": [1, 2]}
    assert [variant["filter"] for variant in plan["variants"]] == [
        {"method": "global", "particles": 10},
        {"method": "global", "particles": 20},
        {"method": "kalman"},
    ]


def day(row, step=1):
    return date(2020, 1, 1) + timedelta(days=row * step)


FILES = {
    "dates": ("Date,Flow (m3/s)", lambda row, x: f"{day(row, 7)},{x:.2f}", "Date", "Flow (m3/s)"),
    "years": ("id,year,level", lambda row, x: f"{row + 1},{1900 + row},{x * 1e9:.0f}", "year", "level"),
    "no time": ("t", lambda row, x: f"{x * 1e-8}", None, "t"),
    "year and month": ("year,month,sales", lambda row, x: f"{2000 + row // 12},{row % 12 + 1},{x:.0f}", None, "sales"),
    "newest first": ("year,dt", lambda row, x: f"{2020 - row},{x - 50:.3f}", "year", "dt"),
    "compact dates": ("event-id,d,ppm", lambda row, x: f"{row},{day(row, 7):%Y%m%d},{x:.1f}", "d", "ppm"),
    "constant": ("when;温度", lambda row, x: f"{day(row)};0", "when", "温度"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_starter_offered_for_a_file_is_a_valid_job(call, tmp_path, name):
    header, line, time, column = FILES[name]
    values = 50 + np.random.default_rng(1).normal(0, 3, 40)
    path = tmp_path / "file.csv"
    path.write_text("\n".join([header, *(line(row, x) for row, x in enumerate(values))]) + "\n")
    reading = describe(path)
    data = call("views/editor/columns", "guessData", {"id": "file", "reading": reading}, [])
    assert data.get("time") == time

    kinds = call("views/editor/starters", "startersFor", reading, column)
    assert kinds[:3] == ["level", "trend", "season"]
    for kind in kinds:
        spec = call("views/editor/starters", "withStarter", {"data": data}, reading, {"kind": kind})["spec"]
        assert list(spec["data"]["columns"].values()) == [column]
        assert check(build_spec(spec), path)["errors"] == []
