"""Distributions as pure, broadcasting functions. Invalid parameters give NaN."""
