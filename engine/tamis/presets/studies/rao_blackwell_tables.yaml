name: Markov against independent amplitudes
description: >-
  The tables of Davy and Brehard: error and variance of two estimated frequencies against the number of particles,
  when the amplitudes that are integrated out are Markov, or are drawn afresh in each frame. The paper gives no
  window, priors or walk size, so its figures cannot be matched cell by cell.
spec:
  preset: sinusoids
  output: {quantiles: []}
variants:
  - {name: Markov}
  - name: independent
    model.transition: |
      a[k] ~ normal(0, 3)
      b[k] ~ normal(0, 3)
      f[k] ~ normal(f[k], walk_sd)
vary:
  filter.particles: [50, 100, 500, 1000]
replicates: 100
