"""Text files as people save them give the rows of their clean twin, or an error that says where."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tamis.data.reader import describe
from tests.support.reading import assert_rows, codes, read, refusal, saved

YEARS, FLOW = [1871, 1872, 1873, 1874], [1120.5, -1160.25, np.nan, 963]
BODY = "1871,1120.5\n1872,-1160.25\n1873,NA\n1874,963\n"
CLEAN = "year,volume\n" + BODY
FRENCH = "year;volume\n1871;1120,5\n1872;-1160,25\n1873;\n1874;963\n"
SPACED = BODY.replace(",", " ")


def each_line(template, text=BODY):
    return "".join(template.format(line, k=k) + "\n" for k, line in enumerate(text.splitlines(), 1))


TWINS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": ("Débit du Nil\n\n" + FRENCH).encode("cp1252"),
    "cp1251": ("Годовой сток Нила у Асуана\n\n" + FRENCH).encode("cp1251"),
    "shift-jis": ("ナイル川の流量表\n" + CLEAN).encode("cp932"),
    "stray byte": "Débit à Assouan, été\n".encode() + b"caf\xe9\n" + CLEAN.encode(),
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    "no last line end": CLEAN.strip(),
    "ctrl-z": CLEAN + "\x1a",
    **{
        f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", ", ", " ; ", "\t\t", "\u00a0")
    },
    "decimal commas": FRENCH,
    "quoted decimal commas": 'year,volume\n1871,"1120,5"\n1872,"-1160,25"\n1873,""\n1874,"963"\n',
    "spaces and decimal commas": FRENCH.replace(";\n", ";NA\n").replace(";", " "),
    "thousands commas": 'year,volume\n1871,"1,120.5"\n1872,"-1,160.25"\n1873,\n1874,963\n',
    "thousands points": "year;volume\n1871;1.120,5\n1872;-1.160,25\n1873;\n1874;963\n",
    "thousands spaces": "year;volume\n1871;1\u202f120,5\n1872;-1 160,25\n1873;\n1874;963\n",
    "thousands apostrophes": "year;volume\n1871;1'120.5\n1872;-1’160.25\n1873;\n1874;963\n",
    "unicode minus": CLEAN.replace("-", "−"),
    "full width": CLEAN.replace("963", "９６３"),
    "fortran": CLEAN.replace("963", "9.63D+02"),
    "sep line": "sep=;\n" + FRENCH,
    "title": "Flow of the Nile, 1871 to 1874\nSource: Cobb, 1978\n\n" + CLEAN,
    "title like a header": "Volume,\n,\n" + CLEAN,
    "details": "Station,Aswan\nRows,4\nExported,2024-01-31\n\n" + CLEAN,
    "small table above": "latitude,longitude\n24.1,32.9\n\n" + CLEAN,
    "group names": "When,What\n" + CLEAN,
    "units": "year,volume\n-,m3/s\n" + BODY,
    "comments": '# "Nile, a river\n% flow\n' + CLEAN.replace("1873", "# 1872,5\n1873").replace("963", "963  # low"),
    "long preamble": "# notes\n" * 3000 + CLEAN,
    "commented header": "# year volume\n" + SPACED,
    "footer": CLEAN + "\nSource: Cobb (1978)\n(4 rows)\n",
    "total": CLEAN + "Total,923.25\n",
    "total beside labels": "site,year,volume\n" + each_line("Aswan,{}") + "Total,,923.25\n",
    "empty rows": "\n\n" + CLEAN.replace("1872", "\n,\n  \n1872") + ",\n,\n",
    "empty columns": each_line(",{},,", CLEAN.replace(",", ",,")),
    "separator after the header": "year,volume,\n" + BODY,
    "separator after the rows": "year,volume\n" + each_line("{},"),
    "R table": '"year" "volume"\n' + each_line('"{k}" {}', SPACED),
    "R csv": '"","year","volume"\n' + each_line('"{k}",{}'),
    "R print": "  year volume\n" + each_line("{k} {}", SPACED),
    "header case": " YEAR ,Volume \n" + BODY,
    "header with a unit": "Year,Volume (m3/s)\n" + BODY,
    "repeated header": CLEAN.replace("1873", "\ufeffyear,volume\n1873"),
    "text columns": "year,volume,note\n" + each_line('{},"wet; cold,\nsee ""log"" {k}"'),
    "inch marks": "year,volume,pipe\n" + each_line('{},6" main'),
    "labels with a hash": "id,year,volume\n" + each_line("#{k},{}"),
    "aligned with a gap": "year    volume  gauge\n1871    1120.5      1\n1872  -1160.25      2\n1873                3\n"
    "1874       963      4\n",
    "aligned with names": "site name   year  volume\n" + each_line("Aswan low dam   {}", BODY.replace(",", "  ")),
    "markdown": "| year | volume |\n|---|---|\n" + each_line("| {} |", BODY.replace(",", " | ")),
    "fenced": f"```csv\n{CLEAN}```\n",
    "out of order": "year,volume\n" + "\n".join(reversed(BODY.split())),
    **{f"marker {mark}": CLEAN.replace("NA", mark) for mark in ("", " ", "NaN", "null", "#N/A", "***", "n/a", "None")},
}


@pytest.mark.parametrize("form", TWINS)
def test_a_form_reads_as_its_clean_twin(tmp_path, form):
    rows = read(saved(tmp_path, TWINS[form]), time="year")
    assert_rows(rows, YEARS, FLOW)
    assert not rows.warnings


@pytest.mark.parametrize("form", sorted(set(TWINS) - {"small table above"}))
def test_positions_and_descriptions_need_no_names(tmp_path, form):
    path = saved(tmp_path, TWINS[form])
    found = describe(path)
    year, volume = (
        next(column["position"] for column in found["columns"] if name in column["name"].lower())
        for name in ("year", "volume")
    )
    assert found["rows"] == 4
    assert_rows(read(path, time=year, columns={"volume": volume}), YEARS, FLOW)


@pytest.mark.parametrize("above", ["", "Nile\n\n", "# flow at Aswan dam\n", "The Nile in 1871\n"])
@pytest.mark.parametrize("body", [BODY, SPACED, FRENCH.partition("\n")[2]])
def test_no_header(tmp_path, above, body):
    assert_rows(read(saved(tmp_path, above + body), time=1, columns={"volume": 2}), YEARS, FLOW)


def test_columns_taken_in_order_are_announced(tmp_path):
    rows = read(saved(tmp_path, BODY), time="year")
    assert_rows(rows, YEARS, FLOW)
    assert codes(rows) == ["assumed_columns"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("volume\n1120,5\n963,25\n", [1120.5, 963.25]),
        ("volume\n1,120.5\n963\n", [1120.5, 963]),
        ("#N/A\n2\n3\n", [np.nan, 2, 3]),
        ("7\n", [7]),
        ("3\n0.5 1.5 2.5\n", [0.5, 1.5, 2.5]),
        ("volume\r\r\n1\r\r\n2\r\r\n3\r\r\n", [1, 2, 3]),
        ("volume\nTRUE\nfalse\n", [1, 0]),
        ("volume\n1\n2\n\nSource: Cobb\n", [1, 2]),
    ],
)
def test_a_single_column(tmp_path, text, values):
    assert_rows(read(saved(tmp_path, text)), range(len(values)), values)


def test_an_empty_row_keeps_its_place_when_nothing_else_tells_the_time(tmp_path):
    rows = read(saved(tmp_path, "a,b\n1,2\n,\n5,6\n,\n"), ["a", "b"])
    assert_rows(rows, [0, 1, 2], [1, 2, np.nan, np.nan, 5, 6])
    assert "line 3" in rows.warnings[0].message


@pytest.mark.parametrize(("encoding", "header"), [("cp932", "流量"), ("cp1251", "сток"), ("cp1250", "průtok")])
def test_a_wanted_header_settles_the_code_page(tmp_path, encoding, header):
    path = saved(tmp_path, CLEAN.replace("volume", header).encode(encoding))
    assert_rows(read(path, time="year", columns={"volume": header}), YEARS, FLOW)


@pytest.mark.parametrize("line", [2, 3, 5])
@pytest.mark.parametrize("cell", ["11O0", "about 5", "#DIV/0!", "inf", "1_000", "-", "5%", "1.2.3", "10²", "<0.1"])
@pytest.mark.parametrize("has_time", [True, False])
def test_a_bad_cell_is_named_wherever_it_lies(tmp_path, line, cell, has_time):
    lines = ["volume", "1.5", "2.5", "3.5", "4.5"]
    lines[line - 1] = cell
    text = "\n".join(f"{k or 'year'},{each}" if has_time else each for k, each in enumerate(lines))
    message = refusal(saved(tmp_path, text), time="year" if has_time else None).message
    assert all(part in message for part in ("flow.csv", f"line {line}", "'volume'", cell))


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("year;volume\n1871;1,120\n1872;963\n", "ambiguous_number", ["'1,120'", "data.decimal"]),
        ('year,volume\n1871,"1,120"\n1872,"1,160"\n', "ambiguous_number", ["'1,120'", "data.decimal"]),
        ('year,volume\n1871,"1,121"\n1872,963\n', "ambiguous_number", ["'1,121'", "data.decimal"]),
        ('year,volume\n1871,"1,120"\n1872,1160\n', "ambiguous_number", ["'1,120'", "data.decimal"]),
        ("year;volume\n1871;1.120\n1872;1.161\n", "ambiguous_number", ["'1.120'", "data.decimal"]),
        ("year\tvolume\n1871\t1.120\n1872\t963\n", "ambiguous_number", ["'1.120'", "data.decimal"]),
        ("year;volume\n1;1.5\n2;2,5\n3;3.5\n", "not_a_number", ["line 3", "'2,5'"]),
        ("year,volume\n1871,963\n1872,1,120\n1873,813\n", "ragged_row", ["line 3"]),
        ("year,volume\n1,1120,5\n2,1160,5\n3,963,5\n", "ragged_row", ["line 2"]),
        ("year volume depth\n1 2.5 3\n20 3\n3 4.25 5\n", "ragged_row", ["line 3"]),
        ('year,volume,note\n1,2,"wet\n2,3,dry\n3,4,6"\n', "unclosed_quote", ["line 2"]),
        ("year,volume,volume\n1,2,3\n", "ambiguous_column", ["2 and 3"]),
        ("year,volumes\n1,2\n", "missing_column", ["Did you mean 'volumes'", "data.columns"]),
        ("year,volume\n1,2\n,3\n3,4\n", "missing_time", ["line 3", "'year'"]),
        (CLEAN + "All years,5\n", "not_a_number", ["line 6", "data.skip_footer: 1"]),
        ("year,volume\n", "no_rows", []),
        ("", "no_rows", []),
        ("<!DOCTYPE html><p>Sign in", "unknown_format", ["web page"]),
        (bytes(range(256)), "unknown_format", []),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, code, words):
    error = refusal(saved(tmp_path, text), time="year")
    assert error.code == code
    assert all(word in error.message for word in words)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("year;volume\n1;1,120\n2;963\n", {"decimal": "."}, [1120, 963]),
        ("year;volume\n1;1,120\n2;963\n", {"decimal": ","}, [1.12, 963]),
        ("year\tvolume\n1\t1.120\n2\t963\n", {"decimal": ","}, [1120, 963]),
        ("year;volume\n1;1.120\n2;963\n", {}, [1120, 963]),
        ('year,volume\n1,"1,120"\n2,963\n', {}, [1120, 963]),
        ("year;volume;depth\n1;1.120;0,5\n2;963;1\n", {}, [1120, 963]),
        ("year;volume;depth\n1;1,120;0.5\n2;963;1\n", {}, [1120, 963]),
        ("year,volume\n1,1.120\n2,2.345\n", {}, [1.12, 2.345]),
        ("year;volume\n1;-99,99\n2;5,5\n", {"missing": [-99.99]}, [np.nan, 5.5]),
        ("year,volume\n1,lost\n2,-\n", {"missing": ["LOST", "-"]}, [np.nan, np.nan]),
        ("year,volume\n1,1\n2,3\n", {"missing": 1}, [np.nan, 3]),
        ("year:volume\n1:5\n2:6\n", {"delimiter": ":"}, [5, 6]),
        ("year,volume\n1,5\n2,6\n9,11\n", {"skip_footer": 1}, [5, 6]),
        ("year,volume\n0,0\nyear,volume\n1,5\n2,6\n", {"header": 3}, [5, 6]),
        ("year,volume,site\n1,5,7\n1,x,8\n2,6,7.0\n", {"where": {"site": 7}}, [5, 6]),
        ("year,volume,site\n1,5,a\n1,0,A\n2,6,b\n", {"where": {"3": ["a", "B"]}}, [5, 6]),
        ("year,volume,sex\n1,5,Total\n1,2,F\n2,3,F\n2,6,Total\n", {"where": {"sex": "Total"}}, [5, 6]),
    ],
)
def test_settings_and_other_columns_settle_a_reading(tmp_path, text, options, values):
    assert_rows(read(saved(tmp_path, text), time="year", **options), [1, 2], values)


@pytest.mark.parametrize(("values", "warns"), [([5, -999, 7], True), ([5, 9999, 7], True), ([50, 99, 90], False)])
def test_a_likely_marker_is_kept_and_warned_about(values, warns):
    rows = read({"volume": values})
    assert_rows(rows, range(3), values)
    assert codes(rows) == ["likely_missing_marker"] * warns


def test_edge_rows_without_values_are_neither_units_nor_a_footer(tmp_path):
    text = "site,a,b\nA,NA,NA\nA,1,2\nA,3,4\nB,NA,NA\nA,,\n"
    assert_rows(read(saved(tmp_path, text), ["a"]), range(5), [np.nan, 1, 3, np.nan, np.nan])
    for row, line in (("A,NA,NA", "line 2"), ("A,,", "line 6")):
        assert line in refusal(saved(tmp_path, text.replace(row, "A,lost,lost")), ["a"]).message


def test_a_short_row_warns(tmp_path):
    rows = read(saved(tmp_path, CLEAN.replace("1873,NA", "1873")), time="year")
    assert_rows(rows, YEARS, FLOW)
    assert "line 4" in rows.warnings[0].message


def test_a_fault_far_down_a_long_file_has_the_right_line(tmp_path):
    lines = ["year,volume", *(f"{k},{k}.5" for k in range(60_000))]
    assert read(saved(tmp_path, "\n".join(lines)), time="year").values.sum() == 60_000**2 / 2
    lines[55_000] = "1,café"
    message = refusal(saved(tmp_path, "\n".join(lines).encode("cp1252")), time="year").message
    assert "line 55001" in message and "café" in message


def test_a_description_says_how_the_file_was_read(tmp_path):
    text = "Débit\nday;when;volume;size;site;blank\n31.01.2020;01/02/2020;1,5;;A;\n07.02.2020;03/04/2020;2,5;-999;B;\n"
    found = json.loads(json.dumps(describe(saved(tmp_path, text.encode("cp1252"))), allow_nan=False))
    assert [found[key] for key in ("format", "encoding", "delimiter", "header", "rows")] == ["csv", "cp1252", ";", 2, 2]
    assert [column["kind"] for column in found["columns"]] == ["date", "ambiguous", "number", "number", "text", "empty"]
    day, when, volume, size, *_ = found["columns"]
    assert (day["interval_days"], when["formats"]) == (7, ["%d/%m/%Y", "%m/%d/%Y"])
    assert (volume["mean"], size["missing"], found["preview"][1][2]) == (2, 1, "2,5")


def test_a_plain_file_needs_no_heavy_library(tmp_path):
    path = saved(tmp_path, "date,volume\n2020-01-31,1\n2020-02-01,2\n")
    script = f"""
import sys
from tamis.data.reader import DataSpec, load_observations
load_observations(DataSpec(file={str(path)!r}, time="date"), ["volume"], [], [])
print(*{{"pandas", "pyarrow", "charset_normalizer", "ruamel"}} & set(sys.modules), end="none")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "none"
