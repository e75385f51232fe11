"""`fit_joint` with margins that vary with covariates and the season."""
