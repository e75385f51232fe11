"""Multivariate generalized Pareto models: measures, likelihoods and exact samples."""
