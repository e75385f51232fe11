"""Weighted averages of tail models."""
