"""Groups and covariates in `lcbn fit` and its report."""
