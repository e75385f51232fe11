"""Intensity-duration-frequency curves: one GEV for the annual maxima of all durations."""
