"""Workbooks, JSON, binary files, packed files and frames; and the limits on them."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas
import polars
import pytest

from tamis.data.formats import files
from tamis.data.reader import describe
from tamis.limits import limits
from tests.support.reading import assert_rows, read, refusal, saved

COLUMNS = {"year": [1871, 1872, 1873], "volume": [1120.5, None, 963.0], "site": ["a", "b", "c"]}
YEARS, FLOW = COLUMNS["year"], [1120.5, np.nan, 963]
FRAME = pandas.DataFrame(COLUMNS)
CSV = FRAME.to_csv(index=False).encode()


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


SHEET = [["year", "volume"], [1871, 1120.5], [1872, "#N/A"], [1873, "963"]]
FILES = {
    **{f"json {orient}": FRAME.to_json(orient=orient) for orient in ("records", "columns", "index", "split", "table")},
    "json lists": json.dumps(COLUMNS, indent=1).encode("utf-16"),
    "json rows": json.dumps([list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]),
    "json reply": json.dumps({"units": {"volume": "m3"}, "yearly": COLUMNS}),
    "json lines": '{"year": 1871, "volume": 1120.5}\n{"year": 1872}\n\n{"volume": "963", "year": 1873}\n',
    "parquet": FRAME.to_parquet(),
    "npy": written(lambda file: np.save(file, FRAME[["year", "volume"]].to_records(index=False))),
    "xlsx": workbook(flow=SHEET),
    "xlsx report": workbook(
        about=[["Flow of the Nile"]],
        flow=[[None, "Nile"], [], *([None, *row] for row in SHEET), [None, "Total", 2083.5], [], ["Source: Cobb"]],
    ),
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"data/flow.csv": CSV, "__MACOSX/._flow.csv": "x"}),
    "csv": CSV,
}


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_is_known_by_its_content(tmp_path, form, pack):
    content = FILES[form]
    path = saved(tmp_path, pack(content.encode() if isinstance(content, str) else content), "upload")
    assert_rows(read(path, time="year"), YEARS, FLOW)
    assert json.loads(json.dumps(describe(path), allow_nan=False))["rows"] == 3


@pytest.mark.parametrize("form", [name for name, content in FILES.items() if name not in ("csv", "json lines")])
def test_a_file_cut_short_is_refused(tmp_path, form):
    assert "flow.csv" in refusal(saved(tmp_path, FILES[form][:-12]), time="year").message


@pytest.mark.parametrize(
    "source",
    [
        COLUMNS,
        FRAME,
        FRAME.set_index("year"),
        FRAME.set_index("year")["volume"],
        FRAME.convert_dtypes(),
        FRAME.astype(str),
        FRAME.to_dict("records"),
        polars.DataFrame(COLUMNS),
        polars.DataFrame(COLUMNS).lazy(),
        {"year": range(1871, 1874), "volume": np.ma.masked_invalid(FLOW)},
    ],
)
def test_a_table_in_memory(source):
    assert_rows(read(source, time="year"), YEARS, FLOW)


def test_inline_data_gives_way_to_a_source():
    assert_rows(read(None, time="year", inline=COLUMNS), YEARS, FLOW)
    assert_rows(read(np.array([4.0, 5.0]), inline=COLUMNS), [0, 1], [4, 5])


def test_dates_that_are_typed(tmp_path):
    index = pandas.date_range("2021-03-27 12:00", periods=2, tz="Europe/Paris")
    frame = pandas.DataFrame({"when": index, "volume": [1, 2]})
    for source in (
        frame,
        polars.from_pandas(frame),
        saved(tmp_path, frame.to_parquet()),
        pandas.Series([1, 2], index, name="volume"),
    ):
        rows = read(source, time="when", time_unit="hour")
        assert (rows.times.tolist(), rows.clock.label(0)) == ([0, 23], "2021-03-27T11:00:00Z")
    days = [["when", "volume"], [date(2020, 1, 31), 1], ["2020-02-02", 2]]
    assert read(saved(tmp_path, workbook(flow=days)), time="when").times.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (np.array([[1, 2], [3, 4]]), {}),
        (pandas.DataFrame([[1, 2], [3, 4]]), {}),
        ({"y": np.array([[1, 2], [3, 4]])}, {}),
        ({"y_1": [2, 4], "y_0": [1, 3]}, {}),
        ([{"y": [1, 2]}, {"y": [3, 4]}], {}),
        (polars.DataFrame({"sensor": [[1, 2], [3, 4]]}), {"columns": {"y": "sensor"}}),
        ({"id": [0, 0], "a": [1, 3], "b": [2, 4]}, {"columns": {"y": 2}}),
    ],
)
def test_an_observed_array(source, options):
    assert_rows(read(source, ["y[0]", "y[1]"], **options), [0, 1], [1, 2, 3, 4])


def test_inputs_and_truth_follow_the_rows_when_sorted():
    source = {"t": [2, 1], "volume": [5, 6], "push": [7, 8], "real": [None, 9]}
    rows = read(source, inputs=["push"], states=["level"], time="t", truth={"level": "real"})
    np.testing.assert_array_equal([rows.inputs[:, 0], rows.truth["level"]], [[8, 7], [9, np.nan]])
    assert "row 1" in refusal(source, inputs=["real"]).message


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ({"volume": [1, 2], "year": [1]}, {}, "equally long"),
        ({"volume": [1, np.inf]}, {}, "row 2"),
        ({"volume": [1, 10**400]}, {}, "row 2"),
        ({"volume": [1, [2]]}, {}, "row 2"),
        ({"X": [1]}, {"observed": ["x", "X"]}, "no column 'x'"),
        (COLUMNS, {"columns": {"site": "volume"}}, "model's name comes first"),
        (COLUMNS, {"truth": {"levle": "volume"}, "states": ["level"]}, "Did you mean 'level'"),
        (COLUMNS, {"where": {"site": "z"}}, "it holds 'a', 'b', 'c'"),
        (COLUMNS, {"time": 4}, "has 3 columns"),
        (np.zeros((2, 2, 2)), {}, "shape"),
        (object(), {}, "not a table"),
        (None, {}, "give one of"),
        ("absent.csv", {}, "no file absent.csv"),
    ],
)
def test_mistakes_are_explained(source, options, words):
    assert words in refusal(source, **options).message


@pytest.mark.parametrize(
    ("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "formula"), (date(2020, 1, 2), "2020-01-02")]
)
def test_a_faulty_cell_of_a_workbook_is_not_a_gap(tmp_path, cell, shown):
    message = refusal(saved(tmp_path, workbook(flow=[*SHEET, [1874, cell]])), time="year").message
    assert all(part in message for part in ("sheet 'flow'", "row 5", "'volume'", shown))


@pytest.mark.parametrize(
    "content",
    [workbook(old=SHEET[:2], new=SHEET), zipped({"old": "year,volume\n1,2", "new": CSV})],
    ids=["xlsx", "zip"],
)
def test_of_several_tables_one_must_be_named(tmp_path, content):
    path = saved(tmp_path, content)
    assert "data.sheet" in refusal(path, time="year").message
    assert "'old', 'new'" in refusal(path, sheet="other").message
    for sheet in ("NEW", 2):
        assert_rows(read(path, time="year", sheet=sheet), YEARS, FLOW)


def test_a_pickle_is_never_loaded(tmp_path):
    content = written(lambda file: np.save(file, np.array([{}, {}]), allow_pickle=True))
    assert "pickled" in refusal(saved(tmp_path, content)).message


def test_a_single_precision_marker_matches():
    assert_rows(read(np.array([1, -99.99], np.float32), missing=[-99.99]), [0, 1], [1, np.nan])


@pytest.mark.parametrize(
    ("limit", "form"),
    [
        ("FILE_BYTES", "csv"),
        *(("UNPACKED_BYTES", form) for form in ("xz", "zip", "xlsx", "parquet")),
        *((limit, form) for limit in ("ROWS", "COLUMNS", "CELLS") for form in ("csv", "json lines", "parquet", "xlsx")),
    ],
)
def test_limits(tmp_path, monkeypatch, request, limit, form):
    monkeypatch.setenv(f"TAMIS_MAX_{limit}", "1")
    limits.cache_clear()
    request.addfinalizer(limits.cache_clear)
    assert f"TAMIS_MAX_{limit}" in refusal(saved(tmp_path, FILES[form]), time="year").message


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_a_bomb_is_refused_long_before_the_size_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(files, "_EXPANSION_FROM", 2**20)
    assert "times its size" in refusal(saved(tmp_path, pack(b"0\n" * 2**21))).message


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused_before_loading(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "volume", 1
    assert refusal(saved(tmp_path, written(book.save))).code == "limit_exceeded"


def test_frames():
    source = {"n": range(10, 18), "signal": [0, 1, 2, None, 4, 5, 6, 7], "true": range(8)}
    options = {"observed": ["y[0]", "y[1]", "y[2]"], "states": ["f"], "time": "n", "truth": {"f": "true"}}
    rows = read(source, frames={"column": "signal", "hop": 2}, **options)
    assert_rows(rows, [10, 12, 14], [0, 1, 2, 2, np.nan, 4, 4, 5, 6])
    assert rows.truth["f"].tolist() == [0, 2, 4]
    tapered = read(source, frames={"window": "hamming"}, columns={"y": "true"}, **options)
    np.testing.assert_allclose(tapered.values, [[0, 1, 0.16], [0.24, 4, 0.4]])
    assert "'y[4]'" in refusal(source, frames={"column": "signal", "size": 4}, **options).message
    assert "after time 11" in refusal(source | {"n": [10, 11, *range(13, 19)]}, frames={"column": 2}, **options).message
