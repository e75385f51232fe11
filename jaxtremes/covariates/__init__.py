"""Covariates as they come: gaps, regimes, angles, and tests of independence."""
