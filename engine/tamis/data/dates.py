"""Dates."""

import numpy as np


def read_date(text: str, date_format: str | None = None) -> int:
    return int(np.datetime64(text, "us").astype(np.int64))
