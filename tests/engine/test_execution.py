"""Stopping, resuming, appending rows, and ranks: none of them may change a bit."""

from dataclasses import replace

import numpy as np
import pytest

import tamis
from tamis.execution import Control, Interrupted, execute
from tamis.job import Job, check, prepare
from tamis.library import run_job
from tamis.spec.data import DataSpec
from tamis.spec.loading import build_spec
from tamis.studies.replicates import Replicates
from tests.support.particles import AR1, RING, ar1_values, run, same_bits, spec_of, warning

VALUES = np.column_stack([ar1_values(6, seed) for seed in range(7)])
COUNTS = {
    "states": ["n", "turn"],
    "observed": ["y[7]"],
    "angles": ["turn"],
    "initial": "n ~ poisson(300)\nturn = 3",
    "transition": "n ~ binomial(n + 100, 0.75)\nturn ~ normal(turn, sqrt(n - 280) / 9)",
    "observation": "y[j] ~ normal((n - 300) / 9, 2)",
}
EVERYTHING = {"smooth": True, "smooth_lag": 2, "predictions": True, "forecast": {"steps": 2}}
JOBS = [
    (RING, {"particles": 2003, "output": EVERYTHING | {"marginals": {"times": [1], "bins": 8}}}),
    (RING | {"observation": "y[i] ~ normal(x[i], 0.1)"}, {"particles": 3001, "islands": 5}),
    (RING, {"particles": 50, "resampling": "residual", "islands": 2}),
    (COUNTS, {"particles": 1001, "islands": 7, "resampling": "multinomial", "jitter": 0.5}),
    (COUNTS, {"method": "hierarchical", "particles": 103, "islands": 10, "meta_below": 0.95}),
    (RING, {"method": "alps", "particles": 1001, "resampling": "stratified"}),
    (RING, {"method": "block", "particles": 2500, "block_size": 3, "jitter": 0.3}),
    (RING, {"method": "parallel_block", "particles": 2501, "block_size": 3, "output": EVERYTHING}),
    (RING | {"initial": "x ~ uniform(-1, 1)", "transition": ""}, {"method": "deterministic", "points": 3}),
]
every_job = pytest.mark.parametrize(("model", "options"), JOBS, ids=range(len(JOBS)))


def job_of(model, values=VALUES, **options):
    return prepare(build_spec(spec_of(model, values, **options)))


def stop_early(job, folder):
    with pytest.raises(Interrupted):
        execute(job, control=Control(should_stop=lambda: True, checkpoint=folder))


@every_job
def test_three_ranks_give_the_same_bits_also_after_a_stop(model, options, tmp_path):
    job = job_of(model, **options)
    expected, wide = execute(job), replace(job, spec=job.spec.model_copy(update={"ranks": 3}))
    assert same_bits(run_job(wide), expected)
    stop_early(job, tmp_path)
    resumed = run_job(wide, checkpoint=tmp_path, resume=True)
    assert (resumed.summary["ranks"], resumed.summary["resumed_at"]) == (3, 1)
    assert same_bits(resumed, expected)


@pytest.mark.parametrize(("model", "options"), [*JOBS, (RING, {"method": "rao_blackwell", "particles": 99})])
def test_replicates_that_share_a_filter_give_the_bits_of_separate_runs(model, options):
    replicates, spec, is_simulated = Replicates(), spec_of(model, VALUES, **options), model is RING
    spec |= {"data": {"simulate": {"steps": 4}}} if is_simulated else {}
    for seed in range(3):
        seeds = {"seed": seed} | ({"data.simulate.seed": 7 * seed} if is_simulated else {})
        alone = prepare(build_spec(spec, seeds))
        shared = replicates.job("only", seeds, lambda alone=alone: alone)
        assert seed == 0 or shared.spare_methods or alone.memory_bytes > 2e6
        found, expected = execute(shared), execute(alone)
        assert same_bits(found, expected)
        assert (found.spec, found.warnings, found.rms) == (expected.spec, expected.warnings, expected.rms)


