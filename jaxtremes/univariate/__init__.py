"""Models of one variable: sample fits, thresholds and peaks over threshold."""
