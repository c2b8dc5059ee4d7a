"""Short ways to call the reader."""

import numpy as np
import pytest

from tamis.data.reader import load_observations
from tamis.errors import TamisError
from tamis.spec.data import DataSpec


def read(source, observed=("volume",), inputs=(), states=(), clock=None, **options):
    return load_observations(DataSpec(**options), list(observed), list(inputs), list(states), source, clock)


def saved(folder, content, name="flow.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(*arguments, **options):
    with pytest.raises(TamisError) as caught:
        read(*arguments, **options)
    assert caught.value.exit_status == 2
    return caught.value


def assert_rows(rows, times, values):
    np.testing.assert_array_equal(rows.times, times)
    np.testing.assert_array_equal(rows.values, np.reshape(values, (len(times), -1)))


def codes(rows):
    return [warning.code for warning in rows.warnings]
