preset: bearings_scaling
name: Bearings-only tracking by lattice size and ranks (quick)
description: The deterministic filter on lattices of 10 and 25 points an axis, on one rank and on two.
vary:
  filter.points: [10, 25]
  ranks: [1, 2]
