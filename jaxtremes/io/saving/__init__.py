"""Saved models: a zip archive of one JSON document and NumPy arrays."""
