import json

import numpy as np
import pytest

from tamis.data.clock import Clock
from tamis.errors import SpecError
from tamis.result import to_json
from tamis_api.encoding import json_chunks
from tamis_api.views.figures import calibration, error_over_time, heatmap
from tamis_api.views.selection import chosen_names, cut, rows_between
from tamis_api.views.thinning import telling_rows
from tests.support.api import series_of


@pytest.mark.parametrize("seed", range(30))
def test_thinning_keeps_the_ends_and_the_extremes_within_its_budget(seed):
    rng = np.random.default_rng(seed)
    count, states, points = rng.integers(1, 5000), rng.choice([1, 3, 60]), rng.choice([20, 200, 2000])
    series = series_of(rng.standard_cauchy((count, states)), ess=rng.random(count))
    observed = np.where(rng.random(count) < 0.7, np.nan, rng.standard_cauchy(count))
    observed[0] = 0
    rows = telling_rows(series, [observed], points)
    assert len(rows) <= points and (np.diff(rows) > 0).all()
    extremes = [series.mean.max(1).argmax(), series.mean.min(1).argmin(), series.ess.argmin()]
    assert {0, count - 1, *extremes, np.nanargmax(observed), np.nanargmin(observed)} <= set(rows)
    if states == 3 and points == 2000:
        assert {*series.mean.argmax(0), *series.mean.argmin(0)} <= set(rows)


def test_a_small_spike_survives_beside_a_large_one():
    mean = np.zeros((100_000, 1))
    mean[[20_001, 60_003, 80_007], 0] = 1e6, 0.001, -0.001
    assert {20_001, 60_003, 80_007} <= set(telling_rows(series_of(mean), [], 500))


def test_a_heat_map_keeps_a_lone_cell_of_either_sign():
    mean = np.zeros((1000, 300))
    mean[503, 17], mean[11, 299], mean[:20, :20] = 9, -4, np.nan
    found = heatmap(series_of(mean), Clock(), [], "mean", 100, 30)
    assert found["values"].shape == (30, 100) == (len(found["names"]), len(found["time"]))
    assert (found["values"][1, 50], found["values"][29, 1], np.nansum(abs(found["values"]))) == (9, -4, 13)
    assert (found["names"][1], found["time"][50]) == ("x[10]", 500)


def test_error_over_time_skips_unknown_truths_and_wraps_angles():
    truth = {"x[0]": np.array([3.0, np.nan, np.nan]), "x[1]": np.array([4, 2 * np.pi + 0.5, np.nan])}
    series = series_of(np.zeros((3, 3)), truth=truth)
    assert error_over_time(series, Clock(), [], 10)["rms"][0] == pytest.approx(np.sqrt(12.5))
    assert to_json(error_over_time(series, Clock(), ["x"], 10)["rms"][1:]) == [pytest.approx(0.5), None]


def test_calibration_counts_every_known_value():
    pit = np.c_[(np.arange(1000) + 0.5) / 1000, np.r_[np.ones(10), np.full(990, np.nan)]]
    found = calibration(pit, ["a", "b"], 4)
    assert (found.by_name, found.counts) == ({"a": [250] * 4, "b": [0, 0, 0, 10]}, [250, 250, 250, 260])
    assert found.coverage[0].observed == pytest.approx(500 / 1010)
    assert found.high - found.low == pytest.approx(2 * 1.96 * np.sqrt(1010 * 3 / 16), abs=2)


def test_names_and_times_choose_what_they_say():
    assert chosen_names(["b, x", "x[1]"], ["a", "x[0]", "x[1]", "b"], "states") == ["b", "x[0]", "x[1]"]
    with pytest.raises(SpecError, match="Did you mean 'level'"):
        chosen_names(["levle"], ["level"], "states")
    assert rows_between(0.1 * np.arange(10), Clock(), "0.1", "0.3") == slice(1, 4)
    assert rows_between(np.arange(10.0), Clock("2020-01-30", "day"), "2020-02-01", None) == slice(2, 10)
    part = cut(series_of(np.arange(12).reshape(4, 3), truth={"x[2]": np.arange(4.0)}), slice(1, 3), ["x[2]", "x[0]"])
    assert (part.mean.tolist(), part.quantiles[0, 1].tolist()) == ([[5, 3], [8, 6]], [6, 4])
    assert part.truth["x[2]"].tolist() == [1, 2]


def test_streamed_json_keeps_every_bit():
    values = np.random.default_rng(0).integers(0, 2**64, 100_000, np.uint64).view(float)
    document = {"a": {"b": values, "empty": {}}, "c": [{"d": np.float32(0.5), "e": np.array([np.inf])}], 'é"': np.nan}
    chunks = list(json_chunks(document))
    assert len(chunks) > 1 and json.loads(b"".join(chunks)) == to_json(document)
