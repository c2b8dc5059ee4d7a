preset: grid_against_particles
name: Grid against particles on Lorenz-63 (quick)
description: Both grid schemes beside particle filters, for 20 rows, on a grid of the same spacing cut to the attractor.
spec:
  data: {simulate: {steps: 20, interval: 0.01, parameters: {initial_sd: 0}}}
  filter: {axes: {x: [-25, 25, 54], y: [-32, 32, 68], z: [0, 60, 64]}}
replicates: 2
