name: Nile flow
description: >-
  The yearly flow of the Nile at Aswan, 1871 to 1970, in 10^8 cubic metres: a level that wanders, seen through noise.
  It drops near 1898. The model is linear, so the kalman method gives the exact answer to compare with.
  Data: Cobb (1978), public domain, by way of statsmodels.
model:
  states: [level]
  observed: [volume]
  parameters: {q: 1469.1, r: 15099}
  initial: level ~ normal(0, sqrt(1e7))
  transition: level ~ normal(level, sqrt(q))
  observation: volume ~ normal(level, sqrt(r))
data:
  file: nile.csv
  time: year
filter: {method: global, particles: 100000}
seed: 1
