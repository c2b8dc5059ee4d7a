name: Two sinusoids
description: >-
  The frequencies of two tones in noise, after Davy and Brehard. Particles carry the frequencies, and the amplitudes
  are integrated out. With memory 1 the amplitudes are Markov; with memory 0 and amplitude_sd 3 they are independent
  from frame to frame. The frames overlap and are tapered, so the bands are only a guide.
model:
  states: ["f[2]", "a[2]", "b[2]"]
  observed: ["y[64]"]
  parameters: {walk_sd: 0.002, memory: 1, amplitude_sd: 0.5, noise_sd: 1}
  initial: |
    f[k] ~ uniform(0.25 * k, 0.25 * (k + 1))
    a[k] ~ normal(0, 3)
    b[k] ~ normal(0, 3)
  # For the filter's cheaper independent form, draw a[k] ~ normal(0, 3) and b[k] likewise in place of their lines here.
  transition: |
    # From one frame to the next, a tone's cosine and sine amplitudes turn through its phase.
    turn[k] = 2 * pi * f[k] * dt for k in range(0, 2)
    next_a[k] = a[k] * cos(turn[k]) + b[k] * sin(turn[k]) for k in range(0, 2)
    next_b[k] = b[k] * cos(turn[k]) - a[k] * sin(turn[k]) for k in range(0, 2)
    a[k] ~ normal(memory * next_a[k], amplitude_sd)
    b[k] ~ normal(memory * next_b[k], amplitude_sd)
    f[k] ~ normal(f[k], walk_sd)
  observation: |
    tones[n] = sum(a[k] * cos(2 * pi * f[k] * n) + b[k] * sin(2 * pi * f[k] * n) for k in range(2)) for n in range(0, 64)
    y[n] ~ normal((0.54 - 0.46 * cos(2 * pi * n / 63)) * tones[n], noise_sd)
data:
  time: sample
  frames: {column: signal, hop: 8, window: hamming}
  truth: {"f[0]": low, "f[1]": high}
  file: sinusoids.csv
filter: {method: rao_blackwell, particles: 20000}
seed: 1
