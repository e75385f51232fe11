"""Return levels of any tail, given the covariates or averaged over them."""
