name: Grid against particles on Lorenz-63
description: >-
  The experiment of INRIA report RT-0167 on its 128 x 128 x 64 grid, with the report's upwind scheme and with cubic
  semi-Lagrangian transport, beside particle filters. At this spacing upwinding adds more diffusion than the model has.
spec:
  preset: lorenz63
  output: {quantiles: [], marginals: null}
variants:
  - {name: "grid, semi-Lagrangian", filter.scheme: semi_lagrangian}
  - {name: "grid, upwind", filter.scheme: upwind}
  - {name: "1,000 particles", filter: {method: global, particles: 1000}}
  - {name: "50,000 particles", filter: {method: global, particles: 50000}}
replicates: 5
