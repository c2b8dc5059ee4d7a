"""Cutting a sampled signal into frames of an observed array."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tamis.data.observations import Observations
from tamis.data.table import enforce_size
from tamis.errors import DataError, SpecError
from tamis.spec.data import Frames

_WINDOWS = {"hamming": np.hamming, "hann": np.hanning}


def framed(samples: Observations, frames: Frames, observed: list[str]) -> Observations:
    """One row for each whole frame. Its time, inputs and truth are those of its first sample.

    `samples` has one column for each observed array.
    """
    sizes = Counter(name.partition("[")[0] for name in observed)
    size = frames.size or max(sizes.values(), default=1)
    for name, declared in sizes.items():
        if declared != size or name in observed:
            array = f"{name}[{size if size > 1 else 64}]"
            message = f"data.frames: a frame fills an observed array; declare one such as '{array}' in model.observed."
            raise SpecError("bad_frames", message, key="data.frames")
    count, hop = len(samples.times), frames.hop or size
    if count < size:
        raise DataError(
            "no_rows", f"data.frames: the signal has {count} samples, and a frame needs {size}.", key="data.frames"
        )
    _require_even_sampling(samples)
    starts = np.arange(0, count - size + 1, hop)
    enforce_size(len(starts), len(observed), "the frames")
    windows = sliding_window_view(samples.values, size, axis=0)[starts]
    if frames.window:
        windows *= _WINDOWS[frames.window](size)
    if unused := count - size - int(starts[-1]):
        samples.reading["notes"].append(f"The last {unused} sample(s) fill no frame, and were left out.")
    return Observations(
        samples.times[starts],
        windows.reshape(len(starts), -1),
        samples.inputs[starts],
        {name: values[starts] for name, values in samples.truth.items()},
        samples.clock,
        samples.reading | {"rows": len(starts), "frames": {"samples": count, "size": size, "hop": hop}},
        samples.warnings,
    )


def _require_even_sampling(samples: Observations) -> None:
    gaps = np.diff(samples.times)
    # Times are often rounded in the file, so only a skipped or repeated sample counts.
    if gaps.size and (uneven := np.abs(gaps - np.median(gaps)) >= 0.5 * np.median(gaps)).any():
        after = samples.clock.label(samples.times[uneven.argmax()])
        message = f"data.frames: samples are unevenly spaced after time {after}. Give a lost sample an empty cell."
        raise DataError("uneven_samples", message, key="data.frames")
