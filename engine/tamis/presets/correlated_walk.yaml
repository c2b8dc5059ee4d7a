name: Correlated random walk
description: >-
  A hundred variables that wander together, each observed with unit noise: too many for a global particle filter.
  This is the experiment of Min, Garnier, Septier and Klein for the block and parallel block filters, and the kalman
  method gives its exact answer. The first state is drawn with covariance Q; the paper prints the identity, which
  does not give its table. At the published 2,000 particles a block's weights collapse now and then.
model:
  states: ["x[100]"]
  observed: ["y[100]"]
  parameters:
    origin: {shape: [100], formula: "0"}
    Q: {shape: [100, 100], formula: "exp(-(i - j)^2 / 1000)"}
  start: 0
  initial: x ~ mvnormal(origin, Q)
  transition: x ~ mvnormal(x, Q)
  observation: y[i] ~ normal(x[i], 1)
data:
  simulate: {steps: 100}
filter: {method: parallel_block, particles: 2000, block_size: 10, filters: 5, resample_below: 1}
seed: 1
