"""A small typed client for a Tamis service."""

from __future__ import annotations

import os
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

from tamis.errors import DataError, Problem, TamisError
from tamis.result import Result
from tamis.spec.data import DataSpec
from tamis.spec.job import Spec
from tamis.spec.loading import load_spec
from tamis.spec.study import StudySpec
from tamis_api import schemas
from tamis_api.addresses import is_loopback
from tamis_api.encoding import encode

__all__ = ["Client", "ServiceError"]

Reply = TypeVar("Reply", bound=BaseModel)
Followed = TypeVar("Followed", schemas.RunItem, schemas.Study)
SpecSource = str | Path | Mapping[str, Any] | Spec

_RECONNECT_SECONDS = 120


class ServiceError(TamisError):
    """The service refused a request, or could not be reached (then `status` is None)."""

    def __init__(self, code: str, message: str, problems: Sequence[Problem] = (), status: int | None = None) -> None:
        super().__init__(code, message, problems)
        self.status = status
        self.exit_status = 2 if status in (413, 422) else 1


class Client:
    """`url` and `token` default to `TAMIS_URL` and `TAMIS_TOKEN`."""

    def __init__(self, url: str | None = None, token: str | None = None, timeout: float = 120) -> None:
        url = (url or os.environ.get("TAMIS_URL") or "http://127.0.0.1:8000").rstrip("/").removesuffix("/api/v1")
        self.url = url if "://" in url else f"http://{url}"
        token = token or os.environ.get("TAMIS_TOKEN")
        try:
            self._http = httpx.Client(
                base_url=f"{self.url}/api/v1",
                headers={b"Authorization": f"Bearer {token.strip()}".encode()} if token else {},
                timeout=httpx.Timeout(timeout, connect=10),
                trust_env=not is_loopback(httpx.URL(self.url).host),  # a proxy cannot reach this machine's loopback
            )
        except httpx.InvalidURL as problem:
            raise ServiceError("bad_url", f"'{url}' is not an address: {problem}.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def upload(self, path: str | Path) -> schemas.Dataset:
        try:
            with open(path, "rb") as file:
                return self._call(schemas.Dataset, "POST", "/datasets", files={"file": (Path(path).name, file)})
        except OSError as problem:
            raise DataError("unreadable_file", f"{path} cannot be read: {problem.strerror}.", key="data.file") from None

    def submit(self, spec: SpecSource) -> str:
        """Queue a spec (a file, a preset's name or a mapping), uploading its `data.file`. Gives the run's id."""
        document = load_spec(spec).model_dump(mode="json")
        return self._create("/runs", document | {"data": self._uploaded(document["data"], Path(), {})})

    def append(self, run_id: str, data: Mapping[str, Any]) -> str:
        """Carry on from a finished run with the rows of a `data` section. Gives the new run's id."""
        section = DataSpec.model_validate(data).model_dump(mode="json", exclude_unset=True)
        return self._create(_path("runs", run_id, "observations"), self._uploaded(section, Path(), {}))

    def run(self, run_id: str) -> schemas.Run:
        return self._call(schemas.Run, "GET", _path("runs", run_id))

    def runs(self, **query: str | int) -> schemas.Page[schemas.RunItem]:
        """`query` is that of `GET /runs`: search, status, study, sort, limit, offset."""
        return self._call(schemas.Page[schemas.RunItem], "GET", "/runs", params=query)

    def follow(self, run_id: str) -> Iterator[schemas.RunItem]:
        """The run each time it changes, until it has finished. Outlasts a restart of the service."""
        return self._events(schemas.RunItem, _path("runs", run_id, "events"))

    def wait(self, run_id: str) -> schemas.Run:
        for _ in self.follow(run_id):
            pass
        return self.run(run_id)

    def result(self, run_id: str) -> Result:
        """Wait for the run, and give what `tamis.run` would have."""
        run = self.wait(run_id)
        if run.contents is None:
            error = run.error.model_dump() if run.error else TamisError(run.status, "The run was cancelled.").to_dict()
            return Result(run.status, run.spec, error, run.warnings)
        with tempfile.NamedTemporaryFile() as file:
            with self._reply("GET", _path("runs", run_id, "result"), params={"format": "tamis"}) as reply:
                file.writelines(reply.iter_bytes())
            file.flush()
            result = Result.load(file.name)
        result.warnings = run.warnings
        return result

    def series(self, run_id: str, part: schemas.Part = "estimates", **query: Any) -> schemas.Series:
        """`query` is that of `GET /runs/{id}/estimates`: states, start, end, points, observations."""
        return self._call(schemas.Series, "GET", _path("runs", run_id, part), params=query)

    def cancel(self, run_id: str) -> schemas.RunItem:
        return self._call(schemas.RunItem, "POST", _path("runs", run_id, "cancel"))

    def delete(self, run_id: str) -> None:
        with self._reply("DELETE", _path("runs", run_id)):
            pass

    def compare(self, *run_ids: str) -> schemas.Comparison:
        return self._call(schemas.Comparison, "GET", "/compare", params={"runs": ",".join(run_ids)})

    def submit_study(self, study: Mapping[str, Any] | StudySpec, folder: str | Path = ".") -> str:
        """Queue a study, uploading the data files that it names, which lie in `folder`. Gives its id."""
        document = study.model_dump(mode="json") if isinstance(study, StudySpec) else dict(study)
        uploads: dict[str, str] = {}

        def sent(keys: Any) -> Any:
            """A spec or a variant, with datasets in the place of files."""
            if not isinstance(keys, Mapping):
                return keys
            keys = dict(keys)
            if "data.file" in keys:
                keys["data.dataset"] = self._uploaded({"file": keys.pop("data.file")}, Path(folder), uploads)["dataset"]
            if isinstance(keys.get("data"), Mapping):
                keys["data"] = self._uploaded(keys["data"], Path(folder), uploads)
            return keys

        vary = {}
        for key, values in (document.get("vary") or {}).items():
            changes = [next(iter(sent({key: value}).items())) for value in values]
            vary[changes[0][0] if changes else key] = [value for _, value in changes]
        changed = {"spec": sent(document.get("spec")), "variants": [*map(sent, document.get("variants") or [])]}
        return self._create("/studies", document | {k: v for k, v in (changed | {"vary": vary}).items() if v})

    def study(self, study_id: str) -> schemas.Study:
        return self._call(schemas.Study, "GET", _path("studies", study_id))

    def follow_study(self, study_id: str) -> Iterator[schemas.Study]:
        """The study each time a run of it starts or ends, until all have."""
        return self._events(schemas.Study, _path("studies", study_id, "events"))

    def cancel_study(self, study_id: str) -> schemas.Study:
        return self._call(schemas.Study, "POST", _path("studies", study_id, "cancel"))

    def _uploaded(self, data: Mapping[str, Any], folder: Path, uploads: dict[str, str]) -> dict[str, Any]:
        section = dict(data)
        if (name := section.pop("file", None)) is not None:
            path = str(folder / os.path.expanduser(str(name)))
            section["dataset"] = uploads[path] = uploads.get(path) or self.upload(path).id
        return section

    def _create(self, path: str, document: Mapping[str, Any]) -> str:
        """A reply that is lost on its way is asked for again; the key keeps the job from being queued twice."""
        headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
        request = {"content": encode(document), "headers": headers}
        try:
            return self._call(schemas.Accepted, "POST", path, **request).id
        except ServiceError as error:
            if error.code != "unreachable":
                raise
        return self._call(schemas.Accepted, "POST", path, **request).id

    def _events(self, kind: type[Followed], path: str) -> Iterator[Followed]:
        last_heard = None
        while True:
            try:
                with self._reply("GET", path) as reply:
                    for line in reply.iter_lines():
                        last_heard = time.monotonic()
                        if line.startswith("data:"):
                            now = kind.model_validate_json(line.removeprefix("data:"))
                            yield now
                            if now.status in schemas.FINISHED:
                                return
            except ServiceError as error:
                may_pass = error.status is None or error.status >= 500
                if not may_pass or last_heard is None or time.monotonic() - last_heard > _RECONNECT_SECONDS:
                    raise
            time.sleep(0.5)

    def _call(self, kind: type[Reply], method: str, path: str, **request: Any) -> Reply:
        with self._reply(method, path, **request) as reply:
            try:
                return kind.model_validate_json(reply.read())
            except ValidationError:
                raise self._foreign(reply) from None

    @contextmanager
    def _reply(self, method: str, path: str, **request: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **request) as reply:
                if not reply.is_success:
                    try:
                        error = schemas.ErrorReply.model_validate_json(reply.read()).error
                    except ValidationError:
                        raise self._foreign(reply) from None
                    raise ServiceError(error.code, error.message, error.problems, reply.status_code)
                yield reply
        except httpx.LocalProtocolError:
            # Its text would quote the header, token and all.
            raise ServiceError("bad_token", "The token holds characters that a header cannot.") from None
        except httpx.HTTPError as problem:
            message = f"The service at {self.url} cannot be reached ({problem}). `tamis serve` starts one."
            raise ServiceError("unreachable", message) from None

    def _foreign(self, reply: httpx.Response) -> ServiceError:
        message = f"{self.url} did not answer as a Tamis service does (status {reply.status_code})."
        return ServiceError("bad_reply", message, status=reply.status_code)


def _path(*steps: str) -> str:
    return "".join(f"/{quote(step, safe='')}" for step in steps)
