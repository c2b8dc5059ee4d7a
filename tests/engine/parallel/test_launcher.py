"""Engines on a real mpiexec."""

import json
import os
import socket
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

import tamis
from tamis.errors import RunError
from tamis.parallel.commands import Launcher
from tamis.parallel.launcher import Engine, Engines
from tamis.parallel.machine import available_cores, leave_shared_core
from tamis.parallel.protocol import CONTACT_VARIABLE, Order
from tests.support.faults import ENDLESS, QUICK, ranks_of, shared_memory_of, wait_until_gone
from tests.support.service import until


def order_of(spec, folder):
    return Order(str(folder / "result.zip"), specs={"only": (spec, None)}, replicate=("only", {}))


def carry_out(engine, folder, spec=QUICK):
    engine.submit(order_of(spec | {"ranks": engine.ranks}, folder))
    return engine.wait(240)["finished"][0]["outcome"]


def test_an_engine_drops_the_followers_that_it_has_no_time_for(tmp_path):
    specs = {"quick": (QUICK, None), "endless": (ENDLESS, None)}
    followers = [
        (str(tmp_path / f"{k}.zip"), (name, {"seed": k})) for k, name in enumerate(["quick", "endless", "quick"])
    ]
    order = replace(order_of(QUICK, tmp_path), specs=specs, replicate=("quick", {"seed": 9}), followers=followers)
    with closing(Engine(1, Launcher.from_environment())) as engine:
        for seconds, done in ((0, 1), (3, 2)):
            engine.submit(replace(order, followers_seconds=seconds))
            assert len(engine.wait(240)["finished"]) == done
            assert sorted(path.name for path in tmp_path.iterdir()) == ["0.zip", "result.zip"][-done:]
    assert tamis.Result.load(tmp_path / "0.zip").log_likelihood == tamis.run(QUICK | {"seed": 0}).log_likelihood


@pytest.mark.parametrize(
    ("cores", "moves"),
    [([2, 2, 0, 2], [None, 1, None, 3]), ([1, 1, 1, 1, 1], [None, 0, 2, 3, None]), ([None, None], [None, None])],
)
def test_ranks_that_share_a_core_take_free_ones_and_stay_free_to_move(cores, moves, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3})
    for own, move in enumerate(moves):
        asked = []
        monkeypatch.setattr(os, "sched_setaffinity", lambda _, chosen, asked=asked: asked.append(chosen))
        leave_shared_core(cores, own)
        assert asked == ([] if move is None else [{move}, {0, 1, 2, 3}])


def family_of(engine):
    process = psutil.Process(engine.pid)
    return [process, *process.children(recursive=True)]


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


def test_a_warm_engine_runs_job_after_job_and_is_replaced_after_a_crash(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "numpy.py").write_text("raise SystemExit('the working folder must not be imported from')")
    with closing(Engines(Launcher())) as engines:
        engine = engines.get(2)
        refused = carry_out(engine, tmp_path, QUICK | {"model": {"transition": "log_variance = nonsense"}})
        assert "nonsense" in refused["error"]["message"]
        outcome = carry_out(engines.get(2), tmp_path)
        assert engines.get(2) is engine
        assert (outcome["summary"]["ranks"], outcome["summary"]["log_likelihood"]) == (
            2,
            tamis.run(QUICK).log_likelihood,
        )

        family = family_of(engine)
        ranks = ranks_of(family[0])
        # A spinning rank is always runnable.
        until(lambda: all(rank.status() == psutil.STATUS_SLEEPING for rank in ranks), 10, "idle ranks")
        assert [rank.environ()["OPENBLAS_NUM_THREADS"] for rank in ranks] == ["1", "1"]
        assert shared_memory_of(family) == []

        engine.submit(order_of(ENDLESS | {"ranks": 2}, tmp_path))
        ranks[-1].kill()
        with pytest.raises(RunError, match="signal 9"):
            engine.wait(60)
        wait_until_gone(family)
        assert engines.get(2) is not engine


def test_ranks_die_with_the_process_that_started_them():
    code = (
        "from tamis.parallel.launcher import *; engine = Engine(2, Launcher())\n"
        "while len(engine._channels) < 2: engine.wait(0.01)\n"
        "print(flush=True); engine.wait(600)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(family) == 4  # mpiexec, its proxy and two ranks
    wait_until_gone(family)


def test_a_host_file_places_the_ranks_and_a_stray_connection_does_no_harm(tmp_path, monkeypatch):
    (tmp_path / "hosts").write_text("localhost:2\n")
    monkeypatch.setenv("TAMIS_HOSTFILE", str(tmp_path / "hosts"))
    monkeypatch.setenv("TAMIS_LAUNCHER_ADDRESS", "127.0.0.1")
    monkeypatch.setenv("TAMIS_LAUNCHER_ARGS", "-launcher fork")
    with closing(Engine(2, Launcher.from_environment())) as engine:
        process = psutil.Process(engine.pid)
        port = json.loads(process.environ()[CONTACT_VARIABLE])["port"]
        for words in (b"GET / HTTP/1.1\r\n", b'{"kind": "hello", "token": "wrong", "rank": 0, "size": 9}\n'):
            with socket.create_connection(("127.0.0.1", port)) as stray:
                stray.sendall(words)
        assert str(tmp_path / "hosts") in process.cmdline()
        assert carry_out(engine, tmp_path)["summary"]["ranks"] == 2


def test_srun_is_asked_for_the_ranks_and_the_size_of_the_world_is_checked(tmp_path):
    # What a launcher from another MPI does: it starts the program, which finds itself alone.
    srun = script(tmp_path / "srun", f'echo "$@" > {tmp_path}/asked; shift 5; exec "$@"')
    with pytest.raises(RunError, match="start 2 ranks, but MPI sees a world of 1"):
        carry_out(Engine(2, Launcher("srun", srun)), tmp_path)
    assert (tmp_path / "asked").read_text().startswith("--ntasks 2 ")


def test_a_failing_launcher_gives_its_own_words(tmp_path, monkeypatch):
    monkeypatch.setenv("TAMIS_LAUNCHER_PROGRAM", script(tmp_path / "mpiexec", "echo 'no nodes today' >&2; exit 3"))
    with pytest.raises(RunError, match="mpiexec exited with status 3, after printing: no nodes today") as caught:
        tamis.run(QUICK, ranks=2)
    assert caught.value.result.status == "failed"


def test_mpiexec_is_found_without_an_activated_environment(monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    assert Path(Launcher().command(2)[0]).parent == Path(sys.executable).parent


def test_ranks_yield_only_when_they_outnumber_the_cores(monkeypatch):
    monkeypatch.delenv("MPIR_CVAR_ENABLE_HEAVY_YIELD", raising=False)
    monkeypatch.setenv("TAMIS_TOKEN", "secret")
    assert {"MPIR_CVAR_ENABLE_HEAVY_YIELD", "TAMIS_TOKEN"}.isdisjoint(Launcher().environment(available_cores()))
    assert Launcher().environment(available_cores() + 1)["MPIR_CVAR_ENABLE_HEAVY_YIELD"] == "1"


@pytest.mark.parametrize(("variable", "value"), [("LAUNCHER", "ssh"), ("HOSTFILE", "absent"), ("LAUNCHER_ARGS", "'")])
def test_a_bad_launcher_setting_is_named(monkeypatch, variable, value):
    monkeypatch.setenv(f"TAMIS_{variable}", value)
    with pytest.raises(RunError, match=f"TAMIS_{variable} "):
        Launcher.from_environment()
