name: Lorenz-63 on a grid
description: >-
  The noisy Lorenz attractor, with its whole density carried on a 128 x 128 x 64 grid as in INRIA report RT-0167.
  The result keeps marginal densities with the smallest regions that hold 50, 90 and 99%. The report gives no
  sampling interval; this uses 0.01. Its grid is coarse for this noise, and the result says so.
model:
  states: [x, y, z]
  observed: [seen_x, seen_y, seen_z]
  parameters: {sigma: 10, rho: 28, beta: 2.6666666666666665, initial_sd: 2, state_variance: 5, observation_variance: 10}
  start: 0
  solver_step: 0.01
  initial: |
    x ~ normal(0, initial_sd)
    y ~ normal(20, initial_sd)
    z ~ normal(27, initial_sd)
  dynamics: |
    dx/dt = sigma * (y - x) + sqrt(state_variance) * noise()
    dy/dt = rho * x - y - x * z + sqrt(state_variance) * noise()
    dz/dt = x * y - beta * z + sqrt(state_variance) * noise()
  observation: |
    seen_x ~ normal(x, sqrt(observation_variance))
    seen_y ~ normal(y, sqrt(observation_variance))
    seen_z ~ normal(z, sqrt(observation_variance))
data:
  simulate:
    steps: 100
    interval: 0.01
    parameters: {initial_sd: 0}
filter:
  method: grid
  axes: {x: [-60, 60, 128], y: [-60, 60, 128], z: [0, 60, 64]}
output:
  marginals: {count: 5}
seed: 1
