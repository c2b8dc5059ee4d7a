"""Estimating parameters: iterated filtering, direct optimisation, and particle marginal Metropolis-Hastings."""
