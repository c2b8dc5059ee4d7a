"""Prints the signal of the `sinusoids` preset as CSV: two tones whose amplitudes jump, in unit white noise."""

import numpy as np

sample = np.arange(1, 401)
low, high = 0.01232, 0.432
signal = (
    np.where(sample <= 200, 1, 3) * np.cos(2 * np.pi * low * sample)
    + np.where(sample <= 100, 4, 2) * np.cos(2 * np.pi * high * sample)
    + np.random.RandomState(1).standard_normal(len(sample))  # the one generator whose stream NumPy never changes
)
print("sample,signal,low,high")
for number, value in zip(sample, signal, strict=True):
    print(f"{number},{value:.4f},{low},{high}")
