import json
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tamis.errors import SpecError
from tamis.spec.loading import apply_overrides, build_spec, load_spec, parse_document, parse_override, to_yaml

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)
TEXT = "name: Débit\nmodel:\n  states: [y, n, on]\n  start: 2020-01-31\nfilter:\n  particles: 1e6\n  jitter: 1e-3\n"
MODEL = {"model": {"states": ["x"]}}


def mistake(text):
    with pytest.raises(SpecError) as caught:
        build_spec(parse_document(text))
    return caught.value


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("  ", "\t"),
        TEXT.replace("  start", "\tstart"),
        TEXT.replace(" ", "\u00a0"),
        f"```yaml\n---\n{TEXT}```\n",
        TEXT + "output:\n  # quantiles: []\n",
        "// a note\n" + json.dumps(parse_document(TEXT), indent="\t"),
    ],
)
def test_a_spec_reads_the_same_however_it_was_saved(content):
    spec = build_spec(parse_document(content))
    assert (spec.name, spec.model.states, spec.model.start) == ("Débit", ["y", "n", "on"], "2020-01-31")
    assert (spec.filter.particles, spec.filter.jitter) == (1_000_000, 0.001)


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        ("filter:\n  particels: 10", "filter.particels", "(line 3): unknown key. Did you mean 'particles'?"),
        ("filter: {method: kalmann}", "filter.method", "Did you mean 'kalman'?"),
        ("filter: {members: 3}", "filter.members", "It belongs to enkf, letkf"),
        ("particles: 3", "particles", "Did you mean 'filter.particles'"),
        ("filter: {particles: 100,000}", "filter.000", "thousands separator"),
        ("filter: {particles: 1.5}", "filter.particles", "a whole number is needed, not 1.5"),
        ("filter: {particles: true}", "filter.particles", "not true or false"),
        ("filter: {islands: [1]}", "filter.islands", "a list of 2 numbers"),
        ("filter: {resampling: sistematic}", "filter.resampling", "Did you mean 'systematic'?"),
        ("ranks: 0", "ranks", "must be at least 1, not 0"),
        ("seed: .nan", "seed", "a finite number"),
        ("model: {parameters: {q: abc}}", "model.parameters.q", "a number, a list of numbers"),
        ("model: {parameters: {q: [[1, 2], [3, x]]}}", "model.parameters.q[1][1]", "a number is needed, not 'x'"),
        ("data: {file: a.csv, simulate: {steps: 1}}", "data", "not file and simulate"),
        ("data: {simulate: {step: 1}}", "data.simulate.step", "Did you mean"),
        ("data: {time: 0}", "data.time", "counted from 1"),
        ("data: {encoding: zlib}", "data.encoding", "not a known encoding"),
    ],
)
def test_one_mistake_gives_one_located_sentence(text, key, words):
    [problem] = mistake(f"preset: nile\n{text}").problems
    assert problem.key == key
    assert words in problem.message


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("seed: 1\nmodel: {}\nseed: 2", "duplicate_key", "Line 3 of the spec: the key 'seed' is given twice"),
        ('{"seed": 1,\n"seed": 2}', "duplicate_key", "on line 1"),
        ('{"model": {},\n"sead": 2}', "unknown_key", "sead (line 2)"),
        ('{"model": {}\n"seed": 2}', "bad_syntax", "Line 2"),
        ('{"model": {}, "seed": NaN}', "not_finite", "seed"),
        ('{"name": "\\ud800"}', "bad_syntax", "surrogate"),
        ("model:\n  states: [x[40]]", "bad_syntax", '"x[40]"'),
        ("model: !!python/object/apply:os.getcwd []", "bad_syntax", "tag"),
        ("a: 1\n---\nb: 2", "bad_syntax", "second document"),
        ("a: &a [*a]", "bad_syntax", "refers to nothing"),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)),
            "limit_exceeded",
            "aliases",
        ),
        ("a: " + "[" * 5000, "limit_exceeded", "nesting"),
        ('{"a": ' + "[" * 100_000, "limit_exceeded", "nesting"),
        ("# nothing", "empty_spec", "empty"),
        ("year,volume", "bad_syntax", "mapping"),
        ("preset: nil", "unknown_preset", "Did you mean 'nile'?"),
        ("preset: ../presets/nile", "unknown_preset", "The presets are"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_documents(text, code, words):
    error = mistake(text)
    assert error.code == code
    assert words in error.message


def test_anchors_and_merge_keys():
    assert parse_document("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


def test_nan_among_inline_data_is_missing_and_round_trips():
    from_text = build_spec(parse_document('{"model": {}, "data": {"inline": {"y": [1.5, NaN]}}}'))
    from_array = build_spec({"model": {}, "data": {"inline": {"y": np.array([1.5, np.nan])}}})
    assert from_text.data.inline == {"y": [1.5, None]}
    assert from_text == from_array == build_spec(from_array.model_dump(mode="json"))


def test_a_preset_is_merged_but_a_method_or_source_replaces():
    merged = build_spec(
        {"preset": "nile", "model": {"parameters": {"q": 1}}, "filter": {"jitter": 1}, "data": {"missing": [0]}}
    )
    assert (merged.model.parameters, merged.filter.particles, merged.data.time) == (
        {"q": 1, "r": 15099},
        100_000,
        "year",
    )
    replaced = build_spec({"preset": "nile", "filter": {"method": "global"}, "data": {"simulate": {"steps": 3}}})
    assert (replaced.filter.particles, replaced.data.time, replaced.data.inline) == (10_000, None, None)


@pytest.mark.parametrize(
    ("options", "overrides", "expected"),
    [
        ({"particles": 5, "jitter": 1}, {"filter.method": "kalman"}, {"method": "kalman"}),
        ({"particles": 5, "islands": 3}, {"filter.method": "alps"}, {"method": "alps", "particles": 5}),
        ({"islands": [2, 2]}, {"filter.method": "alps"}, {"method": "alps", "islands": [2, 2]}),
        ({}, {"filter.particles": 5, "filter.method": "kalman"}, {"method": "kalman", "particles": 5}),
        ({"particels": 5}, {"filter.method": "kalman"}, {"method": "kalman", "particels": 5}),
        (
            {"method": "deterministic", "points": 5},
            {"filter.particles": 9},
            {"method": "deterministic", "particles": 9},
        ),
        ({"islands": [2, 2]}, {"filter.islands.1": 4}, {"islands": [2, 4]}),
    ],
)
def test_overriding_the_filter(options, overrides, expected):
    document = {"filter": options}
    before = json.dumps(document)
    assert apply_overrides(document, overrides)["filter"] == expected
    assert json.dumps(document) == before


def test_overriding_the_data():
    simulation = load_spec("lorenz96", {"data.simulate.steps": 10}).data.simulate
    assert (simulation.steps, simulation.interval) == (10, 0.05)
    data = load_spec("nile", {"data.file": "mine.csv"}).data
    assert (data.file, data.inline, data.time) == (str(Path("mine.csv").absolute()), None, "year")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e3", 1000),
        ("[4, 4]", [4, 4]),
        ("%d/%m/%Y", "%d/%m/%Y"),
        ("Run #2: x=1", "Run #2: x=1"),
        ("'7'", "7"),
        ("null", None),
    ],
)
def test_an_override_as_typed(text, value):
    assert parse_override(f"a.b={text}") == ("a.b", value)


