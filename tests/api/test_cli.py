import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

import tamis
from tamis_api.cli import main
from tests.support.api import LEVEL, level, twin
from tests.support.service import TAMIS, free_port, until


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(monkeypatch, capfd):
    """Runs the command in this process, which saves an import each time. Gives status, output and errors."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["tamis", *map(str, arguments)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, *capfd.readouterr()

    return call


def written(document, name="spec.json"):
    with open(name, "w") as file:
        json.dump(document, file)
    return name


def test_json_is_the_librarys_result_and_nothing_else(command, tmp_path):
    status, output, errors = command("run", written(level()), "--json", "--set", "filter.particles=5e2", "--out", "out")
    expected = tamis.run(level(filter={"particles": 500})).to_dict()
    assert (status, errors) == (0, "")
    assert json.loads(output) | {"summary": None} == expected | {"summary": None}
    assert (tmp_path / "out" / "estimates.csv").exists()


def test_the_report_gives_the_figures_and_keeps_a_name_as_text(command):
    status, output, _ = command("run", "nile", "--set", "filter.method=kalman", "--set", 'name="[/red] \\u001b[2J"')
    assert status == 0 and "-641.58" in output and "Filtered state at 1970" in output and "798.4" in output
    assert "[/red] \\x1b[2J" in output and "\x1b" not in output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nlie"], "Did you mean 'nile'"),
        (["run", "."], "cannot be opened"),
        (["run", "nile", "--set", "filter.particels=5"], "particles"),
        (["run", "nile", "--set", "particles"], "filter.particles=1000"),
        (["run", "nile", "--set", "data.file=absent.csv"], "absent.csv"),
        (["run", "nile", "--ranks", "0"], "ranks"),
        (["run", "nile", "--out", "/dev/null/out"], "Nothing can be written"),
        (["check", "volatility", "--set", "filter.method=kalman"], "observation"),
        (["presets", "nlie"], "Did you mean 'nile'"),
        (["study", "nile", "--vary", "filter.particles"], "100,1000"),
        (["study", "nile", "--vary", "filter.particles=0"], "In 'particles=0'"),
        (["study", "block_tabel"], "block_table"),
        (["submit", "nlie"], "Did you mean 'nile'"),
    ],
)
def test_a_mistake_gives_status_2_and_a_message(command, arguments, words):
    status, output, errors = command(*arguments)
    assert status == 2 and words in errors, errors
    if arguments[0] != "presets":
        status, output, _ = command(*arguments, "--json")
        found = json.loads(output)
        assert status == 2 and words in (found.get("error") or found["errors"][0])["message"]


def test_a_failed_run_gives_status_1_and_its_reason(command):
    spec = level(model=LEVEL | {"observation": "volume ~ uniform(level, level + 1e-9)"})
    status, output, _ = command("run", written(spec), "--json")
    assert (status, json.loads(output)["status"]) == (1, "failed") and "1871" in json.loads(output)["error"]["message"]


def test_submit_without_a_service_says_so(command):
    status, _, errors = command("submit", "nile", "--url", f"127.0.0.1:{free_port()}")
    assert status == 1 and "cannot be reached" in errors


def test_a_printed_preset_is_a_valid_spec(command, tmp_path):
    assert "block_table_quick" in command("presets")[1]
    (tmp_path / "mine.yaml").write_text(command("presets", "nile")[1])
    status, output, _ = command("check", "mine.yaml")
    assert status == 0 and "100 rows" in output and "kalman" in output.split("Methods that do not")[0]


def test_a_study_prints_rows_as_they_come_and_keeps_its_table(command, tmp_path):
    arguments = "study", written(twin(seed=2)), "--vary", "filter.particles=200,400", "--replicates", 2, "--out", "out"
    status, output, errors = command(*arguments)
    assert status == 0 and "bias²" in output and "±" in output
    assert [line.partition(":")[0] for line in errors.splitlines()][:2] == [
        "[1/2] particles=200",
        "[1/2] particles=400",
    ]
    kept = json.loads((tmp_path / "out" / "study.json").read_text())
    assert (kept["status"], kept["rows"][1]["replicates"]) == ("succeeded", 2)
    assert len((tmp_path / "out" / "study.csv").read_text().splitlines()) == 3


def test_an_interrupted_run_resumes_with_its_drawn_seed_and_the_same_bits(command, tmp_path):
    data = {"inline": {"volume": [1000 + row % 97 for row in range(4000)]}}
    spec = level(data=data, seed=None, filter={"particles": 60_000}, output={"quantiles": []})
    arguments = ["run", written(spec), "--json", "--checkpoints", "kept"]
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([TAMIS, *arguments], stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = bytearray()
        until(lambda: shown.extend(os.read(screen, 4096)) or b"filtering" in shown, what="the progress bar")
        process.send_signal(signal.SIGINT)
        with suppress(OSError):
            while os.read(screen, 4096):
                pass
        stopped = json.loads(process.stdout.read())
    os.close(screen)
    assert (process.returncode, stopped["status"]) == (130, "cancelled") and "--resume" in stopped["error"]["message"]
    status, output, errors = command(*arguments, "--resume")
    assert (status, errors) == (0, "") and not any((tmp_path / "kept").iterdir())
    assert json.loads(output)["estimates"] == tamis.run(spec, seed=stopped["spec"]["seed"]).to_dict()["estimates"]


def test_help_loads_no_heavy_library():
    script = "import sys, tamis_api.cli; print({'numpy', 'pydantic', 'fastapi', 'httpx', 'rich'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
