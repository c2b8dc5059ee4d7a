name: Bearings-only tracking by lattice size and ranks
description: >-
  The deterministic filter of INRIA report RT-0167 with 25, 50 and 60 points on each of four axes. The answer is the
  same on any number of ranks; only the time changes.
spec:
  preset: bearings
  output: {quantiles: [], marginals: null}
vary:
  filter.points: [25, 50, 60]
  ranks: [1, 2]
replicates: 1
