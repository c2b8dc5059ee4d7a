name: Mauna Loa CO2
description: >-
  Weekly carbon dioxide at Mauna Loa, 1958 to 2001, in parts per million, with 59 weeks missing: a trend, its growth
  per year, and a seasonal cycle whose shape drifts. Data: Keeling and Whorf (2004), public domain, by way of
  statsmodels.
model:
  states: [trend, growth, "yearly[2]", "half_yearly[2]"]
  observed: [co2]
  parameters: {trend_sd: 0.9, growth_sd: 0.1, season_sd: 0.06, noise_sd: 0.3}
  initial: |
    trend ~ normal(315, 5)
    growth ~ normal(1, 0.5)
    yearly[k] ~ normal(0, 3)
    half_yearly[k] ~ normal(0, 1)
  transition: |
    trend ~ normal(trend + growth * dt, trend_sd * sqrt(dt))
    growth ~ normal(growth, growth_sd * sqrt(dt))
    yearly[k] ~ normal(yearly[k], season_sd * sqrt(dt))
    half_yearly[k] ~ normal(half_yearly[k], season_sd * sqrt(dt))
  observation: |
    first = yearly[0] * cos(2 * pi * t) + yearly[1] * sin(2 * pi * t)
    second = half_yearly[0] * cos(4 * pi * t) + half_yearly[1] * sin(4 * pi * t)
    co2 ~ normal(trend + first + second, noise_sd)
data:
  file: co2.csv
  time: date
  time_unit: year
filter: {method: kalman}
seed: 1