@pytest.mark.parametrize("levels", [[0.05, 0.5, 0.95], np.linspace(0.001, 0.999, 101).tolist()], ids=["three", "many"])
def test_quantiles_of_many_states_have_the_same_bits_on_three_ranks(levels):
    model = RING | {"states": ["x[140]", "fixed"], "initial": "x[i] ~ poisson(i / 9)\nfixed = 2"}
    model |= {"transition": "x[i] ~ normal(x[i], i % 3)"}
    one, three = (run(model, VALUES, particles=2100, output={"quantiles": levels}, ranks=each) for each in (1, 3))
    assert same_bits(one, three)
    assert (np.diff(three.estimates.quantiles, axis=1) >= 0).all()


@every_job
def test_appended_rows_give_the_bits_of_one_run(model, options, tmp_path):
    first = job_of(model, VALUES[:4], **options)
    execute(first, control=Control(checkpoint=tmp_path, keep_final_state=True))
    first.extended(DataSpec(**spec_of(model, VALUES[4:])["data"])).save(tmp_path / "job")
    carried_on, whole = (
        execute(Job.load(tmp_path / "job"), control=Control(resume_from=tmp_path)),
        run(model, VALUES, **options),
    )
    assert carried_on.summary["resumed_at"] == 4
    assert same_bits(carried_on, whole) and carried_on.warnings == whole.warnings


def test_a_failure_is_explained_alike_on_three_ranks():
    messages = []
    for ranks in (1, 3):
        with pytest.raises(tamis.RunError) as caught:
            run(RING | {"transition": "x[i] = log(2 - t - i / 3)"}, VALUES, ranks=ranks)
        messages.append(caught.value.message)
    assert messages[0] == messages[1] and "x[6] overflows" in messages[0]


def test_rows_before_the_last_cannot_be_appended():
    first = job_of(AR1, [1, 2], times=[5, 6])
    with pytest.raises(tamis.DataError, match=r"start at 5\.5, before"):
        first.extended(DataSpec(inline={"when": [5.5], "y": [1]}, time="when"))


@pytest.mark.parametrize("spoil", ["manifest", "state", "seed", "data"])
def test_a_damaged_or_foreign_checkpoint_is_set_aside(spoil, tmp_path):
    job = job_of(RING, particles=500)
    stop_early(job_of(RING, VALUES + (spoil == "data"), particles=500, seed=1 + (spoil == "seed")), tmp_path)
    for path in tmp_path.glob({"manifest": "*.zip", "state": "*.npz"}.get(spoil, "nothing")):
        content = bytearray(path.read_bytes())
        content[len(content) // 3] ^= 0xFF
        path.write_bytes(content)
    result = execute(job, control=Control(resume_from=tmp_path))
    assert warning(result, "checkpoint_unused") and same_bits(result, execute(job))


def test_a_checkpoint_that_cannot_be_written_is_only_a_warning(tmp_path):
    result = execute(job_of(RING), control=Control(checkpoint=tmp_path / "no" / "such", checkpoint_seconds=0))
    assert result.status == "succeeded" and warning(result, "checkpoint_failed")


def test_a_result_survives_its_file(tmp_path):
    result = run(RING, VALUES, **JOBS[0][1])
    result.save(tmp_path / "result")
    assert tamis.Result.load(tmp_path / "result").to_dict() == result.to_dict()


def test_an_omitted_seed_is_drawn_and_recorded():
    first, second = (run(AR1, [1, 2], seed=None) for _ in range(2))
    assert not same_bits(first, second) and same_bits(first, tamis.run(first.spec))


def test_the_check_lists_methods_even_without_data():
    report = check(build_spec({"model": AR1 | {"observation": "y ~ normal(0, exp(x))"}}))
    reasons = {each["method"]: each["reason"] for each in report["methods"]}
    assert not report["valid"] and reasons["alps"] is None
    assert "model.observation, line 1" in reasons["kalman"] and "model.transition, line 1" in reasons["deterministic"]
