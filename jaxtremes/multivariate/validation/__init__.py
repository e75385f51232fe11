"""Comparing joint models on rows and columns that they were not fitted to."""
