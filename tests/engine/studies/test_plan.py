from pathlib import Path

import numpy as np
import pytest

from tamis.errors import SpecError
from tamis.job import prepare
from tamis.presets.studies import study_names
from tamis.studies.loading import build_study, load_study
from tamis.studies.plan import plan_study
from tamis.studies.running import plan_here, run_plan
from tamis.studies.table import Tally, table_of
from tests.support.api import level, twin


def planned(**study):
    return plan_study(build_study(study), prepare, most_runs=100)


def carried_out(plan):
    tallies = [Tally(case.heading, plan.study.replicates) for case in plan.cases]
    results = [result for _, result in run_plan(plan, tallies, lambda progress: None)]
    return results, table_of(tallies)


def test_every_variant_meets_every_combination():
    variants = [{"name": "plain"}, {"name": "islands", "filter": {"method": "alps", "islands": [2, 2]}}]
    plan = planned(spec=level(), variants=variants, vary={"filter.particles": [64, 128]}, replicates=2)
    assert [(case.heading.name, case.spec.filter.method, case.spec.filter.particles) for case in plan.cases] == [
        ("plain, particles=64", "global", 64),
        ("plain, particles=128", "global", 128),
        ("islands, particles=64", "alps", 64),
        ("islands, particles=128", "alps", 128),
    ]
    assert list(plan.runs())[3:5] == [(3, 0), (0, 1)]
    assert not plan.warnings


@pytest.mark.parametrize(
    "study",
    [
        {"spec": level(), "variants": [{"name": "few", "set": {"filter.particles": 64}}]},
        {"spec": level(), "variants": [{"name": "few", "overrides": {"filter": {"particles": 64}}}]},
        {"spec": level(), "variants": [{"name": "few", "spec": level(name="other", filter={"particles": 64})}]},
        {"spec": level(), "variants": {"few": {"filter.particles": 64}}},
        {"spec": level(seed=9), "seed": 1, "vary": {"filter": {"particles": [64]}}},
        level() | {"vary": {"filter.particles": [64]}},
    ],
)
def test_a_study_may_be_written_in_other_natural_ways(study):
    (case,) = planned(**study).cases
    assert (case.spec.filter.particles, case.spec.seed) == (64, 1)
    assert case.heading.name in ("few", "particles=64")


def test_a_large_study_is_refused_before_most_of_its_rows_are_checked():
    with pytest.raises(SpecError, match="101 runs"):
        build_study({"spec": level(), "variants": [{}] * 101}, most_runs=100)
    jobs = []

    def counted(spec):
        jobs.append(prepare(spec))
        return jobs[-1]

    vary = {"filter.particles": [*range(1, 50), 10**12], "seed": list(range(50))}
    with pytest.raises(SpecError, match="particles=1000000000000"):
        plan_study(build_study({"spec": level(), "vary": vary}), counted)
    assert 1 < len(jobs) < 10 and jobs[0].observations is jobs[-1].observations


def test_variants_of_one_replicate_see_the_same_data_even_when_they_change_the_model():
    variants = [
        {"name": "base"},
        {"name": "exact", "filter": {"method": "kalman"}},
        {"name": "noisier", "model.parameters.q": 9000},
        {"name": "drifting", "model.transition": "level ~ normal(level + 5, 30)", "filter.method": "kalman"},
        {"name": "reseeded", "seed": 77},
    ]
    plan = planned(spec=twin() | {"seed": None}, variants=variants, replicates=2)
    results, rows = carried_out(plan)
    data = np.array([[each.observations["volume"], each.estimates.truth["level"]] for each in results])
    assert (data[:5] == data[0]).all() and (data[5:] == data[5]).all() and (data[0] != data[5]).all()
    assert len({row.log_likelihood for row in rows}) == 5
    assert not plan.warnings and all(row.variance is None for row in rows)


def test_a_simulation_with_its_own_seed_gives_bias_and_variance():
    variants = [{"name": "few", "filter.particles": 300}, {"name": "exact", "filter": {"method": "kalman"}}]
    results, (few, exact) = carried_out(planned(spec=twin(seed=3), variants=variants, replicates=4))
    means = np.array([each.mean["level"] for each in results[::2]])
    assert few.variance == pytest.approx(means.var(0, ddof=1).mean()) and few.variance > 0
    assert (exact.variance, exact.bias_squared) == (0, pytest.approx(results[1].rms ** 2))


def test_rows_on_other_data_are_named():
    (warning,) = planned(spec=twin(), vary={"data.simulate.steps": [5, 6]}).warnings
    assert warning.code == "different_data" and "steps=6" in warning.message


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"vary": {"filter.particels": [1]}}, ["particels=1", "Did you mean"]),
        ({"vary": {"filter.particles": []}}, ["vary.filter.particles"]),
        ({"variants": [{"name": "a"}, {"name": "a"}]}, ["two variants"]),
        ({"variants": [{"filter.particles": 5}]}, ["variants[0].name"]),
        ({"replicats": 2}, ["replicates"]),
        ({"vary": {f"k{k}": list(range(50)) for k in range(50)}}, ["TAMIS_MAX_STUDY_RUNS"]),
        ({"preset": "block_tabel"}, ["block_table"]),
    ],
)
def test_mistakes_are_named(study, words):
    with pytest.raises(SpecError) as refusal:
        planned(spec=level(), **study)
    assert all(word in refusal.value.message for word in words), refusal.value.message


def test_a_study_finds_its_spec_and_data_beside_itself(tmp_path):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs" / "flow.csv").write_text("volume\n1100\n1200\n")
    (tmp_path / "jobs" / "job.yaml").write_text("preset: nile\ndata: {file: flow.csv}\n")
    (tmp_path / "study.yaml").write_text("spec: jobs/job.yaml\nvary: {filter.particles: [10, 20]}\n")
    study, folder = load_study(str(tmp_path / "study.yaml"), {"replicates": 3, "filter.jitter": 0.5}, {"seed": [4]})
    plan = plan_here(study, folder)
    assert [(case.spec.filter.particles, case.spec.filter.jitter) for case in plan.cases] == [(10, 0.5), (20, 0.5)]
    assert plan.cases[0].spec.data.file == str(tmp_path / "jobs" / "flow.csv")
    assert (study.replicates, plan.cases[0].seeds(2)) == (3, {"seed": 6})


@pytest.mark.parametrize("name", study_names())
def test_every_row_of_a_shipped_study_is_accepted(name):
    plan = plan_here(build_study({"preset": name}), Path())
    assert len(plan.cases) > 1 and not plan.warnings
    assert name.endswith("_quick") or f"{name}_quick" in study_names()
