import io
import json

import numpy as np
import pandas
import pytest

from tamis.data.clock import Clock
from tamis.export import csv_cell, series_csv, write_folder
from tamis.result import Result, Series


@pytest.fixture
def result():
    mean = np.array([[1 / 3, 100], [2, 200], [4, np.nan]])
    series = Series(
        *("filtered", np.array([0.0, 1, 3]), ["level", "x[0]"], mean, np.ones((3, 2)), [0.05, 0.95]),
        quantiles=np.stack([mean - 1, mean + 1], 1),
        ess=np.array([9, 8, np.inf]),
        truth={"level": np.array([0.0, 2, 4])},
    )
    observations = {"volume": np.array([0.5, np.nan, 4.5])}
    return Result(
        "succeeded", {"name": "<b>Nile"}, estimates=series, observations=observations, clock=Clock("2020-01-31", "day")
    )


def test_the_csv_and_the_frame_hold_the_same_figures(result):
    frame = result.to_pandas()
    assert list(frame)[:5] == ["level.mean", "level.sd", "level.q0.05", "level.q0.95", "level.truth"]
    assert (frame.index[-1], frame["level.q0.95"].iloc[-1]) == (pandas.Timestamp("2020-02-03"), 5)
    text = series_csv(result.estimates, result.clock)
    assert text.endswith("2020-02-03,4.0,1.0,3.0,5.0,4.0,,1.0,,,\n")
    parsed = pandas.read_csv(io.StringIO(text), index_col="time")
    np.testing.assert_array_equal(parsed, frame.replace(np.inf, np.nan))


def test_an_absent_part_names_its_setting(result):
    with pytest.raises(ValueError, match=r"output\.smooth"):
        result.to_pandas("smoothed")


@pytest.mark.parametrize(
    ("text", "is_marked"), [("=1+1", True), (" @a", True), ("-a", True), ("-1e3", False), ("a=b", False)]
)
def test_text_is_never_a_formula(text, is_marked):
    assert csv_cell(text) == "'" * is_marked + text


def test_a_folder_never_mixes_two_runs_and_keeps_the_users_files(result, tmp_path):
    (tmp_path / "forecast.csv").write_text("mine")
    result.smoothed = result.estimates
    write_folder(result, tmp_path)
    result.smoothed = None
    write_folder(result, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["estimates.csv", "forecast.csv", "result.json"]
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()


def test_the_plot_puts_the_data_with_the_state_that_it_measures(result):
    figure = result.plot()
    assert figure.layout.title.text == "&lt;b&gt;Nile"
    assert [trace.yaxis for trace in figure.data if trace.name in ("volume", "truth")] == ["y", "y"]
    assert list(result.plot(["x"]).data[-1].y[:2]) == [100, 200]
    with pytest.raises(ValueError, match="Did you mean 'level'"):
        result.plot(["levle"])
