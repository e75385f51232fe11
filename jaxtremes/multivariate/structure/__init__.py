"""Which columns go together, and which are alike."""
