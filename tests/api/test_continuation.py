"""The forms in which rows are added to a run, and the spec that it then records."""

import json

import pytest

from tamis.errors import SpecError
from tamis.job import prepare
from tamis.spec.loading import build_spec
from tamis_api.continuation import continued
from tests.support.api import application, level

COLUMNS = {"year": [1873], "volume": [963]}
RECORD = {"year": 1873, "volume": 963}


@pytest.fixture(scope="module")
def add(tmp_path_factory):
    with application(tmp_path_factory.mktemp("api")) as http:

        def add(spec, body, content_type="application/json", source=None):
            text = body if isinstance(body, str) else json.dumps(body)
            return continued(http.app.state.backend, prepare(build_spec(spec), source), text.encode(), content_type)

        yield add


@pytest.mark.parametrize(
    "body",
    [
        COLUMNS,
        RECORD,
        [RECORD],
        {"inline": COLUMNS},
        {"inline": [RECORD]},
        {"rows": [RECORD]},
        {"data": COLUMNS},
        {"data": {"inline": COLUMNS, "time": "year"}},
        {"time": [1873], "volume": [963]},
        "year: [1873]\nvolume: [963]\n",
    ],
)
def test_inline_rows_join_the_spec(add, body):
    job = add(level(rows=2), body)
    assert job.spec == prepare(build_spec(level(rows=3))).spec and not job.warnings
    assert job.observations.values.ravel().tolist() == [1120, 1160, 963]


@pytest.mark.parametrize(
    ("changes", "body", "content_type"),
    [
        ({}, "year;volume\n1873;963\n", "text/csv"),
        ({}, {"inline": {"year": [1873], "flow": [963]}, "columns": {"volume": "flow"}}, ""),
        ({"fit": {"parameters": {"q": [1, 1e4]}}}, COLUMNS, ""),
    ],
)
def test_a_spec_that_would_give_another_run_says_so(add, changes, body, content_type):
    job = add(level(rows=2, **changes), body, content_type)
    assert job.observations.values[-1] == 963 and [each.code for each in job.warnings] == ["spec_incomplete"]


def test_the_layout_of_a_file_is_not_applied_to_inline_rows(add, tmp_path):
    (path := tmp_path / "flow.csv").write_text("year,flow,site\n1871,1120,a\n1872,1160,a\n2,2280,a\n")
    spec = level(data={"time": 1, "columns": {"volume": 2}, "where": {"site": "a"}, "skip_footer": 1})
    rows = add(spec, {"flow": [963, 1210], "year": [1873, 1874]}, source=path).observations
    assert (rows.times.tolist(), rows.values.ravel().tolist()) == ([1871, 1872, 1873, 1874], [1120, 1160, 963, 1210])


def test_a_misspelt_key_is_not_taken_for_a_column(add):
    with pytest.raises(SpecError, match="Did you mean 'inline'"):
        add(level(rows=2), {"inlin": COLUMNS})