def test_a_data_file_lies_beside_its_spec(tmp_path):
    (tmp_path / "job.yaml").write_text("model: {}\ndata: {file: flow.csv}")
    assert load_spec(tmp_path / "job.yaml").data.file == str(tmp_path / "flow.csv")
    with pytest.raises(SpecError, match=r"Did you mean '.*job\.yaml'"):
        load_spec(tmp_path / "job.yml")


def test_a_python_model_may_lie_beside_its_spec(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "job.yaml").write_text("model: {python: 'beside_the_spec:Walk'}")
    (tmp_path / "beside_the_spec.py").touch()
    load_spec(tmp_path / "job.yaml")
    assert find_spec("beside_the_spec").origin == str(tmp_path / "beside_the_spec.py")


texts = st.text(st.characters(categories=["L", "N", "P", "S"], include_characters=" \n"), max_size=8)
plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | texts
values = st.recursive(
    plain, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3), max_leaves=6
)


@quick
@given(values)
def test_yaml_and_json_give_back_what_was_written(value):
    assert parse_document(to_yaml({"a": value})) == parse_document(json.dumps({"a": value})) == {"a": value}


@quick
@given(
    st.lists(st.sampled_from([*"{}[],:-&*!|>'\"#%?\t\n\n  ", "a", "1", "model", "<<", "\\u", "\0"]), max_size=25).map(
        "".join
    )
)
def test_any_text_is_a_document_or_a_spec_error(text):
    with suppress(SpecError):
        assert isinstance(parse_document(text), dict)


KEYS = ["preset", "model", "model.parameters.q", "filter", "filter.method", "filter.islands", "data", "data.inline"]
KEYS += ["data.inline.y", "data.where.a", "data.missing", "data.header", "data.simulate", "output.forecast", "fit"]


@quick
@given(st.dictionaries(st.sampled_from(KEYS), values, min_size=1, max_size=2))
def test_any_value_at_any_key_is_a_spec_that_round_trips_or_a_spec_error(overrides):
    try:
        spec = build_spec(MODEL, overrides)
    except SpecError as error:
        assert all(problem.key for problem in error.problems)
    else:
        assert build_spec(spec.model_dump(mode="json")) == spec
