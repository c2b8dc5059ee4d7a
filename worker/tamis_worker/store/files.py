"""Where files lie in the data folder. Each attempt has its own, so a stale one can overwrite nothing."""

import shutil
from pathlib import Path

LAYOUT = "v1"


class Files:
    def __init__(self, data_dir: Path) -> None:
        self.runs = data_dir / LAYOUT / "runs"
        self.datasets = data_dir / LAYOUT / "datasets"

    def create(self) -> None:
        for folder in (self.runs, self.datasets):
            folder.mkdir(parents=True, exist_ok=True)

    def run(self, run_id: str) -> Path:
        return self.runs / run_id

    def job(self, run_id: str) -> Path:
        return self.run(run_id) / "job.zip"

    def result(self, run_id: str, attempt: int) -> Path:
        return self.run(run_id) / f"result-{attempt}.zip"

    def checkpoint(self, run_id: str, attempt: int) -> Path:
        return self.run(run_id) / f"checkpoint-{attempt}"

    def newest_checkpoint(self, run_id: str) -> Path | None:
        """That of the last attempt which got as far as writing one."""
        from tamis.checkpoint import Checkpoint

        written = filter(Checkpoint.exists, self.run(run_id).glob("checkpoint-*"))
        return max(written, key=lambda folder: int(folder.name.rpartition("-")[2]), default=None)

    def tidy(self, run_id: str, keep: list[Path]) -> None:
        """Remove what the attempts of a finished run left behind."""
        for path in self.run(run_id).glob("*"):
            if path in keep or path == self.job(run_id):
                continue
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)

    def remove_checkpoint(self, run_id: str, attempt: int) -> None:
        shutil.rmtree(self.checkpoint(run_id, attempt), ignore_errors=True)

    def remove_run(self, run_id: str) -> None:
        shutil.rmtree(self.run(run_id), ignore_errors=True)
