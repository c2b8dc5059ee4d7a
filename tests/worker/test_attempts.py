import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from tamis.limits import limits
from tamis_worker.reconciler import Reconciler
from tamis_worker.store import Ending, NewRun
from tests.support.service import until


def outcome(log_likelihood=-1.0):
    summary = {"log_likelihood": log_likelihood}
    return {"status": "succeeded", "error": None, "warnings": [], "summary": summary, "fit": None, "reading": None}


def queue(store, *ranks, memory_bytes=0):
    return [store.runs.create(NewRun({}, count, memory_bytes)).id for count in ranks]


@pytest.fixture
def claim(store):
    store.workers.beat("worker", 2)
    return lambda: store.attempts.claim("worker", os.getpid())


def test_a_wide_run_waits_for_its_cores_and_nothing_passes_it(store, claim):
    narrow, wide, later, too_wide = queue(store, 1, 2, 1, 5)
    for expected in (narrow, wide, later, too_wide):
        attempt = claim()
        assert attempt.id == expected
        assert claim() is None
        store.attempts.finish(attempt, outcome())


def test_runs_that_would_not_fit_in_memory_together_take_turns(store, claim):
    queue(store, 1, 1, memory_bytes=limits().memory_bytes // 2 + 1)
    assert claim() is not None
    assert claim() is None


def test_single_runs_and_an_earlier_study_take_turns(store, claim):
    store.studies.create(None, {}, [NewRun({}, 1)] * 3)
    queue(store, 1, 1)
    in_study = []
    while attempt := claim():
        in_study.append(attempt.study_id is not None)
        store.attempts.finish(attempt, outcome())
    assert in_study == [False, True, False, True, True]


def study_of(store, *ranks):
    spec = {}
    study = store.studies.create(None, {}, [NewRun(spec, count) for count in ranks])
    return [run.id for run in store.studies.runs(study.id)]


def followers_of(store, leader, seconds=100):
    return store.attempts.reserve(leader, {leader.spec_id: 1}, seconds)


def test_reserved_runs_stay_queued_take_no_core_and_go_to_nobody_else(store, claim):
    ids = study_of(store, *[1] * 6)
    followers = followers_of(store, leader := claim(), seconds=3.5)
    assert [each.id for each in followers] == ids[1:3]
    assert (store.attempts.cores_held("worker"), store.runs.counts()["running"]) == (1, 1)
    assert claim().id == ids[3]
    store.runs.cancel(ids[2])
    endings = [Ending(each, outcome(), {"finished_at": 5.0}) for each in (leader, *followers)]
    assert store.attempts.finish_together(endings) == [True, True, False]
    assert [store.runs.get(each).status for each in ids[:4]] == ["succeeded", "succeeded", "cancelled", "running"]
    assert [each.id for each in store.attempts.held_by("worker")] == [ids[3]]


def test_only_known_first_attempts_of_one_study_on_one_rank_are_reserved(store, claim):
    first, second = study_of(store, 1, 1, 2, 1), study_of(store, 1, 1)
    leader = claim()
    assert store.attempts.reserve(leader, {}, 100) == []
    (follower,) = followers_of(store, leader)
    assert follower.id == first[1]
    store.attempts.give_back(follower)
    assert followers_of(store, leader) == []
    for expected in (*first[1:], second[0]):
        store.attempts.finish(leader, outcome())
        leader = claim()
        assert leader.id == expected
        assert [each.id for each in followers_of(store, leader)] == ([second[1]] if expected == second[0] else [])


def test_a_lost_worker_is_no_fault_of_the_runs_that_it_had_reserved(store, claim, settings):
    study_of(store, 1, 1)
    (stale,) = followers_of(store, claim())
    Reconciler(settings.model_copy(update={"max_attempts": 1}), "worker").take_over()
    assert not store.attempts.finish(stale, outcome())
    assert store.runs.counts()["failed"] == 1
    again = claim()
    assert (again.id, again.attempt, again.crashes) == (stale.id, 2, 0)


def test_racing_processes_claim_each_run_once_within_the_budget(store):
    ids = queue(store, *random.Random(1).choices([1, 1, 2, 3], k=40))
    for worker in "ab":
        store.workers.beat(worker, 3)

    def drain(worker):
        taken = []
        while store.attempts.first_waiting():
            if attempt := store.attempts.claim(worker, 1):
                taken.append((attempt.id, store.attempts.cores_held(worker)))
                store.attempts.finish(attempt, outcome())
        return taken

    with ThreadPoolExecutor(4) as pool:
        taken = [pair for pairs in pool.map(drain, "abab") for pair in pairs]
    assert sorted(run_id for run_id, _ in taken) == sorted(ids)
    assert max(held for _, held in taken) == 3


def test_a_stale_attempt_changes_nothing(store, claim):
    (run_id,) = queue(store, 1)
    stale = claim()
    store.attempts.crashed(stale, "Taken for dead.")
    newer = claim()
    store.files.run(run_id).mkdir()
    assert not store.attempts.beat(stale, None)
    assert not store.attempts.finish(stale, outcome(-1))
    assert store.attempts.held_by("worker") == [newer]

    store.files.result(run_id, newer.attempt).touch()
    assert store.attempts.finish(newer, outcome(-2))
    store.files.result(run_id, stale.attempt).touch()
    assert not store.attempts.finish(stale, outcome(-1))
    store.attempts.crashed(stale, "Late news.")
    run = store.runs.get(run_id)
    assert (run.status, run.summary) == ("succeeded", {"log_likelihood": -2})
    assert [path.name for path in store.files.run(run_id).iterdir()] == [run.result_file]


def test_a_cancelled_run_holds_its_cores_until_its_engine_has_ended(store, claim):
    first, second = queue(store, 2, 2)
    attempt = claim()
    assert store.runs.cancel(first).status == "cancelled"
    assert claim() is None
    assert not store.attempts.beat(attempt, None)
    store.attempts.give_back(attempt)
    assert (claim().id, store.runs.get(first).status) == (second, "cancelled")


def test_only_crashes_count_towards_the_limit_on_attempts(store, claim):
    (run_id,) = queue(store, 1)
    for _ in range(5):
        store.attempts.give_back(claim())
    for _ in range(3):
        store.attempts.crashed(claim(), "It broke.")
    run = store.runs.get(run_id)
    assert (run.status, run.attempt) == ("failed", 8)
    assert run.error["message"] == "Gave up after 3 attempts (TAMIS_MAX_ATTEMPTS). It broke."


def test_another_worker_requeues_a_run_only_once_it_falls_silent(store, claim, settings):
    (run_id,) = queue(store, 1)
    claim()

    def status_after_a_pass(reconciler):
        reconciler.reconcile()
        return store.runs.get(run_id).status

    assert status_after_a_pass(Reconciler(settings, "patient")) == "running"
    hasty = Reconciler(settings.model_copy(update={"lease_seconds": 0.05}), "hasty")
    until(lambda: status_after_a_pass(hasty) == "queued", 30)


def test_a_retry_resumes_from_the_last_attempt_that_wrote_a_checkpoint(store):
    for attempt, name in ((2, "checkpoint.zip"), (10, "checkpoint.zip"), (11, "state-unfinished.npz")):
        store.files.checkpoint("run", attempt).mkdir(parents=True)
        (store.files.checkpoint("run", attempt) / name).touch()
    assert store.files.newest_checkpoint("run") == store.files.checkpoint("run", 10)
    assert store.files.newest_checkpoint("other") is None
