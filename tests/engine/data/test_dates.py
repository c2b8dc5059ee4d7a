from dataclasses import asdict
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tamis.data import dates
from tamis.data.clock import MICROSECONDS, Clock
from tamis.errors import SpecError
from tests.support.reading import codes, read, refusal, saved

DAYS = [datetime(1999, 12, 25), datetime(2000, 1, 1), datetime(2000, 3, 1)]
MOMENTS = [datetime(2020, 1, 31, 0, 30), datetime(2020, 2, 1, 12, 30), datetime(2020, 2, 1, 18, 30)]


def timed(cells, **options):
    return read({"when": cells, "volume": [1.0] * len(cells)}, time="when", **options)


def labels(cells, **options):
    rows = timed(cells, **options)
    return rows.clock.labels(rows.times)


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%-m/%-d/%y", "%d.%m.%Y", "%d-%m-%Y", "%Y%m%d", "%d %b %Y"),
        *("%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%Y年%-m月%-d日", " %Y-%m-%d ", "%Y-%m-%d 00:00:00.000"),
    ],
)
@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_days_in_a_file(tmp_path, pattern, delimiter):
    text = f"when{delimiter}volume\n" + "".join(f"{day:{pattern}}{delimiter}1\n" for day in DAYS)
    rows = read(saved(tmp_path, text), time="when", time_unit="day")
    assert rows.times.tolist() == [0, 7, 67]
    assert rows.clock.labels(rows.times) == ["1999-12-25", "2000-01-01", "2000-03-01"]


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %-I:%M %p", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"],
)
@pytest.mark.parametrize("delimiter", [",", "   "])
def test_times_of_day_in_a_file(tmp_path, pattern, delimiter):
    text = f"when{delimiter}volume\n" + "".join(f"{moment:{pattern}}{delimiter}1\n" for moment in MOMENTS)
    rows = read(saved(tmp_path, text), time="when", time_unit="hour")
    assert rows.times.tolist() == [0, 36, 42]
    assert rows.clock.label(42) == "2020-02-01T18:30:00"


@pytest.mark.parametrize(
    "cells",
    [
        ["2021-03-28T01:30:00+01:00", "2021-03-28T03:30:00+02:00"],
        ["2021-03-28 00:30:00Z", "2021-03-28 01:30:00 UTC"],
        ["Sun Mar 28 01:30:00 CET 2021", "Sun Mar 28 03:30:00 CEST 2021"],
        ["Sun Mar 28 2021 01:30:00 GMT+0100 (Central European Time)", "Sun Mar 28 2021 03:30:00 GMT+0200 (CEST)"],
        ["28/Mar/2021:00:30:00 +0000", "28/Mar/2021:03:30:00 +0200"],
        ["28.03.2021 01:30 CET", "28.03.2021 03:30 CEST"],
        ["Sat, 27 Mar 2021 19:30:00 -0500", "Sun, 28 Mar 2021 07:00:00 +0530"],
    ],
)
def test_zones_are_converted(cells):
    assert labels(cells) == ["2021-03-28T00:30:00Z", "2021-03-28T01:30:00Z"]


