preset: lorenz96_1000
name: Lorenz-96 with 1,000 variables (quick)
description: The ensemble Kalman and block filters on 1,000 variables, for 20 rows and one replicate.
spec:
  data: {simulate: {steps: 20, interval: 0.05}}
replicates: 1
