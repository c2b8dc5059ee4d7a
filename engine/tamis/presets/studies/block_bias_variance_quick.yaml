preset: block_bias_variance
name: Bias and variance of parallel block filters (quick)
description: The split of the block filters' error into bias and variance, with 3 replicates in place of 50.
replicates: 3
