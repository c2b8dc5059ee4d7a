"""JSON for results that may be larger than memory would like twice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic_core import to_json

_CHUNK_BYTES = 2**20


def encode(value: Any) -> bytes:
    """Compact JSON, with null for NaN and the infinities."""
    return to_json(value, inf_nan_mode="null", fallback=lambda array: array.tolist())


def json_chunks(value: Any) -> Iterator[bytes]:
    """The JSON of `value` in pieces, so that only one of its arrays at a time is held as text."""
    chunk = bytearray()
    for piece in _pieces(value):
        chunk += piece
        if len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, dict) and value:
        for number, (key, each) in enumerate(value.items()):
            yield (b"," if number else b"{") + encode(str(key)) + b":"
            yield from _pieces(each)
        yield b"}"
    else:
        yield encode(value.tolist() if isinstance(value, np.ndarray) else value)
