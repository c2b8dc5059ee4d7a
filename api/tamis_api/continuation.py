"""More rows for a finished run: the forms they may come in, and the spec that the longer run records."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pydantic import ValidationError

from tamis.errors import Notice, SpecError, TamisError
from tamis.job import Job, prepare
from tamis.limits import limits
from tamis.spec.data import SOURCES, DataSpec
from tamis.spec.loading import parse_document, validation_error
from tamis_api.backend import Backend

_WRAPPERS = ("data", "rows", "observations")
_FILE_LAYOUT = ("encoding", "delimiter", "header", "skip_footer", "sheet")
_FORMS = 'Give the new rows as {"inline": {column: [values]}}, as {"dataset": id}, or as a text/csv body.'


def continued(backend: Backend, job: Job, body: bytes, content_type: str) -> Job:
    """`job` with the rows of a request's body after its own."""
    if content_type.startswith("multipart/"):
        raise SpecError("bad_request", f"This route takes no form. {_FORMS}")
    if content_type.startswith(("text/csv", "text/tab-separated-values")):
        with TemporaryDirectory() as folder:
            (path := Path(folder, "request.csv")).write_bytes(body)
            return _with_true_spec(job.extended(_settled(job, {}), path), None)
    document = parse_document(b'{"inline": %s}' % body if body.lstrip().startswith(b"[") else body)
    data = _settled(job, _section(document))
    source = backend.source(data)
    if source is None and data.inline is None:
        raise SpecError("missing_key", _FORMS)
    return _with_true_spec(job.extended(data, source), data.inline)


def _section(given: Any) -> dict[str, Any]:
    """A `data` section, from one of those or from bare columns, records or a single row, wrapped or not."""
    if isinstance(given, list):
        given = {"inline": given}
    for key in _WRAPPERS:
        if list(given) == [key] and (isinstance(given[key], dict) or _are_records(given[key])):
            return _section(given[key])
    is_section = any(key in SOURCES or isinstance(value, dict) for key, value in given.items())
    if not is_section and given.keys() - DataSpec.model_fields.keys():
        given = {"inline": given}
    rows = given.get("inline")
    if isinstance(rows, dict) and rows and not any(isinstance(each, list | dict) for each in rows.values()):
        rows = [rows]
    if not _are_records(rows):
        return given
    names = dict.fromkeys(name for row in rows for name in row)
    limits().enforce("spec_bytes", 5 * len(rows) * len(names), "the size of the records as columns", "inline")
    return given | {"inline": {name: [row.get(name) for row in rows] for name in names}}


def _are_records(rows: Any) -> bool:
    return isinstance(rows, list) and bool(rows) and all(isinstance(row, dict) for row in rows)


def _settled(job: Job, section: dict[str, Any]) -> DataSpec:
    """`section`, with the run's keys for those it leaves out."""
    inherited = job.spec.data.model_dump(exclude=set(SOURCES))
    if isinstance(columns := section.get("inline"), dict):
        # These described a file. Applied to inline rows, `skip_footer` would drop the newest.
        inherited = {key: value for key, value in inherited.items() if key not in _FILE_LAYOUT}
        headers = job.observations.reading.get("used", {}) if job.observations else {}

        def chosen(name: str, column: int | str) -> int | str:
            """A name wins over a position, since the order of a mapping's keys is an accident."""
            return next((each for each in (column, headers.get(name, name), name) if each in columns), column)

        inherited["columns"] = {name: chosen(name, column) for name, column in inherited["columns"].items()}
        inherited["where"] = {
            key: value
            for column, value in inherited["where"].items()
            if (key := chosen(str(column), column)) in columns
        }
        inherited["time"] = inherited["time"] and chosen("time", inherited["time"])
    try:
        return DataSpec.model_validate(inherited | section)
    except ValidationError as mistakes:
        raise validation_error(mistakes, DataSpec) from None


def _with_true_spec(job: Job, added: dict[str, list[Any]] | None) -> Job:
    """The spec is made to hold every row. Where it cannot give this run again, a warning says why."""
    if whole := added and _with_rows_inline(job, added):
        job = whole
        if not job.spec.fit:
            return job
        reason = f"its parameters were fitted to the first {job.fit_rows:,} rows, and the spec would fit them to all"
    else:
        reason = "it names only the earlier rows, and not those that were added"
    warning = Notice("spec_incomplete", f"Posting this run's spec will not give this run again: {reason}.")
    return replace(job, warnings=[*job.warnings, warning])


def _with_rows_inline(job: Job, added: dict[str, list[Any]]) -> Job | None:
    """None unless the joined columns read back as exactly the job's rows."""
    if not (earlier := job.spec.data.inline):
        return None
    # The new rows may use the model's names where the earlier ones had headers.
    names = {column: name for name, column in (job.spec.data.columns | {"time": job.spec.data.time}).items()}
    blank = [None] * len(next(iter(added.values())))
    inline = {key: cells + added.get(key, added.get(names.get(key, key), blank)) for key, cells in earlier.items()}
    spec = job.spec.model_copy(update={"data": job.spec.data.model_copy(update={"inline": inline})})
    try:
        limits().enforce("spec_bytes", len(spec.model_dump_json()), "The size of the spec")
        again, rows = prepare(spec, None, job.python_models).data(), job.data()
    except TamisError:
        return None
    pairs = [(getattr(again, key), getattr(rows, key)) for key in ("times", "values", "inputs")]
    pairs += [(again.truth.get(name, []), values) for name, values in rows.truth.items()]
    is_same = again.clock == rows.clock and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
    return replace(job, spec=spec) if is_same else None
