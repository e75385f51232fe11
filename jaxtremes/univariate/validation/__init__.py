"""Cross-validation of thresholds and of tail models."""
