"""The GPD and the GEV, fitted to batches of samples."""
