"""Files that earlier releases wrote. They are never regenerated: a new format version gets a folder of its own."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from tamis.execution import Control, execute
from tamis.spec.data import DataSpec
from tamis_worker.settings import Settings
from tamis_worker.store import Store
from tests.support.particles import exact_ar1

VALUES = [0.5, -0.3, 1.2]


@pytest.fixture(params=["1"])
def store(request, tmp_path):
    """A data folder with one upload, and a run of the AR(1) model on it by each kind of method."""
    shutil.copytree(Path(__file__).parent / request.param, tmp_path / "data")
    with closing(Store(Settings(data_dir=tmp_path / "data"))) as opened:
        yield opened


def test_the_upload_is_there(store):
    (dataset,) = store.datasets.page().items
    assert dataset.path.read_text().split() == ["day,y", "2024-01-01,0.5", "2024-01-02,-0.3", "2024-01-03,1.2"]


@pytest.mark.parametrize(("method", "tolerance"), [("kalman", 1e-12), ("global", 0.2), ("enkf", 0.2), ("grid", 0.01)])
def test_a_run_opens_and_carries_on_from_its_checkpoint(store, method, tolerance):
    (run,) = store.runs.page(search=method).items
    result, mean = store.runs.result(run), exact_ar1([*VALUES, 2])[1]
    assert result.time == ["2024-01-01", "2024-01-02", "2024-01-03"]
    assert result.mean["x"] == pytest.approx(mean[:3], abs=tolerance)
    longer = store.runs.job(run).extended(DataSpec(inline={"day": ["2024-01-04"], "y": [2]}, time="day"))
    carried_on = execute(longer, control=Control(resume_from=store.files.newest_checkpoint(run.id)))
    assert carried_on.summary["resumed_at"] == 3
    assert carried_on.mean["x"] == pytest.approx(mean, abs=tolerance)
