"""Random tables in random combinations of forms, and random damage."""

import csv
import io
import json
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tamis.data.reader import describe
from tamis.errors import DataError
from tests.support.reading import assert_rows, read, saved

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)
numbers = st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@st.composite
def saved_tables(draw):
    """A file's bytes, and the times and values in it."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    values = draw(st.lists(st.tuples(numbers, numbers), min_size=1, max_size=8))
    decimal, group = one_of((".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"))
    marker, minus, pattern = (
        one_of("", "NA", "NaN", "#N/A", "***"),
        one_of("-", "−"),
        one_of(None, "%Y-%m-%d", "%d %b %Y"),
    )
    note = one_of("dry", "wet, cold", 'a 6" pipe; rusty', "gauge 12", "")

    def cell(value):
        marks = str.maketrans({".": decimal, ",": group, "-": minus})
        return marker if value is None else f"{value:,.2f}".translate(marks)

    times = [f"{datetime(2020, 1, 30) + timedelta(k):{pattern}}" if pattern else k for k in range(len(values))]
    rows = draw(st.permutations([[time, cell(a), cell(b), note] for time, (a, b) in zip(times, values, strict=True)]))
    header = one_of(["when", "a", "b", "note"], ["When", " A", "B ", "Note"])
    order, edge = draw(st.permutations(range(4))), one_of([], [""])
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=one_of(",", ";", "\t"), lineterminator=one_of("\n", "\r\n", "\r"), quoting=one_of(0, 1)
    )
    writer.writerows(one_of([], [["Gauge readings, 2020"], []], [["Station", "Aswan"], ["Height", "85"]]))
    writer.writerows([row[k] for k in order] + edge for row in [header, *rows])
    writer.writerows(one_of([], [[], ["Source: the gauge's own log"]], [[""] * 4]))
    return text.getvalue().encode(one_of("utf-8", "utf-8-sig", "utf-16")), range(len(values)), np.array(values, float)


@quick
@given(saved_tables())
def test_any_combination_of_forms_gives_the_same_rows(folder, table):
    content, times, values = table
    assert_rows(read(saved(folder, content), ["a", "b"], time="when"), times, values)


@quick
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5), st.sampled_from(["r", "e"]))
def test_every_bit_of_a_number_is_kept(folder, values, style):
    text = "k,volume\n" + "".join(f"0,{value!r}\n" if style == "r" else f"0,{value:.17e}\n" for value in values)
    assert read(saved(folder, text)).values.ravel().tolist() == values


PIECES = [
    *',;\t "\n\n\n#.-:/[]{}\0',
    "when",
    "volume",
    "1",
    "25",
    "1,120",
    "2020-01-31",
    "NA",
    "é",
    "1e999",
    "Total",
    "May",
]


@quick
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_file_is_read_or_refused_in_words(folder, content):
    path = saved(folder, content)
    with suppress(DataError):
        json.dumps(describe(path), allow_nan=False)
    for options in ({"time": "when"}, {"time": 1, "time_unit": "day", "columns": {"volume": 2}}):
        with suppress(DataError):
            rows = read(path, **options)
            assert np.isfinite(rows.times).all() and (np.diff(rows.times) >= 0).all()
            assert rows.values.shape == (len(rows.times), 1) and not np.isinf(rows.values).any()
