"""Each column's own law."""
