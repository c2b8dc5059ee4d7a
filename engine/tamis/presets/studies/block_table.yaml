name: Block filters by block size
description: >-
  The table of Min, Garnier, Septier and Klein: mean squared error on a correlated walk of 100 variables, when 2,000
  particles are shared among M block filters with evenly shifted blocks. The Kalman filter gives the floor.
spec:
  preset: correlated_walk
  output: {quantiles: []}
variants:
  - {name: "size 2, M = 1", filter.block_size: 2, filter.filters: 1}
  - {name: "size 5, M = 1", filter.block_size: 5, filter.filters: 1}
  - {name: "size 10, M = 1", filter.block_size: 10, filter.filters: 1}
  - {name: "size 25, M = 1", filter.block_size: 25, filter.filters: 1}
  - {name: "size 2, M = 2", filter.block_size: 2, filter.filters: 2}
  - {name: "size 5, M = 2", filter.block_size: 5, filter.filters: 2}
  - {name: "size 10, M = 2", filter.block_size: 10, filter.filters: 2}
  - {name: "size 25, M = 2", filter.block_size: 25, filter.filters: 2}
  - {name: "size 5, M = 5", filter.block_size: 5, filter.filters: 5}
  - {name: "size 10, M = 5", filter.block_size: 10, filter.filters: 5}
  - {name: "size 25, M = 5", filter.block_size: 25, filter.filters: 5}
  - {name: "size 10, M = 10", filter.block_size: 10, filter.filters: 10}
  - {name: "size 25, M = 10", filter.block_size: 25, filter.filters: 10}
  - {name: Kalman, filter: {method: kalman}}
replicates: 50
