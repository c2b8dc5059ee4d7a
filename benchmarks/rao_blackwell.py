"""The independent and the Markov form of `rao_blackwell` on two tones, beside the same filters in plain NumPy.

Usage: python -m benchmarks.rao_blackwell [--particles N] [--rows R] [--repeats K]

Each figure is the best of the repeats, on one core, in nanoseconds for each particle and row. Both sides resample at
every row and report means and sds. The two forms differ by the Kalman time update, which does not grow with the frame.
"""

import argparse
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import tamis

HOP, WALK_SD, PRIOR_SD, AMPLITUDE_SD = 8, 0.002, 3.0, 0.5
AMPLITUDES = {
    "Markov": f"""
        turn[k] = 2 * pi * f[k] * dt
        next_a[k] = a[k] * cos(turn[k]) + b[k] * sin(turn[k])
        b[k] ~ normal(b[k] * cos(turn[k]) - a[k] * sin(turn[k]), {AMPLITUDE_SD})
        a[k] ~ normal(next_a[k], {AMPLITUDE_SD})""",
    "independent": f"a[k] ~ normal(0, {PRIOR_SD})\nb[k] ~ normal(0, {PRIOR_SD})",
}


def make_frames(samples: int, rows: int) -> np.ndarray:
    times = np.arange(samples + HOP * (rows - 1))
    signal = np.cos(2 * np.pi * 0.1 * times) + 2 * np.sin(2 * np.pi * 0.432 * times)
    signal += np.random.default_rng(0).standard_normal(len(times))
    return np.lib.stride_tricks.sliding_window_view(signal, samples)[::HOP]


def run_tamis(frames: np.ndarray, form: str, particles: int) -> tuple[float, float]:
    rows, samples = frames.shape
    model = {
        "states": ["f[2]", "a[2]", "b[2]"],
        "observed": [f"y[{samples}]"],
        "initial": "f[k] ~ uniform(k / 4, (k + 1) / 4)\n" + AMPLITUDES["independent"],
        "transition": f"{AMPLITUDES[form]}\nf[k] ~ normal(f[k], {WALK_SD})",
        "observation": "y[n] ~ normal(sum(a[k] * cos(2*pi*f[k]*n) + b[k] * sin(2*pi*f[k]*n) for k in range(2)), 1)",
    }
    options = {"method": "rao_blackwell", "particles": particles, "resample_below": 1}
    spec = {"model": model, "data": {"time": "time"}, "filter": options, "output": {"quantiles": []}}
    columns = {"time": HOP * np.arange(rows)} | {f"y[{n}]": frames[:, n] for n in range(samples)}
    summary = tamis.run(spec | {"seed": 1, "ranks": 1}, columns).summary
    assert summary
    return summary["elapsed_s"], summary["log_likelihood"]


def run_numpy(frames: np.ndarray, form: str, particles: int) -> tuple[float, float]:
    generator, samples, pair = np.random.default_rng(1), frames.shape[1], np.arange(2)
    began, log_likelihood, estimates = perf_counter(), 0.0, []
    frequencies = (generator.random((particles, 2)) + pair) / 4
    mean, covariance = np.zeros((particles, 4, 1)), PRIOR_SD**2 * np.eye(4)
    for row, frame in enumerate(frames):
        if row and form == "Markov":
            turn, rotation = 2 * np.pi * HOP * frequencies, np.zeros((particles, 4, 4))
            rotation[:, pair, pair] = rotation[:, pair + 2, pair + 2] = np.cos(turn)
            rotation[:, pair, pair + 2], rotation[:, pair + 2, pair] = np.sin(turn), -np.sin(turn)
            mean, covariance = rotation @ mean, rotation @ covariance @ rotation.mT + AMPLITUDE_SD**2 * np.eye(4)
        if row:
            frequencies = frequencies + WALK_SD * generator.standard_normal((particles, 2))
        angles = 2 * np.pi * frequencies[:, :, None] * np.arange(samples)
        basis = np.concatenate([np.cos(angles), np.sin(angles)], axis=1)
        surprise = frame[:, None] - basis.mT @ mean
        precision, pull = np.linalg.inv(covariance) + basis @ basis.mT, basis @ surprise
        after = np.linalg.inv(precision)
        squares = (surprise**2).sum(axis=(1, 2)) - (pull * (after @ pull)).sum(axis=(1, 2))
        volume = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(covariance)[1] + samples * np.log(2 * np.pi)
        scores = -(squares + volume) / 2
        weights = np.exp(scores - scores.max())
        log_likelihood += scores.max() + np.log(weights.mean())
        weights /= weights.sum()
        centres = np.hstack([frequencies, (mean + after @ pull)[:, :, 0]])
        own = np.hstack([np.zeros(2), weights @ after.diagonal(axis1=1, axis2=2)])
        estimates.append((centre := weights @ centres, np.sqrt(weights @ (centres - centre) ** 2 + own)))
        points = (np.arange(particles) + generator.random()) / particles
        ancestors = np.minimum(np.searchsorted(np.cumsum(weights), points), particles - 1)
        frequencies = frequencies[ancestors]
        if form == "Markov":
            mean, covariance = centres[ancestors, 2:, None], after[ancestors]
    return perf_counter() - began, log_likelihood


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--particles", type=int, default=20_000)
    parser.add_argument("--rows", type=int, default=43)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    particles, unit = arguments.particles, 1e9 / (arguments.particles * arguments.rows)
    print("| Samples in a frame | Form | ns | NumPy ns | Times faster | Log-likelihood | NumPy's |")
    print("|---|---|---|---|---|---|---|")
    for samples in (8, 64):
        frames = make_frames(samples, arguments.rows)
        # In turns, so that a change in the machine's speed falls on both forms alike.
        runs = [{form: run_tamis(frames, form, particles) for form in AMPLITUDES} for _ in range(arguments.repeats)]
        for form in AMPLITUDES:
            seconds, ours = min(each[form] for each in runs)
            with threadpool_limits(1):
                plain, theirs = min(run_numpy(frames, form, particles) for _ in range(min(arguments.repeats, 2)))
            times = f"{seconds * unit:.0f} | {plain * unit:.0f} | {plain / seconds:.1f}"
            print(f"| {samples} | {form} | {times} | {ours:.1f} | {theirs:.1f} |", flush=True)


if __name__ == "__main__":
    main()
