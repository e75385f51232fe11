"""Optimiser, root finder, quadrature, special functions and batching."""
