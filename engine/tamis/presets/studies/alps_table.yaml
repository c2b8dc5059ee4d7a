name: ALPS against the global filter
description: >-
  The table of Nakano, Ariyoshi and Higuchi: Lorenz-96 with 4,096 particles on each island of a 4 x 4, 8 x 8 and
  16 x 16 torus. ALPS should be as accurate as global resampling, while its particles only ever visit a neighbour.
spec:
  preset: lorenz96
  data: {simulate: {steps: 1000, interval: 0.05, parameters: {initial_sd: 0, system_sd: 0, observation_sd: 1.5}}}
  output: {quantiles: []}
variants:
  - {name: global 4x4, filter.islands: [4, 4], filter.particles: 65536}
  - {name: ALPS 4x4, filter.method: alps, filter.islands: [4, 4], filter.particles: 65536}
  - {name: hierarchical 4x4, filter.method: hierarchical, filter.islands: [4, 4], filter.particles: 65536}
  - {name: global 8x8, filter.islands: [8, 8], filter.particles: 262144}
  - {name: ALPS 8x8, filter.method: alps, filter.islands: [8, 8], filter.particles: 262144}
  - {name: global 16x16, filter.islands: [16, 16], filter.particles: 1048576}
  - {name: ALPS 16x16, filter.method: alps, filter.islands: [16, 16], filter.particles: 1048576}
replicates: 1
