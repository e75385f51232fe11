"""Filling missing values by chained equations, and comparing the ways to do it."""
