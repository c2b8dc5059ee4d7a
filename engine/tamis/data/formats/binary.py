"""Parquet and npy."""

import math
import os
from typing import IO

import numpy as np

from tamis.data.columns import Request, bare
from tamis.data.formats.memory import from_array, from_columns
from tamis.data.table import Table, enforce_size
from tamis.errors import DataError
from tamis.limits import limits


def read_npy(file: IO[bytes], label: str) -> Table:
    formats = np.lib.format
    try:
        read_header = (
            formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    except Exception as problem:  # the header is a Python literal, and fails in the ways that Python source does
        raise ValueError(f"its header is damaged ({problem})") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects. Save an array of numbers")
    enforce_size(shape[0] if shape else 1, math.prod(shape[1:]), label)
    if math.prod(shape) * dtype.itemsize > os.fstat(file.fileno()).st_size:
        raise ValueError("it is shorter than its header says")
    file.seek(0)
    return from_array(formats.read_array(file, allow_pickle=False), label, "npy")


def read_parquet(file: IO[bytes], label: str, request: Request) -> Table:
    import pyarrow
    from pyarrow import parquet

    try:
        source = parquet.ParquetFile(file)
        details, names = source.metadata, source.schema_arrow.names
        wanted = {bare(form) for name in request.headers for form in (name, name.partition("[")[0])}
        # Positions count every column, and a message about an absent one lists them all.
        is_by_name = len(request.headers) == len(request.needs) > 0 and {bare(name) for name in request.headers} <= set(
            map(bare, names)
        )
        chosen = [name for name in names if bare(name) in wanted] if is_by_name else names
        enforce_size(details.num_rows, len(chosen), label)
        groups = map(details.row_group, range(details.num_row_groups))
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        size = sum(
            max(chunk.total_uncompressed_size, 8 * chunk.num_values)
            for chunk in chunks
            if not is_by_name or chunk.path_in_schema in chosen
        )
        limits().enforce("unpacked_bytes", size, f"the unpacked size of {label} in bytes", "data", DataError)
        table = source.read(chosen if is_by_name else None, use_threads=False).flatten()
        return from_columns(zip(table.column_names, table.columns, strict=True), label, "parquet")
    except (pyarrow.ArrowException, OverflowError) as problem:
        raise ValueError(problem) from None
