name: Bias and variance of parallel block filters
description: >-
  The figure of Min, Garnier, Septier and Klein: 2,000 particles shared among M filters with blocks of 20, on one
  simulated walk. Filters with distinct partitions lower the error; filters with equal ones do not.
spec:
  preset: correlated_walk
  # With its own seed, the simulation is the same in every replicate, and the error splits into bias and variance.
  data: {simulate: {steps: 100, seed: 1}}
  filter: {block_size: 20}
  output: {quantiles: []}
variants:
  - {name: "M = 1", filter.filters: 1}
  - {name: "distinct, M = 2", filter.filters: 2}
  - {name: "distinct, M = 4", filter.filters: 4}
  - {name: "distinct, M = 5", filter.filters: 5}
  - {name: "distinct, M = 10", filter.filters: 10}
  - {name: "distinct, M = 20", filter.filters: 20}
  - {name: "equal, M = 2", filter.filters: 2, filter.offsets: [0, 0]}
  - {name: "equal, M = 4", filter.filters: 4, filter.offsets: [0, 0, 0, 0]}
  - {name: "equal, M = 5", filter.filters: 5, filter.offsets: [0, 0, 0, 0, 0]}
  - {name: "equal, M = 10", filter.filters: 10, filter.offsets: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
  - {name: "equal, M = 20", filter.filters: 20,
     filter.offsets: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
replicates: 50
