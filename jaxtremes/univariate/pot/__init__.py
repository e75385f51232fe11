"""Peaks over a threshold."""
