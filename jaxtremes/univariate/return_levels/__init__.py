"""Return levels of peaks over a threshold, given the covariates or averaged over them."""
