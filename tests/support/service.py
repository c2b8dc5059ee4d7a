"""A real `tamis serve` for tests and benchmarks.

with Service(tmp_path) as service:
    run = service.wait(service.submit({"preset": "nile"}))
"""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

TAMIS = str(Path(sys.executable).with_name("tamis"))
FINISHED = ("succeeded", "failed", "cancelled")


def until(holds, seconds=120, what="the condition"):
    """Poll until `holds()` gives something true, and give that."""
    deadline = time.monotonic() + seconds
    while not (found := holds()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{what} did not come within {seconds} s")
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Command:
    """A `tamis` command in the background. `settings` become TAMIS_* variables."""

    def __init__(self, arguments, log_path, **settings):
        self.log_path = Path(log_path)
        environment = os.environ | {f"TAMIS_{name.upper()}": str(value) for name, value in settings.items()}
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [TAMIS, *map(str, arguments)],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def family(self):
        """Every live process that the command started, at any depth."""
        with suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                return [each for each in psutil.Process(self.process.pid).children(recursive=True) if is_alive(each)]
        return []

    def log(self):
        return self.log_path.read_text(errors="replace")

    def records(self, **wanted):
        """The JSON log lines that have these fields."""
        whole_lines = self.log().split("\n")[:-1]
        found = [json.loads(line) for line in whole_lines if line.startswith('{"time"')]
        return [record for record in found if wanted.items() <= record.items()]

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()
            self.process.wait()


class Client:
    def __init__(self, port, token=None):
        self.port = port
        self.url = f"http://127.0.0.1:{port}"
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", headers=headers, timeout=120, trust_env=False)

    def is_healthy(self):
        try:
            return self.http.get("/health", timeout=2).is_success
        except httpx.TransportError:
            return False

    def submit(self, document, kind="runs"):
        reply = self.http.post(f"/{kind}", json=document)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def get(self, path):
        reply = self.http.get(path)
        assert reply.is_success, reply.text
        return reply.json()

    def wait(self, id_, statuses=FINISHED, kind="runs", seconds=240):
        """The run or study, once it has one of `statuses`."""

        def arrived():
            found = self.get(f"/{kind}/{id_}")
            assert found["status"] in statuses or found["status"] not in FINISHED, found.get("error") or found["status"]
            return found["status"] in statuses and found

        return until(arrived, seconds, f"a status in {statuses}")


class Service(Client):
    def __init__(self, folder, *arguments, **settings):
        super().__init__(free_port(), settings.get("token"))
        self.folder = Path(folder)
        self.data_dir = self.folder / "data"
        self._arguments = ["serve", "--port", self.port, "--data-dir", self.data_dir, *arguments]
        self._settings = settings

    def start(self, **changed):
        self.folder.mkdir(parents=True, exist_ok=True)
        self.command = Command(self._arguments, self.folder / "serve.log", **self._settings | changed)
        try:
            until(lambda: self.command.process.poll() is not None or self.is_healthy(), what="a healthy service")
            assert self.command.process.poll() is None, self.command.log()
        except BaseException:
            self.command.stop()
            raise
        return self

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.http.close()
        self.command.stop()