def test_times_without_a_date_name_the_pattern_that_reads_them():
    assert "'%H:%M'" in refusal({"when": ["09:00", "09:30"], "volume": [1, 2]}, time="when").message
    assert timed(["09:00", "09:30"], date_format="%H:%M", time_unit="minute").times.tolist() == [0, 30]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["01/02/2020", "03/04/2020"], {"date_format": "%d/%m/%Y"}, ["2020-02-01", "2020-04-03"]),
        (["01/02/2020 06:00"], {"date_format": "%m/%d/%Y"}, ["2020-01-02T06:00:00"]),
        (["2020 060"], {"date_format": "%Y %j"}, ["2020-02-29"]),
        ([1871, 1872], {"date_format": "%Y"}, ["1871-01-01", "1872-01-01"]),
        (["29/03/58", "30/06/75", "29/12/01"], {}, ["1958-03-29", "1975-06-30", "2001-12-29"]),
        (["2020. 01. 11.", "2020. 01. 12."], {}, ["2020-01-11", "2020-01-12"]),
        (["2020-01-11_05-30-00"], {}, ["2020-01-11T05:30:00"]),
        (["1959Q1", "1959-Q2"], {}, ["1959-01-01", "1959-04-01"]),
        (["2020-11", "2020-12"], {}, ["2020-11-01", "2020-12-01"]),
        (["Sept 2020", "October 2020"], {}, ["2020-09-01", "2020-10-01"]),
        ([43861.5, 43862.0416666667], {"date_format": "excel"}, ["2020-01-31T12:00:00", "2020-02-01T01:00:00"]),
        ([43861, 43868], {"time_unit": "week"}, ["2020-01-31", "2020-02-07"]),
        ([1580428800.25], {"date_format": "unix"}, ["2020-01-31T00:00:00.250Z"]),
        ([1580428800000], {"time_unit": "day"}, ["2020-01-31T00:00:00Z"]),
        ([43861, 43868], {"time_unit": "week", "date_format": "number"}, [43861, 43868]),
        ([1871, 1872.5], {"time_unit": "year"}, [1871, 1872.5]),
        (["-1e-3", "1e+2"], {}, [-0.001, 100]),
    ],
)
def test_other_forms(cells, options, expected):
    assert labels(cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        (["01/02/2020", "03/04/2020"], {}, ["'01/02/2020'", "data.date_format", "%d/%m/%Y", "%m/%d/%Y"]),
        (["20/01/29", "20/01/30"], {}, ["more than one way"]),
        (["31/01/2020", "02/13/2020"], {}, ["row 2", "'02/13/2020'"]),
        (["2021-02-28", "2021-02-29", "2021-03-01"], {}, ["row 2", "'2021-02-29'"]),
        ([20210228, 20210229], {"time_unit": "day"}, ["row 2", "'20210229'"]),
        (["2021-02-28 10:00", "2021-02-28 11:00Z"], {}, ["row 2", "time zone"]),
        (["2021-02-28 10:00", "2021-02-28 25:00"], {}, ["row 2", "25:00"]),
        (["2021-02-28", None], {}, ["row 2", "needs a time"]),
        (["2021-02-28"], {"date_format": "%d/%m/%Y %H"}, ["does not fit"]),
        ([43861.5], {"time_unit": "hour"}, ["date_format: excel"]),
    ],
)
def test_unclear_dates_are_refused(cells, options, words):
    message = refusal({"when": cells, "volume": [1] * len(cells)}, time="when", **options).message
    assert all(word in message for word in words), message


def test_compact_dates_are_numbers_without_a_unit():
    rows = timed([19580329, 19580405])
    assert (rows.times.tolist(), codes(rows)) == ([19580329, 19580405], ["likely_dates"])


def test_a_long_column_with_a_pattern_reads_as_a_short_one(monkeypatch):
    monkeypatch.setattr(dates, "_STRPTIME_ROWS", 1)
    cells = ["31/01/2020 10h +0100", "01/02/2020 10h +0000"]
    assert labels(cells, date_format="%d/%m/%Y %Hh %z") == ["2020-01-31T09:00:00Z", "2020-02-01T10:00:00Z"]


@pytest.mark.parametrize(
    ("cells", "following"),
    [
        (["2020-01-15", "2020-02-15", "2020-03-15"], "2020-04-15"),
        (["2019-12-31", "2020-01-31", "2020-02-29"], "2020-03-31"),
    ],
)
def test_monthly_rows_are_evenly_spaced(cells, following):
    rows = timed(cells, time_unit="year")
    np.testing.assert_allclose(rows.times, np.arange(3) / 12, rtol=0, atol=1e-15)
    assert rows.clock.labels(np.arange(4) / 12) == [*cells, following]


def test_equal_times_keep_their_order():
    rows = read({"when": [2, 1, 2, 1], "volume": [1, 2, 3, 4]}, time="when")
    assert (rows.times.tolist(), rows.values.ravel().tolist()) == ([1, 1, 2, 2], [2, 4, 1, 3])


def test_appended_rows_keep_the_clock_and_its_way_of_writing_dates():
    clock = Clock(**asdict(timed(["18/01/2020", "25/01/2020"], time_unit="week").clock))
    assert timed(["01/02/2020"], clock=clock).times.tolist() == [2]
    assert timed(["2020-02-08"], clock=clock).times.tolist() == [3]
    assert "are dates" in refusal({"when": [3], "volume": [1]}, time="when", clock=clock).message


def test_a_time_in_the_spec():
    clock = timed([20200118, 20200125], time_unit="week").clock
    assert [clock.model_time(each, "model.start") for each in ("2020-01-11", 20200201, "1 Feb 2020", -1)] == [
        -1,
        2,
        2,
        -1,
    ]
    for unfit in (Clock(), clock):
        with pytest.raises(SpecError, match=r"model\.start: '01/02/2020'"):
            unfit.model_time("01/02/2020", "model.start")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(0, 300 * 365 * 86_400), min_size=1, max_size=6),
    st.sampled_from([1, 3600, 86_400]),
    st.sampled_from(list(MICROSECONDS)),
)
def test_dates_come_back_as_they_went_in(seconds, tick, unit):
    moments = sorted(datetime(1800, 1, 1) + timedelta(seconds=each // tick * tick) for each in seconds)
    given_back = labels([moment.isoformat() for moment in moments], time_unit=unit)
    assert list(map(datetime.fromisoformat, given_back)) == moments
