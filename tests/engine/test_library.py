"""`tamis.run`, in this process, on new ranks and on ranks that exist."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
import psutil
import pytest

import tamis
from tamis.checkpoint import Checkpoint
from tamis.parallel.commands import Launcher
from tests.support.faults import LONG, QUICK, undisturbed

WALK = """
class Walk:
    states, observed = ["x"], ["y"]

    def initial(self, count, step):
        return {"x": step.rng.normal(size=count)}

    def transition(self, state, step):
        return {"x": step.rng.normal(state["x"])}

    def log_likelihood(self, state, step):
        return -0.5 * (step.observed["y"] - state["x"]) ** 2
"""
WALK_JOB = {"data": {"inline": {"y": [0.5, 1.0, 0.2]}}, "filter": {"particles": 4000}, "seed": 1}


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, tamis; print(tamis.__version__, *{'numpy', 'pydantic', 'llvmlite', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [tamis.__version__]
    assert all(getattr(tamis, name) for name in tamis.__all__)


def test_every_form_of_spec_and_data_gives_the_same_result(tmp_path):
    returns = [0.3, -1.2, 0.1]
    inline = QUICK | {"data": {"inline": {"returns": returns}}}
    (tmp_path / "spec.json").write_text(json.dumps(inline))
    (tmp_path / "rows.csv").write_text("returns\n0.3\n-1.2\n0.1\n")
    first = tamis.run(inline)
    others = [
        tamis.run(tmp_path / "spec.json"),
        tamis.run(tamis.Spec.model_validate(first.spec)),
        tamis.run("volatility", pandas.DataFrame({"returns": returns}), overrides={"filter.particles": 1000}),
        tamis.run(QUICK, {"returns": np.array(returns)}),
        tamis.run(QUICK, str(tmp_path / "rows.csv")),
    ]
    assert [other.log_likelihood for other in others] == [first.log_likelihood] * 5
    assert tamis.run(inline, seed=2).log_likelihood != first.log_likelihood


def test_bad_input_and_failed_runs_raise_their_own_errors():
    with pytest.raises(tamis.SpecError, match="particles"):
        tamis.run(QUICK, overrides={"filter.particles": 0})
    with pytest.raises(tamis.DataError, match="returns"):
        tamis.run(QUICK, {"a": [1.0], "b": [2.0]})
    with pytest.raises(tamis.RunError) as caught:
        tamis.run(QUICK, {"returns": [0.1, 0.2, 1e200]})
    assert (caught.value.result.status, len(caught.value.result.time)) == ("failed", 2)


def test_new_ranks_give_the_same_bits_stay_warm_and_serve_threads_too():
    def children():
        return {child.pid for child in psutil.Process().children()}

    expected = tamis.run(QUICK).to_dict()["estimates"]
    assert tamis.run(QUICK, ranks=2).to_dict()["estimates"] == expected
    warm = children()
    assert tamis.run(QUICK, ranks=2).summary["ranks"] == 2
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(tamis.run, QUICK, ranks=2).result().to_dict()["estimates"] == expected
    assert warm and children() == warm


def test_a_local_class_runs_here_and_an_importable_one_on_new_ranks(tmp_path, monkeypatch):
    namespace = {"__name__": "__main__"}
    exec(WALK, namespace)
    local = WALK_JOB | {"model": {"python": namespace["Walk"]}}
    here = tamis.run(local)
    assert here.summary["ranks"] == 1
    assert here.mean["x"][0] == pytest.approx(0.25, abs=0.05)  # exact, within four standard errors
    with pytest.raises(tamis.SpecError, match="Move it to a module"):
        tamis.run(local, ranks=2)

    (tmp_path / "walk_on_ranks.py").write_text(WALK)
    monkeypatch.syspath_prepend(tmp_path)
    there = tamis.run(WALK_JOB | {"model": {"python": "walk_on_ranks:Walk"}}, ranks=2)
    assert (there.summary["ranks"], there.log_likelihood) == (2, here.log_likelihood)


def test_under_mpiexec_every_rank_gets_the_one_result(tmp_path):
    (tmp_path / "script.py").write_text(
        f"import json, os, tamis\n{WALK}\n"
        f"result = tamis.run({WALK_JOB} | {{'model': {{'python': Walk}}, 'seed': None}})\n"
        "found = [result.spec['seed'], result.summary['ranks'], result.mean['x'].tolist()]\n"
        "json.dump(found, open(os.environ['PMI_RANK'], 'w'))"
    )
    command = [Launcher().find_program(), "-n", "2", sys.executable, "script.py"]
    subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, check=True, timeout=240)
    first, second = (json.loads((tmp_path / rank).read_text()) for rank in "01")
    exec(WALK, namespace := {})
    alone = tamis.run(WALK_JOB | {"model": {"python": namespace["Walk"]}}, seed=first[0])
    assert first == second == [first[0], 2, alone.mean["x"].tolist()]


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_leaves_a_checkpoint_that_resumes_on_another_rank_count(tmp_path, number, ranks):
    sent = []

    def send_once(now):
        if now.phase == "filtering" and now.done and not sent:
            sent.append(number)
            os.kill(os.getpid(), number)

    usual = signal.signal(number, signal.default_int_handler)  # a shell ignores SIGINT for its background jobs
    try:
        with pytest.raises(KeyboardInterrupt):
            tamis.run(LONG, ranks=ranks, checkpoint=tmp_path, progress=send_once)
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, usual)
    assert Checkpoint.exists(tmp_path)
    resumed = tamis.run(LONG, ranks=3 - ranks, checkpoint=tmp_path)
    assert resumed.summary["resumed_at"] > 0
    assert resumed.to_dict()["estimates"] == undisturbed()
