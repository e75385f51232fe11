"""The exact posterior of exceedances without covariates."""
