name: Stochastic volatility
description: >-
  Daily returns whose log-variance drifts about its mean. A return says nothing about its sign and little about its
  size, so no Kalman filter applies. The data is simulated, and the true log-variance is kept to compare with.
model:
  states: [log_variance]
  observed: [returns]
  parameters: {mu: -1.0, rho: 0.97, sigma: 0.2}
  initial: log_variance ~ normal(mu, sigma / sqrt(1 - rho^2))
  transition: log_variance ~ normal(mu + rho * (log_variance - mu), sigma)
  observation: returns ~ normal(0, exp(log_variance / 2))
data:
  simulate: {steps: 500}
filter: {method: global, particles: 100000}
seed: 1
