"""Groups, covariates and biased items: analyses of a fit that change no model."""
