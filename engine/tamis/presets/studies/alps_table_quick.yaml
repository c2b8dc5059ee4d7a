name: ALPS against the global filter (quick)
description: >-
  The ALPS table with 256 particles on each island and 60 rows. On islands this small, local resampling
  costs some accuracy.
spec:
  preset: lorenz96
  data: {simulate: {steps: 60, interval: 0.05, parameters: {initial_sd: 0, system_sd: 0, observation_sd: 1.5}}}
  output: {quantiles: []}
variants:
  - {name: global 4x4, filter.islands: [4, 4], filter.particles: 4096}
  - {name: ALPS 4x4, filter.method: alps, filter.islands: [4, 4], filter.particles: 4096}
  - {name: hierarchical 4x4, filter.method: hierarchical, filter.islands: [4, 4], filter.particles: 4096}
  - {name: global 8x8, filter.islands: [8, 8], filter.particles: 16384}
  - {name: ALPS 8x8, filter.method: alps, filter.islands: [8, 8], filter.particles: 16384}
replicates: 2
