"""Normal laws with a general correlation, whose location or scale is random."""
