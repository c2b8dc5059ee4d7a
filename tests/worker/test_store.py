import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import func, select, text

from tamis.errors import DataError
from tamis_worker.settings import Settings, SetupError
from tamis_worker.store import Conflict, Idempotency, NewRun, NotFound, QueueFull, Store, tables


def named(name, **spec):
    return NewRun({"name": name, "filter": {"method": "global"}, **spec}, ranks=1)


def row_count(store, table):
    with store.engine.connect() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_the_migrations_build_the_schema_that_the_code_uses(store):
    with store.engine.connect() as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == tables.REVISION
        assert compare_metadata(context, tables.metadata) == []


def test_processes_may_open_a_new_database_together(settings):
    url = settings.database_url and settings.database_url.get_secret_value()
    code = (
        "from tamis_worker.settings import Settings; from tamis_worker.store import NewRun, Store;"
        f"Store(Settings(data_dir={str(settings.data_dir)!r}, database_url={url!r})).runs.create(NewRun({{}}, 1))"
    )
    processes = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(2)]
    assert [process.wait(120) for process in processes] == [0, 0]
    assert Store(settings).runs.counts()["queued"] == 2


def test_a_database_from_a_newer_release_is_refused(store, settings):
    with store.engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SetupError, match="upgrade Tamis"):
        Store(settings)


def test_a_damaged_database_is_refused_in_one_line(tmp_path):
    (tmp_path / "tamis.db").write_text("not a database, but long enough to be taken for one" * 10)
    with pytest.raises(SetupError, match="The database cannot be opened: file is not a database"):
        Store(Settings(data_dir=tmp_path))


def test_search_takes_text_literally_and_ignores_case(store):
    for name in ("Nile 100%", "Nile_flow", "Straße", "x'; DROP TABLE runs; --", "nul\0and\ud800"):
        store.runs.create(named(name))

    def found(search):
        return [run.name for run in store.runs.page(search=search).items]

    assert found("nile") == ["Nile_flow", "Nile 100%"]
    assert found("%") == ["Nile 100%"]
    assert found("flow _ GLOBAL") == ["Nile_flow"]
    assert found("STRASSE") == ["Straße"]
    assert found("';") == ["x'; DROP TABLE runs; --"]
    assert found("nul\0") == ["nul\ufffdand?"]


def test_pages_are_sorted_with_missing_values_last(store):
    for name in ("b", None, "C", "a"):
        store.runs.create(named(name))
    assert [run.name for run in store.runs.page(sort="name", descending=False).items] == ["a", "b", "C", None]
    page = store.runs.page(sort="name", limit=2, offset=2)
    assert ([run.name for run in page.items], page.total) == (["a", None], 4)
    assert store.runs.page(offset=10**30).items == []


def test_a_request_sent_many_times_at_once_makes_one_run(store):
    with ThreadPoolExecutor(6) as pool:
        ids = set(pool.map(lambda _: store.runs.create(named("a"), Idempotency("key", "body")).id, range(12)))
    assert len(ids) == store.runs.page().total == row_count(store, tables.specs) == 1
    with pytest.raises(Conflict, match="different request"):
        store.runs.create(named("b"), Idempotency("key", "other body"))
    store.runs.delete(*ids)
    assert store.replay(Idempotency("key", "body")) is None


def test_a_study_past_the_queue_limit_leaves_nothing(store):
    store.runs.create(named("first"))
    with pytest.raises(QueueFull, match=r"201 runs, past the limit of 200 \(TAMIS_MAX_QUEUE\)"):
        store.studies.create("big", {}, [named("each")] * 200)
    assert (store.runs.page().total, store.studies.page().total, row_count(store, tables.specs)) == (1, 0, 1)


def test_replicates_share_one_stored_spec(store):
    replicates = [replace(run, overrides={"seed": k}, replicate=k) for k, run in enumerate([named("s", seed=0)] * 3)]
    study = store.studies.create("s", {"plan": 1}, replicates)
    runs = store.studies.runs(study.id)
    assert [store.runs.spec(run.id)["seed"] for run in runs] == [0, 1, 2]
    assert row_count(store, tables.specs) == 1
    assert (study.status, store.runs.page(in_studies=False).total) == ("queued", 0)
    with pytest.raises(Conflict, match="delete the study"):
        store.runs.delete(runs[0].id)

    cancelled = store.studies.cancel(study.id)
    assert (cancelled.status, cancelled.counts["cancelled"]) == ("cancelled", 3)
    store.studies.delete(study.id)
    assert row_count(store, tables.runs) == row_count(store, tables.specs) == 0
    with pytest.raises(NotFound):
        store.studies.get(study.id)


def test_an_upload_keeps_its_bytes_and_not_its_path(store):
    dataset = store.datasets.add("../../Flow.CSV.gz", io.BytesIO(b"a\n1\n"), lambda path: {"rows": 1})
    assert dataset.path == store.files.datasets / dataset.id / "Flow.CSV.gz"
    assert (dataset.path.read_bytes(), dataset.reading) == (b"a\n1\n", {"rows": 1})

    run = store.runs.create(named("a", data={"dataset": dataset.id}))
    with pytest.raises(Conflict, match="not finished"):
        store.datasets.delete(dataset.id)
    store.runs.cancel(run.id)
    store.datasets.delete(dataset.id)
    assert list(store.files.datasets.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "kept"),
    [("..", "data"), ("", "data"), ("C:\\a\\dé\0bit\ud800.csv", "débit.csv"), ("é" * 300 + ".tsv", "é" * 98 + ".tsv")],
    ids=["dots", "empty", "windows", "long"],
)
def test_any_name_makes_a_file_name(tmp_path, name, kept):
    dataset = Store(Settings(data_dir=tmp_path)).datasets.add(name, io.BytesIO(b"a"), lambda path: {})
    assert dataset.path.relative_to(tmp_path).parts == ("v1", "datasets", dataset.id, kept)


def test_an_unreadable_upload_is_not_kept(store):
    def refuse(path):
        raise DataError("unreadable", "Not a table.")

    with pytest.raises(DataError):
        store.datasets.add("a.csv", io.BytesIO(b"?"), refuse)
    assert (list(store.files.datasets.iterdir()), store.datasets.page().total) == ([], 0)
