"""Time and memory to read a file of 100,000 and of 1,000,000 rows: python -m benchmarks.reading

Each reading runs in a fresh process, so its time includes the libraries that the format needs.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

GERMAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
WRITERS: dict[str, Callable[[Any, Path], Any]] = {
    "CSV, numeric times": lambda frame, path: frame.assign(time=frame.index).to_csv(path, index=False),
    "CSV, ISO dates": lambda frame, path: frame.to_csv(path, index=False),
    "CSV, gzipped": lambda frame, path: frame.to_csv(path, index=False, compression="gzip"),
    "CSV, all quoted": lambda frame, path: frame.to_csv(path, index=False, quoting=1),
    "UTF-16, decimal commas, dotted dates": lambda frame, path: frame.to_csv(
        path, index=False, encoding="utf-16", **GERMAN
    ),
    "Spaces": lambda frame, path: frame.assign(time=frame.index).to_csv(path, index=False, sep=" ", na_rep="NA"),
    "JSON Lines": lambda frame, path: frame.to_json(path, orient="records", lines=True, date_format="iso"),
    "Parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


def write(form: str, rows: int, path: Path) -> None:
    import pandas

    rng = np.random.default_rng(0)
    values = rng.normal(100, 20, (2, rows)).round(4)
    values[0, rng.random(rows) < 0.02] = np.nan
    times = pandas.date_range("2020-01-13", periods=rows, freq="min")
    WRITERS[form](pandas.DataFrame({"time": times, "a": values[0], "b": values[1], "site": "Aswan"}), path)


def peak_megabytes() -> float:
    # getrusage would also count the parent's peak, which a spawned process inherits.
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


def read(rows: int, path: Path) -> tuple[float, float, float]:
    from tamis.data.reader import load_observations
    from tamis.spec.data import DataSpec

    memory, wall, processor = peak_megabytes(), time.perf_counter(), time.process_time()
    found = load_observations(DataSpec(time="time"), ["a", "b"], [], [], path)
    figures = time.perf_counter() - wall, time.process_time() - processor, peak_megabytes() - memory
    assert found.values.shape == (rows, 2)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--skip", nargs="+", default=[], choices=WRITERS, help="xlsx takes minutes to write")
    options = parser.parse_args()
    print("| File | Rows | MB on disk | Seconds | CPU seconds | Added peak MB |\n|---|--:|--:|--:|--:|--:|")
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        for form in (form for form in WRITERS if form not in options.skip):
            path = Path(folder, "rows.xlsx" if form == "xlsx" else "rows")
            for rows in options.rows:
                pool.apply(write, (form, rows, path))
                wall, processor, memory = pool.apply(read, (rows, path))
                size = path.stat().st_size / 2**20
                print(f"| {form} | {rows:,} | {size:.1f} | {wall:.2f} | {processor:.2f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
