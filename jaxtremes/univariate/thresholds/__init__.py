"""Thresholds that vary with covariates: additive, linear, and from a forest."""
