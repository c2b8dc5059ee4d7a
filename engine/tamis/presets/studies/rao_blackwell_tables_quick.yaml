preset: rao_blackwell_tables
name: Markov against independent amplitudes (quick)
description: The Rao-Blackwellised filter's tables, with 5 replicates in place of 100.
replicates: 5
