"""Many sites at once: each keeps its own level, and borrows the rest from its neighbours."""
