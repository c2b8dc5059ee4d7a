name: Lorenz-96
description: >-
  Forty chaotic variables on a ring, every second one observed: the experiment of Nakano, Ariyoshi and Higuchi for
  the global, hierarchical and ALPS filters. The truth has no system noise and observation sd 1.5; the filter adds
  noise and widens the likelihood to stay diverse. The published size is 65,536 particles and 1,000 rows.
model:
  states: ["x[40]"]
  observed: ["y[20]"]
  parameters:
    F: 8
    initial_sd: 1
    system_sd: 0.5
    observation_sd: 3
    # A point on the attractor: 2,000 solver steps from a random start near F.
    x0: [-1.41, 2.36, 8.92, 3.62, -0.47, -0.52, -0.13, 2.9, 7.77, -2.73, 2.99, 4.03, 5.91, 0.49, -3.92, 0.74,
         0.98, 2.7, 6.18, -2.19, 2.02, 2.72, 6.43, 8.35, -0.57, 0.52, 5.89, 6.0, -1.78, 3.03, 2.38, 4.42,
         7.49, -2.54, -1.99, -0.98, 0.73, 3.66, 5.24, -0.06]
  start: 0
  solver_step: 0.005
  initial: x[i] ~ normal(x0[i], initial_sd)
  dynamics: dx[i]/dt = (x[i+1] - x[i-2]) * x[i-1] - x[i] + F
  transition: x[i] ~ normal(x[i], system_sd)
  observation: y[j] ~ normal(x[2*j + 1], observation_sd)
data:
  simulate:
    steps: 200
    interval: 0.05
    parameters: {initial_sd: 0, system_sd: 0, observation_sd: 1.5}
filter: {method: global, particles: 16384, islands: [4, 4], resample_below: 1}
seed: 1
