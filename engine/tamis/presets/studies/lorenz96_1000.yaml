name: Lorenz-96 with 1,000 variables
description: >-
  Ensemble Kalman filters against block particle filters, on a state far too large for a global particle filter.
  Every variable is observed every 0.05 with unit noise, and the truth has no system noise. The particle filters add
  some, to stay diverse.
spec:
  preset: lorenz96
  model:
    states: ["x[1000]"]
    observed: ["y[1000]"]
    parameters: {system_sd: 0, observation_sd: 1}
    solver_step: 0.05
    initial: x[i] ~ normal(x0[i % 40], initial_sd)
    observation: y[i] ~ normal(x[i], observation_sd)
  data: {simulate: {steps: 400, interval: 0.05}}
  output: {quantiles: []}
variants:
  - {name: "LETKF, 10 members", filter: {method: letkf, members: 10, inflation: 1.04, radius: 4}}
  - {name: "LETKF, 20 members", filter: {method: letkf, members: 20, inflation: 1.02, radius: 6}}
  - {name: "EnKF, 40 members", filter: {method: enkf, members: 40, inflation: 1.02}}
  - {name: "EnKF, 600 members", filter: {method: enkf, members: 600, inflation: 1.02}}
  - name: block, 2,000 particles
    filter: {method: block, particles: 2000, block_size: 5, resample_below: 1}
    model.parameters.system_sd: 0.15
  - name: parallel block, 5 x 400 particles
    filter: {method: parallel_block, particles: 2000, block_size: 5, filters: 5, resample_below: 1}
    model.parameters.system_sd: 0.15
replicates: 3
