"""One-factor copulas whose strength of dependence varies from row to row."""
