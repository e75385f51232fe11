"""Products of independent blocks of columns."""
