"""Where `tamis run` keeps checkpoints: one folder for each spec and seed, removed when the run ends."""

import hashlib
import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

from tamis.kernels.cache import cache_folder
from tamis.spec.job import Spec

_KEPT_SECONDS = 30 * 86_400


class Checkpoints:
    def __init__(self, spec: Spec, chosen: Path | None) -> None:
        self._root = chosen or cache_folder() / "checkpoints"
        self._is_cache = chosen is None
        self._seed = spec.seed
        text = spec.model_dump_json(exclude={"seed", "ranks", "name", "description"})
        self._prefix = hashlib.sha256(text.encode()).hexdigest()[:16] + "-"

    def folder(self, seed: int | None) -> Path | None:
        """None where there is no cache to write in, as in a read-only container: the run goes on without."""
        with suppress(OSError):
            self._root.mkdir(parents=True, exist_ok=True)
        return self._root / f"{self._prefix}{seed}" if os.access(self._root, os.W_OK) else None

    def last_seed(self) -> int | None:
        """The seed of the run to resume: a spec without one drew it, and only the folder's name remembers."""
        with suppress(OSError):
            pattern = f"{self._prefix}{'[0-9]*' if self._seed is None else self._seed}"
            found = [each for each in self._root.glob(pattern) if re.fullmatch(r"\w+-\d+", each.name)]
            if found := [each for each in found if any(each.iterdir())]:
                return int(max(found, key=lambda each: each.stat().st_mtime).name.removeprefix(self._prefix))
        return None

    def remove(self, seed: int | None) -> None:
        """Remove this run's folder and, from the cache, those that nobody came back for."""
        shutil.rmtree(self._root / f"{self._prefix}{seed}", ignore_errors=True)
        with suppress(OSError):
            for each in self._root.iterdir() if self._is_cache else ():
                if time.time() - each.stat().st_mtime > _KEPT_SECONDS:
                    shutil.rmtree(each, ignore_errors=True)
