name: SIR epidemic
description: >-
  An outbreak in a town of 20,000, followed through daily reports that catch 40% of new cases. People move from
  susceptible to infected to recovered in whole numbers, and the contact rate drifts. The data is simulated.
model:
  states: [I, S, cases, contact]
  observed: [reports]
  counters: [cases]
  parameters: {N: 20000, recovery: 0.2, contact_sd: 0.03, reporting: 0.4, dispersion: 30}
  start: 0
  step: 0.5
  initial: |
    I ~ poisson(30)
    S = N - I
    cases = 0
    contact ~ lognormal(log(0.4), 0.15)
  transition: |
    infected ~ binomial(S, 1 - exp(-contact * I / N * dt))
    recovered ~ binomial(I, 1 - exp(-recovery * dt))
    S = S - infected
    I = I + infected - recovered
    cases = cases + infected
    contact ~ lognormal(log(contact), contact_sd * sqrt(dt))
  # The 0.1 stands for false reports, which keep a stray one from ruling out every particle.
  observation: reports ~ negative_binomial(reporting * cases + 0.1, dispersion)
data:
  simulate: {steps: 80}
filter: {method: global, particles: 20000}
seed: 1
